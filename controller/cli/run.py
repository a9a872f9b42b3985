"""`risloop run`."""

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


def run(
    config: Annotated[str | None, config_argument("run")] = None,
    backend: BackendOption = "sim",
    out: OutOption = None,
    overrides: SetOption = None,
    resume: ResumeOption = False,
    dry_run: DryRunOption = False,
    designer: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="Your own function, in place of the solver.")
    ] = None,
) -> None:
    """Find the channels, design the beams and the pattern, transmit, and compare measured with predicted SNR."""
    from controller.files.designer_code import DesignerCode
    from controller.loop.own_campaign import campaign_with

    make = campaign_with(None if designer is None else DesignerCode.read(designer).function())
    flags = () if designer is None else ("--designer", designer)
    run_command("run", config, backend, out, overrides, resume, dry_run, make=make, flags=flags)
