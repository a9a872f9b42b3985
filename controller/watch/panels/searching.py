"""How a `search` gains with its readings, for each method."""

from collections.abc import Iterator, Sequence

import numpy as np

from controller.records.figures.style import ALARM, MUTED
from controller.records.layout import Tile, number
from controller.records.search.outcomes import MethodRecord, left_on_surface
from controller.records.search.roles import Purpose
from controller.watch.charts import (
    Chart,
    LegendKey,
    at_least,
    column_of,
    dot_size,
    dots,
    intervals,
    line,
    value_of,
)
from controller.watch.following import Moment
from controller.watch.panels.links import colour_of
from controller.watch.panels.surface import pattern


def _records(moment: Moment) -> list[MethodRecord]:
    records: dict[str, MethodRecord] = {}
    for point in moment.so_far:
        name = str(point.values["method"])
        records.setdefault(name, MethodRecord(name)).points.append(point)
    return list(records.values())


def _colour(place: int) -> str:
    return colour_of(f"user{place + 1}") if place < 6 else MUTED


def tiles(moment: Moment) -> Iterator[Tile]:
    for record in _records(moment):
        label, result = f"Gain of {record.name}", record.result
        readings = f"{record.points[-1].values['reading']} readings"
        if record.confirmed:
            note = f"{number(result.get('dbm'), 'z.1f')} ± {number(result.get('error_db'), '.1f')} dBm, in {readings}"
            yield Tile(label, number(result.get("gain_db"), "+z.1f"), "dB", note)
        elif result:
            yield Tile(label, "unconfirmed", note=f"after {readings}")
        else:
            gains = record.series("gain_db", Purpose.ANSWER)[1]
            yield Tile(label, number(gains[-1] if gains else None, "+z.1f"), "dB", f"so far, in {readings}")


def charts(moment: Moment) -> Iterator[Chart]:
    if (point := moment.point) is None:
        return
    records, settings = _records(moment), moment.progress.settings
    yield _gains(records)
    yield from _agreement(records)
    if (left := left_on_surface(records)) is not None:
        title, states = (
            f"Left on the surface, by {left.name}",
            moment.load(left.points[-1].index).arrays["best_states"],
        )
    elif "best_states" in point.arrays:
        title, states = f"The pattern that {records[-1].name} found", point.arrays["best_states"]
    else:
        title, states = f"The pattern of point {point.index}", point.arrays["states"]
    yield from pattern("pattern", title, settings, states)


def _gains(records: Sequence[MethodRecord]) -> Chart:
    points = [point for record in records for point in record.points]
    layers, legend = [at_least(column_of(points, "reading"), column_of(points, "gain_db"), 2)], []
    for place, record in enumerate(records):
        colour, result = _colour(place), record.result if record.confirmed else {}
        end, found = [value_of(record.points[-1], "reading")], np.array([result.get("gain_db", np.nan)])
        numbers, gains = record.series("gain_db", Purpose.ANSWER)
        error = result.get("error_db", np.nan)
        layers += [
            dots(*record.series("gain_db"), colour, 4, fill_alpha=0.3, line_alpha=0),
            dots(*record.series("gain_db", good=False), ALARM, marker="x"),
            line([*numbers, *end], [*gains, *found], colour, line_width=2),
            dots(numbers, gains, colour, dot_size(len(numbers))),
            intervals(end, found - error, found + error, colour),
            dots(end, found, colour, 15, marker="star"),
        ]
        legend.append(LegendKey("■", colour, record.name))
    keys = (
        ("•", MUTED, "a reading"),
        ("―", MUTED, "the choice so far"),
        ("★", MUTED, "the result"),
        ("×", ALARM, "flagged"),
    )
    legend += [LegendKey(*key) for key in keys]
    caption = "Gains count from the uniform pattern. Each choice and result is measured by new readings."
    return Chart("gains", "The search's gain", "Reading", "Gain (dB)", layers, legend, caption, counted=True)


def _agreement(records: Sequence[MethodRecord]) -> Iterator[Chart]:
    layers, legend, levels = [], [], []
    for place, record in enumerate(records):
        points = [
            p for p in record.points if not p.flags and {"predicted_dbm", "power_dbm"} <= p.values.keys()
        ]
        if points:
            predicted, measured = column_of(points, "predicted_dbm"), column_of(points, "power_dbm")
            layers.append(dots(predicted, measured, _colour(place), dot_size(len(points)), fill_alpha=0.5))
            legend.append(LegendKey("■", _colour(place), record.name))
            levels += predicted + measured
    if layers:
        ends = [min(levels) - 1, max(levels) + 1]
        layers.insert(0, line(ends, ends, MUTED, line_width=1))
        caption = (
            "Each prediction was made by the fitted model before its reading. On the line, the two agree."
        )
        yield Chart(
            "agreement",
            "Measured against predicted",
            "Predicted (dBm)",
            "Measured (dBm)",
            layers,
            legend,
            caption,
        )
