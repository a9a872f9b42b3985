"""Finding wavefronts worth a full fit, among all directions and curvatures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.power.belief import Solution, pairs, product
from controller.power.evidence import Evidence
from controller.power.wavefronts import Wavefronts, oddness
from controller.shapes import AnyArray, ComplexArray, RealArray

_MOST_READINGS = 160
_SHORTLIST = 240
_STEPS = 6
_RATIOS = np.array(
    [0.1, 0.3, 0.6, 1, 1.5, 2.5, 4, 7, 12, 25, 60]
)  # the direct path over a random pattern's field
_ALIKE = 0.6


@dataclass(frozen=True, eq=False)
class Wave:
    """The gains `gain` × exp(j shape · terms)."""

    shape: RealArray
    gain: complex


@dataclass(frozen=True, eq=False)
class Guess:
    """A direct path and one wave, and the mean square of the amplitudes that they leave unexplained."""

    direct: complex
    wave: Wave
    misfit: float


def guesses(evidence: Evidence, fronts: Wavefronts, count: int) -> list[Guess]:
    """Return the likeliest fits of |d + a S| to the amplitudes, where S is a wave's sum under each pattern.

    A strong d makes the amplitude linear in S, and a weak one makes it |a S|. A grid is ranked by both
    correlations together, and its best cells are refined.
    """
    evidence = evidence.rows(np.arange(min(len(evidence), _MOST_READINGS)))
    amplitudes, reflections, readings = evidence.amplitudes, evidence.reflections, len(evidence)
    varying = amplitudes - amplitudes.mean()
    varying = (varying / (np.linalg.norm(varying) + 1e-30)).astype(np.float32)

    def match(sums: ComplexArray) -> RealArray:
        sizes = abs(sums)
        power = np.einsum("tk,tk->k", sizes, sizes)
        linear = (
            2 * abs(varying @ sums) ** 2 / _at_least(power - readings * abs(sums.mean(axis=0)) ** 2, power)
        )
        even = np.maximum(varying @ sizes, 0) ** 2 / _at_least(
            power - readings * sizes.mean(axis=0) ** 2, power
        )
        return np.asarray(0.7 * readings * (linear + even))

    curvatures = fronts.affordable(readings, both_ways=np.iscomplexobj(reflections))
    shapes = _shortlist(fronts, reflections, curvatures, match)
    direct, gain, misfit = _refine(shapes, reflections, amplitudes, fronts)
    merit = -readings / 2 * np.log(misfit + 1e-30) - oddness(shapes[:, 2:])
    chosen = _distinct(fronts.waves(shapes), merit, count, mirrored=not np.iscomplexobj(reflections))
    return [Guess(direct[k], Wave(shapes[k], gain[k]), misfit[k]) for k in chosen]


def further_waves(solution: Solution, fronts: Wavefronts, count: int) -> list[tuple[float, Wave]]:
    """Return the waves that best explain what a fit calls scatter, each after its log-likelihood ratio."""
    pull, whitened = solution.pull[1:], solution.whitened[:, 1:]
    scale = (abs(whitened) ** 2).sum() + 1e-30
    curvatures = fronts.affordable(1, both_ways=True, cells=2e6)
    shapes = _shortlist(fronts, pull.conj()[None], curvatures, lambda sums: abs(sums[0]) ** 2 / scale)
    waves = fronts.waves(shapes)
    seen = pairs((whitened @ waves.conj().T)[..., None]).transpose(1, 0, 2)
    gram, overlap = seen.transpose(0, 2, 1) @ seen, solution.residual @ seen
    gram += (0.02 * np.trace(gram, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(2)
    gains = np.linalg.solve(gram, overlap[..., None])[..., 0]
    merit = (gains * overlap).sum(axis=1) / 2 - oddness(shapes[:, 2:])
    chosen = _distinct(waves, merit, count, mirrored=False)
    return [(float(merit[k]), Wave(shapes[k], complex(*gains[k]))) for k in chosen]


def _at_least(spread: RealArray, power: RealArray) -> RealArray:
    return np.asarray(np.maximum(spread, 1e-4 * power + 1e-20))


def _shortlist(
    fronts: Wavefronts, rows: AnyArray, curvatures: RealArray, match: Callable[[ComplexArray], RealArray]
) -> RealArray:
    """Return the shapes that match best, with no curvature taking more than a few times its share."""
    each = max(4 * _SHORTLIST // len(curvatures), 4)
    found, merits = [], []
    for shapes, sums in fronts.spectra(rows, curvatures):
        merit = match(sums)
        best = np.argpartition(-merit, min(each, len(merit) - 1))[:each]
        found.append(shapes[best])
        merits.append(merit[best] - oddness(shapes[0, 2:]))
    return np.asarray(np.concatenate(found)[np.argsort(-np.concatenate(merits))[:_SHORTLIST]])


def _refine(
    shapes: RealArray, reflections: AnyArray, amplitudes: RealArray, fronts: Wavefronts
) -> tuple[ComplexArray, RealArray, RealArray]:
    """Improve all the shapes in place by damped Gauss-Newton steps. Return each one's d, a and misfit."""
    factors = np.vstack([np.ones(fronts.count), fronts.terms])
    weighted = (factors[:, None] * reflections).reshape(-1, fronts.count)

    def summed() -> ComplexArray:
        return product(weighted, fronts.waves(shapes).T).T.reshape(len(shapes), len(factors), -1)

    sums = summed()
    direct, gain = _levels(sums[:, 0], amplitudes)
    for _ in range(_STEPS):
        field = direct[:, None] + gain[:, None] * sums[:, 0]
        back = np.exp(-1j * np.angle(field))
        turned, left = back[:, None] * sums, amplitudes - abs(field)
        slopes = np.concatenate(
            [
                np.stack([back.real, -back.imag, turned[:, 0].real], 1),
                -gain[:, None, None] * turned[:, 1:].imag,
            ],
            1,
        )
        gram = slopes @ slopes.transpose(0, 2, 1)
        # A step of about one radian in the shape is as likely as the present misfit.
        ridge = 0.03 * np.einsum("kii->ki", gram) + 1e-12
        ridge[:, 3:] += (left**2).mean(axis=1, keepdims=True)
        step = np.linalg.solve(gram + ridge[:, None] * np.eye(8), slopes @ left[..., None])[..., 0]
        direct, gain = direct + step[:, 0] + 1j * step[:, 1], gain + step[:, 2]
        shapes += step[:, 3:]
        sums = summed()
    return direct, gain, ((amplitudes - abs(direct[:, None] + gain[:, None] * sums[:, 0])) ** 2).mean(axis=1)


def _levels(sums: ComplexArray, amplitudes: RealArray) -> tuple[ComplexArray, RealArray]:
    """Return a first d and a for each row of sums: d's phase from the correlation, and its size from a grid."""
    turn = np.exp(1j * np.angle(sums @ (amplitudes - amplitudes.mean())))
    direct = _RATIOS[:, None] * turn * np.sqrt((abs(sums) ** 2).mean(axis=1) + 1e-20)
    sizes = abs(direct[..., None] + sums)
    overlap, power = sizes @ amplitudes, (sizes**2).sum(axis=-1)
    best = (overlap**2 / power).argmax(axis=0), np.arange(len(sums))
    gain = overlap[best] / power[best]
    return direct[best] * gain, gain


def _distinct(waves: ComplexArray, merit: RealArray, count: int, mirrored: bool) -> list[int]:
    """Return the best waves that are unlike each other. To a one-bit surface a wave's conjugate is the same."""
    chosen: list[int] = []
    merit = merit.copy()
    while len(chosen) < count and np.isfinite(merit).any():
        chosen.append(int(np.nanargmax(merit)))
        best = waves[chosen[-1]]
        likeness = np.maximum(abs(waves @ best.conj()), mirrored * abs(waves @ best)) / waves.shape[1]
        merit[likeness > _ALIKE] = -np.inf
    return chosen
