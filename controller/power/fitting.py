"""Fitting one account of the readings: given waves, plus scatter and noise of strengths that are learnt.

An amplitude is not linear in x. Each round replaces every reading by its best linear account under what all the
other readings say of its field (expectation propagation with statistical linearisation). A reading whose phase is
still unknown then counts for little, rather than for something wrong. The same leave-one-out predictions score
the fit, tune the noise, and discount outliers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.power.belief import Belief, Fields, Solution, pairs, product, solve, with_direct
from controller.power.evidence import Evidence
from controller.power.scanning import Wave
from controller.power.sites import Noise, Sites
from controller.power.wavefronts import Wavefronts, oddness
from controller.shapes import AnyArray, ComplexArray, RealArray

NEPERS_PER_DB = float(np.log(10) / 20)
_DAMPING = 0.3
_PRICE = 2  # of a wave, in units of ln G: once for its direction, and once for having been picked and tuned
_NOISE_WEIGHTS = (3, 1)  # the readings that the prior of each part of the noise is worth
_OUTLIER = 3.5  # standard deviations
_TABLE_ERROR = 0.25  # the rms error expected of a state's reflection
_PLENTY = 16  # with so many readings for each group, no one of them moves the fit


@dataclass(frozen=True, eq=False)
class Fit:
    """One account of the readings.

    Attributes:
        scatter: The variance of the real part of a group's scatter.
        table: The states' reflections as the readings have corrected them, where there are more than two.
        held_out: For each reading fitted so far, what the others say of its field.
        score: The log-likelihood of those predictions, less a price for each wave's choice.
    """

    belief: Belief
    waves: tuple[Wave, ...]
    scatter: float
    noise: Noise
    table: AnyArray | None = None
    held_out: Fields | None = None
    solution: Solution | None = None
    score: float = -np.inf

    @classmethod
    def starting(cls, evidence: Evidence, mean: ComplexArray, waves: tuple[Wave, ...], misfit: float) -> Self:
        """Return a fit that is yet to be improved. `misfit` is the amplitudes' variance that is left to scatter."""
        groups, nothing = len(mean) - 1, np.zeros((0, len(mean)), complex)
        misfit = max(misfit, 1e-8)
        belief = Belief(mean, np.append(0.0, np.full(groups, misfit / groups)), nothing, nothing)
        noise = Noise((evidence.noise_db * NEPERS_PER_DB) ** 2, 0.03 * misfit)
        return cls(belief, waves, misfit / groups, noise, evidence.table)

    @property
    def wave_share(self) -> float:
        """The share of the surface's power that the waves carry."""
        waves = sum(abs(wave.gain) ** 2 for wave in self.waves)
        return waves / (waves + 2 * self.scatter)

    def features(self, evidence: Evidence) -> AnyArray:
        learnt = self.table is not None and evidence.states is not None
        return with_direct(self.table[evidence.states] if learnt else evidence.reflections)  # type: ignore[index]

    def forgetting(self) -> Self:
        """Return the fit as a start for other readings than those that it has seen."""
        return replace(self, held_out=None, solution=None, score=-np.inf)


def improved(fit: Fit, evidence: Evidence, fronts: Wavefronts, rounds: int) -> Fit:
    """Return the fit after some rounds. The evidence may have grown at its end since the last."""
    for _ in range(rounds):
        fit = _round(fit, evidence, fronts)
    return fit


def _round(fit: Fit, evidence: Evidence, fronts: Wavefronts) -> Fit:
    features, values, amplitudes = fit.features(evidence), evidence.values, evidence.amplitudes
    plenty = len(evidence) > _PLENTY * (fronts.count + 1) + 500
    seen = 0 if fit.held_out is None else len(fit.held_out.mean)
    before = _fields(fit.belief, features[seen:], plenty)
    if fit.held_out is not None:
        before = _combined(fit.held_out, before, lambda old, new: np.concatenate([old, new]))
    sites = Sites.of(values, before, fit.noise)
    if fit.held_out is not None:
        errors, spreads = _errors(values, before, fit.noise)
        sites.variance[:] += np.maximum((errors**2).max(axis=0) / _OUTLIER**2 - spreads.max(axis=0), 0)

    free = np.append(np.mean(amplitudes**2), np.full(fronts.count, fit.scatter))
    bases = [_basis(wave, fronts, fine=not number) for number, wave in enumerate(fit.waves)]
    wide = np.vstack([np.zeros((0, len(free)), complex), *bases])
    part, reading = np.nonzero(np.isfinite(sites.variance))
    weight = sites.variance[part, reading] ** -0.5
    rows = features[reading].conj() * (sites.direction[part, reading] * weight)[:, None]
    solution = solve(free, wide, rows, sites.value[part, reading] * weight)

    held_out = _fields(solution.belief, features, plenty)
    if not plenty:
        held_out = sites.removed_from(held_out, None if evidence.has_phase else int(amplitudes.argmax()))
    errors, spreads = _errors(values, held_out, fit.noise)
    surprise = errors**2 / spreads
    score = -float((np.log(spreads) + 9 * np.log1p(surprise / 8)).sum()) / 2  # Student's t
    pull = solution.pull
    waves = tuple(_moved(wave, basis, pull, fronts) for wave, basis in zip(fit.waves, bases, strict=True))
    score -= sum(_PRICE * np.log(fronts.count) + float(oddness(wave.shape[2:])) for wave in waves)

    # MacKay's update: the power that the scatter explains, over the number of its parts that the readings settle.
    explained = fit.scatter**2 * float((abs(pull[1:]) ** 2).sum())
    settled = fit.scatter * float((abs(solution.whitened[:, 1:]) ** 2).sum())
    least = 0.01 * sum(abs(wave.gain) ** 2 for wave in waves) / fronts.count**0.5 + 1e-12
    scatter = (explained + 2 * fit.scatter + least) / (settled + 2)
    noise = _tuned(fit.noise, evidence, np.minimum(surprise, _OUTLIER**2), spreads, scatter * fronts.count)
    table = _corrected(fit.table, evidence, solution.belief.mean[1:], held_out, errors, spreads)
    if fit.held_out is not None and not evidence.has_phase:
        held_out = _combined(before, held_out, lambda old, new: _DAMPING * old + (1 - _DAMPING) * new)
    return Fit(solution.belief, waves, scatter, noise, table, held_out, solution, score)


def _fields(belief: Belief, features: AnyArray, plenty: bool) -> Fields:
    if not plenty:
        return belief.fields(features)
    mean = product(features, belief.mean[:, None])[:, 0]
    typical = belief.fields(features[:100]).total
    return Fields(mean, np.full(len(mean), np.median(typical) if len(mean) else 0.0), 0 * mean)


def _combined(first: Fields, second: Fields, how: Callable[[AnyArray, AnyArray], AnyArray]) -> Fields:
    return Fields(how(first.mean, second.mean), how(first.total, second.total), how(first.skew, second.skew))


def _errors(values: AnyArray, fields: Fields, noise: Noise) -> tuple[RealArray, RealArray]:
    """Return each reading less its prediction, and the variance expected of that: one row, or two with phase."""
    variance = noise.variance(abs(values) ** 2)
    if not np.iscomplexobj(values):
        return (values - fields.amplitude)[None], (fields.amplitude_variance + variance)[None]
    directions = np.array([[1], [1j]]) * np.exp(1j * np.angle(values))
    return (directions.conj() * (values - fields.mean)).real, fields.along(directions) + variance


def _basis(wave: Wave, fronts: Wavefronts, fine: bool) -> ComplexArray:
    """Return the ways in which a wave may vary. Only the first wave is strong enough to show fine ones."""
    ripples, degrees = fronts.ripples
    varied = ripples[(degrees <= 2) | fine] * (wave.gain * fronts.waves(wave.shape))
    return np.column_stack([np.zeros(len(varied)), varied])


def _moved(wave: Wave, basis: ComplexArray, pull: ComplexArray, fronts: Wavefronts) -> Wave:
    """Return the wave centred on what the fit made of it."""
    factor = (pairs(basis) @ pairs(pull) @ basis)[1:] * fronts.waves(wave.shape).conj()
    gain = complex(factor.mean())
    if abs(gain) < 1e-9:
        return wave
    return Wave(wave.shape + np.clip(fronts.shape_of((factor / gain).imag), -1, 1), gain)


def _tuned(
    noise: Noise, evidence: Evidence, surprise: RealArray, spreads: RealArray, scattered: float
) -> Noise:
    """Move each part of the noise by how far off the readings were where it matters, from a weak prior."""
    usual = (evidence.noise_db * NEPERS_PER_DB) ** 2, 0.01 * scattered
    parts = []
    for size, scale, prior, weight in zip(
        (noise.relative, noise.fixed),
        (evidence.amplitudes**2, np.ones(1)),
        usual,
        _NOISE_WEIGHTS,
        strict=True,
    ):
        share = size * scale / spreads
        parts.append(float((size * (share * surprise).sum() + weight * prior) / (share.sum() + weight)))
    return Noise(*parts)


def _corrected(
    table: AnyArray | None,
    evidence: Evidence,
    gains: ComplexArray,
    fields: Fields,
    errors: RealArray,
    spreads: RealArray,
) -> AnyArray | None:
    """Take a step from the present table towards the reflections that explain the held-out errors."""
    if table is None or evidence.table is None or evidence.states is None or len(table) == 2:
        return table
    sums = np.zeros((len(evidence), len(table)), complex)
    np.add.at(sums, (np.arange(len(evidence))[:, None], evidence.states), gains)
    unit = np.exp(1j * np.angle(evidence.values))
    directions = np.array([unit, 1j * unit]) if evidence.has_phase else fields.slope[None]
    rows = pairs((directions / np.sqrt(spreads))[..., None] * sums.conj()).reshape(-1, 2 * len(table))
    prior = 2 / _TABLE_ERROR**2
    gradient = (errors / np.sqrt(spreads)).ravel() @ rows - prior * pairs(table - evidence.table)
    step = np.linalg.solve(rows.T @ rows + prior * np.eye(len(gradient)), gradient).view(complex)
    # A shift or a factor common to all states belongs to d and c.
    step = step - step.mean()
    return np.asarray(table + 0.7 * (step - table * np.vdot(table, step) / np.vdot(table, table)))
