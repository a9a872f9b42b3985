"""What the BS hears with no target in the room."""

from dataclasses import dataclass, replace

import numpy as np

from controller.shapes import ComplexArray, IntArray

_LEAST_LIKENESS = 0.7
_FARTHEST_BEAM = 0.3


@dataclass(frozen=True, eq=False)
class Recorded:
    """The empty room under the very patterns that were sent, since coupled elements make it other than linear.

    Attributes:
        groups: Each element's group, shape (N,).
        patterns: Shape (R, groups). The first `sounded` are a sounding's random ones, and the rest were designed.
        excess: Each pattern's response less the linear model's, shape (R, M, M).
        checks: Which patterns show later on whether the bench is as it was, and the target still there.
        echoes: The echo that was heard under each of those, less that under the reference pattern.
    """

    groups: IntArray
    patterns: ComplexArray
    excess: ComplexArray
    sounded: int
    checks: IntArray
    echoes: ComplexArray

    @classmethod
    def nothing(cls, groups: IntArray, antennas: int) -> "Recorded":
        none = np.zeros((0, antennas, antennas), complex)
        return cls(groups, np.zeros((0, int(groups.max()) + 1), complex), none, 0, np.zeros(0, int), none)

    def by_group(self, phases: ComplexArray) -> ComplexArray:
        return phases[..., np.unique(self.groups, return_index=True)[1]]

    def nearest(self, phases: ComplexArray) -> tuple[int, float]:
        """Return the pattern most like φ, and the share of its excess that φ has too.

        The excess comes mostly from pairs of elements, so that share is the square of the patterns' likeness.
        """
        if not len(self.patterns):
            return 0, 0.0
        distances = (np.abs(self.patterns - self.by_group(phases)) ** 2).sum(axis=1)
        index = len(distances) - 1 - int(distances[::-1].argmin())  # the later are recorded with more frames
        unlike = 2 * self.patterns.shape[1] * float(self.patterns.var())
        likeness = 1.0 if distances[index] < 1e-12 else 1 - distances[index] / (unlike + 1e-12)
        return index, float(likeness**2) if likeness > _LEAST_LIKENESS else 0.0


@dataclass(frozen=True, eq=False)
class Bends:
    """What the radios' compression adds to the bounce under a few designs, beyond what it adds under the pilots.

    Attributes:
        phases: Each design's φ, shape (D, N); and `beams` its W Wᴴ, shape (D, M, M).
        responses: What is added, shape (D, M, M).
    """

    phases: ComplexArray
    beams: ComplexArray
    responses: ComplexArray


@dataclass(frozen=True, eq=False)
class Background:
    """The empty room's response: linear in φ, but for what was `recorded`.

    Attributes:
        static: Leakage and walls, shape (M, M).
        bounce: Each element's BS-RIS-BS path, shape (N, M, M).
        reference_phases: The pattern under which the room is heard again to follow its drift, shape (N,).
        reference: The response under that pattern, with the target in place, shape (M, M).
        variance: Of the error in one entry of `at(φ) − reference` that is the same under every φ.
    """

    static: ComplexArray
    bounce: ComplexArray
    reference_phases: ComplexArray
    reference: ComplexArray
    variance: float = 0.0
    recorded: Recorded | None = None
    bends: Bends | None = None

    def linear(self, phases: ComplexArray) -> ComplexArray:
        """Return the linear model's response under φ, shape (M, M); or one for each row of φ."""
        return self.static + np.tensordot(phases, self.bounce, 1)

    def at(self, phases: ComplexArray) -> ComplexArray:
        """Return the best guess of the response, likewise."""
        responses = self.linear(phases)
        if self.recorded is not None and len(self.recorded.patterns):
            for row in np.ndindex(phases.shape[:-1]):
                index, share = self.recorded.nearest(phases[row])
                responses[row] += share * self.recorded.excess[index]
        return responses

    def has_recorded(self, phases: ComplexArray) -> bool:
        return self.recorded is not None and self.recorded.nearest(phases)[1] == 1

    def errors(self, phases: ComplexArray) -> ComplexArray:
        """Return responses E such that Σ E Eᴴ is the covariance of the error of `at(φ)`, besides `variance`."""
        recorded = self.recorded
        if recorded is None or self.has_recorded(phases):
            return self.bounce[:0]
        random, designed = recorded.excess[: recorded.sounded], recorded.excess[recorded.sounded :]
        # A fit is closer to its own patterns than to others, and a designed pattern is not like a random one.
        fitted = recorded.patterns.shape[1] + 1
        widened = (len(random) + fitted) / (max(len(random) - fitted, 1) * max(len(random), 1))
        errors = np.concatenate([random * widened**0.5, designed / max(len(designed), 1) ** 0.5])
        return np.asarray(errors * np.sqrt(1 - recorded.nearest(phases)[1] ** 2))

    def with_records(self, groups: IntArray, phases: ComplexArray, differences: ComplexArray) -> "Background":
        """Add the empty room under these patterns, shape (R, N), less that under the reference pattern."""
        recorded = self.recorded or Recorded.nothing(groups, len(self.static))
        excess = differences + self.at(self.reference_phases) - self.linear(phases)
        patterns = np.concatenate([recorded.patterns, recorded.by_group(phases)])
        return replace(
            self,
            recorded=replace(recorded, patterns=patterns, excess=np.concatenate([recorded.excess, excess])),
        )

    def bend(self, phases: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, float]:
        """Return what compression adds to `at(φ)` under this W, and the share of its power that stays unknown."""
        beam = precoder @ precoder.conj().T
        if self.bends is not None:
            apart = (np.abs(self.bends.beams - beam) ** 2).sum(axis=(1, 2)) / (np.abs(beam) ** 2).sum()
            apart[np.abs(self.bends.phases - phases).max(axis=1) > 1e-9] = np.inf
            if apart.min() < _FARTHEST_BEAM:
                return self.bends.responses[apart.argmin()], float(apart.min()) / _FARTHEST_BEAM + 0.03
        return np.zeros_like(beam), 1.0

    def with_bend(self, phases: ComplexArray, precoder: ComplexArray, gains: ComplexArray) -> "Background":
        """Add what compression put into Y Sᴴ / L under a design."""
        beam = precoder @ precoder.conj().T
        # The directions in which W sends next to nothing say nothing.
        response = gains @ precoder.conj().T @ np.linalg.inv(beam + 0.01 * np.trace(beam) * np.eye(len(beam)))
        rows = [row[None] for row in (phases, beam, response)]
        if self.bends is not None:
            rows = [np.concatenate(pair) for pair in zip(vars(self.bends).values(), rows, strict=True)]
        return replace(self, bends=Bends(*rows))

    def followed(
        self, change: ComplexArray, reference: ComplexArray, echo_gain: complex = 1.0
    ) -> "Background":
        """Return the room after each entry of every response was multiplied by `change`, as RF chains do.

        Args:
            reference: The response now under the reference pattern, which also shows the leakage's own drift.
            echo_gain: How the echo has changed besides.
        """
        empty = self.at(self.reference_phases)
        static = reference + change * (self.static - empty - echo_gain * (self.reference - empty))
        recorded = self.recorded and replace(
            self.recorded,
            excess=change * self.recorded.excess,
            echoes=change * echo_gain * self.recorded.echoes,
        )
        bends = self.bends and replace(self.bends, responses=change * self.bends.responses)
        return Background(
            static, change * self.bounce, self.reference_phases, reference, self.variance, recorded, bends
        )
