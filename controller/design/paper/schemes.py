"""The paper's design and its three baselines (Sec. VII-C), from a problem to a checked design."""

from dataclasses import replace

import numpy as np

from controller.design.paper import fast_information, fast_phases, fast_precoder
from controller.design.paper.algorithm1 import algorithm1, hastened_precoder_steps, precoder_steps
from controller.design.paper.progress import Progress
from controller.design.paper.scaled import Point, Scaled, at_full_power, unit_modulus
from controller.design.paper.start import paper_start, within_bound, zero_forcing
from controller.design.paper.subproblems import Subsolvers
from controller.design.result import Design, Scheme, Subsolver, checked_design
from controller.errors import InputError
from controller.model.problem import MaxCrb, Problem
from controller.shapes import ComplexArray

FAST = Subsolvers(
    fast_precoder.floored_precoder,
    fast_phases.relaxed_phases,
    fast_information.nearest_information,
    fast_precoder.penalised_precoder,
)


def _subsolvers(name: Subsolver) -> Subsolvers:
    if name == "fast":
        return FAST
    from controller.design.paper.with_cvxpy import CVXPY

    return CVXPY


def _design(progress: Progress) -> Design:
    scaled, best = progress.scaled, progress.best
    precoder = scaled.in_root_watts(best.precoder)
    return checked_design(
        scaled.problem, precoder, best.phases, tuple(progress.history), progress.stop_reason
    )


def solve_paper(
    problem: Problem, scheme: Scheme = "proposed", subsolver: Subsolver = "fast", start: Design | None = None
) -> Design:
    """Design W, u and a continuous φ by Algorithm 1."""
    if scheme == "comm_only":
        problem = replace(problem, requirement=None)
    if isinstance(problem.requirement, MaxCrb) or scheme == "separate":
        raise InputError("Algorithm 2 and the separate design are not available yet.")
    scaled, solvers = Scaled.of(problem), _subsolvers(subsolver)
    first = paper_start(scaled)
    if scheme == "bf_only":
        return _design(precoder_steps(scaled, within_bound(scaled, first, move_phases=False), solvers))
    if start is not None:
        first = Point(at_full_power(start.precoder, first.precoder), unit_modulus(start.phases))
    return _design(algorithm1(scaled, within_bound(scaled, first, move_phases=True), solvers))


def refit_paper(
    problem: Problem, phases: ComplexArray, subsolver: Subsolver = "fast", start: ComplexArray | None = None
) -> Design:
    """Design W and u for a fixed φ of any amplitudes."""
    if isinstance(problem.requirement, MaxCrb):
        raise InputError("Algorithm 2 is not available yet.")
    scaled, phases = Scaled.of(problem), np.asarray(phases, dtype=complex)
    first = within_bound(scaled, Point(zero_forcing(scaled.user_matrix(phases)), phases), move_phases=False)
    return _design(hastened_precoder_steps(scaled, first, _subsolvers(subsolver)))
