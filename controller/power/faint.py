"""Finding a wavefront beside a direct path so strong that random patterns hardly stand out of the noise.

The amplitude is then linear in the surface's field: 1 + Re(a S), where S is a wave's sum under the pattern. So the
odds of every wave on a grid, at every size and phase of a, can be kept exactly. Each pattern is the one on whose
reading those waves disagree most. At first it spreads over many likely waves, and in the end it focuses on one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from controller.power.evidence import Evidence
from controller.power.fitting import NEPERS_PER_DB
from controller.power.patterns import aligned
from controller.power.wavefronts import Wavefronts
from controller.shapes import AnyArray, ComplexArray, IntArray, RealArray

_FINENESS = 2  # directions for each group along an axis
_CELLS = 25_000
_REACHES = np.array([0.16, 0.25, 0.4, 0.65])  # the field of a focused surface, over the direct path's
_PHASES = 12
_UNEXPLAINED = 0.3  # the power of scatter and of the grid's error, over the wave's
_DRIFT_DB = 0.2  # what the reference leaves uncorrected, over 64 readings
_STARTS, _STEPS = 3, 6
_FEWEST_GROUPS = 64  # fewer can be learnt one by one
_QUIET = 2.5  # the first readings' spread, in units of the noise
_LINEAR_DB = 4.0  # a reading so far from the others shows that the surface is not faint


def suits(evidence: Evidence, begun: bool) -> bool:
    """Return whether the direct path rules every reading, and the first ones hardly differ.

    The very first is left out, since the uniform pattern is a mirror, and can be strong beside any direct path.
    """
    if len(evidence) < 4 or evidence.reflections.shape[1] < _FEWEST_GROUPS:
        return False
    levels_db = 20 * np.log10(evidence.amplitudes)
    quiet = begun or levels_db[1:12].std() < _QUIET * evidence.noise_db
    return bool(
        quiet and abs(levels_db - np.median(levels_db)).max() < max(_LINEAR_DB, 5 * evidence.noise_db)
    )


@dataclass(frozen=True, eq=False)
class _Odds:
    """For each wave, its probability times the mean of a, of |a|² and of a². `base` is its mean S so far."""

    first: ComplexArray
    total: RealArray
    skew: ComplexArray
    base: ComplexArray


class FaintWave:
    """The odds of all waves, given the readings so far.

    Args:
        table: The states' centred reflections.
    """

    def __init__(self, fronts: Wavefronts, table: AnyArray) -> None:
        self._fronts, self._table = fronts, table
        self._sizes = [_FINENESS * count if count > 1 else 1 for count in (fronts.rows, fronts.columns)]
        self._seen = 0
        self._power: AnyArray = np.zeros(1, np.float32)  # Σ |S|² over the readings
        self._square: AnyArray = np.zeros(1, np.complex64)  # Σ S²
        self._odds: _Odds | None = None

    def learn(self, evidence: Evidence) -> None:
        """Take in all the readings so far. The earlier ones' levels may have changed, but not their patterns."""
        reflections, count = evidence.reflections, len(evidence)
        for sums in self._sums(reflections[self._seen :]):
            self._power, self._square = self._power + abs(sums) ** 2, self._square + sums**2
        self._seen = count

        # The direct path's level and its drift are unknown, so their part is taken out of every product.
        noise = evidence.noise_db * NEPERS_PER_DB
        levels = evidence.amplitudes / np.median(evidence.amplitudes)
        levels -= levels.mean()
        times = (np.arange(count) - (count - 1) / 2) / 64
        ramp = times / np.sqrt(times @ times + (evidence.noise_db / _DRIFT_DB) ** 2)
        left = levels - ramp * (ramp @ levels)
        overlap, base, slope = self._sums(np.array([left, np.full(count, 1 / count), ramp]) @ reflections)
        power = self._power - count * abs(base) ** 2 - abs(slope) ** 2
        square = self._square - count * base**2 - slope**2

        turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
        focused = self._fronts.count * (turns[:, None] * self._table).real.max(axis=1).mean()
        gains = (_REACHES[:, None] * turns).ravel() / focused
        variance = noise**2 + _UNEXPLAINED * abs(gains) ** 2 * self._fronts.count / 2
        moments = np.array([gains.real, gains.imag, abs(gains) ** 2, (gains**2).real, (gains**2).imag])
        terms = np.array([overlap.real, -overlap.imag, -power / 4, -square.real / 4, square.imag / 4])
        odds = (moments / variance).T.astype(np.float32) @ terms
        odds -= ((left @ levels / variance + (count - 1) * np.log(variance)) / 2).astype(np.float32)[:, None]
        odds += self._grid[1]
        odds -= odds.max()
        np.exp(np.maximum(odds, -40, out=odds), out=odds)
        means = moments.astype(np.float32) @ odds / odds.sum()
        self._odds = _Odds(means[0] + 1j * means[1], means[2], means[3] + 1j * means[4], base)

    def best(self, direction: int = 1) -> IntArray:
        """Return the pattern that is expected to add most to the direct path, or with −1 to cancel most of it."""
        assert self._odds is not None
        return aligned(self._gains(self._odds.first[None])[0], self._table, direction)

    @property
    def certainty(self) -> float:
        """The gain expected of the best pattern, over its standard deviation."""
        mean, variance, _ = self._readings(self.best()[None], from_base=False)
        return float(mean[0] / np.sqrt(max(variance[0], 1e-12)))

    def most_telling(self, rng: np.random.Generator) -> IntArray:
        """Return the pattern whose reading is most in doubt, found by ascent from the best and from random ones."""
        states = rng.integers(len(self._table), size=(_STARTS, self._fronts.count))
        states[0] = self.best()
        for _ in range(_STEPS):
            states = np.array([aligned(gains, self._table, 1) for gains in self._readings(states)[2]])
        return np.asarray(states[self._readings(states)[1].argmax()])

    def _readings(
        self, states: IntArray, from_base: bool = True
    ) -> tuple[RealArray, RealArray, ComplexArray]:
        """Return the mean and the variance of Re(a S) for each pattern, and its covariance with the groups' gains."""
        odds = self._odds
        assert odds is not None
        sums = self._sums(self._table[states]) - from_base * odds.base
        mean = (sums @ odds.first).real
        moved = (odds.total * sums.conj() + odds.skew * sums) / 2 - mean[:, None] * odds.first
        return mean, np.einsum("pk,pk->p", moved, sums).real, self._gains(moved)

    def _sums(self, rows: AnyArray) -> ComplexArray:
        """Return Σ_g row_g wave_g for each row and wave."""
        fronts, bends = self._fronts, self._grid[0]
        bent = rows.astype(np.complex64).reshape(-1, 1, fronts.rows, fronts.columns) * bends
        sums = fft.fft(fft.fft(bent, self._sizes[0], axis=2), self._sizes[1], axis=3)
        return np.asarray(sums.reshape(len(rows), len(self._grid[1])))

    def _gains(self, weights: ComplexArray) -> ComplexArray:
        """Return Σ_k weight_k wave_k at each group, for each row of weights."""
        fronts, bends = self._fronts, self._grid[0]
        waves = fft.fft(weights.reshape(len(weights), len(bends), *self._sizes))[..., : fronts.columns]
        waves = fft.fft(waves, axis=2)[:, :, : fronts.rows]
        return np.asarray((waves * bends).sum(axis=1).reshape(len(weights), -1))

    @cached_property
    def _grid(self) -> tuple[ComplexArray, RealArray]:
        """Each curvature's wave, and the log of the odds of each curvature and direction before any reading."""
        fronts = self._fronts
        curvatures, shares = fronts.usual_curvatures(max(_CELLS // int(np.prod(self._sizes)), 3))
        if np.iscomplexobj(self._table):
            curvatures, shares = np.vstack([curvatures, -curvatures]), np.tile(shares, 2)
        bends = np.exp(1j * curvatures @ fronts.terms[2:]).reshape(-1, fronts.rows, fronts.columns)
        # Antennas often stand at about the surface's height, but anywhere to its sides.
        down = _slopes(self._sizes[0], fronts.height / fronts.rows, (0.2, 0.7))
        across = _slopes(self._sizes[1], fronts.width / fronts.columns, (0.8,))
        odds = np.log(shares[:, None, None] * down[:, None] * across)
        return bends.astype(np.complex64), odds.ravel().astype(np.float32)


def _slopes(count: int, pitch: float, spreads: tuple[float, ...]) -> RealArray:
    """Return the odds of each slope along an axis, given the rms of the sum of the two antennas' sines."""
    sines = (fft.fftfreq(count)[:, None] + np.arange(-8, 9)) / pitch
    shares = [np.exp(-((sines / spread) ** 2) / 2).sum(axis=1) for spread in spreads]
    return np.asarray(sum(share / share.sum() for share in shares) + 0.1 / count)
