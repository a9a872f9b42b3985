"""Figs. 3 to 6: convergence, and the sum-rate against power, the surface's size and the sensing bound."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from controller.study.drawing import COLOURS, MARKERS, MODEL_NOTE, RATE_LABEL, draw_curve, means_note, save
from controller.study.figures.comparison import Results, published_points
from controller.study.figures.plan import CONVERGENCE_ELEMENTS, PANELS, SCHEME_TITLES, CurvePoint
from controller.study.summary import half_width, summarise

_LINES = {False: "-", True: "--"}


def _top(results: Results) -> float:
    """Return the rate axis's end. The intervals of two or three draws would otherwise flatten every curve."""
    return 1.12 * max(1.0, *(summarise(outcomes).mean for outcomes in results.values()))


def draw_rates(folder: Path, number: int, results: Results) -> Path:
    """Draw Fig. 4, 5 or 6: the paper's two panels side by side, and again below with self-interference."""
    published = published_points()
    figure = Figure(figsize=(9, 7.2), layout="constrained")
    grid = figure.subplots(2, 2, sharey=True)
    for si, row in zip((False, True), grid, strict=True):
        for name, axes in zip((f"{number}a", f"{number}b"), row, strict=True):
            panel = PANELS[name]
            for (scheme, title), colour, marker in zip(SCHEME_TITLES.items(), COLOURS, MARKERS, strict=False):
                points = [CurvePoint(name, scheme, si, x) for x in panel.xs]
                summaries = [summarise(results[point]) for point in points]
                draw_curve(
                    axes, panel.xs, summaries, colour, marker=marker, linestyle=_LINES[si], label=title
                )
                theirs = [published.get(p._replace(si=False) if scheme == "comm_only" else p) for p in points]
                if None not in theirs:
                    axes.plot(panel.xs, theirs, marker, color=colour, markersize=8, markerfacecolor="none")
            axes.set(xlabel=panel.x_label, xticks=panel.xs)
            axes.set_title(f"({name[1]}) {panel.title}" + ", with self-interference" * si, size=10)
        row[0].set_ylabel(RATE_LABEL)
    grid[0, 0].set_ylim(0, _top(results))
    handles, labels = grid[0, 0].get_legend_handles_labels()
    if any(point.panel == f"{number}a" for point in published):
        handles.append(
            Line2D([], [], color="0.3", marker="o", markersize=8, markerfacecolor="none", linestyle="")
        )
        labels.append("Published (hollow)")
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False, fontsize=9)
    return save(figure, folder / f"fig{number}", means_note(len(next(iter(results.values())))))


def draw_convergence(folder: Path, results: Results) -> Path:
    """Draw Fig. 3 from the histories of Fig. 5's designs."""
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    row = figure.subplots(1, 2, sharey=True)
    for algorithm, (name, axes) in enumerate(zip(("5a", "5b"), row, strict=True), 1):
        for elements, colour in zip(CONVERGENCE_ELEMENTS, COLOURS, strict=False):
            for si in (False, True):
                _draw_histories(axes, results, CurvePoint(name, "paper", si, elements), colour)
        axes.set_title(f"({name[1]}) Algorithm {algorithm}, {PANELS[name].title}", size=10)
        axes.set_xlabel("Iteration")
        axes.grid(alpha=0.25)
        if axes.lines:
            axes.legend(fontsize=8, loc="lower right")
    row[0].set_ylabel(RATE_LABEL)
    row[0].set_ylim(0, _top(results))
    note = f"{MODEL_NOTE} Means with 95% intervals; a design that has stopped keeps its last rate."
    return save(figure, folder / "fig3", note)


def _draw_histories(axes: Axes, results: Results, point: CurvePoint, colour: str) -> None:
    histories = [outcome.history for outcome in results[point] if outcome.history]
    if not histories:
        return
    length = max(map(len, histories))
    held = np.array([np.pad(history, (0, length - len(history)), mode="edge") for history in histories])
    mean, widths = held.mean(axis=0), np.array([half_width(column) for column in held.T])
    left_out = len(results[point]) - len(held)
    label = (
        f"N = {point.x:g}" + ", with SI" * point.si + f" ({left_out} infeasible left out)" * bool(left_out)
    )
    iterations = np.arange(1, length + 1)
    axes.plot(iterations, mean, _LINES[point.si], color=colour, linewidth=1.3, label=label)
    axes.fill_between(iterations, mean - widths, mean + widths, color=colour, alpha=0.1, linewidth=0)
