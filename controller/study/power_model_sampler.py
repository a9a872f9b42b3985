"""Draws of (d, c) from their posterior, given only the amplitudes |d + Σ c_g s_g + noise|.

Similar patterns leave much of c open, and a least-squares fit fills that part with noise. So c has a prior,
two plane waves across the surface plus independent scatter, whose strengths and the noise's are
learnt with it. Given the phases that the meter lost the model is linear and Gaussian, so Gibbs sampling
alternates between the two. Chains run side by side, as the last axis of every array.
"""

from dataclasses import dataclass

import numpy as np

from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray, RealArray

_CHAINS = 16
_SWEEPS = 160
_KEEP_EVERY = 10
_REFLECTIONS = 5
_WAVES = 2
# Directions an axis has for each group along it, while the table of waves stays this small.
_FINENESS, _MAX_WAVE_ENTRIES = 4, 2**19
# A chain with this many times the best chains' noise power sits in a false minimum.
_STUCK = 2.0
# Inverse-gamma scales, as shares of the typical power: nearly flat, but they keep each variance off zero.
_NOISE_SCALE, _SURFACE_SCALE = 1e-5, 1e-3


@dataclass(frozen=True, eq=False)
class Draws:
    """D draws, in units of the amplitudes given.

    Attributes:
        direct: d, shape (D,).
        gains: c, shape (G, D).
        noise_power: The power that the model leaves unexplained, shape (D,).
    """

    direct: ComplexArray
    gains: ComplexArray
    noise_power: RealArray


def draw_posterior(
    signs: RealArray, amplitudes: RealArray, layout: tuple[int, int], rng: np.random.Generator
) -> Draws:
    """Sample the model.

    Args:
        signs: s = ±1 for each pattern and group, shape (P, G).
        amplitudes: Shape (P,), scaled to be near 1.
        layout: The rows and columns of groups.
    """
    chains = _Chains(signs, amplitudes, layout, rng)
    kept = []
    for sweep in range(1, _SWEEPS + 1):
        chains.sweep()
        if sweep in (_SWEEPS * 3 // 8, _SWEEPS // 2):
            chains.replace_stuck()
        if sweep > _SWEEPS // 2 and sweep % _KEEP_EVERY == 0:
            kept.append(chains.current())
    return Draws(*(np.concatenate(part, axis=-1) for part in zip(*kept, strict=True)))


def _plane_waves(rows: int, columns: int) -> ComplexArray:
    """Return one wave a column, shape (G, directions); a lone zero wave where the surface is too large."""
    for fineness in range(_FINENESS, 0, -1):
        counts = [size * fineness if size > 1 else 1 for size in (rows, columns)]
        if rows * columns * counts[0] * counts[1] <= _MAX_WAVE_ENTRIES:
            down, across = (
                np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(count)) / count)
                for size, count in zip((rows, columns), counts, strict=True)
            )
            return np.asarray(np.kron(down, across))
    return np.zeros((rows * columns, 1), complex)


def _times(real: RealArray, values: ComplexArray) -> ComplexArray:
    """Return real @ values without making a complex copy of the large matrix."""
    return (real @ np.ascontiguousarray(values).view(np.float64)).view(np.complex128)


class _Chains:
    """Works in the singular basis of the centred patterns, where every Gaussian step is diagonal."""

    def __init__(
        self, signs: RealArray, amplitudes: RealArray, layout: tuple[int, int], rng: np.random.Generator
    ) -> None:
        self._rng = rng
        # Half of the error is taken to be fixed, as noise is, and half to grow with the level, as drift does.
        weights = np.sqrt(2 / (1 + amplitudes**2))
        self._amplitudes = (weights * amplitudes)[:, None]
        self._centre = weights**2 @ signs / (weights @ weights)
        left, singular, right = np.linalg.svd(weights[:, None] * (signs - self._centre), full_matrices=False)
        seen = singular > 1e-9 * singular[0]
        self._right = right[seen]
        # Coordinate 0 is the field of the mean pattern, which has a flat prior.
        self._left = np.column_stack([weights / np.linalg.norm(weights), left[:, seen]])
        self._singular = np.append(np.linalg.norm(weights), singular[seen])[:, None]
        self._waves = _plane_waves(*layout)
        self._seen_waves = _times(self._right, self._waves)
        self._seen_power = abs(self._seen_waves.T) ** 2

        groups = signs.shape[1]
        self._floor = _SURFACE_SCALE / groups
        self.noise = np.full(_CHAINS, 0.3)
        self.scatter = np.full(_CHAINS, 1 / groups)
        self.wave_power = np.full(_CHAINS, 1 / groups)
        self.directions = np.zeros((_WAVES, _CHAINS), int)
        self.wave_gains: ComplexArray = np.zeros((_WAVES, _CHAINS), complex)
        self.coordinates = complex_normal(rng, len(self._singular), _CHAINS) / np.sqrt(groups)
        self.coordinates[0] *= np.sqrt(groups)

    def sweep(self) -> None:
        rng = self._rng
        field = self._field()
        turn = rng.vonmises(np.angle(field), 2 * self._amplitudes * abs(field) / self.noise)
        observed = self._amplitudes * np.exp(1j * turn)
        estimate = self._estimate(observed)
        self._draw_waves(estimate[1:])

        prior_mean = np.vstack([np.zeros(_CHAINS), self._wave_part(self._seen_waves)])
        data_precision = self._singular**2 / self.noise
        precision = data_precision + np.append(0.0, np.ones(len(self._right)))[:, None] / self.scatter
        trust = data_precision / precision
        mean = prior_mean + trust * (estimate - prior_mean)
        self.coordinates = mean + complex_normal(rng, *mean.shape) / np.sqrt(precision)
        # Mirroring each half about its conditional mean keeps the posterior, and crosses it much faster.
        for _ in range(_REFLECTIONS):
            field = self._field()
            observed = observed.conj() * field**2 / (field.real**2 + field.imag**2)
            mean = prior_mean + trust * (self._estimate(observed) - prior_mean)
            self.coordinates = 2 * mean - self.coordinates

        self.noise = self._draw_variance(observed - self._field(), _NOISE_SCALE)
        self.scatter = self._draw_variance((self.coordinates - prior_mean)[1:], self._floor)
        self.wave_power = self._draw_variance(self.wave_gains, self._floor)

    def replace_stuck(self) -> None:
        order = np.argsort(self.noise)
        sound = np.flatnonzero(self.noise <= _STUCK * self.noise[order[1]])
        source = np.resize(sound, _CHAINS)
        for name in ("noise", "scatter", "wave_power", "directions", "wave_gains", "coordinates"):
            setattr(self, name, np.ascontiguousarray(getattr(self, name)[..., source]))

    def current(self) -> tuple[ComplexArray, ComplexArray, RealArray]:
        """Return d, c and the noise power. What no pattern has shown of c comes from the prior."""
        waves = self._wave_part(self._waves)
        prior = waves + complex_normal(self._rng, *waves.shape) * np.sqrt(self.scatter)
        gains = prior + _times(self._right.T, self.coordinates[1:] - _times(self._right, prior))
        return self.coordinates[0] - self._centre @ gains, gains, self.noise

    def _field(self) -> ComplexArray:
        return _times(self._left, self._singular * self.coordinates)

    def _estimate(self, observed: ComplexArray) -> ComplexArray:
        return _times(self._left.T, observed) / self._singular

    def _wave_part(self, waves: ComplexArray) -> ComplexArray:
        return np.asarray((waves[:, self.directions] * self.wave_gains).sum(axis=1))

    def _draw_waves(self, estimate: ComplexArray) -> None:
        """Draw each wave's direction and gain in turn, with the scatter integrated out."""
        weight = 1 / (self.noise / self._singular[1:] ** 2 + self.scatter)
        precision = self._seen_power @ weight + 1 / self.wave_power
        log_precision = np.log(precision)
        for wave in range(_WAVES):
            self.wave_gains[wave] = 0
            rest = weight * (estimate - self._wave_part(self._seen_waves))
            match = (self._seen_waves.T @ rest.conj()).conj()
            evidence = (match.real**2 + match.imag**2) / precision - log_precision
            self.directions[wave] = (evidence + self._rng.gumbel(size=evidence.shape)).argmax(axis=0)
            chosen = self.directions[wave], np.arange(_CHAINS)
            spread = complex_normal(self._rng, _CHAINS) / np.sqrt(precision[chosen])
            self.wave_gains[wave] = match[chosen] / precision[chosen] + spread

    def _draw_variance(self, values: ComplexArray, scale: float) -> RealArray:
        total = (values.real**2 + values.imag**2).sum(axis=0)
        return np.asarray((total + scale) / self._rng.gamma(len(values) + 0.5, size=_CHAINS))
