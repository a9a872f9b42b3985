"""Simulated annealing over the board's states.

A move changes one element. X and Y stay, so W follows the channels and keeps its nulls: the objective is then
close to what a full refit of W would give, for a hundredth of the work.
"""

import math
from typing import NamedTuple

from controller.design.joint.ascent import maximise, slope_in_power, start_from_signals
from controller.design.joint.compiling import entry, kernel
from controller.design.joint.objective import Terms, objective
from controller.design.joint.scene import Memory, PackedProblem, Work
from controller.shapes import ComplexArray, IntArray, RealArray


class Walk(NamedTuple):
    """One run's moves, drawn beforehand.

    Attributes:
        table: Each state's reflection, shape (S,).
        neighbours: For each state, those that it may move to, shape (S, B).
        choices: Which neighbour each element tries in each sweep, shape (sweeps, N).
        allowances: The loss that each move may bring, in units of the last sweep's mean change; likewise.
        relaxation: By how much the margin may fall short in each sweep and after the last, shape (sweeps + 1,).
        states: The start, shape (N,), which the run changes.
        best: Receives the best states met, shape (N,).
    """

    table: ComplexArray
    neighbours: IntArray
    choices: IntArray
    allowances: RealArray
    relaxation: RealArray
    states: IntArray
    best: IntArray


@kernel
def _shift(rows: RealArray, element: RealArray, change: complex) -> None:
    for i in range(len(rows) // 2):
        rows[2 * i] += change.real * element[2 * i] - change.imag * element[2 * i + 1]
        rows[2 * i + 1] += change.real * element[2 * i + 1] + change.imag * element[2 * i]


@entry
def anneal(scene: PackedProblem, work: Work, memory: Memory, terms: Terms, walk: Walk, steps: int) -> Terms:
    """Walk from `walk.states` and the W in `work.signals`, fitting W by `steps` steps before each sweep.

    Returns the terms to refit with; as in `climb`, their stiffness is relative.
    """
    table, neighbours, choices, allowances, relaxation, states, best = walk
    weight, price, stiffness = terms
    signals, never = work.signals, steps < 0  # for a literal False, numba would compile the callees again
    for n in range(len(states)):
        signals.phases[n] = table[states[n]]
    start_from_signals(scene, work)
    objective(scene, work, terms, never, never)
    unit, record, record_price = 0.0, -math.inf, price
    for sweep in range(len(relaxation)):
        eased = PackedProblem(
            scene.direct, scene.reflected, scene.leak, scene.sensing, scene.offset + relaxation[sweep]
        )
        for _ in range(1 if sweep else 4):
            scale = slope_in_power(work, Terms(weight, price, stiffness))
            terms = Terms(weight, price, stiffness * scale)
            score, _gain = maximise(eased, work, memory, terms, never, steps, 1e-3)
            # Capped, so that the price comes back quickly from states that cannot meet the requirement.
            price = min(score.price, 100 * (scale - terms.price)) if weight else price
        # What the rate would be with the margin brought to zero, less a penalty for having to.
        worth = weight * score.rate + score.margin * (score.price if weight else 1.0)
        worth -= terms.stiffness * min(score.margin, 0.0) ** 2
        if worth > record and relaxation[sweep] == 0:
            record, record_price = worth, price
            for n in range(len(states)):
                best[n] = states[n]
        if sweep == len(choices):
            break
        value, changes = score.value, 0.0
        for n in range(len(states)):
            state = neighbours[states[n], choices[sweep, n]]
            change = table[state] - table[states[n]]
            _shift(signals.flat, scene.reflected[n], change)
            tried = objective(eased, work, terms, never, never).value
            changes += abs(tried - value)
            if tried - value > -allowances[sweep, n] * unit * scale:
                value, states[n] = tried, state
            else:
                _shift(signals.flat, scene.reflected[n], -change)
        unit = changes / (len(states) * scale)
        objective(eased, work, terms, never, never)
    return Terms(weight, record_price, stiffness)
