"""`risloop doctor`: check a bench without transmitting."""

from enum import StrEnum
from textwrap import indent
from typing import Annotated

import typer

from controller.cli.options import ConfigArgument, SetOption


class Checked(StrEnum):
    HARDWARE = "hardware"
    EMULATED = "emulated"


def doctor(
    config: ConfigArgument,
    backend: Annotated[
        Checked, typer.Option("--backend", help="Check the lab's devices, or their emulators.")
    ] = Checked.HARDWARE,
    overrides: SetOption = None,
) -> None:
    """Check libraries, ports, permissions and every device, without transmitting."""
    from controller.bench.doctor import examine
    from controller.config.loading import load_config
    from controller.loop.plan import Plan

    findings = examine(
        load_config(config, overrides or ()),
        lambda given: Plan(given).setting(0).config,
        emulated=backend is Checked.EMULATED,
    )
    first_seen: dict[str, str] = {}
    for finding in findings:
        verdict = typer.style("FAIL", fg="red") if finding.problems else typer.style("ok  ", fg="green")
        typer.echo(f"{verdict} {finding.subject}")
        for problem in finding.problems:
            if (earlier := first_seen.setdefault(problem.cause, finding.subject)) != finding.subject:
                typer.echo(f"     As for {earlier}: {problem.cause}")
            else:
                typer.echo(indent(problem.cause + (problem.remedy and f"\n-> {problem.remedy}"), " " * 5))
    count = len(first_seen)
    summary = f"{count} problem{'s' * (count > 1)}" if count else "No problem found"
    typer.echo(f"{summary} on the {backend} backend. Nothing was transmitted.")
    if count:
        raise typer.Exit(1)
