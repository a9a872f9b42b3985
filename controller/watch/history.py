"""A run's points, thinned so that a run of any length takes bounded memory and draws quickly."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from controller.records.links.gaps import GAP
from controller.records.point import Point
from controller.records.search.roles import Purpose

_RECENT = 400
_OLDER = 1200


def _notability(point: Point) -> tuple[float, ...]:
    """Order points by what thinning must not hide: a search's result, a doubt, a scan or a choice, a gap."""
    values = point.values
    gap_db = max((abs(GAP.of(link) or 0.0) for link in point.links), default=0.0)
    landmark = values.get("stage") == "scan" or values.get("role") == Purpose.ANSWER
    return "best_readings" in values, bool(point.flags), landmark, gap_db


class History:
    """Keeps every recent point. Of the older ones, it keeps the most notable in each stretch of `stride`.

    Attributes:
        count, flagged: How many points were added, and how many of them have flags.
    """

    def __init__(self) -> None:
        self.count = self.flagged = 0
        self.stride = 1
        self.points: list[Point] = []

    def extend(self, points: Iterable[Point]) -> None:
        for point in points:
            self.count += 1
            self.flagged += bool(point.flags)
            # A search's pattern is as long as its surface is large, and is also among the arrays.
            values = {name: value for name, value in point.values.items() if name != "pattern_hex"}
            self.points.append(replace(point, values=values))
        while len(self.points) > _OLDER + _RECENT:
            self._thin()
            if len(self.points) > 0.75 * _OLDER + _RECENT:
                self.stride *= 2
                self._thin()

    def _thin(self) -> None:
        stretches = groupby(self.points[:-_RECENT], lambda point: point.index // self.stride)
        self.points[:-_RECENT] = [max(stretch, key=_notability) for _, stretch in stretches]
