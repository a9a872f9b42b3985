"""`risloop run`."""

from typing import Annotated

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
) -> None:
    """Design, transmit and measure, and log measured against predicted SNR."""
    run_command("run", config, backend, out, overrides, resume, dry_run)
