"""An algorithm's history, its best feasible iterate, and when it stops."""

import math
from dataclasses import dataclass, field

from controller.design.paper.scaled import Scaled, ScaledDesign

# The limits behind the published curves.
MAX_ITERATIONS = 100
_TOLERANCE = 1e-4
_LEAST_ITERATIONS = 11


@dataclass
class Progress:
    """What a run has reached. The rate is not monotone under a shrinking penalty, so the best is kept.

    Attributes:
        best: A point that meets the sensing bound.
        history: The sum-rate of each iterate, whether or not it met the bound.
    """

    scaled: Scaled
    best: ScaledDesign
    history: list[float] = field(default_factory=list)
    stop_reason: str = ""
    best_rate: float = field(init=False, default=-math.inf)

    def __post_init__(self) -> None:
        self.best_rate = self.scaled.rate(self.best)

    def offer(self, point: ScaledDesign, rate: float | None = None) -> bool:
        """Keep the point, and say so, if it meets the bound at the highest rate so far."""
        rate = self.scaled.rate(point) if rate is None else rate
        better = rate > self.best_rate and self.scaled.margin(point) >= 1
        if better:
            self.best, self.best_rate = point, rate
        return better

    def settled(self, tolerance: float = _TOLERANCE, window: int = 1) -> bool:
        """Return whether the last `window` iterations left the rate as it was."""
        if len(self.history) < _LEAST_ITERATIONS:
            return False
        recent = self.history[-window - 1 :]
        return max(recent) - min(recent) <= tolerance * recent[-1]

    def stop(self, converged: bool) -> "Progress":
        count = len(self.history)
        self.stop_reason = (
            f"converged after {count} iterations" if converged else f"reached {count} iterations"
        )
        return self
