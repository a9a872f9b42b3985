"""The radar's noise budget: what the variance of its filter's output is made of."""

from collections.abc import Sequence

from controller.records.layout import Table
from controller.records.point import Point

CAUSES = {
    "thermal": "thermal",
    "converter": "converter",
    "phase_noise": "phase noise",
    "drift": "drift",
    "other": "other",
}


def budget_table(points: Sequence[Point], title: str = "") -> Table:
    """Give each point's floor over thermal noise alone, and each cause's share of it."""
    points = [point for point in points if "radar_floor_db" in point.values]
    rows = [
        [
            str(point.index),
            _limit(point),
            f"{point.values['radar_floor_db']:z.1f}",
            *(f"{point.values.get(f'budget_{cause}', 0.0):z.0%}" for cause in CAUSES),
        ]
        for point in points
    ]
    marked = frozenset(row for row, point in enumerate(points) if point.flags)
    return Table(["point", "limited by", "floor (dB)", *CAUSES.values()], rows, 2, marked, title)


def advice(point: Point) -> str:
    """Say what would lower the point's floor; nothing if that was not recorded."""
    return str(point.values.get("radar_advice", ""))


def _limit(point: Point) -> str:
    limit = str(point.values.get("radar_limit", ""))
    return CAUSES.get(limit, limit)
