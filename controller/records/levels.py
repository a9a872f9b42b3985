"""The levels of every link at every point, as one compact table."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.records.columns import LEVELS, link_order
from controller.records.point import Point
from controller.shapes import AnyArray, RealArray

_COLUMNS = ("point", "link", "good", *LEVELS)


@dataclass(frozen=True, eq=False)
class Levels:
    """One row a point and link; `levels["measured_db"]` is a column, with NaN where there is no value."""

    rows: RealArray
    names: tuple[str, ...]

    @classmethod
    def of(cls, points: Iterable[Point]) -> "Levels":
        """Gather the table at about 100 bytes a row, without holding the points."""
        cells = array("d")
        names: dict[str, int] = {}
        for point in points:
            for link in point.links:
                cells.extend((point.index, names.setdefault(link.link, len(names)), not point.flags))
                levels = (getattr(link, name) for name in LEVELS)
                cells.extend(math.nan if level is None or math.isinf(level) else level for level in levels)
        return cls(np.array(cells).reshape(-1, len(_COLUMNS)), tuple(names))

    def __getitem__(self, column: str) -> RealArray:
        return self.rows[:, _COLUMNS.index(column)]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def links(self) -> list[str]:
        return sorted(self.names, key=link_order)

    @property
    def gap_db(self) -> RealArray:
        """Measured less predicted."""
        return self["measured_db"] - self["predicted_db"]

    def where(self, chosen: AnyArray) -> "Levels":
        return Levels(self.rows[chosen], self.names)

    def link(self, name: str) -> "Levels":
        return self.where(self["link"] == self.names.index(name))

    def good(self) -> "Levels":
        return self.where(self["good"] == 1)

    def doubtful(self) -> "Levels":
        return self.where(self["good"] == 0)

    def compared(self) -> "Levels":
        """Return the rows that have both a prediction and a measurement."""
        return self.where(np.isfinite(self.gap_db))


def finite_mean(values: AnyArray) -> float:
    """Return the mean of the finite values; NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else math.nan
