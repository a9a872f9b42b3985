"""A sweep's plot: the sum-rate against the first varied key, one curve for each scheme and other setting."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from controller.study.cases import Case
from controller.study.drawing import COLOURS, MARKERS, RATE_LABEL, draw_curve, means_note, save
from controller.study.summary import Summary, summarise, value_text
from controller.study.trial import Outcome

# More than this cannot be told apart; summary.csv has them all.
_MAX_CURVES = 24


def plot_sweep(folder: Path, cases: Sequence[Case], outcomes: Mapping[int, Sequence[Outcome]]) -> Path:
    """Write sweep.png and sweep.pdf, and return the former's path."""
    x_key, *others = list(cases[0].values) or ["scheme"]
    curves: dict[str, list[tuple[Any, Summary]]] = {}
    for number, results in outcomes.items():
        case = cases[number]
        name = ", ".join([case.scheme, *(f"{key} = {value_text(case.values[key])}" for key in others)])
        curves.setdefault(_literal(name), []).append(
            (case.values.get(x_key, case.scheme), summarise(results))
        )
    every_x = [x for curve in curves.values() for x, _ in curve]
    numeric = all(type(x) in (int, float) for x in every_x)

    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for index, (name, curve) in enumerate(list(curves.items())[:_MAX_CURVES]):
        if numeric:
            curve.sort(key=lambda point: point[0])
        places = [x if numeric else _literal(value_text(x)) for x, _ in curve]
        draw_curve(
            axes,
            places,
            [summary for _, summary in curve],
            COLOURS[index % len(COLOURS)],
            marker=MARKERS[index % len(MARKERS)],
            linestyle="-" if numeric else "",
            label=name,
        )
        for place, (_, summary) in zip(places, curve, strict=True):
            if summary.missed_bound:
                axes.plot(place, summary.mean, "o", markersize=11, fillstyle="none", color="0.2")
    if numeric and min(every_x) > 0 and max(every_x) >= 50 * min(every_x) and "_db" not in x_key:
        axes.set_xscale("log")
    elif numeric and len(set(every_x)) <= 10:
        axes.set_xticks(sorted(set(every_x)))
    axes.set(xlabel=x_key, ylabel=RATE_LABEL)
    shown = f"first {_MAX_CURVES} of {len(curves)} curves" if len(curves) > _MAX_CURVES else None
    figure.legend(loc="outside right upper", frameon=False, fontsize=8, title=shown)
    note = means_note(len(outcomes[0]))
    if any(summary.missed_bound for curve in curves.values() for _, summary in curve):
        note += "\nA ring marks a mean that includes designs which miss the sensing bound."
    return save(figure, folder / "sweep", note)


def _literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    # A legend leaves out a label that starts with an underscore.
    return text.replace("$", r"\$") if not text.startswith("_") else _literal(f" {text}")
