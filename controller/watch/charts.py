"""A chart as plain data. Its frame is drawn once, and only its columns are sent again as the run grows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from controller.records.point import Point


class Glyph(StrEnum):
    """Each value is the name of the Bokeh method that draws it."""

    LINE = "line"
    DOTS = "scatter"
    SEGMENTS = "segment"
    AREA = "patch"
    CELLS = "quad"
    WORDS = "text"


@dataclass(frozen=True)
class Layer:
    """One set of marks.

    Attributes:
        columns: A value for each mark, by Bokeh's name for the property: x, y, fill_color and so on.
        look: The properties that all the marks share.
    """

    glyph: Glyph
    columns: Mapping[str, Any]
    look: Mapping[str, Any] = field(default_factory=dict)

    def data(self) -> dict[str, list[Any]]:
        """Return the columns for JSON, in which a missing or infinite number is null."""
        return {name: _plain(column) for name, column in self.columns.items()}


@dataclass(frozen=True)
class LegendKey:
    """One entry of a legend: a character in a colour, and what it stands for."""

    symbol: str
    colour: str
    text: str


@dataclass(frozen=True)
class Chart:
    """One panel of the page.

    Text from a run may stand only in the title, the caption and the legend, which the page sets as plain text.
    Bokeh would take $$ in a label for mathematics.

    Attributes:
        name: Identifies it on the page.
        to_scale: Whether a unit is as long on both axes.
        counted: Whether x counts things, and so has whole ticks.
    """

    name: str
    title: str
    x_label: str
    y_label: str
    layers: Sequence[Layer]
    legend: Sequence[LegendKey] = ()
    caption: str = ""
    to_scale: bool = False
    counted: bool = False


def _plain(column: Any) -> list[Any]:
    values = np.asarray(column)
    if values.dtype.kind == "U":
        return list(values.tolist())
    return [value if math.isfinite(value) else None for value in values.astype(float).round(4).tolist()]


def line(x: Any, y: Any, colour: str, **look: Any) -> Layer:
    return Layer(Glyph.LINE, {"x": x, "y": y}, {"line_color": colour, "line_width": 1.5, **look})


def dots(x: Any, y: Any, colour: str, size: int = 6, hollow: bool = False, **look: Any) -> Layer:
    fill = None if hollow else colour
    return Layer(
        Glyph.DOTS, {"x": x, "y": y}, {"line_color": colour, "fill_color": fill, "size": size, **look}
    )


def intervals(x: Any, low: Any, high: Any, colour: str) -> Layer:
    columns = {"x0": x, "x1": x, "y0": low, "y1": high}
    return Layer(Glyph.SEGMENTS, columns, {"line_color": colour, "line_alpha": 0.45})


def extent(x: Sequence[float], y: Sequence[float]) -> Layer:
    """Return unseen marks, which the axes must take in."""
    return Layer(Glyph.AREA, {"x": x, "y": y}, {"line_color": None, "fill_color": None})


def at_least(x: Iterable[float], y: Iterable[float], height: float) -> Layer:
    """Keep the axes from closing in on one point, or on a hundredth of a dB that would then look large."""
    across, up = ([value for value in axis if math.isfinite(value)] or [0.0] for axis in (x, y))
    middle = (min(up) + max(up)) / 2
    return extent([min(across) - 0.5, max(across) + 0.5], [middle - height / 2, middle + height / 2])


def value_of(point: Point, name: str) -> float:
    """Return one of a point's numbers, or NaN if it has none such."""
    value = point.values.get(name)
    return float(value) if isinstance(value, int | float) else math.nan


def column_of(points: Iterable[Point], name: str) -> list[float]:
    return [value_of(point, name) for point in points]


def dot_size(count: int) -> int:
    return 7 if count <= 60 else 4 if count <= 400 else 3
