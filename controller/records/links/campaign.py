"""A campaign's points, gathered by their settings."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.records.flags import FlagKind
from controller.records.point import Point
from controller.shapes import RealArray


@dataclass
class SettingPoints:
    """The points that share one value of each swept key, by index.

    Attributes:
        missed: Those that were measured soundly, but whose design misses the sensing bound.
    """

    values: dict[str, Any]
    points: list[int] = field(default_factory=list)
    good: list[int] = field(default_factory=list)
    missed: list[int] = field(default_factory=list)

    @property
    def averaged(self) -> list[int]:
        """The points to show. A design that ignores the bound has no good ones, and is still to be compared."""
        return self.good or self.missed

    @property
    def misses_bound(self) -> bool:
        return bool(self.missed) and not self.good


def quantities(series: Mapping[str, RealArray]) -> list[str]:
    """Return which of rate and radar_db the run has: a bench may lack users, or a radar."""
    return [name for name in ("rate", "radar_db") if np.isfinite(series[f"measured_{name}"]).any()]


def by_setting(points: Iterable[Point]) -> list[SettingPoints]:
    """Return the settings in the order in which the run reached them. A plain run has one, with no keys."""
    settings: dict[str, SettingPoints] = {}
    for point in points:
        setting = settings.setdefault(json.dumps(point.settings), SettingPoints(dict(point.settings)))
        setting.points.append(point.index)
        if not point.flags:
            setting.good.append(point.index)
        elif point.links and all(flag.kind == FlagKind.CONSTRAINT_MISSED for flag in point.doubts):
            setting.missed.append(point.index)
    return list(settings.values())
