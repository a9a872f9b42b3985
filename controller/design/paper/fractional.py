"""The sum-rate as a concave quadratic in W or in φ, by fractional programming (Sec. IV-A)."""

from dataclasses import dataclass

import numpy as np

from controller.design.paper.subproblems import Quadratic
from controller.shapes import ComplexArray, RealArray


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """The paper's r and c, each of shape (K,). They make F(w, φ, r, c) touch the sum-rate, in nats."""

    r: RealArray
    c: ComplexArray

    @classmethod
    def at(cls, users: ComplexArray, precoder: ComplexArray) -> "Auxiliaries":
        """Update r and c for H(φ) and W, at unit noise (Sec. IV-B.1)."""
        heard = users @ precoder
        wanted = heard.diagonal()
        power = np.abs(heard) ** 2
        np.fill_diagonal(power, 0.0)
        unwanted = power.sum(axis=1) + 1
        r = np.abs(wanted) ** 2 / unwanted
        return cls(r, wanted / (np.sqrt(1 + r) * unwanted))

    @property
    def rate(self) -> float:
        """The sum-rate where they were updated, in bit/s/Hz."""
        return float(np.log2(1 + self.r).sum())

    def in_precoder(self, users: ComplexArray) -> Quadratic:
        """Return −F as ‖Bw‖² − Re aᴴw, up to a constant; B is I ⊗ the factor (Sec. IV-A)."""
        count, antennas = users.shape
        factor = self.c.conj()[:, None] * users
        linear = np.zeros((antennas, count + antennas), dtype=complex)
        linear[:, :count] = factor.conj().T * (2 * np.sqrt(1 + self.r))
        return Quadratic(factor, linear)

    def in_phases(self, channels: ComplexArray, precoder: ComplexArray) -> Quadratic:
        """Return −F as φᴴDφ − Re gᴴφ, up to a constant; D's factor has KM rows (Sec. IV-A).

        Args:
            channels: The users' stacked channels, shape (K, 1 + N, M).
        """
        count = len(channels)
        weighted = self.c.conj()[:, None, None] * channels
        # Only WWᴴ enters D, and it has a square factor.
        root = np.linalg.qr(precoder.T, mode="r")
        rows = (root @ weighted.mT).reshape(-1, channels.shape[1])
        wanted = np.sqrt(1 + self.r) @ (weighted[:, 1:] @ precoder.T[:count, :, None])[..., 0]
        return Quadratic(rows[:, 1:], 2 * (wanted - rows[:, 0].conj() @ rows[:, 1:]).conj())
