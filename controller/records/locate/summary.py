"""What the points of a `locate` say, in words and in a few figures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.records.flags import FlagKind
from controller.records.point import Point
from controller.shapes import RealArray

_SERIES = (
    *(
        "time_s",
        "duration_s",
        "seconds_controller",
        "azimuth_deg",
        "azimuth_low_deg",
        "azimuth_high_deg",
        "range_m",
    ),
    *("aim_deg", "bound_met", "min_snr_db", "predicted_rate", "measured_rate", "mean_rate"),
)


def place_text(point: Point) -> str:
    """Return where the point puts the target."""
    values = point.values
    if "azimuth_deg" not in values:
        return "no answer" if point.flags else "no target"
    text = "target at {azimuth_deg:z.1f}° ({azimuth_low_deg:z.1f}° to {azimuth_high_deg:z.1f}°)"
    if "other_azimuth_deg" in values:
        text += " or at {other_azimuth_deg:z.1f}°"
    if "range_m" in values:
        text += ", {range_m:.2f} m out ({range_low_m:.2f} to {range_high_m:.2f} m)"
    return text.format_map(values)


def radar_levels(point: Point) -> tuple[float, float]:
    """Return the radar's predicted and measured SNR in dB, with NaN for a missing one."""
    found = [(link.predicted_db, link.measured_db) for link in point.links if link.link == "radar"]
    predicted, measured = np.array(found[0] if found else (None, None), float)
    return predicted, measured


@dataclass(frozen=True, eq=False)
class TrackSeries:
    """One column for each of a track's values, with NaN where a point has none."""

    columns: dict[str, RealArray]

    @classmethod
    def of(cls, points: Iterable[Point]) -> Self:
        rows = [
            (
                point.values.get("stage") == "update",
                any(flag.kind is FlagKind.LOST_TRACK for flag in point.doubts),
                *radar_levels(point),
                *(point.values.get(name, math.nan) for name in _SERIES),
            )
            for point in points
        ]
        names = ("update", "lost", "predicted_db", "measured_db", *_SERIES)
        return cls(dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True)))

    def __getitem__(self, name: str) -> RealArray:
        return self.columns[name]

    @property
    def updates(self) -> int:
        return int(self["update"].sum())

    @property
    def seconds(self) -> float:
        return float(np.nansum(self["duration_s"]))

    @property
    def scanning_s(self) -> float:
        return float(np.nansum(self["duration_s"][self["update"] == 0]))

    @property
    def bound_share(self) -> float:
        """The share of the updates that met the sensing bound; NaN if there was no bound."""
        judged = self["bound_met"][np.isfinite(self["bound_met"])]
        return float(judged.mean()) if judged.size else math.nan

    @property
    def mean_rate(self) -> float:
        """The sum-rate over the whole time, with scans and switching counted."""
        return float(np.nansum(self["mean_rate"] * self["duration_s"]) / (self.seconds or math.nan))

    @property
    def controller_share(self) -> float:
        updates = self["update"] == 1
        return float(
            self["seconds_controller"][updates].sum() / (self["duration_s"][updates].sum() or math.nan)
        )
