"""What the commands of all jobs share: their options, and everything between the command line and the job."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.catalogue import JOBS
from controller.cli.options import CONFIG_HELP, new_folder
from controller.cli.streams import tolerate_lost_output
from controller.errors import InputError, RisloopError

if TYPE_CHECKING:
    from controller.config.schema import Config
    from controller.jobs.job import Job

BackendOption = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="sim (a simulated room), emulated (the real drivers, with emulated devices) or hardware (your devices).",
    ),
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run's folder.", show_default="runs/CONFIG-TIME")
]
ResumeOption = Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")]
DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Show the plan and its likely duration; touch no device.")
]


def config_argument(job: str) -> Any:
    """Return the annotation of a job's CONFIG, whose default is None."""
    default = f"{JOBS[job].default_config}, or the config of a resumed run"
    return typer.Argument(metavar="CONFIG", help=CONFIG_HELP, show_default=default)


def run_command(
    name: str,
    config: str | None,
    backend: str,
    out: Path | None,
    overrides: list[str] | None,
    resume: bool,
    dry_run: bool,
    values: Mapping[str, Any] | None = None,
    make: "Callable[[Config], Job] | None" = None,
    flags: Sequence[str] = (),
) -> None:
    """Plan or run the named job.

    Args:
        values: The config keys that the command's own flags set. None stands for a flag that was not given.
        make: Builds the job, where that takes more than its config.
        flags: Those of the command's flags that no config holds, and that a resumed run needs again.
    """
    from controller.jobs.configuring import job_config
    from controller.jobs.job import job_class

    if resume and out is None:
        raise InputError("--resume needs the run's folder.", "Give it with --out.")
    if out is not None and out.is_file():
        raise InputError(f"--out should name a folder, and {out} is a file.")
    source = config if resume else config or JOBS[name].default_config
    given = {key: value for key, value in (values or {}).items() if value is not None}
    settings = job_config(source, overrides or (), given, out if resume else None)
    job, label = (make or job_class(name).from_config)(settings), source or str(out)

    from controller.cli.display import JobDisplay
    from controller.cli.plan_text import describe
    from controller.jobs.runner import run_job

    if dry_run:
        typer.echo(describe(job, label, backend))
        return
    folder = out or new_folder(Path(label).stem)
    display = JobDisplay(job, label, backend)
    try:
        with display:
            run_job(job, folder, backend, display, resume)
    except (RisloopError, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) and display.begun:
            words = ["risloop", name, "--out", str(folder), "--backend", backend, *flags, "--resume"]
            error.add_note(f"Go on with: {shlex.join(words)}")
        # What did finish is still worth seeing, but must not hide why the run ended.
        try:
            display.conclude(folder)
        except RisloopError as also:
            error.add_note(also.cause)
        raise
    display.conclude(folder)
    tolerate_lost_output(folder)
