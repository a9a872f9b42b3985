"""`risloop export`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write: .csv, .mat or .npz.")],
    channels: Annotated[
        bool,
        typer.Option("--channels", help="Write the sounded channels instead, with all that a design needs."),
    ] = False,
    point: Annotated[
        int | None, typer.Option(min=0, help="With --channels, the point to use; by default the last.")
    ] = None,
) -> None:
    """Write a run's results as a .csv, .mat or .npz file."""
    from controller.records.export import export_run
    from controller.records.run import open_run

    if point is not None and not channels:
        raise InputError("--point chooses among the sounded channels.", "Add --channels, or leave it out.")
    run = open_run(folder)
    if channels:
        from controller.loop.sounding_export import export_sounding

        sounded_at, doubts = export_sounding(run, file, point)
        for doubt in doubts:
            typer.echo(f"warning: {doubt}", err=True)
        typer.echo(f"Wrote {file}: the channels sounded at point {sounded_at}, on {run.backend}.")
        return
    export_run(run, file)
    typer.echo(f"Wrote {file}: {run.describe()}.")
