"""Bring a point inside the sensing bound. The paper assumes that its start is there already."""

import math
from collections.abc import Iterator

import numpy as np

from controller.design.paper.scaled import Scaled, ScaledDesign, at_full_power, unit_modulus
from controller.design.paper.sensing import sensing_point, sensing_precoder
from controller.design.paper.start import isotropic, strongest_phases, target_channels
from controller.design.result import evaluate, infeasible
from controller.model.scenario import complex_normal

# A start on the bound itself would leave the first steps no room.
_ROOM = 1.1
_BARELY = 1.001
_BISECTIONS = 16


def _attempts(scaled: Scaled, start: ScaledDesign, move_phases: bool) -> Iterator[ScaledDesign]:
    """Yield the start, then points ever less like it."""
    yield start
    # No gradient raises the rank of W.
    antennas, columns = start.precoder.shape
    spread = start.precoder + 0.1 * isotropic(antennas, columns - antennas)
    yield ScaledDesign(at_full_power(spread, start.precoder), start.phases)
    if not (move_phases or scaled.leak.any()):
        # The problem is convex in WWᴴ, so there is no other optimum to look for.
        return
    # The seed is fixed: a design is a function of its problem alone.
    rng = np.random.default_rng(0)
    phases = strongest_phases(target_channels(scaled)) if move_phases else start.phases
    # A W of low rank confines a strong leak to few of the receiver's dimensions.
    for rank in (antennas, 1, 2, 1):
        precoder = complex_normal(rng, antennas, rank) @ complex_normal(rng, rank, columns)
        yield ScaledDesign(at_full_power(precoder, precoder), phases)
        if move_phases:
            phases = unit_modulus(complex_normal(rng, phases.size))


def best_sensing(
    scaled: Scaled, start: ScaledDesign, move_phases: bool, enough: float = math.inf
) -> ScaledDesign:
    """Climb from the start, then from other points, until one has `enough` margin; return the best."""
    best = start
    for point in _attempts(scaled, start, move_phases):
        if move_phases:
            top = sensing_point(scaled, point, enough)
        else:
            matrices = scaled.echo.matrices(point.phases)
            top = ScaledDesign(sensing_precoder(matrices, scaled.leak, point.precoder, enough), point.phases)
        best = max(best, top, key=scaled.margin)
        if scaled.margin(best) >= enough:
            break
    return best


def within_bound(scaled: Scaled, start: ScaledDesign, move_phases: bool, room: float = _ROOM) -> ScaledDesign:
    """Return the start if it meets the bound, and otherwise a point that does, by `room` if it can.

    Raises:
        InfeasibleError: If the best sensing found misses the bound.
    """
    if scaled.margin(start) >= 1:
        return start
    best = best_sensing(scaled, start, move_phases, room)
    if not scaled.margin(best) >= 1:
        problem = scaled.problem
        raise infeasible(problem, evaluate(problem, scaled.in_root_watts(best.precoder), best.phases))
    return best


def nearest_within_bound(scaled: Scaled, start: ScaledDesign, move_phases: bool) -> ScaledDesign:
    """Return a point that meets the bound and keeps what it can of a good start.

    Raises:
        InfeasibleError: If the best sensing found misses the bound.
    """
    inside, outside = within_bound(scaled, start, move_phases, _BARELY), start
    for _ in range(0 if inside is start else _BISECTIONS):
        phases = unit_modulus(outside.phases + inside.phases) if move_phases else start.phases
        middle = ScaledDesign(at_full_power(outside.precoder + inside.precoder, inside.precoder), phases)
        inside, outside = (middle, outside) if scaled.margin(middle) >= 1 else (inside, middle)
    return inside
