"""The links of a run or a track: measured against both predictions, the sum-rate and the constellations."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.config.parts import RADAR
from controller.records.columns import link_order
from controller.records.figures.style import ALARM, INK, MUTED, link_style
from controller.records.layout import Tile, number
from controller.records.levels import Levels
from controller.records.links.gaps import GAP, MODEL_GAP, meanings
from controller.records.point import Point
from controller.watch.charts import (
    Chart,
    Layer,
    LegendKey,
    at_least,
    column_of,
    dot_size,
    dots,
    extent,
    intervals,
    line,
    value_of,
)
from controller.watch.following import Moment

_MOST_LINKS = 8
_MOST_CONSTELLATIONS = 4
_MOST_SYMBOLS = 512
FLAGGED = LegendKey("◯", ALARM, "flagged")


def colour_of(link: str) -> str:
    return str(link_style(link)["color"])


def _few(names: Sequence[str]) -> list[str]:
    """Return the first users and the radar, since a chart of 64 users shows nothing."""
    return [name for place, name in enumerate(names) if place < _MOST_LINKS or name == RADAR]


def tiles(moment: Moment) -> Iterator[Tile]:
    if (point := moment.latest(lambda point: point.links)) is None:
        return
    if "measured_rate" in point.values:
        predicted = f"predicted {number(value_of(point, 'predicted_rate'))}"
        yield Tile("Sum-rate", number(value_of(point, "measured_rate")), "bit/s/Hz", predicted)
    links = {link.link: link for link in point.links}
    for name in _few(list(links)):
        link, label = links[name], f"{name} {'SNR' if name == RADAR else 'SINR'}"
        if link.predicted_db is None and name != RADAR:
            yield Tile(label, "not served")
            continue
        levels = {"predicted": link.predicted_db, "refitted": link.refitted_db}
        note = ", ".join(
            f"{kind} {number(level, 'z.1f')}" for kind, level in levels.items() if level is not None
        )
        if link.measured_db is None:
            yield Tile(label, "lost" if link.high_db is None else "in noise", note=note)
        else:
            yield Tile(label, number(link.measured_db, "z.1f"), "dB", note)


def charts(moment: Moment) -> Iterator[Chart]:
    points = moment.so_far
    levels = Levels.of(points)
    if len(levels):
        yield _levels(levels, points)
        yield _gaps(levels, points)
    if any("measured_rate" in point.values for point in points):
        yield _rates(points)


def _link_keys(levels: Levels) -> list[LegendKey]:
    return [LegendKey("■", colour_of(name), name) for name in _few(levels.links)]


def _levels(levels: Levels, points: Sequence[Point]) -> Chart:
    layers: list[Layer] = [at_least(levels["point"], levels["measured_db"], 2)]
    size = dot_size(len(points))
    for name in _few(levels.links):
        link, colour = levels.link(name), colour_of(name)
        x, doubtful = link["point"], link.doubtful()
        refitted = np.where(np.isfinite(link["predicted_db"]), link["refitted_db"], np.nan)
        layers += [
            line(x, link["predicted_db"], colour),
            line(x, refitted, colour, line_dash="dashed", line_alpha=0.7),
            # A line through one point is not drawn.
            dots(x[-1:], link["predicted_db"][-1:], colour, 18, marker="dash"),
            intervals(x, link["low_db"], link["high_db"], colour),
            dots(x, link["measured_db"], colour, size),
            dots(doubtful["point"], doubtful["measured_db"], ALARM, size + 6, hollow=True),
        ]
    keys = [
        LegendKey(*key)
        for key in (("●", MUTED, "measured"), ("―", MUTED, "predicted"), ("╌", MUTED, "refitted"))
    ]
    if np.isfinite(bounds := column_of(points, "min_snr_db")).any():
        layers.append(line([point.index for point in points], bounds, ALARM, line_dash="dotted"))
        keys.append(LegendKey("┈", ALARM, "the radar's bound"))
    caption = "Each user's SINR and the radar's SNR. A bar is the measurement's confidence interval."
    legend = [*_link_keys(levels), *keys, FLAGGED]
    return Chart(
        "levels", "Measured against predicted", "Point", "Level (dB)", layers, legend, caption, counted=True
    )


def _gaps(levels: Levels, points: Sequence[Point]) -> Chart:
    ends = [levels["point"].min() - 0.5, levels["point"].max() + 0.5]
    layers, size = [extent(ends, [-1, 1]), line(ends, [0, 0], MUTED, line_width=1)], dot_size(len(points))
    for name in _few(levels.links):
        link, colour = levels.link(name), colour_of(name)
        layers += [
            dots(
                link["point"],
                link["measured_db"] - link["refitted_db"],
                colour,
                size + 1,
                True,
                marker="square",
            ),
            dots(link["point"], link.gap_db, colour, size),
            dots(link.doubtful()["point"], link.doubtful().gap_db, ALARM, size + 6, hollow=True),
        ]
    keys = [LegendKey("●", MUTED, "less predicted"), LegendKey("□", MUTED, "less refitted"), FLAGGED]
    said = meanings(points)
    caption = f"{said[GAP]} {said[MODEL_GAP]}"
    if "stage" in points[-1].values:
        caption = (
            "Refitted is the design's own value, from the sounded users and the target's expected place. "
            "Predicted also uses the pilots that the users have just heard."
        )
    legend = [*_link_keys(levels), *keys]
    return Chart(
        "gaps",
        "The two gaps",
        "Point",
        "Measured less prediction (dB)",
        layers,
        legend,
        caption,
        counted=True,
    )


def _rates(points: Sequence[Point]) -> Chart:
    points = [point for point in points if point.links]
    x, measured = [point.index for point in points], column_of(points, "measured_rate")
    layers = [at_least(x, measured, 1)]
    legend = [LegendKey("●", INK, "measured")]
    for name, label, symbol, dash in (
        ("predicted", "predicted", "―", "solid"),
        ("refitted", "refitted", "╌", "dashed"),
    ):
        if np.isfinite(rates := column_of(points, f"{name}_rate")).any():
            layers += [line(x, rates, INK, line_dash=dash), dots(x[-1:], rates[-1:], INK, 18, marker="dash")]
            legend.append(LegendKey(symbol, INK, label))
    for name, symbol, marker in (("uniform", "△", "triangle"), ("random", "◇", "diamond")):
        if np.isfinite(rates := column_of(points, f"{name}_rate")).any():
            layers.append(dots(x, rates, MUTED, dot_size(len(x)) + 1, True, marker=marker))
            legend.append(LegendKey(symbol, MUTED, f"a {name} pattern"))
    layers.append(dots(x, measured, INK, dot_size(len(x))))
    return Chart("rates", "Sum-rate", "Point", "Sum-rate (bit/s/Hz)", layers, legend, counted=True)


def constellations(moment: Moment) -> Iterator[Chart]:
    if (point := moment.latest(lambda point: point.links)) is None:
        return
    prefix = "constellation_"
    names = sorted(
        (key.removeprefix(prefix) for key in point.arrays if key.startswith(prefix)), key=link_order
    )
    ideal = np.exp(1j * math.pi * (np.arange(4) / 2 + 0.25))
    for place, name in enumerate(names[:_MOST_CONSTELLATIONS]):
        symbols = point.arrays[prefix + name].ravel()[:_MOST_SYMBOLS]
        layers = [
            extent([-1.2, 1.2], [-1.2, 1.2]),
            dots(ideal.real, ideal.imag, MUTED, 22, marker="cross"),
            dots(symbols.real, symbols.imag, colour_of(name), 3, line_alpha=0, fill_alpha=0.6),
        ]
        caption = f"The equalised symbols received at point {point.index}. The crosses are what QPSK sends."
        title = f"Constellation of {name}"
        yield Chart(
            f"constellation{place}", title, "In phase", "Quadrature", layers, (), caption, to_scale=True
        )
