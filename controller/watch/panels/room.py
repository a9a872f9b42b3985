"""The room from above. The surface is at the origin and faces up the page; a positive azimuth is to the left."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from controller.records.figures.style import INK, MUTED
from controller.records.links.beams import Beams, beam_caveat, surface_beams
from controller.shapes import RealArray
from controller.watch.charts import Chart, Glyph, Layer, LegendKey, dots, extent, line
from controller.watch.following import Moment
from controller.watch.panels.links import colour_of

BEAM = "#56b4e9"
TARGET = "#d55e00"
BEAM_SPAN_DB = 25.0
_SPOKES_DEG = np.arange(-60, 61, 30)
_MOST_DIRECTIONS = 361


def place(azimuth_deg: Any, range_m: Any) -> tuple[RealArray, RealArray]:
    azimuth, distance = np.radians(np.asarray(azimuth_deg, float)), np.asarray(range_m, float)
    return np.atleast_1d(-distance * np.sin(azimuth)), np.atleast_1d(distance * np.cos(azimuth))


def floor(reach: float, width: float) -> list[Layer]:
    """Return the spokes of azimuth, and a surface of this width."""
    x, y = place(_SPOKES_DEG, reach)
    labels = [f"{angle}°".replace("-", "−") for angle in _SPOKES_DEG]
    words = {"text_color": MUTED, "text_font_size": "11px", "text_align": "center", "text_baseline": "middle"}
    return [
        extent([-reach, reach], [-0.04 * reach, 1.1 * reach]),
        Layer(Glyph.SEGMENTS, {"x0": 0 * x, "y0": 0 * y, "x1": x, "y1": y}, {"line_color": "#d5dbe2"}),
        Layer(Glyph.WORDS, {"x": 1.07 * x, "y": 1.07 * y, "text": labels}, words),
        line([-width / 2, width / 2], [0, 0], INK, line_width=5),
    ]


def beam(azimuth_deg: RealArray, level_db: RealArray, reach: float) -> Layer:
    """Return a beam pattern as a lobe whose length is in dB, and is `reach` at the peak."""
    length = reach * np.clip(1 + np.nan_to_num(level_db, nan=-np.inf) / BEAM_SPAN_DB, 0, 1)
    x, y = place(azimuth_deg, length)
    look = {"fill_color": BEAM, "fill_alpha": 0.3, "line_color": BEAM}
    return Layer(Glyph.AREA, {"x": np.r_[0, x, 0], "y": np.r_[0, y, 0]}, look)


def surface_width_m(settings: Mapping[str, Any], reach_m: float) -> float:
    width = (settings.get("surface.columns") or 0) * (settings.get("surface.pitch_across_m") or 0)
    return max(float(width), 0.08 * reach_m)


def designed_beam(moment: Moment) -> Iterator[Chart]:
    """Yield the beam of a point of `run`, which knows directions but no distances."""
    if (point := moment.point) is None or (beams := surface_beams(point, moment.progress.settings)) is None:
        return
    total = beams.power.sum(axis=1)
    if not total.max() > 0:
        return
    step = max(len(total) // _MOST_DIRECTIONS, 1)
    directions, level_db = (
        beams.directions[::step],
        10 * np.log10(np.maximum(total / total.max(), 1e-9))[::step],
    )
    colours = {name: TARGET if name == "target" else colour_of(name) for name in list(beams.marks)[:9]}
    legend = [LegendKey("■", BEAM, "the beam"), *(LegendKey("―", colours[name], name) for name in colours)]
    caption = "The power that the surface sends each way. It is computed from the channels, and not measured."
    caption += beam_caveat(point)
    if beams.relative_to:
        yield _unsurveyed(beams, directions, level_db, colours, legend, caption)
        return
    layers = [*floor(1.0, 0.2), beam(directions, level_db, 1.0)]
    for name, colour in colours.items():
        layers += [
            line(*place(beams.marks[name], [0, 1]), colour),
            dots(*place(beams.marks[name], 1), colour, 8),
        ]
    caption += f" The lobe spans {BEAM_SPAN_DB:.0f} dB. Only directions are known, and no distances."
    yield Chart("room", "The room from above", "", "", layers, legend, caption, to_scale=True)


def _unsurveyed(
    beams: Beams,
    sines: RealArray,
    level_db: RealArray,
    colours: Mapping[str, str],
    legend: list[LegendKey],
    caption: str,
) -> Chart:
    bottom = -math.ceil(BEAM_SPAN_DB)
    outline = {
        "x": np.r_[sines[0], sines, sines[-1]],
        "y": np.r_[bottom, np.maximum(level_db, bottom), bottom],
    }
    layers = [Layer(Glyph.AREA, outline, {"fill_color": BEAM, "fill_alpha": 0.3, "line_color": BEAM})]
    layers += [line([beams.marks[name]] * 2, [bottom, 1], colour) for name, colour in colours.items()]
    caption += f" Only relative directions are known, so zero is the line marked {beams.relative_to}."
    x_label = "Difference in sin(azimuth)"
    return Chart("beam", "The beam", x_label, "Power (dB from the peak)", layers, legend, caption)
