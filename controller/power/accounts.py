"""Choosing among accounts of the readings: scatter alone, or any of the wavefronts that a scan suggests."""

from dataclasses import replace

import numpy as np

from controller.power.belief import with_direct
from controller.power.evidence import Evidence
from controller.power.fitting import Fit, improved
from controller.power.scanning import further_waves, guesses
from controller.power.wavefronts import Wavefronts
from controller.shapes import RealArray

MOST_WAVES = 4
_TEMPER = 16.0
_FEWEST_GROUPS = 5  # on fewer, a wave has as many numbers as the gains themselves


def scatter_alone(evidence: Evidence, rng: np.random.Generator | None = None) -> Fit:
    """Return a start with no wave: from the strongest reading's pattern, or with `rng` from random gains."""
    amplitudes, groups = evidence.amplitudes, evidence.reflections.shape[1]
    variance = float(np.var(evidence.values))
    if rng is None:
        top = with_direct(evidence.reflections[amplitudes.argmax()])
        mean = top.conj() * (amplitudes.max() - amplitudes.mean()) / groups + 0j
        mean[0] = amplitudes.mean()
    else:
        mean = rng.standard_normal(2 * groups + 2).view(complex) * np.sqrt(variance / groups)
        mean[0] = amplitudes.mean() * rng.uniform(0.3, 1) - evidence.reflections.mean(axis=0) @ mean[1:]
    return Fit.starting(evidence, mean, (), variance)


def with_one_wave(evidence: Evidence, fronts: Wavefronts, count: int) -> list[Fit]:
    """Return starts from the waves that best explain the amplitudes by themselves."""
    if fronts.count < _FEWEST_GROUPS or evidence.has_phase:
        return []
    return [
        Fit.starting(
            evidence,
            np.append(guess.direct, guess.wave.gain * fronts.waves(guess.wave.shape)),
            (guess.wave,),
            1.5 * guess.misfit,
        )
        for guess in guesses(evidence, fronts, count)
    ]


def with_another_wave(fit: Fit, fronts: Wavefronts, count: int) -> list[Fit]:
    """Return starts in which a further wave takes over some of a fit's scatter, if any wave stands out."""
    if fit.solution is None or len(fit.waves) >= MOST_WAVES or fronts.count < _FEWEST_GROUPS:
        return []
    starts = []
    for merit, wave in further_waves(fit.solution, fronts, count):
        if merit > np.log(fronts.count) + 4 * bool(fit.waves):
            waves = sorted((*fit.waves, wave), key=lambda wave: -abs(wave.gain))
            scatter = max(fit.scatter - abs(wave.gain) ** 2 / 2, 0.3 * fit.scatter)
            starts.append(replace(fit, waves=tuple(waves), scatter=scatter))
    return starts


def with_a_wave_less(fit: Fit) -> list[Fit]:
    """Return a start in which the scatter takes the weakest wave back."""
    if not fit.waves:
        return []
    return [replace(fit, waves=fit.waves[:-1], scatter=fit.scatter + abs(fit.waves[-1].gain) ** 2 / 2)]


def ranked(starts: list[Fit], evidence: Evidence, fronts: Wavefronts, rounds: int) -> list[Fit]:
    """Return each start improved, the best first."""
    return sorted((improved(fit, evidence, fronts, rounds) for fit in starts), key=lambda fit: -fit.score)


def settled(fit: Fit, evidence: Evidence, fronts: Wavefronts, most_rounds: int = 30) -> Fit:
    """Return the fit once a round no longer changes its score."""
    fit = improved(fit, evidence, fronts, 2)
    for _ in range(most_rounds):
        before, fit = fit.score, improved(fit, evidence, fronts, 1)
        if abs(fit.score - before) < 0.1 + 1e-3 * len(evidence):
            break
    return fit


def of_a_table(evidence: Evidence, fronts: Wavefronts, rng: np.random.Generator) -> list[Fit]:
    """Return the accounts of readings in a random order, the best first. A long table's are found on a part."""
    part = evidence.rows(np.arange(min(len(evidence), 6 * fronts.count + 200)))
    small = len(part) * fronts.count <= 20_000
    starts = [scatter_alone(part), *(scatter_alone(part, rng) for _ in range(5 if small else 1))]
    starts = ranked(starts + with_one_wave(part, fronts, 5 if small else 2), part, fronts, 4)
    fits = [settled(fit, part, fronts) for fit in starts[: 8 if small else 2]]
    for _ in range(MOST_WAVES):
        fits.sort(key=lambda fit: -fit.score)
        leader = fits[0]
        fits += [settled(fit, part, fronts) for fit in with_another_wave(leader, fronts, 2 if small else 1)]
        if max(fit.score for fit in fits) <= leader.score:
            break
    fits.sort(key=lambda fit: -fit.score)
    return fits if len(part) == len(evidence) else [settled(fits[0], evidence, fronts)]


def weights(fits: list[Fit]) -> RealArray:
    """Return each account's weight. The scores are tempered, as each account has tuned itself to the readings."""
    scores = np.array([fit.score for fit in fits])
    odds = np.exp((scores - scores.max()) / _TEMPER)
    return np.asarray(odds / odds.sum())
