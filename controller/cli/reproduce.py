"""`risloop reproduce`: the paper's figures, beside its published points and the joint solver."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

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
    from controller.study.figures.comparison import Gain, Results
    from controller.study.sweep import Execution

DEFAULT_TRIALS = 8
_GAIN = "gain"
_FIGURES = ("2", "3", "4", "5", "6", _GAIN)


def reproduce(
    figure: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Any of 2 to 6, and gain; all by default."),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(help=f"Draws for each point; {DEFAULT_TRIALS} by default.")
    ] = None,
    out: OutOption = None,
    resume: ResumeOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Draw the paper's Figs. 2 to 6, with its published points and the joint solver.

    The figure `gain` shows what a larger surface gains under each sensing bound.
    """
    from controller.study.figures.comparison import write_comparison
    from controller.study.figures.curves import draw_convergence, draw_rates
    from controller.study.figures.plan import figure_plan
    from controller.study.summary import write_tables
    from controller.study.sweep import Execution, raise_on_failures, run_sweep

    names = {name.strip() for names in figure or _FIGURES for name in names.split(",")}
    if unknown := sorted(names.difference(_FIGURES)):
        raise InputError(f"--figure {unknown[0]}: expected any of {', '.join(_FIGURES)}.")
    numbers = sorted(map(int, names - {_GAIN}))
    execution = Execution(study_folder(out, resume, "figures"), trials, resume, workers, scheduler)
    folder, plan = execution.folder, figure_plan()
    with shown_progress() as watch:
        outcomes = run_sweep(plan.cases, execution, DEFAULT_TRIALS, watch, plan.needed_for(numbers))
    results = {point: outcomes[case] for point, case in plan.case_of.items() if case in outcomes}
    plotted = {point: result for point, result in results.items() if int(point.panel[0]) in numbers}

    written = []
    if outcomes:
        write_tables(folder, plan.cases, outcomes)
    if plotted:
        write_comparison(folder / "comparison.csv", plotted)
        _show_means(plotted)
    if 5 in numbers:
        _show_gains(results)
    for number in numbers:
        if number == 2:
            from controller.study.figures.beam_map import draw_beam_map

            written.append(draw_beam_map(folder))
        else:
            written.append(
                draw_convergence(folder, results) if number == 3 else draw_rates(folder, number, results)
            )
    listed = [path.name for path in written] + ["comparison.csv"] * bool(plotted)
    if listed:
        print(f"Wrote {', '.join(listed)} to {folder}")
    raise_on_failures(plan.cases, outcomes)
    if _GAIN in names:
        _gain_against_the_bound(replace(execution, trials=max(map(len, outcomes.values()), default=trials)))


def _gain_against_the_bound(execution: "Execution") -> None:
    """Its designs are a sweep of their own, in a subfolder, so that a folder without them can be resumed."""
    from controller.study.figures.plan import GAIN_SIZES, gain_plan
    from controller.study.figures.size_gain import bound_gains, draw_gains, write_gains
    from controller.study.summary import write_tables
    from controller.study.sweep import raise_on_failures, run_sweep

    folder, own, plan = execution.folder, execution.folder / _GAIN, gain_plan()
    execution = replace(execution, folder=own, resume=execution.resume and own.exists())
    try:
        with shown_progress() as watch:
            outcomes = run_sweep(plan.cases, execution, DEFAULT_TRIALS, watch)
    except BaseException as error:
        # The advice to resume must name the folder that the user gave.
        error.__notes__ = [note.replace(str(own), str(folder)) for note in getattr(error, "__notes__", [])]
        raise
    write_tables(own, plan.cases, outcomes)
    gains = bound_gains({point: outcomes[case] for point, case in plan.case_of.items()})
    write_gains(folder / "gain.csv", gains)
    rows = (
        [
            {"snr": "SNR, dB", "crb": "CRB, rad²"}[row.sensing],
            row.bound_text,
            row.scheme,
            *(f"{size.mean:.1f}" for size in (row.small, row.large)),
            f"({row.missing}) " * bool(row.missing) + _percent(row.gain),
        ]
        for row in gains
    )
    print("Sum-rate and gain against the bound. In brackets are the designs not found, which count as 0.")
    print_table(["constraint", "bound", "solver"], [*(f"N = {size}" for size in GAIN_SIZES), "gain"], rows)
    print(f"Wrote {draw_gains(folder, gains).name}, gain.csv to {folder}")
    raise_on_failures(plan.cases, outcomes)


def _show_means(results: "Results") -> None:
    from controller.study.figures.comparison import published_points
    from controller.study.summary import summarise

    published, rows = published_points(), []
    for point in results:
        if point.scheme != "paper" or point.si:
            continue
        row = [point.panel, f"{point.x:g}"]
        for si in (False, True):
            theirs = published.get(point._replace(si=si))
            row.append("" if theirs is None else f"{theirs:.1f}")
            for scheme in ("paper", "joint"):
                total = summarise(results[point._replace(scheme=scheme, si=si)])
                missing = total.infeasible + total.failed
                row.append(f"({missing}) " * bool(missing) + f"{total.mean:.1f}")
        rows.append(row)
    trials = len(next(iter(results.values())))
    print(f"Mean sum-rate in bit/s/Hz over {trials} draws, from the model (no backend).")
    print("In brackets are the draws without a feasible design, which count as 0.")
    titles = ["published", "paper", "joint"]
    print_table(["Fig."], ["x", *titles, *(f"with SI\n{title}" for title in titles)], rows)


def _percent(gain: "Gain") -> str:
    if math.isnan(gain.share):
        return "infeasible"
    return f"{gain.share:.0%}" + ("" if math.isnan(gain.half_width) else f" ± {100 * gain.half_width:.0f}")


def _show_gains(results: "Results") -> None:
    from controller.study.figures.comparison import published_gain, size_gain

    rows = (
        [
            task + ", with SI" * si,
            _percent(published_gain(panel, si)),
            *(_percent(size_gain(results, panel, scheme, si)) for scheme in ("paper", "joint")),
        ]
        for si in (False, True)
        for panel, task in (("5a", "detection (SNR)"), ("5b", "estimation (CRB)"))
    )
    print("Gain in sum-rate from N = 24 to N = 64, with 95% intervals:")
    print_table(["constraint"], ["published", "paper", "joint"], rows)
