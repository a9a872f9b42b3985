"""`risloop doctor`: check a bench without transmitting."""

from dataclasses import replace
from enum import StrEnum
from functools import partial
from textwrap import indent
from typing import TYPE_CHECKING, Annotated

import typer

from controller.catalogue import JOBS
from controller.cli.options import ConfigArgument, SetOption
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.config.schema import Config


class Checked(StrEnum):
    HARDWARE = "hardware"
    EMULATED = "emulated"


def _bench(job: str | None, config: "Config") -> "Config":
    """Return the job's bench. With no job named, it is that of the likeliest, and the instruments besides."""
    from controller.jobs.job import job_class

    parts = config.parts
    if not (job or parts.links or parts.meter):  # a surface alone, as at first light
        return config
    bench = job_class(job or ("run" if parts.links else "search")).from_config(config).bench(0)
    return bench if job else bench.using(replace(bench.parts, meter=parts.meter, generator=parts.generator))


def doctor(
    config: ConfigArgument,
    backend: Annotated[
        Checked, typer.Option("--backend", help="Check the lab's devices, or their emulators.")
    ] = Checked.HARDWARE,
    overrides: SetOption = None,
    job: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"Check only what this job needs: {', '.join(JOBS)}.",
            show_default="every device",
        ),
    ] = None,
) -> None:
    """Check libraries, ports, permissions and every device, without transmitting."""
    from controller.bench.doctor import examine
    from controller.config.loading import load_config

    if job is not None and job not in JOBS:
        raise InputError(f"--job should be one of {', '.join(JOBS)}, got {job!r}.")
    findings = examine(
        load_config(config, overrides or ()),
        partial(_bench, job),
        emulated=backend is Checked.EMULATED,
    )
    first_seen: dict[str, str] = {}
    for finding in findings:
        verdict = typer.style("FAIL", fg="red") if finding.problems else typer.style("ok  ", fg="green")
        typer.echo(f"{verdict} {finding.subject}")
        for problem in finding.problems:
            if (earlier := first_seen.setdefault(problem.cause, finding.subject)) != finding.subject:
                typer.echo(f"     As for {earlier}: {problem.cause}")
            else:
                typer.echo(indent(problem.cause + (problem.remedy and f"\n-> {problem.remedy}"), " " * 5))
    count = len(first_seen)
    summary = f"{count} problem{'s' * (count > 1)}" if count else "No problem found"
    typer.echo(f"{summary} on the {backend} backend. Nothing was transmitted.")
    if count:
        raise typer.Exit(1)
