"""Measurement against prediction: directly, over the points, and step by step."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.records.figures import style
from controller.records.levels import Levels
from controller.records.links.gaps import GAP, MODEL_GAP
from controller.records.links.steps import BASELINES, STEPS, step_means
from controller.shapes import RealArray

_MOST_PANELS = 12


def measured_against_predicted(levels: Levels, backend: str) -> Figure:
    """Plot each measurement and its interval against its prediction, and beside that both gaps at each point."""
    figure = style.new_figure(backend, 4.8, "Users: SINR. Radar: output SNR. Bars: confidence intervals")
    panels = figure.subplot_mosaic("ab;ac")
    direct = panels["a"]
    direct.set(xlabel="Predicted (dB)", ylabel="Measured (dB)", title="Measured against predicted")
    gaps = {GAP: panels["b"], MODEL_GAP: panels["c"]}
    for gap, axes in gaps.items():
        axes.set(ylabel="dB", title=f"The {gap.name}: measured − {gap.level.removesuffix('_db')}")
    gaps[MODEL_GAP].set_xlabel("Point")
    compared = levels.compared()
    if not len(compared):
        for axes in panels.values():
            axes.text(0.5, 0.5, "Nothing has been measured", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
        return figure

    span = _span(np.concatenate([compared["predicted_db"], compared["measured_db"]]))
    direct.set(xlim=span, ylim=span)
    direct.plot(span, span, color=style.MUTED, lw=0.8, ls="--")
    _draw_measurements(direct, compared, "predicted_db")
    for gap, axes in gaps.items():
        axes.set_ylim(_gap_span(compared, gap.level))
        _over_points(axes, int(levels["point"].max()) + 1)
        axes.axhline(0, color=style.MUTED, lw=0.8, ls="--")
        _draw_measurements(axes, compared, "point", less=gap.level)
    style.add_legend(figure)
    return figure


def trend(levels: Levels, series: Mapping[str, RealArray], backend: str) -> Figure | None:
    """Plot the levels and the sum-rate over the points.

    Args:
        series: The predicted_rate, measured_rate and min_snr_db of every point, NaN where it has none.
    """
    compared = levels.compared()
    if not len(compared):
        return None
    count = len(series["measured_rate"])
    heights = [2, 1] if np.isfinite(series["measured_rate"]).any() else [2]
    figure = style.new_figure(backend, 0.8 + 1.6 * sum(heights), "Marks: measured. Lines: predicted")
    level, *rates = style.panels(figure, len(heights), 1, sharex=True, height_ratios=heights)
    level.set(ylabel="SINR or SNR (dB)", title="Each link")
    level.set_ylim(
        _span(np.concatenate([levels["predicted_db"], levels["measured_db"], series["min_snr_db"]]))
    )
    figure.axes[-1].set_xlabel("Point")
    _over_points(level, count)

    for name in levels.links:
        link = levels.link(name)
        predicted = np.full(count, np.nan)
        predicted[link["point"].astype(int)] = link["predicted_db"]
        _draw_prediction(level, predicted, style.link_style(name)["color"])
    if np.isfinite(required := series["min_snr_db"]).any():
        _draw_prediction(level, required, style.MUTED, ls=":", label="required of the radar")
    _draw_measurements(level, compared, "point")
    for rate in rates:
        rate.set(ylabel="bit/s/Hz", title="Sum-rate")
        _draw_prediction(rate, series["predicted_rate"], style.MUTED)
        size = style.marker_size(count)
        rate.plot(series["measured_rate"], "o", color=style.INK, ms=size)
        doubtful = np.unique(levels.doubtful()["point"]).astype(int)
        _ring(rate, doubtful.astype(float), series["measured_rate"][doubtful], size)
        style.zoom_out(rate)
    style.add_legend(figure)
    return figure


def steps_of_the_gap(levels: Levels, backend: str) -> Figure | None:
    """Plot each link's way from the continuous design to the measurement, above its measured baselines."""
    means = {name: found for name in levels.links if (found := step_means(levels.link(name)))}
    if not means:
        return None
    names = list(means) if len(means) <= _MOST_PANELS else [*list(means)[: _MOST_PANELS - 1], list(means)[-1]]
    fitting = 5 if max(len(STEPS.keys() & found.keys()) for found in means.values()) <= 4 else 4
    across = math.ceil(len(names) / math.ceil(len(names) / fitting))
    rows = math.ceil(len(names) / across)
    figure = style.new_figure(
        backend, 0.9 + 2.4 * rows, "Means in dB over the good points that have every step"
    )
    for axes, name in zip(style.panels(figure, len(names), across), names, strict=True):
        steps = {STEPS[key]: value for key, value in means[name].items() if key in STEPS}
        look, values = style.link_style(name), list(steps.values())
        axes.plot(values, **look, mfc="white", ms=6)
        axes.plot(len(values) - 1, values[-1], **look, ms=6)
        for x, value in enumerate(values):
            text = f"{value:z.1f}".replace("-", "−")
            in_a_dip = 0 < x < len(values) - 1 and value < min(values[x - 1], values[x + 1]) - 1
            axes.annotate(
                text,
                (x, value),
                (0, -14 if in_a_dip else 7),
                textcoords="offset points",
                ha="center",
                size=8.5,
            )
        for (key, label), dashes in zip(BASELINES.items(), ("--", ":"), strict=True):
            if key in means[name]:
                axes.axhline(
                    means[name][key], color=style.MUTED, ls=dashes, lw=1, label=f"{label} surface, measured"
                )
        low, high = _span(np.array(list(means[name].values())))
        room = 0.12 * (high - low)
        axes.set(title=name, xlim=(-0.5, len(values) - 0.5), ylim=(low - room, high + room))
        axes.set_ylabel("" if names.index(name) % across else "SINR or SNR (dB)")
        axes.set_xticks(range(len(steps)), list(steps), rotation=30, ha="right", rotation_mode="anchor")
        axes.grid(False, axis="x")
    style.add_legend(figure)
    return figure


def _over_points(axes: Axes, count: int) -> None:
    axes.set_xlim(-0.6 - count / 100, count * 1.01 - 0.4)
    style.whole_ticks(axes)


def _draw_prediction(axes: Axes, values: RealArray, colour: str, **line: Any) -> None:
    """Draw a level across each point's own width, so that a lone point shows too."""
    edges = (np.arange(len(values))[:, None] + [-0.42, 0.42, np.nan]).ravel()
    many = len(values) > 100
    axes.plot(
        edges, np.repeat(values, 3), color=colour, lw=0.6 if many else 1, alpha=0.5 if many else 0.7, **line
    )


def _draw_measurements(axes: Axes, levels: Levels, against: str, less: str | None = None) -> None:
    size = style.marker_size(len(levels) // len(levels.links))
    for place, name in enumerate(levels.links):
        link, look = levels.link(name), style.link_style(name)
        if not len(link):
            continue
        # Side by side within a point, so that their intervals do not hide each other.
        x = link[against] + (0.5 * ((place + 0.5) / len(levels.links) - 0.5) if against == "point" else 0)
        zero = 0.0 if less is None else link[less]
        y = link["measured_db"] - zero
        style.draw_intervals(axes, x, link["low_db"] - zero, link["high_db"] - zero, look["color"])
        axes.plot(x, y, **look, ls="", ms=size, mew=0, alpha=0.85, label=name, zorder=3)
        doubtful = link["good"] == 0
        _ring(axes, x[doubtful], y[doubtful], size)


def _ring(axes: Axes, x: RealArray, y: RealArray, size: float) -> None:
    if len(x):
        axes.plot(x, y, "o", ms=size + 5, mfc="none", mec=style.ALARM, mew=1, label="doubtful", zorder=4)


def _span(values: RealArray) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(0.07 * (high - low), 0.75)
    return low - margin, high + margin


def _gap_span(levels: Levels, less: str) -> tuple[float, float]:
    """Return limits about zero that show every gap, and all but the longest intervals."""
    ends = np.abs(np.concatenate([levels[end] - levels[less] for end in ("low_db", "high_db")]))
    gaps = np.nan_to_num(np.abs(levels["measured_db"] - levels[less]))
    reach = 1.15 * max(0.25, gaps.max(), np.percentile(np.nan_to_num(ends), 95, method="higher"))
    return -reach, reach
