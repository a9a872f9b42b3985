"""The climb to a local optimum: L-BFGS inside the method of multipliers."""

import math
from typing import NamedTuple

from controller.design.joint.compiling import entry, kernel
from controller.design.joint.matrices import (
    add_adjoint_product,
    add_product,
    add_scaled,
    assign,
    clear,
    divide,
    dot,
    inner,
    squared,
)
from controller.design.joint.objective import Score, Terms, factorise_users, objective, reflect
from controller.design.joint.scene import Memory, PackedProblem, Work
from controller.design.joint.sensing import TINY
from controller.shapes import RealArray

# How far inside the requirement a design is placed, so that rounding cannot put it outside.
INSIDE = 1e-6
_RESTORING_STEPS = 12


class Effort(NamedTuple):
    """When a climb ends.

    Attributes:
        rounds: The most updates of the multiplier.
        steps: The most L-BFGS steps in each round.
        tolerance: A round that gains less ends the climb. It is relative: a gain of t is worth as much as a
            factor 1 + t in power.
    """

    rounds: int
    steps: int
    tolerance: float


@kernel
def slope_in_power(work: Work, terms: Terms) -> float:
    """Return about how much the objective gains per unit of log power, which is the scale of all else."""
    slope = terms.price + TINY
    for k in range(len(work.scratch.share)):
        slope += terms.weight * work.scratch.share[k]
    return slope


@kernel
def _tolerance_scale(scale: float, terms: Terms, score: Score) -> float:
    """Return what tolerances are relative to: the scale, unless a high price puts that far above the rate."""
    return min(scale, max(score.rate, 1e-4 * scale)) if terms.weight else scale


@kernel
def _variables_from_precoder(work: Work) -> None:
    """Set X and Y to give the present W under the present δ, with as little as possible left in Y."""
    point, signals = work.point, work.signals
    factorise_users(work)
    clear(point.heard)
    add_product(point.heard, 1.0, signals.users, signals.precoder)
    assign(signals.mix, 1.0, point.heard)
    divide(work.scratch.gram, signals.mix)
    assign(point.unheard, 1.0, signals.precoder)
    add_adjoint_product(point.unheard, -1.0, signals.users, signals.mix)
    for k in range(point.heard.shape[0]):
        for j in range(point.heard.shape[1]):
            point.heard[k, j] += work.scratch.loading[k] * signals.mix[k, j]


@kernel
def _precondition(work: Work, memory: Memory, terms: Terms) -> float:
    """Choose δ and the metric so that the objective curves alike in every variable, and return its scale."""
    scratch, users, metric = work.scratch, work.signals.users, memory.metric
    count, beams = work.point.heard.shape
    scale = slope_in_power(work, terms)
    for k in range(count):
        gain = inner(users[k : k + 1], users[k : k + 1]) + TINY
        loading = scale / (terms.weight * scratch.exposure[k] + TINY)
        scratch.loading[k] = min(max(loading, 1e-12 * gain), 1e4 * gain)
    _variables_from_precoder(work)
    inverse = work.slopes.mix
    clear(inverse)
    for k in range(count):
        inverse[k, k] = 1.0
    divide(scratch.gram, inverse)
    for i in range(len(metric)):
        metric[i] = 0.5 / scale
    for k in range(count):
        for j in range(beams):
            i = 2 * (k * beams + j)
            metric[i] *= 1 / inverse[k, k].real if j == k else scratch.loading[k]
            metric[i + 1] = metric[i]
    return scale


@kernel
def _precondition_angles(work: Work, memory: Memory, scale: float) -> None:
    """Set the angles' metric: along its circle, the objective curves by about its slope in that φ_n."""
    slopes, mean = work.slopes.phases, 1e-12 * scale
    first = len(memory.metric) - len(slopes)
    for n in range(len(slopes)):
        memory.metric[first + n] = math.sqrt(squared(slopes[n]))
        mean += memory.metric[first + n] / len(slopes)
    for n in range(len(slopes)):
        memory.metric[first + n] = 2 / (memory.metric[first + n] + mean)


@kernel
def _search_direction(memory: Memory, size: int, stored: int, stretch: float) -> None:
    """Turn the gradient in `line[1]` into the quasi-Newton direction in `line[2]`."""
    moves, changes, factors, metric, line, _ = memory
    direction, depth = line[2], len(moves)
    for i in range(size):
        direction[i] = line[1, i]
    kept = min(stored, depth)
    for age in range(kept):
        slot = (stored - 1 - age) % depth
        factors[1, slot] = factors[0, slot] * dot(moves[slot], direction, size)
        add_scaled(direction, -factors[1, slot], changes[slot], size)
    for i in range(size):
        direction[i] *= stretch * metric[i]
    for age in range(kept):
        slot = (stored - kept + age) % depth
        back = factors[0, slot] * dot(changes[slot], direction, size)
        add_scaled(direction, factors[1, slot] - back, moves[slot], size)


@kernel
def maximise(
    scene: PackedProblem, work: Work, memory: Memory, terms: Terms, moving: bool, steps: int, tolerance: float
) -> tuple[Score, float]:
    """Take L-BFGS steps from the present W and φ. Return the score and the relative gain."""
    x, gradient, line, metric = work.point.flat, work.point_slope.flat, memory.line, memory.metric
    size = len(x) if moving else len(x) - len(work.point.angles)
    # Here and below, flags and counts are computed: for a literal, numba would compile the callee again.
    differentiate = size > 0
    scale = _precondition(work, memory, terms)
    for n in range(len(work.point.angles) if moving else 0):
        phase = work.signals.phases[n]
        work.scratch.origin[n], work.point.angles[n] = phase * (1 / math.sqrt(squared(phase))), 0.0
    score = objective(scene, work, terms, moving, differentiate)
    if moving:
        _precondition_angles(work, memory, scale)
    scale = _tolerance_scale(scale, terms, score)
    first, stored, stretch, idle = score.value, size - size, 0.5, 0
    for _ in range(steps):
        for i in range(size):
            line[0, i], line[1, i] = x[i], gradient[i]
        _search_direction(memory, size, stored, stretch)
        slope = dot(line[1], line[2], size)
        if not slope > 1e-6 * tolerance * scale:
            break
        before, length, accepted = score.value, 1.0, False
        for attempt in range(21):
            # The last attempt returns to the start, so that the signals belong to the point.
            for i in range(size):
                x[i] = line[0, i] + length * line[2, i] if attempt < 20 else line[0, i]
            score = objective(scene, work, terms, moving, differentiate)
            gain = score.value - before
            accepted = gain >= 1e-4 * length * slope
            if accepted:
                break
            shrink = 0.5 * length * slope / (length * slope - gain)
            length *= min(shrink, 0.5) if shrink > 0.1 else 0.1
        if not accepted:
            break
        slot, curvature, spread = stored % len(memory.moves), 0.0, 0.0
        for i in range(size):
            change = line[1, i] - gradient[i]
            curvature += length * line[2, i] * change
            spread += metric[i] * change * change
        if curvature > 1e-3 * length * slope:
            for i in range(size):
                memory.moves[slot, i], memory.changes[slot, i] = length * line[2, i], line[1, i] - gradient[i]
            memory.factors[0, slot], stretch = 1 / curvature, curvature / spread
            stored += 1
        else:
            stretch *= 2 * length
        idle = idle + 1 if score.value - before < 0.05 * tolerance * scale else 0
        if idle == 3:
            break
    return score, (score.value - first) / scale


@kernel
def _raise_margin(x: RealArray, gradient: RealArray, metric: RealArray, size: int, amount: float) -> None:
    """Take a Newton step along the margin's gradient."""
    slope = TINY
    for i in range(size):
        slope += metric[i] * gradient[i] * gradient[i]
    for i in range(size):
        x[i] += amount / slope * metric[i] * gradient[i]


@kernel
def start_from_signals(scene: PackedProblem, work: Work) -> None:
    """Take the W and φ in `work.signals` as the present point."""
    signals = work.signals
    reflect(scene, work)
    for k in range(len(signals.users)):
        work.scratch.loading[k] = inner(signals.users[k : k + 1], signals.users[k : k + 1]) + TINY
    _variables_from_precoder(work)


@entry
def climb(
    scene: PackedProblem, work: Work, memory: Memory, terms: Terms, moving: bool, effort: Effort
) -> tuple[Score, Terms, int]:
    """Climb from the W and φ in `work.signals`, and leave the result there.

    Unless `moving`, φ stays as it is, whatever its amplitudes. The stiffness, given and returned, is relative
    to the objective's scale. Returns the score, the terms to go on with, and the number of rounds, whose
    rates are left in `memory.rates`.
    """
    weight, price, stiffness = terms
    size = len(work.point.flat) - (0 if moving else len(work.point.angles))
    start_from_signals(scene, work)
    score = objective(scene, work, terms, size < 0, size < 0)
    error, rounds, scale = math.inf, 0, 0.0
    while rounds < effort.rounds:
        # One round that ends inside the bound drops the price to zero; the penalty must outlast that.
        scale = max(slope_in_power(work, Terms(weight, price, stiffness)), scale / 2)
        terms = Terms(weight, price, stiffness * scale)
        score, gain = maximise(scene, work, memory, terms, moving, effort.steps, effort.tolerance)
        price, memory.rates[rounds] = score.price, score.rate
        rounds += 1
        previous, error = error, abs(score.margin) if max(price, terms.price) > 0 and stiffness > 0 else 0.0
        at_stake = error * scale / _tolerance_scale(scale, terms, score)
        if gain < effort.tolerance and at_stake < 3 * effort.tolerance:
            break
        if price > 1e6 * score.rate and score.margin < -1e-3 and error > 0.9 * previous:
            break
        if error > 0.5 * previous and score.margin < -1e-4:
            stiffness = min(2 * stiffness, 1e3)
    if scene.sensing and stiffness > 0 and -0.05 < score.margin < INSIDE:
        # The multipliers approach the bound from outside. Each try aims a little further inside it.
        for attempt in range(_RESTORING_STEPS + 1):
            score = objective(scene, work, Terms(0.0, 1.0, 0.0), moving, size > 0)
            if score.margin >= INSIDE or attempt == _RESTORING_STEPS:
                break
            amount = INSIDE * (2 << attempt) - score.margin
            _raise_margin(work.point.flat, work.point_slope.flat, memory.metric, size, amount)
    return score, Terms(weight, price, stiffness), rounds
