"""Two scans under the same patterns, and what has changed between them besides the RF chains."""

from dataclasses import dataclass

import numpy as np

from controller.position.looks import chain_slopes
from controller.shapes import ComplexArray, IntArray

_TINY = float(np.finfo(float).tiny)
_MOST_GAIN_CHANGE = 10 ** (1 / 20)


@dataclass(frozen=True, eq=False)
class Scan:
    """The radar's responses under the same patterns with and without the target, each of shape (P, M, M).

    Attributes:
        receivers, transmitters: The antennas to use.
    """

    phases: ComplexArray
    occupied: ComplexArray
    empty: ComplexArray
    receivers: IntArray
    transmitters: IntArray

    def entries(self, responses: ComplexArray) -> ComplexArray:
        return responses[:, self.receivers][:, :, self.transmitters].reshape(len(responses), -1)

    def changes(self) -> ComplexArray:
        """Return what is new since the room was empty, allowing for the chains' drift: shape (P, entries)."""
        now, then = (part - part.mean(axis=0) for part in map(self.entries, (self.occupied, self.empty)))
        # Least squares would shrink the gain, since the empty room is noisy too, and leave some of it behind.
        gain = np.linalg.norm(now, axis=0) / (np.linalg.norm(then, axis=0) + _TINY)
        turn = np.exp(1j * np.angle((then.conj() * now).sum(axis=0)))
        return np.asarray(now - np.clip(gain, 1 / _MOST_GAIN_CHANGE, _MOST_GAIN_CHANGE) * turn * then)

    def steadied_changes(self) -> ComplexArray:
        """Return the changes without what the chains' drift within a scan did to the bounce.

        The leakage shows that drift in each capture. An echo is partly mistaken for it, so this is for testing only.
        """
        changes, empty = self.changes(), self.entries(self.empty)
        leakage, bounce = empty.mean(axis=0), empty - empty.mean(axis=0)
        chains = chain_slopes(np.ones((self.receivers.size, self.transmitters.size), complex))
        slopes = chains * leakage
        doubt = (np.abs(bounce) ** 2).sum(axis=1).mean() + 1e-9 * np.vdot(leakage, leakage).real + _TINY
        drift = np.linalg.solve(
            slopes.conj() @ slopes.T + doubt * np.eye(len(slopes)), slopes.conj() @ changes.T
        )
        return np.asarray(changes - drift.T @ chains * bounce)
