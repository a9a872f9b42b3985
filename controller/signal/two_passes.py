"""Telling the echo from the room, by the same patterns with the target and without.

Subtracting one pass from the other removes the bounce exactly, with all that coupled elements add to it. What
remains to be undone is the chains' drift between the two.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.model.background import Background, Recorded
from controller.model.channels import Cascade
from controller.shapes import ComplexArray, IntArray
from controller.signal.cascade_fit import energy
from controller.signal.echo_fit import EchoFit, echoes_of, fit_echo
from controller.signal.empty_room import chain_change, fit_background

_ROUNDS = 4
_MOST_LEFT = 0.1
_UNEVEN = 8.0
_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class RadarPass:
    """What the BS heard in one pass.

    Attributes:
        differences: Each pattern's response less the reference pattern's, shape (P, M, M).
        reference: The response under that pattern at the pass's end.
        variance: Of the error in one entry of `differences`; and `noise` the part of it that is white noise.
        stirred: Whether something moved in the room meanwhile.
    """

    differences: ComplexArray
    reference: ComplexArray
    variance: float
    noise: float
    stirred: bool = False


@dataclass(frozen=True, eq=False)
class Separated:
    """The target and the empty room, by group.

    Attributes:
        change: The chains' gains in the pass with the target, over those in the other.
        variance, noise, stirred: Those of the pass with the target.
        occupancy: How much of the echo was in the pass that should have been empty: 0, or 1 if the two passes
            were the wrong way round. `occupancy_error` is its standard error.
        same_room: Whether the bounce of the one pass explains that of the other, where there is a bounce.
        uneven: Whether the echo was there for only the first or the last part of its pass.
    """

    echo: EchoFit
    background: Background
    change: ComplexArray
    variance: float
    noise: float
    stirred: bool
    occupancy: float
    occupancy_error: float
    same_room: bool
    uneven: bool


def separate(
    phases: ComplexArray,
    reference_phases: ComplexArray,
    full: RadarPass,
    empty: RadarPass,
    probed: Cascade | None,
) -> Separated:
    """Fit the echo and the empty room, with the chains as they were in the pass with the target."""
    linear = fit_background(phases, empty.differences, reference_phases, np.zeros_like(empty.reference))
    excess = empty.differences - linear.linear(phases)
    # Where the room is linear after all, its fit is quieter than its captures.
    spare = max(len(phases) - phases.shape[1] - 1, 1) * excess[0].size
    excess = excess * max(1 - empty.noise * spare / (energy(excess) + _TINY), 0.0)
    bounce = linear.linear(phases) + excess

    change, unexplained = np.ones_like(full.reference), full.differences
    guesses: list[ComplexArray] = []
    # The bounce shows how the chains drifted between the passes. The echo hardly resembles the bounce, so it
    # biases that only a little; less with each round, as it is fitted and taken out.
    for _ in range(_ROUNDS):
        before, after = (part - part.mean(axis=0) for part in (bounce, unexplained))
        found = chain_change(before, after, 0.0)
        if energy(after - found * before) > energy(after) / 2:
            found = change
        if guesses and energy((found - change) * before) < 1e-3 * energy(after - found * before):
            break
        change = found
        guesses = guesses or [full.reference - change * empty.reference]
        heard = full.differences - change * bounce
        echo = fit_echo(phases, heard, guesses, probed, full.reference + full.differences)
        echoes = echoes_of(echo.target, phases)
        unexplained, guesses, probed = full.differences - echoes, [echo.offset], echo.target.transmit

    # Every measurement takes the echo under the reference pattern from this fit, so let that be the faintest.
    by_strength = np.linalg.norm(echoes, axis=(1, 2)).argsort()
    darkest, checks = by_strength[0], _checks(phases, by_strength, len(change))
    room = full.reference - echo.offset
    groups = np.arange(phases.shape[1])
    recorded = Recorded(groups, phases, change * excess, len(phases), checks, heard[checks] - heard[darkest])
    misfit = min(echo.error, 1.0) * float(np.mean(np.abs(echoes) ** 2))
    background = Background(
        room + change * linear.static,
        change * linear.bounce,
        phases[darkest],
        room + change * bounce[darkest] + echoes[darkest],
        empty.variance + misfit,
        recorded,
    )
    occupancy = _occupancy(phases, echoes, change * excess)
    varying, left = (energy(part - part.mean(axis=0)) for part in (bounce, unexplained - change * bounce))
    same_room = left < _MOST_LEFT * varying or varying < 10 * empty.variance * bounce.size
    return Separated(
        echo,
        background,
        change,
        full.variance,
        full.noise,
        full.stirred,
        *occupancy,
        same_room,
        _uneven(heard),
    )


def _uneven(heard: ComplexArray) -> bool:
    """A target that falls leaves a long row of patterns at one end of the pass that all sound alike."""
    sizes = (np.abs(np.diff(heard, axis=0)) ** 2).sum(axis=(1, 2))
    first, last = (float(np.median(part)) for part in np.array_split(sizes, 4)[::3])
    return max(first, last) > _UNEVEN * min(first, last)


def _checks(phases: ComplexArray, by_strength: IntArray, antennas: int) -> IntArray:
    """Return the patterns with the strongest echoes, each only once. Fewer antennas need more of them."""
    brightest = by_strength[::-1][:64]
    first = np.sort(np.unique(np.round(phases[brightest], 6), axis=0, return_index=True)[1])
    return brightest[first[: 3 if antennas > 2 else 6]]


def _occupancy(phases: ComplexArray, echoes: ComplexArray, excess: ComplexArray) -> tuple[float, float]:
    """An echo meets the surface twice, so it is quadratic in φ. Look for that part of it in the empty room."""
    zero = np.zeros_like(echoes[0])
    curved = echoes - fit_background(phases, echoes, phases[0], zero).linear(phases)
    if energy(curved) < 1e-6 * energy(echoes) or not curved.any():
        return 0.0, math.inf
    share = -float(np.vdot(curved, excess).real) / energy(curved)
    distinct = len(np.unique(np.round(phases, 6), axis=0))
    # Coupling comes from the same directions as the echo, so only some of the entries are independent.
    samples = max(distinct - phases.shape[1] - 1, 1) * math.sqrt(zero.size)
    return share, math.sqrt(energy(excess + share * curved) / (2 * samples * energy(curved)))


def spread(background: Background, groups: IntArray) -> Background:
    """Return a background by group as one by element."""
    assert background.recorded is not None
    return replace(
        background,
        bounce=shared_out(background.bounce, groups),
        reference_phases=background.reference_phases[groups],
        recorded=replace(background.recorded, groups=groups),
    )


def shared_out(rows: ComplexArray, groups: IntArray) -> ComplexArray:
    """Share each group's row among its elements, so that grouping sums it back."""
    return np.asarray((rows.T / np.bincount(groups)).T[groups])
