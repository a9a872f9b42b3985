"""`risloop run`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import CONFIG_HELP, SetOption, new_folder
from controller.errors import InputError, RisloopError


def run(
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="CONFIG", help=CONFIG_HELP, show_default="lab, or the config of a resumed run"
        ),
    ] = None,
    backend: Annotated[
        str, typer.Option(metavar="NAME", help="sim, emulated, or hardware, which is never chosen for you.")
    ] = "sim",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder.", show_default="runs/CONFIG-TIME")
    ] = None,
    overrides: SetOption = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the plan and its likely duration; touch no device.")
    ] = False,
) -> None:
    """Design, transmit and measure, and log measured against predicted SNR."""
    from controller.config.loading import load_config, overridden
    from controller.records.store import open_run

    if resume and out is None:
        raise InputError("--resume needs the run's folder.", "Give it with --out.")
    if resume and out is not None and config is None:
        config = str(out)
        settings = overridden(open_run(out).config, overrides or (), config)
    else:
        config = config or "lab"
        settings = load_config(config, overrides or ())

    from controller.bench.registry import check_device_tables
    from controller.cli.display import RunDisplay
    from controller.cli.plan_text import describe
    from controller.loop.campaign import run_campaign
    from controller.loop.plan import Plan

    check_device_tables(settings, config)
    if out is not None and out.is_file():
        raise InputError(f"--out should name a folder, and {out} is a file.")
    plan = Plan(settings)
    if dry_run:
        typer.echo(describe(plan, config, backend))
        return
    folder = out or new_folder(Path(config).stem)
    display = RunDisplay(plan, config, backend)
    try:
        with display:
            run_campaign(plan, folder, backend, display, resume)
    except (RisloopError, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) and display.begun:
            error.add_note(f"Go on with: risloop run --out {folder} --backend {backend} --resume")
        # What did finish is still worth seeing, but must not hide why the run ended.
        try:
            display.conclude(folder)
        except RisloopError as also:
            error.add_note(also.cause)
        raise
    display.conclude(folder)
