"""`risloop sweep`: a Monte Carlo study of designs over config keys and schemes."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.options import SetOption
from controller.cli.plain_table import print_table
from controller.cli.study_options import (
    OutOption,
    ResumeOption,
    SchedulerOption,
    WorkersOption,
    shown_progress,
    study_folder,
)
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.study.cases import Case
    from controller.study.trial import Outcome

DEFAULT_TRIALS = 30


def sweep(
    config: Annotated[
        str, typer.Argument(metavar="CONFIG", help="A TOML file, or a bundled config.")
    ] = "paper",
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="A key and its values, as in surface.bits=1,2,3. Repeatable."),
    ] = None,
    scheme: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Any of paper, polished, joint, comm_only, bf_only and separate."),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(help=f"Draws for each case; {DEFAULT_TRIALS} by default.")
    ] = None,
    out: OutOption = None,
    resume: ResumeOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    overrides: SetOption = None,
) -> None:
    """Design for many draws of the scenario, over any keys and schemes, and average the sum-rate."""
    from controller.config.loading import load_config
    from controller.study.cases import sweep_cases
    from controller.study.summary import write_tables
    from controller.study.sweep import Execution, raise_on_failures, run_sweep

    execution = Execution(study_folder(out, resume, "sweep"), trials, resume, workers, scheduler)
    varied = {f"campaign.{key}": values for key, values in _varied(vary or []).items()}
    settings = load_config(config, overrides or (), varied)
    schemes = [name for names in scheme or () for name in names.split(",")]
    cases = sweep_cases(settings, settings.campaign, schemes)
    with shown_progress() as watch:
        outcomes = run_sweep(cases, execution, DEFAULT_TRIALS, watch)
    write_tables(execution.folder, cases, outcomes)
    _show(cases, outcomes)

    from controller.study.sweep_plot import plot_sweep

    plot = plot_sweep(execution.folder, cases, outcomes)
    print(f"Wrote summary.csv, trials.csv and {plot.name} to {execution.folder}")
    raise_on_failures(cases, outcomes)


def _varied(options: list[str]) -> dict[str, list[Any]]:
    from controller.config.loading import parse_value

    varied = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not (key and text):
            raise InputError(
                f"--vary {option}: expected section.key=V1,V2, such as design.power_dbm=28,30,32."
            )
        if key in varied:
            raise InputError(f"--vary names {key} twice.", "List all its values in one --vary.")
        # [1,2] is a list of two values, as in a campaign; [1,2],[3,4] is two values that are lists.
        values = parse_value(f"[{text}]")
        if len(values) == 1 and isinstance(values[0], list):
            values = values[0]
        varied[key] = parse_value(text) if text.startswith("[") and text.count("]") == 1 else values
    return varied


def _show(cases: "list[Case]", outcomes: "dict[int, list[Outcome]]") -> None:
    from controller.study.summary import summarise, value_text

    totals = {number: summarise(results) for number, results in outcomes.items()}
    any_failed = any(total.failed for total in totals.values())
    rows = []
    for number, total in totals.items():
        figures = total.mean, total.half_width, total.solved_mean
        mean, width, solved = ("" if math.isnan(value) else f"{value:.2f}" for value in figures)
        names = map(value_text, (*cases[number].values.values(), cases[number].scheme))
        rows.append([*names, mean, width, str(total.infeasible), *[str(total.failed)] * any_failed, solved])
    print(f"Mean sum-rate in bit/s/Hz over {len(outcomes[0])} draws, from the model (no backend).")
    print("An infeasible draw counts as 0, except in the last column.")
    labels = [*(key.replace(".", ".\n") for key in cases[0].values), "scheme"]
    print_table(labels, ["mean", "±95%", "infeasible", *["failed"] * any_failed, "mean of\nsolved"], rows)
