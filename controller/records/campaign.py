"""A campaign's points, gathered by their settings."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from controller.records.point import Point


@dataclass
class Setting:
    """The points that share one value of each swept key, by index."""

    values: dict[str, Any]
    points: list[int] = field(default_factory=list)
    good: list[int] = field(default_factory=list)


def by_setting(points: Iterable[Point]) -> list[Setting]:
    """Return the settings in the order in which the run reached them. A plain run has one, with no keys."""
    settings: dict[str, Setting] = {}
    for point in points:
        setting = settings.setdefault(json.dumps(point.settings), Setting(dict(point.settings)))
        setting.points.append(point.index)
        if not point.flags:
            setting.good.append(point.index)
    return list(settings.values())
