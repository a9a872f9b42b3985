"""`risloop watch`."""

import time
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from controller.bench.signals import until_stopped
from controller.errors import InputError

_USUAL_PORT = 8750


def watch(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A run's folder, or a folder of runs to follow the newest of."),
    ],
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=65535,
            help="The port on 127.0.0.1; 0 takes any that is free.",
            show_default=f"{_USUAL_PORT}, if it is free",
        ),
    ] = None,
) -> None:
    """Serve a live page that follows a run, a search or a track, until Ctrl-C. It only reads."""
    if find_spec("bokeh") is None:
        raise InputError(
            "The live page needs Bokeh, which is not installed.",
            "Install the `watch` extra: pip install '.[watch]' in risloop's folder, or pip install bokeh.",
        )
    folder = _followed(folder)
    with until_stopped():
        from threadpoolctl import threadpool_limits

        from controller.watch.server import serving

        with (
            threadpool_limits(1),
            serving(folder, _USUAL_PORT if port is None else port, port is None) as url,
        ):
            typer.echo(f"Watching {folder} at {url} (Ctrl-C ends the page, and not the run).")
            if not folder.exists():
                typer.echo("That folder does not exist yet. The page waits for a run to begin there.")
            while True:
                time.sleep(1)


def _followed(path: Path) -> Path:
    """Return the folder to follow, and refuse what can never become a run's."""
    from controller.records.database import DATABASE
    from controller.study.sweep_store import DATABASE as SWEEP

    try:
        if path.name == DATABASE and not path.is_dir():
            return path.parent
        if path.exists() and not path.is_dir():
            raise InputError(
                f"{path} is a file, and not a run's folder.", "Name the folder that the job writes."
            )
        if (path / SWEEP).exists() and not (path / DATABASE).exists():
            raise InputError(
                f"{path} holds a sweep, which has no live page.", "Its terminal shows its progress."
            )
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    return path
