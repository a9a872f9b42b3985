"""What `sweep` and `reproduce` share: their options, and the progress that they show."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import new_folder
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.study.sweep import Tally

OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder for the results; a new one in runs/.")
]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Go on with the study in --out; --trials may be raised.")
]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", help="Local processes; one a core by default.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler's cluster.")
]

_LOG_EVERY_S = 20.0


def study_folder(out: Path | None, resume: bool, name: str) -> Path:
    if out is not None:
        return out
    if resume:
        raise InputError("--resume needs the folder to go on with.", "Add --out DIR.")
    return new_folder(name)


@contextmanager
def shown_progress() -> Iterator[Callable[["Tally"], None]]:
    """Yield a watcher that draws a bar on a terminal, and prints a line now and then into a log."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=2,
        speed_estimate_period=600,
    )
    logged_at = -_LOG_EVERY_S

    def watch(tally: "Tally") -> None:
        nonlocal logged_at
        text = f"{tally.done} of {tally.total} designs, {tally.infeasible} infeasible"
        # Added with its resumed designs, which would otherwise count towards the speed.
        task = (
            bar.task_ids[0] if bar.task_ids else bar.add_task(text, total=tally.total, completed=tally.done)
        )
        bar.update(task, completed=tally.done, description=text)
        if (
            bar.disable
            and tally.total
            and (tally.done == tally.total or time.monotonic() - logged_at >= _LOG_EVERY_S)
        ):
            logged_at = time.monotonic()
            typer.echo(text, err=True)

    with bar:
        yield watch
