"""Patterns that focus the BS's waves on a place, aimed by the survey alone."""

import math

import numpy as np

from controller.model.problem import Board
from controller.position.geometry import Region, Survey
from controller.shapes import ComplexArray, RealArray

_GOLDEN_TURN = math.pi * (3 - math.sqrt(5))


def scan_length(survey: Survey, region: Region) -> int:
    return max(32, round(2.8 * (region.high_sine - region.low_sine) / survey.beamwidth))


def aimed(
    survey: Survey, board: Board, sines: RealArray, nearness: RealArray, turns: RealArray
) -> ComplexArray:
    """Return a pattern for each place, shape (places, N), whose beam arrives there with the phase `turns`."""
    middle = survey.transmit.shape[1] // 2
    link = sum(side[:, middle] + side[:, -1 - middle] for side in (survey.transmit, survey.receive))
    paths = survey.towards(sines, nearness) * link * np.exp(-1j * turns)[:, None]
    if board.groups is not None:
        summed = np.zeros((int(board.groups.max()) + 1, len(paths)), complex)
        np.add.at(summed, board.groups, paths.T)
        paths = summed[board.groups].T
    if board.states is None:
        return np.asarray(np.exp(-1j * np.angle(paths)))
    states = board.states
    return np.array([states[(row[:, None] * states).real.argmax(axis=1)] for row in paths])


def scan_patterns(
    survey: Survey, board: Board, region: Region, count: int, rng: np.random.Generator
) -> ComplexArray:
    """Return beams that cover the region, shape (count, N).

    Neighbouring beams arrive with different phases. A one-bit pattern's mirror lobe turns the other way, which
    tells the two apart. The order is random, so that nothing that changes slowly can look like a beam.
    """
    steps = np.arange(count)
    sines = np.linspace(region.low_sine, region.high_sine, count)
    nearness = np.where(steps % 2, 0.2, 0.6) / region.nearest_m
    return aimed(survey, board, sines, nearness, _GOLDEN_TURN * steps)[rng.permutation(count)]


def sweep_patterns(survey: Survey, board: Board, region: Region, rng: np.random.Generator) -> ComplexArray:
    """Return the fewest beams that leave no gap in the region, for a target that does not wait."""
    count = max(math.ceil(1.4 * (region.high_sine - region.low_sine) / survey.beamwidth), 8)
    sines, nearness = (
        np.linspace(region.low_sine, region.high_sine, count),
        np.full(count, 0.4 / region.nearest_m),
    )
    return aimed(survey, board, sines, nearness, 2 * np.pi * rng.random(count))
