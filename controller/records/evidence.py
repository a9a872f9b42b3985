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

        highest, lowest = _highest(self.measured, above, widening), self.measured - below * widening
        each = (highest < least) | (lowest > most)

        mean, reach = self.measured.mean(), -stdtrit(freedom.sum(), tail)
        error = np.linalg.norm(np.maximum(above, below) / stated) / count
        return each, count > 1 and bool(_highest(mean, error, reach) < least or mean - reach * error > most)


def _highest(measured: RealArray | float, step: RealArray | float, steps: RealArray | float) -> RealArray:
    """Return the highest power that could have been measured this many steps too low.

    A low estimate of a power understates its own spread, so the step is taken to grow with the true power.
    Near the noise that would allow any power at all; there it is the amplitude whose error is steady.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        in_proportion = np.divide(measured**2, np.maximum(measured - steps * step, 0))
    return np.asarray(np.fmin(in_proportion, (measured + step) * steps**2))
