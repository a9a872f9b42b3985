"""Measuring a uniform and a random pattern, to show what the design of the pattern bought."""

from dataclasses import replace

import numpy as np

from controller.config import assembly
from controller.design.solve import refit
from controller.loop.air import Air, random_phases
from controller.loop.bench_model import BenchModel
from controller.loop.knowledge import Sounding
from controller.loop.measurement import Measurement, measure
from controller.loop.pilots import Refreshed, refresh
from controller.loop.sounding import element_groups
from controller.model.problem import Board
from controller.shapes import ComplexArray


def uniform_phases(board: Board, elements: int) -> ComplexArray:
    strongest = 1.0 if board.states is None else board.states[np.abs(board.states).argmax()]
    return np.full(elements, strongest, dtype=complex)


def measure_baselines(air: Air, model: BenchModel, sounding: Sounding | None) -> dict[str, Measurement]:
    """Each has its own best W, and is spared the sensing bound, which it can seldom meet."""
    air.begin("baseline")
    groups = element_groups(air.config)
    recorded = None if model.background is None else model.background.recorded
    random = random_phases(air.board, air.rng, int(groups.max()) + 1)
    if recorded is not None and recorded.sounded:
        # Its echo is weak, and can be measured only where the empty room was recorded.
        random = recorded.patterns[air.rng.integers(recorded.sounded)]
    free = model.with_bound(None)
    options = replace(assembly.solver_options(air.config), scheme="proposed")
    measured = {}
    for name, phases in {"uniform": uniform_phases(air.board, groups.size), "random": random[groups]}.items():
        refreshed = Refreshed(free) if sounding is None else refresh(air, free, sounding, phases)
        problem = refreshed.model.problem_at(phases, air.frame.sounding_precoder(free.stated.power_w))
        measured[name] = measure(air, refreshed, refit(problem, phases, options))
    return measured
