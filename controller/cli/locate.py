"""`risloop locate`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.job import (
    BackendOption,
    DryRunOption,
    OutOption,
    ResumeOption,
    config_argument,
    run_command,
)
from controller.cli.options import SetOption
from controller.errors import InputError


def locate(
    config: Annotated[str | None, config_argument("locate")] = None,
    backend: BackendOption = "sim",
    out: OutOption = None,
    overrides: SetOption = None,
    track: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Follow a moving target, and serve the users.")
    ] = None,
    scan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Find a receiver from this saved scan, a .npz or .mat file."),
    ] = None,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where the scan's positions go, as CSV.")
    ] = None,
    resume: ResumeOption = False,
    dry_run: DryRunOption = False,
) -> None:
    """Find a target or follow it; or find a receiver from a saved scan."""
    if scan is None and to is None:
        run_command("locate", config, backend, out, overrides, resume, dry_run, {"locate.track_s": track})
        return
    if scan is None or to is None or config is None:
        raise InputError(
            "A saved scan needs the config of its bench, --scan and --to.",
            "Give all three: risloop locate CONFIG --scan FILE --to FILE.csv",
        )
    others = {
        "--backend": backend != "sim",
        "--out": out,
        "--track": track,
        "--resume": resume,
        "--dry-run": dry_run,
    }
    if given := [flag for flag, value in others.items() if value]:
        raise InputError(f"--scan only reads a file, so it takes no {' or '.join(given)}.")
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
