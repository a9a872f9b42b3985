"""How a `search` gains with its readings, for each method."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.records.figures.style import MUTED
from controller.records.layout import Tile, number
from controller.records.point import Point
from controller.watch.charts import (
    Chart,
    Layer,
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


def _by_method(moment: Moment) -> dict[str, list[Point]]:
    methods: dict[str, list[Point]] = {}
    for point in moment.so_far:
        methods.setdefault(str(point.values.get("method", "")), []).append(point)
    return methods


def _colour(place: int) -> str:
    return colour_of(f"user{place + 1}") if place < 6 else MUTED


def tiles(moment: Moment) -> Iterator[Tile]:
    for method, points in _by_method(moment).items():
        last = points[-1]
        readings = f"{number(value_of(last, 'reading'), '.0f')} readings"
        if "best_gain_db" in last.values:
            error = f"± {number(value_of(last, 'best_error_db'), '.1f')} dB after {readings}"
            yield Tile(f"Gain of {method}", number(value_of(last, "best_gain_db"), "+z.1f"), "dB", error)
        else:
            power = number(value_of(last, "power_dbm"), "z.1f")
            yield Tile(f"Last reading of {method}", power, "dBm", f"{readings} so far")


def charts(moment: Moment) -> Iterator[Chart]:
    if (point := moment.point) is None:
        return
    methods, settings = _by_method(moment), moment.progress.settings
    yield _gains(methods, bool(settings.get("search.minimise")))
    if any(math.isfinite(value_of(point, "predicted_dbm")) for point in moment.so_far):
        yield _agreement(methods)
    yield from pattern("pattern", f"The pattern of point {point.index}", settings, point.arrays.get("states"))
    if (ended := moment.latest(lambda point: "best_gain_db" in point.values)) is not None:
        title = f"The pattern that {ended.values.get('method')} found"
        yield from pattern("found", title, settings, ended.arrays.get("best_states"))


def _method_keys(methods: Sequence[str]) -> list[LegendKey]:
    return [LegendKey("■", _colour(place), method) for place, method in enumerate(methods)]


def _gains(methods: dict[str, list[Point]], minimise: bool) -> Chart:
    everything = [point for points in methods.values() for point in points]
    layers: list[Layer] = [at_least(column_of(everything, "reading"), column_of(everything, "gain_db"), 2)]
    for place, points in enumerate(methods.values()):
        # A reading with the source off is of no pattern.
        points = [point for point in points if point.values.get("role") != "floor"]
        x, gains, colour = column_of(points, "reading"), column_of(points, "gain_db"), _colour(place)
        trusted = [math.nan if point.flags else gain for point, gain in zip(points, gains, strict=True)]
        found, error = (np.array(column_of(points[-1:], name)) for name in ("best_gain_db", "best_error_db"))
        layers += [
            dots(x, gains, colour, min(dot_size(len(everything)), 4), fill_alpha=0.35, line_alpha=0),
            line(x, (np.fmin if minimise else np.fmax).accumulate(trusted), colour, line_width=2),
            intervals(x[-1:], found - error, found + error, colour),
            dots(x[-1:], found, colour, 15, marker="star"),
        ]
    keys = [
        ("•", "a reading"),
        ("―", f"the {'lowest' if minimise else 'highest'} so far"),
        ("★", "the result"),
    ]
    legend = [*_method_keys(list(methods)), *(LegendKey(symbol, MUTED, text) for symbol, text in keys)]
    caption = (
        "Noise flatters the best single reading. The result comes from new readings of the pattern found."
    )
    return Chart("gains", "The search's gain", "Reading", "Gain (dB)", layers, legend, caption, counted=True)


def _agreement(methods: dict[str, list[Point]]) -> Chart:
    layers, names, levels = [], [], []
    for place, (method, points) in enumerate(methods.items()):
        if points := [point for point in points if math.isfinite(value_of(point, "predicted_dbm"))]:
            predicted, measured = column_of(points, "predicted_dbm"), column_of(points, "power_dbm")
            layers.append(dots(predicted, measured, _colour(place), dot_size(len(points)), fill_alpha=0.5))
            names.append(LegendKey("■", _colour(place), method))
            levels += predicted + measured
    ends = [np.nanmin(levels) - 1, np.nanmax(levels) + 1]
    layers.insert(0, line(ends, ends, MUTED, line_width=1))
    caption = "Each prediction was made by the fitted model before its reading. On the line, the two agree."
    return Chart(
        "agreement", "Measured against predicted", "Predicted (dBm)", "Measured (dBm)", layers, names, caption
    )
