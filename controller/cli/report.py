"""`risloop report`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.check import ModelToleranceOption
from controller.records.tolerance import DEFAULT_TOLERANCE_DB


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page to write.", show_default="DIR/report.html")
    ] = None,
    point: Annotated[
        int | None,
        typer.Option(metavar="N", help="The point to show in detail.", show_default="the last good one"),
    ] = None,
    tolerance_db: Annotated[
        float, typer.Option(metavar="X", help="The gap allowed, as in `risloop check`.")
    ] = DEFAULT_TOLERANCE_DB,
    model_tolerance_db: ModelToleranceOption = None,
    figures: Annotated[
        bool, typer.Option(help="Also save each figure as PDF and PNG, beside the page.")
    ] = True,
) -> None:
    """Write one self-contained HTML page about a run, finished or in progress."""
    from controller.records.report.page import write_report
    from controller.records.run import open_run

    run = open_run(folder)
    page, *saved = write_report(
        run,
        out,
        point=point,
        tolerance_db=tolerance_db,
        model_tolerance_db=model_tolerance_db,
        figures=figures,
    )
    typer.echo(f"Wrote {page}: {run.describe()}.")
    if saved:
        typer.echo(f"Its figures are in {saved[0].parent}, as PDF and PNG.")
