"""The designer for a user's own function or file.

This is the one exception to `checked_design`: a design that misses the sensing bound is marked, and not refused.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from controller.design import given
from controller.design.arguments import check_levels, check_target, checked_table, groups_of
from controller.design.given import GivenArrays
from controller.design.result import Design, SolverOptions, best_filter, evaluate
from controller.design.solve import prepare, refit
from controller.errors import InfeasibleError, InputError
from controller.model.problem import Board, Problem

_NO_REFIT = "no refitted W meets the sensing bound under this phi, so W was not refitted"


@dataclass(frozen=True, eq=False)
class OwnDesigner:
    """A `Designer` that passes on what the user gives.

    Attributes:
        source: Returns the user's arrays for a problem.
        options: For the refit.
        refits: Whether the user asked for W and u to be designed anew for their φ.
        margin_db: How far inside the real bound each problem's requirement lies.
    """

    name: str
    digest: str
    source: Callable[[Problem, Board], GivenArrays]
    options: SolverOptions
    refits: bool = False
    margin_db: float = 0.0
    given = True

    def prepare(self) -> None:
        if self.refits:
            prepare(self.options)

    def design(self, problem: Problem, board: Board, start: Design | None = None) -> Design:
        check_levels(problem)
        problem = self.options.applied_to(problem)
        check_target(problem)
        arrays = self.source(problem, board)
        with refusing(self.name):
            design = _as_given(problem, board, arrays)
        return self.refit(problem, design) if self.refits else self._judged(problem, design)

    def refit(self, problem: Problem, design: Design) -> Design:
        if not self.refits:
            return design
        problem = self.options.applied_to(problem)
        notes = tuple(note for note in design.notes if note != _NO_REFIT)
        for attempt in (problem, self._without_margin(problem))[: 2 if self.margin_db else 1]:
            with suppress(InfeasibleError):
                refitted = refit(attempt, design.phases, self.options, design.precoder)
                return replace(refitted, states=design.states, stages=design.stages, notes=notes)
        taps = design.receive_filter
        if not design.filter_given:
            taps = best_filter(problem, design.precoder, design.phases)
        reached = evaluate(problem, design.precoder, design.phases, taps)
        kept = replace(design, receive_filter=taps, performance=reached, notes=(*notes, _NO_REFIT))
        return self._judged(problem, kept)

    def _without_margin(self, problem: Problem) -> Problem:
        bound = problem.requirement
        return problem if bound is None else replace(problem, requirement=bound.tightened(-self.margin_db))

    def _judged(self, problem: Problem, design: Design) -> Design:
        # A design that aims at the bound itself may fall short by its own solver's tolerance.
        bound = self._without_margin(problem).requirement
        return replace(design, misses_bound=not design.performance.meets(bound and bound.tightened(-0.01)))


@contextmanager
def refusing(name: str) -> Iterator[None]:
    """Make an error about a user's arrays say whose they are."""
    try:
        yield
    except InputError as error:
        raise InputError(f"The design from {name} was refused: {error.cause}", error.remedy) from None


def _as_given(problem: Problem, board: Board, arrays: GivenArrays) -> Design:
    channels = problem.channels
    table, groups = checked_table(board), groups_of(board, channels.elements)
    precoder = given.checked_precoder(arrays.precoder, channels.precoder_shape, problem.power_w)
    wanted = given.checked_phases(arrays.phases, groups, table)
    pattern = given.nearest_pattern(wanted, groups, table)
    own_filter = None
    if arrays.receive_filter is not None and channels.target is not None:
        own_filter = given.checked_filter(arrays.receive_filter, channels.precoder_shape)
    reached = evaluate(problem, precoder, pattern.phases, own_filter)
    stages = {}
    if pattern.notes:
        stages["rounded"] = reached
        # A φ that amplifies is no design for this surface, and its rate would mislead.
        if np.abs(wanted).max() <= max(1.0, np.abs(pattern.phases).max()) + 1e-6:
            stages["continuous"] = evaluate(problem, precoder, wanted, own_filter)
    return Design(
        precoder,
        best_filter(problem, precoder, pattern.phases) if own_filter is None else own_filter,
        pattern.phases,
        reached,
        stop_reason="as given",
        states=pattern.states,
        stages=stages,
        notes=pattern.notes,
        filter_given=own_filter is not None,
    )
