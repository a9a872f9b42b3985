"""Seeing a target with no empty room to compare with. It finds one that was left in while the room was recorded.

Switching every element to its opposite state turns the bounce over. It leaves the echo as it is, since the echo
meets the surface twice. So the mean of the two responses holds the echo, and of the bounce only its coupling.
"""

from collections.abc import Callable

import numpy as np

from controller.model.problem import Board
from controller.position.coupling import chain_gains, coupled_bounce, neighbours
from controller.position.geometry import Region, Survey, beam_gains
from controller.position.search import CELLS_A_BEAM
from controller.shapes import ComplexArray

_TINY = float(np.finfo(float).tiny)
_LEAST_SHARE, _CHANCE = 0.25, 12.0


def opposite(board: Board, phases: ComplexArray) -> ComplexArray:
    if (states := board.states) is None:
        return -phases
    return np.asarray(states[np.abs(2 * states.mean() - phases[..., None] - states).argmin(axis=-1)])


def standing_target(
    survey: Survey, region: Region, phases: ComplexArray, responses: ComplexArray
) -> float | None:
    """Return the sine of the azimuth of an echo that stands clear of the coupling, if there is one.

    Args:
        phases: Patterns, and then their opposites: shape (2, P, N).
        responses: Shape (2, P, M, M).
    """
    sine, share = best_standing(survey, region, phases, responses)
    # With few antennas there are few values, and chance alone explains more of them.
    return sine if share >= _LEAST_SHARE + _CHANCE / responses[0].size else None


def _beyond_coupling(
    survey: Survey, phases: ComplexArray, responses: ComplexArray
) -> tuple[Callable[[ComplexArray], ComplexArray], ComplexArray, ComplexArray]:
    """Return a function that takes from responses all that coupling could give; the chains' gains; and φ's swing."""
    swing, odd = (phases[0] - phases[1]) / 2, (responses[0] - responses[1]) / 2
    chains = np.outer(*chain_gains(survey.bounce(swing), odd))
    power = (np.abs(odd) ** 2).sum(axis=(1, 2))
    # The coupling's unknown part, and the radios' errors, grow with the bounce.
    weights = (1 / (1 + power / (np.median(power) + _TINY)))[:, None, None]

    def flat(terms: ComplexArray) -> ComplexArray:
        mean = (terms * weights).sum(axis=-3, keepdims=True) / weights.sum()
        return np.asarray(((terms - mean) * np.sqrt(weights)).reshape(*terms.shape[:-3], -1))

    pairs = neighbours(survey.surface.rows, survey.surface.columns, 2)
    room = [coupled_bounce(survey, each, swing, chains) for each in pairs]
    room.append(chains * survey.bounce(phases.mean(axis=0)))
    basis, sizes, _ = np.linalg.svd(flat(np.array(room)).T, full_matrices=False)
    basis = basis[:, sizes > 1e-6 * sizes[0]]

    def unexplained(terms: ComplexArray) -> ComplexArray:
        terms = flat(terms)
        return np.asarray(terms - (terms @ basis.conj()) @ basis.T)

    return unexplained, chains, swing


def best_standing(
    survey: Survey, region: Region, phases: ComplexArray, responses: ComplexArray
) -> tuple[float, float]:
    """Return the likeliest sine, and the share that an echo from there explains of what the coupling does not."""
    unexplained, chains, swing = _beyond_coupling(survey, phases, responses)
    left = unexplained(responses.mean(axis=0))
    sines, shares = region.sines(survey, CELLS_A_BEAM), []
    for nearness in region.nearness(survey)[::2]:
        waves = survey.towards(sines, np.full(sines.size, nearness))
        back, out = (beam_gains(waves, side, swing) for side in (survey.receive, survey.transmit))
        echoes = unexplained(chains * back[..., :, None] * out[..., None, :])
        shares.append(np.abs(echoes.conj() @ left) ** 2 / ((np.abs(echoes) ** 2).sum(axis=1) + _TINY))
    best = np.max(shares, axis=0) / (np.vdot(left, left).real + _TINY)
    return float(sines[best.argmax()]), float(best.max())


def echo_share(
    survey: Survey, phases: ComplexArray, responses: ComplexArray, changes: ComplexArray
) -> tuple[float, float]:
    """Return how much of what a scan added to the empty room is there now, and the standard error of that.

    It is 1 for a target, and 0 if the target stood in the room that should have been empty and has gone since.

    Args:
        phases, responses: As for `standing_target`.
        changes: The scan less the empty room, under the first of each pair, shape (P, M, M).
    """
    unexplained = _beyond_coupling(survey, phases, responses)[0]
    echo, even = unexplained(changes), unexplained(responses.mean(axis=0))
    size = float(np.vdot(echo, echo).real) + _TINY
    share = float(np.vdot(echo, even).real) / size
    # What is left of the coupling comes from few directions, so only some of the entries are independent.
    samples = len(changes) * changes.shape[1]
    return share, float(np.linalg.norm(even - share * echo) / np.sqrt(2 * samples * size))


def rough_echo_share(
    survey: Survey, phases: ComplexArray, scanned: ComplexArray, changes: ComplexArray
) -> float:
    """Return that share from the scan alone. It is rough, since only the survey says what the bounce should be."""
    bounce = survey.bounce(phases - phases.mean(axis=0))
    power = (np.abs(bounce) ** 2).sum(axis=(1, 2), keepdims=True)
    weights = (1 + power / (np.median(power) + _TINY)) ** -0.5
    # Each entry gets a constant, and a gain on its surveyed bounce.
    terms = np.moveaxis(np.stack([np.ones_like(bounce), bounce], axis=-1) * weights[..., None], 0, -2)
    echo, left = (np.moveaxis(part * weights, 0, -1)[..., None] for part in (changes, scanned))
    echo = echo - terms @ (np.linalg.pinv(terms) @ echo)
    return float(np.vdot(echo, left).real / (np.vdot(echo, echo).real + _TINY))
