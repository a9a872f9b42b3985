"""risloop's own designer. It checks the problem, brings it into the form that the solvers take, and picks one."""

from dataclasses import dataclass, replace

import numpy as np

from controller.design import solvers
from controller.design.absence import best_sensing, without_target
from controller.design.arguments import (
    check_levels,
    check_target,
    checked_array,
    checked_start,
    checked_table,
    groups_of,
)
from controller.design.result import Design, SolverOptions, checked_design
from controller.model.problem import Board, Problem
from controller.shapes import ComplexArray

_DEFAULTS = SolverOptions()
_IDEAL = Board()


@dataclass(frozen=True)
class Solver:
    """The `Designer` for the paper's algorithms, its baselines and the joint solver."""

    options: SolverOptions = _DEFAULTS
    given = False
    digest = ""

    @property
    def name(self) -> str:
        options = self.options
        method = "joint" if options.method == "joint" else "polished" if options.polish else "paper"
        if options.scheme == "proposed":
            return method
        return f"{options.scheme} ({method})" if options.uses_joint else options.scheme

    def prepare(self) -> None:
        prepare(self.options)

    def design(self, problem: Problem, board: Board, start: Design | None = None) -> Design:
        return solve(problem, self.options, board, start)

    def refit(self, problem: Problem, design: Design) -> Design:
        return replace(refit(problem, design.phases, self.options, design.precoder), states=design.states)


def solve(
    problem: Problem, options: SolverOptions = _DEFAULTS, board: Board = _IDEAL, start: Design | None = None
) -> Design:
    """Return W, u and φ with the highest sum-rate found under the problem's constraints.

    The same arguments give the same design.

    Args:
        board: Its states and element groups. The design has one φ, and one state, for each element.
        start: An earlier design for similar channels, to go on from.

    Raises:
        InfeasibleError: With the best sensing found, if no design on this board meets the requirement.
        InputError: If the board or the start does not fit the channels.
    """
    problem = _checked(problem, options)
    table, start = checked_table(board), checked_start(problem, start)
    if board.groups is None:
        return _solve(problem, options, table, start)
    groups = groups_of(board, problem.channels.elements)
    if start is not None:
        leaders = np.unique(groups, return_index=True)[1]
        states = None if start.states is None else start.states[leaders]
        start = replace(start, phases=start.phases[leaders], states=states)
    design = _solve(replace(problem, channels=problem.channels.grouped(groups)), options, table, start)
    spread = checked_design(
        problem, design.precoder, design.phases[groups], design.history, design.stop_reason
    )
    return replace(
        spread, states=None if design.states is None else design.states[groups], stages=design.stages
    )


def refit(
    problem: Problem,
    phases: ComplexArray,
    options: SolverOptions = _DEFAULTS,
    start: ComplexArray | None = None,
) -> Design:
    """Return the best W and u for a fixed φ, shape (N,), of any amplitudes.

    Args:
        start: An earlier W, shape (M, K + M), to go on from.

    Raises:
        InfeasibleError: With the best sensing found, if no W meets the requirement.
        InputError: If φ or the start does not fit the channels.
    """
    problem = _checked(problem, options)
    channels = problem.channels
    phases = checked_array("φ", phases, (channels.elements,))
    if start is not None:
        start = checked_array("The starting W", start, channels.precoder_shape)
    if not channels.users:
        return best_sensing(problem, None, lambda full: solvers.refit(full, _for_sensing(options), phases))
    if channels.target is None:
        return without_target(problem, lambda full: solvers.refit(full, options, phases, start))
    return solvers.refit(problem, options, phases, start)


def prepare(options: SolverOptions) -> None:
    """Start compiling the joint solver in the background, if these options need it and it is not cached.

    It returns within about a second. A later `solve` waits for whatever is left of the compilation.
    """
    if options.uses_joint:
        from controller.design.joint.loading import compile_in_background

        compile_in_background()


def _checked(problem: Problem, options: SolverOptions) -> Problem:
    check_levels(problem)
    problem = options.applied_to(problem)
    check_target(problem)
    return problem


def _for_sensing(options: SolverOptions) -> SolverOptions:
    """The paper's algorithms and baselines all raise a rate, so a radar alone gets the joint solver."""
    return replace(options, method="joint", scheme="proposed")


def _solve(
    problem: Problem, options: SolverOptions, table: ComplexArray | None, start: Design | None
) -> Design:
    if not problem.channels.users:
        return best_sensing(problem, table, lambda full: _solve(full, _for_sensing(options), table, None))
    if problem.channels.target is None:
        return without_target(problem, lambda full: _solve(full, options, table, start))
    if options.scheme in ("bf_only", "separate"):
        return solvers.baseline(problem, options, table)
    if problem.channels.antennas == 1 and problem.requirement is None:
        return solvers.one_antenna(problem, options, table, start)
    if options.uses_joint:
        return solvers.with_joint(problem, options, table, start)
    return solvers.paper_alone(problem, options, table, start)
