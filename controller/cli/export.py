"""`risloop export`."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write: .csv, .mat or .npz.")],
) -> None:
    """Write a run as .csv, .mat or .npz, by FILE's ending."""
    from controller.records.export import export_run
    from controller.records.run import open_run

    run = open_run(folder)
    export_run(run, file)
    typer.echo(f"Wrote {file}: {run.describe()}.")
