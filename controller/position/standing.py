"""Seeing a target with no empty room to compare with. It finds one that was left in while the room was recorded.

Switching every element to its opposite state turns the bounce over. It leaves the echo as it is, since the echo
meets the surface twice. So the mean of the two responses holds the echo, and of the bounce only its coupling.
"""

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


def best_standing(
    survey: Survey, region: Region, phases: ComplexArray, responses: ComplexArray
) -> tuple[float, float]:
    """Return the likeliest sine, and the share that an echo from there explains of what the coupling does not."""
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
        return np.asarray(terms - (terms @ basis.conj()) @ basis.T)

    left = unexplained(flat(responses.mean(axis=0)))
    sines, shares = region.sines(survey, CELLS_A_BEAM), []
    for nearness in region.nearness(survey)[::2]:
        waves = survey.towards(sines, np.full(sines.size, nearness))
        back, out = (beam_gains(waves, side, swing) for side in (survey.receive, survey.transmit))
        echoes = unexplained(flat(chains * back[..., :, None] * out[..., None, :]))
        shares.append(np.abs(echoes.conj() @ left) ** 2 / ((np.abs(echoes) ** 2).sum(axis=1) + _TINY))
    best = np.max(shares, axis=0) / (np.vdot(left, left).real + _TINY)
    return float(sines[best.argmax()]), float(best.max())
