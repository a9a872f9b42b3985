"""`risloop check`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.records.tolerance import DEFAULT_TOLERANCE_DB

_MARKS = {True: ("pass", "green"), False: ("FAIL", "red"), None: ("skip", "yellow")}

ModelToleranceOption = Annotated[
    float | None,
    typer.Option(metavar="X", help="Also check the model gap, measured less refitted, at this tolerance."),
]


def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    tolerance_db: Annotated[
        float, typer.Option(metavar="X", help="The gap allowed, beyond the measurement's own uncertainty.")
    ] = DEFAULT_TOLERANCE_DB,
    model_tolerance_db: ModelToleranceOption = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML here.")] = None,
) -> None:
    """Check whether a stored run can be trusted. The exit status is 1 if it cannot."""
    from controller.records.junit import write_junit
    from controller.records.run import open_run
    from controller.records.verdict import check_run

    run = open_run(folder)
    verdict = check_run(run, tolerance_db, model_tolerance_db)
    width = max(len(finding.name) for finding in verdict.findings)
    for finding in verdict.findings:
        mark, colour = _MARKS[finding.passed]
        typer.echo(f"{typer.style(mark, fg=colour)}  {finding.name:{width}}  {finding.summary}")
        for line in finding.details:
            typer.echo(f"        {line}")
    outcome = "PASSED" if verdict.passed else f"FAILED {verdict.failures} of {len(verdict.findings)} checks"
    typer.secho(f"{outcome}: {folder}, on {run.backend}.", bold=True)
    if junit is not None:
        write_junit(run, verdict, junit)
    if not verdict.passed:
        raise typer.Exit(1)
