"""Learning the chains' phase noise from what a receiver hears, and cancelling it at the BS.

Nothing is assumed of which chains share a synthesiser: that shows in the covariance of their phases.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from controller.model.disturbance import Jitter, as_real, real_inner
from controller.shapes import ComplexArray, RealArray

_WEAKEST_MODE = 0.004
_SPREAD = 0.15  # how far an entry of C is expected to lie from their mean, as a share of it


@dataclass
class PhaseMoments:
    """The normal equations of the fit r rᵀ ≈ B C Bᵀ + n I, over any number of captures.

    r is a sample's residual and B its `chain_parts`, both as real vectors. C is the covariance of the chains'
    phases, and n that of whatever else is left.
    """

    samples: float = 0.0
    _dimensions: float = 0.0
    _energy: float = 0.0
    _gram: RealArray = field(default_factory=lambda: np.zeros(()))
    _fourth: RealArray = field(default_factory=lambda: np.zeros(()))
    _observed: RealArray = field(default_factory=lambda: np.zeros(()))

    def add(self, parts: ComplexArray, residual: ComplexArray, frames: float) -> None:
        """Take in a residual, shape (F, A, T), that is worth this many frames, and its parts, (chains, A, T)."""
        chains, antennas, count = parts.shape
        basis, left = (
            np.ascontiguousarray(values.transpose(2, 0, 1), np.complex128).view(np.float64)
            for values in (parts, residual)
        )
        gram = (basis @ basis.mT).reshape(count, -1)
        along = (left @ basis.mT).reshape(-1, chains)
        fourth = (gram.T @ gram).reshape((chains,) * 4).transpose(0, 3, 1, 2).reshape(chains**2, -1)
        self.samples += frames * count
        self._dimensions += frames * count * 2 * antennas
        self._energy += float((left**2).sum())
        self._gram = self._gram + frames * gram.sum(axis=0)
        self._fourth = self._fourth + frames * fourth
        self._observed = self._observed + (along.T @ along).ravel()
        vars(self).pop("_solution", None)

    @property
    def covariance(self) -> RealArray | None:
        """C, drawn towards one phase for all chains where the samples cannot tell; None if none stands out."""
        return self._solution[0]

    @property
    def modes(self) -> RealArray | None:
        """C with only the modes that stand out; None if there is none."""
        return self._solution[1]

    @cached_property
    def _solution(self) -> tuple[RealArray | None, RealArray | None]:
        if not self._fourth.any() or not self._energy:
            return None, None
        gram, chains = self._gram, math.isqrt(self._gram.size)
        total = self._energy / self._dimensions
        form = self._fourth - np.outer(gram, gram) / self._dimensions
        ridge = 1e-6 * np.trace(self._fourth) / len(form) * np.eye(len(form))
        found = np.linalg.solve(form + ridge, self._observed - gram * total)
        rest = max(total - float(gram @ found) / self._dimensions, 1e-4 * total)
        covariance = found.reshape(chains, chains)
        power, axes = np.linalg.eigh(gram.reshape(chains, chains) / self.samples)
        heard = power > 1e-6 * power[-1]
        root, axes = np.sqrt(power[heard]), axes[:, heard]
        strength, modes = np.linalg.eigh((axes * root).T @ covariance @ (axes * root))
        kept = strength > max(8 * rest * math.sqrt(chains / self.samples), _WEAKEST_MODE * strength[-1])
        if not kept.any():
            return None, None
        rows = (axes / root) @ (modes[:, kept] * np.sqrt(strength[kept]))
        common = np.full(chains**2, 1 / chains)
        wanted = self._observed - gram * total
        level = float(common @ wanted) / float(common @ form @ common) / chains
        caution = (
            4 * total**2 / ((_SPREAD * level) ** 2 + 1e-30) * (np.eye(len(form)) - np.outer(common, common))
        )
        likeliest = np.linalg.solve(form + ridge + caution, wanted).reshape(chains, chains)
        strength, axes = np.linalg.eigh((likeliest + likeliest.T) / 2)
        return axes * np.maximum(strength, 0) @ axes.T, rows @ rows.T


def cancelled(samples: ComplexArray, jitter: Jitter) -> ComplexArray:
    """Return the frames, shape (F, M, T), less their phase noise.

    Each frame's gains on the streams are fitted together with the phase noise. So an echo, whatever its
    shape, passes unchanged; and so does the mean phase error of a frame, which only the filter u can reject.
    """
    single = np.complex64
    directions, streams = jitter.directions.astype(single), jitter.streams.astype(single)
    overlaps = jitter.overlaps.astype(np.float32)
    residual = samples - (jitter.response @ jitter.sent).astype(single)
    along = np.stack([real_inner(direction, residual) for direction in directions], axis=1)
    flat = along.reshape(len(samples), -1)
    projected = as_real(residual @ streams.conj().T) - flat @ overlaps
    gains = projected @ jitter.noise_gain / jitter.stream_energy
    errors = (flat - gains.astype(np.float32) @ overlaps.T).reshape(along.shape)
    cleaned = samples.copy()
    for index, direction in enumerate(directions):
        cleaned -= errors[:, index, None] * direction
    return cleaned
