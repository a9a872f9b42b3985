"""`risloop sweep`: a Monte Carlo study of designs over config keys and schemes."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.options import SetOption
from controller.cli.plain_table import print_table
from controller.cli.streams import tolerate_lost_output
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
    designer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE.py:NAME", help="Your own function, to compare with the schemes. Repeatable."
        ),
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
    """Design for many random channels, and compare the mean sum-rates. No bench is used."""
    from controller.config.loading import load_config
    from controller.files.designer_code import DesignerCode
    from controller.study.cases import sweep_cases
    from controller.study.summary import write_tables
    from controller.study.sweep import Execution, raise_on_failures, run_sweep

    execution = Execution(study_folder(out, resume, "sweep"), trials, resume, workers, scheduler)
    varied = {f"campaign.{key}": values for key, values in _varied(vary or []).items()}
    settings = load_config(config, overrides or (), varied)
    schemes = [name for names in scheme or () for name in names.split(",")]
    designers = [DesignerCode.read(reference) for reference in designer or ()]
    cases = sweep_cases(settings, settings.campaign, schemes, designers)
    for code in designers:
        code.function()  # a file that cannot even be loaded should start no sweep
    with shown_progress() as watch:
        outcomes = run_sweep(cases, execution, DEFAULT_TRIALS, watch)
    write_tables(execution.folder, cases, outcomes)
    _show(cases, outcomes)

    from controller.study.sweep_plot import plot_sweep

    plot = plot_sweep(execution.folder, cases, outcomes)
    print(f"Wrote summary.csv, trials.csv and {plot.name} to {execution.folder}")
    tolerate_lost_output(execution.folder)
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
    from controller.study.summary import leads, summarise, value_text

    totals = {number: summarise(results) for number, results in outcomes.items()}
    any_failed = any(total.failed for total in totals.values())
    any_missed, ahead = any(total.missed_bound for total in totals.values()), leads(cases, outcomes)
    rows = []
    for number, total in totals.items():
        figures = total.mean, total.half_width, total.solved_mean
        mean, width, solved = ("" if math.isnan(value) else f"{value:.2f}" for value in figures)
        names = map(value_text, (*cases[number].values.values(), cases[number].scheme))
        counts = [total.infeasible, *[total.failed] * any_failed, *[total.missed_bound] * any_missed]
        rows.append([*names, mean, width, *map(str, counts), solved])
        if lead := ahead.get(number):
            interval = "" if math.isnan(lead.half_width) else f" ± {lead.half_width:.2f}"
            rows[-1].append(f"{lead.mean:+.2f}{interval} ({lead.over})")
    print(f"Mean sum-rate in bit/s/Hz over {len(outcomes[0])} draws, from the model (no backend).")
    print("An infeasible draw counts as 0, except in the mean of the solved.")
    if any_missed:
        print("A design that misses the sensing bound counts in full in the mean, but is not solved.")
    labels = [*(key.replace(".", ".\n") for key in cases[0].values), "scheme"]
    counted = ["infeasible", *["failed"] * any_failed, *["missed\nbound"] * any_missed]
    print_table(
        labels, ["mean", "±95%", *counted, "mean of\nsolved", *["lead over\n(scheme)"] * bool(ahead)], rows
    )
