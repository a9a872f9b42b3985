"""A point's measurements beside what they should be, in the form that the check weighs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.config.parts import RADAR
from controller.model.units import to_db
from controller.records.evidence import Ratios
from controller.records.point import LinkResult, Point

# So many frames that Student's distribution is the normal one.
_MANY_FRAMES = 1e6


@dataclass(frozen=True, slots=True)
class Comparison:
    """A measurement, its interval and what it should be, in linear units."""

    point: int
    reference: float
    measured: float
    low: float
    high: float
    confidence: float
    frames: float


def _compare(point: Point, reference: float, measured: float, low: float, high: float) -> Comparison:
    confidence, frames = point.values.get("confidence", 0.95), point.values.get("frames", _MANY_FRAMES)
    return Comparison(point.index, reference, measured, low, high, float(confidence), float(frames))


def level_against(point: Point, link: LinkResult, reference_db: float, fluctuating: bool) -> Comparison:
    """Compare a link with a level. `fluctuating` says whether the target's α changes from frame to frame."""
    # Clipped so that an infinite level compares as a huge one, never as NaN, which would pass.
    reference, measured, low, high = (
        0.0 if level is None else 10 ** (min(max(level, -500), 500) / 10)
        for level in (reference_db, link.measured_db, link.low_db, link.high_db)
    )
    if link.high_db is None:
        low = high = measured
    found = _compare(point, reference, measured, low, high)
    # A fixed echo's interval rests on the noise in every sample, not on the scatter of a few frames.
    return replace(found, frames=_MANY_FRAMES) if link.link == RADAR and not fluctuating else found


def angle_error(point: Point) -> Comparison:
    """Compare the paper's estimator with the bound that the design was asked for."""
    return _values_against(point, "max_crb_rad2", "measured_mse_rad2", "mse_low_rad2", "mse_high_rad2")


def angle_scatter(point: Point) -> Comparison:
    """Compare the estimator that leaves the two paths' ratio free with its own bound."""
    names = "free_ratio_variance_rad2", "variance_low_rad2", "variance_high_rad2"
    return _values_against(point, "free_ratio_crb_rad2", *names)


def _values_against(point: Point, reference: str, name: str, *interval: str) -> Comparison:
    measured = float(point.values[name])
    ends = (float(point.values.get(end, measured)) for end in interval)
    low, high = (end if math.isfinite(end) else measured for end in ends)
    return _compare(point, float(point.values[reference]), measured, low, high)


def judged(
    rows: Sequence[Comparison], least: float, most: float, false_alarm: float
) -> tuple[list[Comparison], list[str]]:
    """Return the rows whose ratio is beyond doubt outside the limits, and a line if their mean is."""
    table = np.array([(r.reference, r.measured, r.low, r.high, r.confidence, r.frames) for r in rows]).T
    measured, low, high = table[1:4] / table[0]
    each, mean = Ratios(measured, low, high, table[4], table[5]).outside(least, most, false_alarm)
    line = f"all {len(rows)} points together: {to_db(measured.mean()):+.2f} dB on average"
    return [row for row, outside in zip(rows, each, strict=True) if outside], [line] * mean
