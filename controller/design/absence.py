"""Designs for channels with no target or with no users.

The solvers expect both. Each gets a stand-in whose channel is zero, and the result is checked on the real problem.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.design.quantize import nearest_states
from controller.design.result import Design, checked_design
from controller.errors import InfeasibleError
from controller.model.channels import Cascade, Channels, Target
from controller.model.problem import MaxCrb, MinSnr, Problem
from controller.shapes import ComplexArray

Solve = Callable[[Problem], Design]

# Beyond any echo that `check_levels` lets through.
_OUT_OF_REACH = 1e90


def _no_path(channels: Channels) -> Cascade:
    reflected = np.zeros((channels.elements, channels.antennas), dtype=np.complex128)
    return Cascade(reflected[0], reflected)


def without_target(problem: Problem, solve: Solve) -> Design:
    """Return the solver's design for the users alone, with no filter and no radar figures."""
    nothing = _no_path(problem.channels)
    found = solve(replace(problem, channels=Channels(problem.channels.users, Target(nothing, nothing))))
    design = checked_design(problem, found.precoder, found.phases, found.history, found.stop_reason)
    stages = {name: replace(reached, radar_snr=None) for name, reached in found.stages.items()}
    return replace(design, states=found.states, stages=stages)


def best_sensing(problem: Problem, table: ComplexArray | None, solve: Solve) -> Design:
    """Return the best sensing within the power, for a radar with no users.

    A solver that is asked for a bound out of reach searches for the best sensing, and reports where it found it.

    Raises:
        InfeasibleError: If even that misses the problem's own requirement.
    """
    bound = MaxCrb(1 / _OUT_OF_REACH) if isinstance(problem.requirement, MaxCrb) else MinSnr(_OUT_OF_REACH)
    channels = replace(problem.channels, users=(_no_path(problem.channels),))
    try:
        found = solve(replace(problem, channels=channels, requirement=bound, user_noise_w=1.0))
        precoder, phases = found.precoder, found.phases
    except InfeasibleError as error:
        if error.closest is None:
            raise
        precoder, phases = error.closest
    # Sensing depends on WWᴴ alone, so the radar's M columns can carry the stand-in's beam too.
    directions, sizes, _ = np.linalg.svd(precoder, full_matrices=False)
    design = checked_design(problem, directions * sizes, phases, (), "no users: the best sensing found")
    return replace(design, states=None if table is None else nearest_states(phases, table))
