"""`risloop locate`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import ConfigArgument, SetOption
from controller.errors import InputError


def locate(
    config: ConfigArgument,
    scan: Annotated[
        Path, typer.Option(metavar="FILE", help="Find a receiver from this saved scan, a .npz or .mat file.")
    ],
    to: Annotated[Path, typer.Option(metavar="FILE", help="Where the scan's positions go, as CSV.")],
    overrides: SetOption = None,
) -> None:
    """Find a receiver from a saved scan."""
    _from_scan(config, overrides or [], scan, to)


def _from_scan(config: str, overrides: list[str], scan: Path, to: Path) -> None:
    from rich.console import Console

    from controller.config.loading import load_config
    from controller.files.tables import write_table
    from controller.locate.saved import COLUMNS, receiver_places

    if to.exists() and any(path.exists() and to.samefile(path) for path in (scan, Path(config))):
        raise InputError(f"--to {to} would overwrite a file that is being read.", "Choose another name.")
    rows = []
    with Console(stderr=True).status("Reading the scan") as status:
        for row in receiver_places(load_config(config, overrides), scan):
            rows.append(row)
            status.update(f"Located {len(rows)} positions")
    cells = ([row.get(column, "") for column in COLUMNS] for row in rows)
    write_table(
        to, COLUMNS, ([round(cell, 3) if isinstance(cell, float) else cell for cell in row] for row in cells)
    )
    doubtful = sum(bool(row["note"]) for row in rows)
    notes = f" The note column says why {doubtful} of them are doubtful." if doubtful else ""
    typer.echo(f"Wrote {to}: the receiver's azimuth at {len(rows)} position{'s' * (len(rows) != 1)}.{notes}")
