"""Whether many uncertain measurements show that a limit was broken."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from controller.shapes import AnyArray, RealArray


@dataclass(frozen=True, eq=False)
class Ratios:
    """Measurements and their confidence intervals, each as a linear ratio to what it should be.

    Attributes:
        confidence: The level of each interval.
        frames: How many frames each was estimated from, which sets how heavy its tails are.
    """

    measured: RealArray
    low: RealArray
    high: RealArray
    confidence: RealArray
    frames: RealArray

    def outside(self, least: float, most: float, false_alarm: float) -> tuple[AnyArray, bool]:
        """Return which measurements lie outside the limits beyond doubt, and whether their mean does.

        If every true ratio is within the limits, the chance of any alarm is at most about `false_alarm`,
        however many measurements there are. Half of that is split among them (Bonferroni), which widens each
        interval. The other half goes to their mean, which sees a steady error that no single one can show.
        """
        count = len(self.measured)
        if not count:
            return np.zeros(0, dtype=bool), False
        sides = int(least > 0) + int(most < np.inf)
        tail = false_alarm / 2 / max(sides, 1)
        freedom = np.maximum(self.frames - 1, 1)
        stated = stdtrit(freedom, (1 + self.confidence) / 2)
        widening = -stdtrit(freedom, tail / count) / stated
        below, above = np.maximum(self.measured - self.low, 0), np.maximum(self.high - self.measured, 0)

        # An estimate of power is skewed, and a low one understates its own spread. So an interval is
        # widened in dB upwards and in power downwards, which is the more cautious in each direction.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            in_db = self.measured * (1 + above / self.measured) ** widening
        highest = np.where(self.measured > 0, in_db, above * widening)
        each = (highest < least) | (self.measured - below * widening > most)

        mean, reach = self.measured.mean(), -stdtrit(freedom.sum(), tail)
        error = np.linalg.norm(np.maximum(above, below) / stated) / count
        with np.errstate(over="ignore"):
            highest_mean = mean * np.exp(reach * error / mean) if mean > 0 else reach * error
        return each, count > 1 and bool(highest_mean < least or mean - reach * error > most)
