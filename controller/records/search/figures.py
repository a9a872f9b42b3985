"""The figures of a search."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from controller.config.searching import METHOD_NAMES, MethodName
from controller.records.figures import style
from controller.records.search.outcomes import MethodRecord
from controller.records.search.roles import Purpose
from controller.shapes import IntArray

_COLOURS = dict(
    zip(
        METHOD_NAMES,
        ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", style.MUTED),
        strict=True,
    )
)
_MARKERS = dict(zip(METHOD_NAMES, "os^vPDX", strict=True))


def _look(record: MethodRecord) -> dict[str, str]:
    known: MethodName = next((name for name in METHOD_NAMES if name == record.name), "random")
    return {"color": _COLOURS[known], "marker": _MARKERS[known]}


def gain_against_readings(records: list[MethodRecord], backend: str) -> Figure:
    """Each method's answer so far, as it was measured then, and its confirmed result."""
    figure = style.new_figure(
        backend, 4.8, "Lines: each method's choice so far, measured. Dots: all other readings"
    )
    axes = figure.subplots()
    for record in records:
        look, result = _look(record), record.result
        numbers, gains = record.series("gain_db")
        axes.plot(numbers, gains, ".", color=look["color"], ms=2.5, alpha=0.5 if len(records) == 1 else 0.15)
        numbers, gains = record.series("gain_db", Purpose.ANSWER)
        label = record.name
        if record.confirmed and "gain_db" in result:
            numbers, gains = [*numbers, len(record.points)], [*gains, result["gain_db"]]
            label += f": {result['gain_db']:z.1f} dB".replace("-", "−")
            axes.errorbar(numbers[-1], gains[-1], result["error_db"], color=look["color"], capsize=3)
        axes.plot(numbers, gains, ms=5, lw=1.8, label=label, zorder=3, **look)  # type: ignore[arg-type]
        numbers, gains = record.series("gain_db", good=False)
        if numbers:
            axes.plot(numbers, gains, "x", color=style.ALARM, ms=4, label="doubtful")
    axes.axhline(0, color=style.MUTED, lw=0.8)
    if max((len(record.points) for record in records), default=0) > 200:
        axes.set_xscale("log", base=2)
        axes.set_xlim(left=12)
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        style.whole_ticks(axes)
    axes.set(xlabel="Readings", ylabel="Gain over the uniform pattern (dB)")
    style.add_legend(figure)
    return figure


def measured_against_predicted(records: list[MethodRecord], backend: str) -> Figure | None:
    rows = [
        (point.values["predicted_dbm"], point.values["power_dbm"], point.values["reading"])
        for record in records
        for point in record.points
        if not point.flags and {"predicted_dbm", "power_dbm"} <= point.values.keys()
    ]
    if not rows:
        return None
    predicted, measured, numbers = np.array(rows, float).T
    figure = style.new_figure(backend, 4.4, width_in=6.2)
    axes = figure.subplots()
    axes.axline((measured[0], measured[0]), slope=1, color=style.MUTED, lw=0.8)
    dots = axes.scatter(predicted, measured, c=numbers, s=style.marker_size(len(rows)) ** 2, cmap="viridis_r")
    figure.colorbar(dots, label="Reading")
    axes.set(xlabel="Predicted before the reading (dBm)", ylabel="Measured (dBm)")
    return figure


def reference_levels(records: list[MethodRecord], backend: str) -> Figure | None:
    points = [
        point
        for record in records
        for point in record.points
        if point.values["role"] == Purpose.REFERENCE and "power_dbm" in point.values
    ]
    if not points:
        return None
    figure = style.new_figure(backend, 2.8)
    axes = figure.subplots()
    places, levels, drifts, bad = np.array(
        [
            (point.index + 1, point.values["power_dbm"], point.values["drift_db"], bool(point.flags))
            for point in points
        ],
        float,
    ).T
    good = bad == 0
    axes.plot(places[good], levels[good], "o", color=style.INK, ms=4, label="the reference pattern")
    if good.any():
        level = np.median((levels - drifts)[good])
        axes.plot(places, level + drifts, color=_COLOURS["fitted"], label="the drift that was allowed for")
    if not good.all():
        axes.plot(places[~good], levels[~good], "x", color=style.ALARM, label="doubtful")
    axes.set(xlabel="Reading, over all methods", ylabel="Level (dBm)")
    style.zoom_out(axes)
    style.add_legend(figure)
    return figure


def pattern_picture(states: IntArray, rows: int, backend: str) -> Figure:
    figure = style.new_figure(backend, 4.0, width_in=5.2)
    axes = figure.subplots()
    image = axes.imshow(
        states.reshape(rows, -1), cmap="cividis", vmin=0, vmax=max(states.max(), 1), aspect="auto"
    )
    axes.grid(False)
    axes.set(xlabel="Column, seen from the front", ylabel="Row")
    style.whole_ticks(axes)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.colorbar(image, label="State", ticks=np.unique(states) if states.max() < 8 else None)
    return figure
