"""`risloop search`."""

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


def search(
    config: Annotated[str | None, config_argument("search")] = None,
    backend: BackendOption = "sim",
    out: OutOption = None,
    overrides: SetOption = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Any of fitted, greedy, columns, csm, voting, codebook and random; or all.",
            show_default="fitted",
        ),
    ] = None,
    readings: Annotated[
        int | None, typer.Option(metavar="N", help="All the readings of each method.", show_default="64")
    ] = None,
    minimise: Annotated[
        bool, typer.Option("--minimise", "--minimize", help="Look for the weakest signal.")
    ] = False,
    resume: ResumeOption = False,
    dry_run: DryRunOption = False,
) -> None:
    """Find the best pattern from a meter's readings alone, and leave it on the surface."""
    values = {
        "search.methods": ",".join(method) if method else None,
        "search.readings": readings,
        "search.minimise": minimise or None,
    }
    run_command("search", config, backend, out, overrides, resume, dry_run, values)
