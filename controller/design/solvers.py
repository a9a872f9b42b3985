"""How each method combines the paper's algorithms, the joint solver and rounding to the board's states.

Every problem here has users and a target, and one φ for each group. `table` is the board's states, or None for a
continuous φ. The joint solver is imported only where it is used, so the paper's method alone never loads it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from controller.design.one_antenna import best_link
from controller.design.paper.schemes import refit_paper, solve_paper
from controller.design.quantize import nearest_states, quantized
from controller.design.result import Design, Performance, SolverOptions, checked_design, evaluate
from controller.errors import InfeasibleError
from controller.model.channels import Cascade
from controller.model.problem import Problem
from controller.shapes import ComplexArray, IntArray


def paper_alone(
    problem: Problem, options: SolverOptions, table: ComplexArray | None, start: Design | None
) -> Design:
    """Run the paper's algorithm as printed, and round its φ."""
    try:
        continuous = _from_paper(problem, options, start)
    except InfeasibleError:
        if table is None:
            raise
        return _paper_on_states(problem, options, table, None)
    design = continuous if table is None else _paper_on_states(problem, options, table, continuous)
    return replace(design, stages=_stages(problem, continuous, table))


def with_joint(
    problem: Problem, options: SolverOptions, table: ComplexArray | None, start: Design | None
) -> Design:
    """Run the joint solver, alone or from the result of the paper's algorithm."""
    from controller.design.joint.continuous import continuous_trial
    from controller.design.joint.discrete import design_discrete
    from controller.design.joint.search import JointSearch

    if table is not None and start is not None and (warm := _warm(problem, options, table, start)):
        return warm
    paper: Design | None = None
    if options.method == "paper":
        with suppress(InfeasibleError):
            paper = _from_paper(problem, options, start)
    starts = options.starts
    if starts is None and options.method == "joint" and start is not None and table is None:
        # One fresh start catches a start that the channels have left far behind.
        starts = 1
    search = JointSearch(problem, np.random.default_rng(options.seed))
    guide, reason = continuous_trial(search, paper or start, starts)
    continuous: Design | None = None
    try:
        continuous = search.finish(guide, True, reason)
    except InfeasibleError:
        if table is None and paper is None:
            raise
    if paper is not None:
        continuous = _polished(paper, continuous)
    if table is None:
        assert continuous is not None
        return replace(continuous, stages=_stages(problem, continuous, None))
    previous = None if start is None else nearest_states(start.phases, table)
    designs = []
    if paper is not None:
        # Polish never lowers the rate, so what the board would get without it stays a candidate.
        with suppress(InfeasibleError):
            designs.append(_paper_on_states(problem, options, table, paper))
    try:
        designs.append(_after(continuous, design_discrete(search, table, guide, previous, options.starts)))
    except InfeasibleError:
        if not designs:
            raise
    best = max(designs, key=lambda design: design.sum_rate)
    return replace(best, stages=_stages(problem, continuous, table))


def baseline(problem: Problem, options: SolverOptions, table: ComplexArray | None) -> Design:
    """These schemes choose φ by a rule of their own, so it is only ever rounded."""
    design = _from_paper(problem, options, None)
    if options.uses_joint:
        with suppress(InfeasibleError):
            design = _polished(design, refit(problem, options, design.phases, design.precoder))
    stages = _stages(problem, design, table)
    if table is not None:
        states = nearest_states(design.phases, table)
        design = replace(_after(design, refit(problem, options, table[states])), states=states)
    return replace(design, stages=stages)


def one_antenna(
    problem: Problem, options: SolverOptions, table: ComplexArray | None, start: Design | None
) -> Design:
    """Return the exact design for one antenna and no bound. The paper's rate is kept as a stage."""
    continuous = best_link(problem, None)
    if options.method == "paper":
        continuous = replace(continuous, stages=_from_paper(problem, options, start).stages)
    design = continuous if table is None else best_link(problem, table)
    return replace(design, stages=_stages(problem, continuous, table))


def refit(
    problem: Problem, options: SolverOptions, phases: ComplexArray, start: ComplexArray | None = None
) -> Design:
    """Design W and u for a fixed φ, in the method's own way."""
    if options.scheme == "separate":
        return _refit_separate(problem, phases, options)
    if not options.uses_joint:
        return refit_paper(problem, phases, options.subsolver, start)
    from controller.design.joint.continuous import refit_joint

    return refit_joint(problem, phases, start, options.starts, np.random.default_rng(options.seed))


def _warm(problem: Problem, options: SolverOptions, table: ComplexArray, start: Design) -> Design | None:
    """Return a quick redesign from an earlier design on a board, if the options allow one and it succeeds."""
    from controller.design.joint.search import JointSearch
    from controller.design.joint.warm import redesign

    if options.method != "joint" or options.starts is not None or start.states is None:
        return None
    search = JointSearch(problem, np.random.default_rng(options.seed))
    if (found := redesign(search, table, start)) is None:
        return None
    design, guide = found
    with suppress(InfeasibleError):
        return replace(design, stages=_stages(problem, search.design(guide, ""), table))
    return design


def _refit_separate(problem: Problem, phases: ComplexArray, options: SolverOptions) -> Design:
    """Design W as `separate` does, on a surface of one element whose best setting gives the channels of φ."""

    def halved(path: Cascade) -> Cascade:
        return Cascade(path.at(phases) / 2, path.at(phases)[None] / 2)

    folded, bearing = problem.channels.mapped(halved), problem.channels.bearing
    if bearing is not None:
        transmit, receive = (
            Cascade(side.direct, (phases @ side.reflected)[None])
            for side in (bearing.transmit, bearing.receive)
        )
        bearing = replace(bearing, transmit=transmit, receive=receive)
        folded = replace(folded, target=replace(folded.required_target, bearing=bearing))
    design = solve_paper(replace(problem, channels=folded), "separate", options.subsolver)
    return checked_design(problem, design.precoder, phases, design.history, design.stop_reason)


def _from_paper(problem: Problem, options: SolverOptions, start: Design | None) -> Design:
    design = solve_paper(problem, options.scheme, options.subsolver, start)
    return replace(design, stages={"paper": design.performance})


def _paper_on_states(
    problem: Problem, options: SolverOptions, table: ComplexArray, continuous: Design | None
) -> Design:
    """Round the paper's φ, and refit W by the paper's own steps."""
    states: IntArray
    if continuous is None:
        # The best value to report is the board's, and its states need not have unit modulus.
        states, guide = np.full(problem.channels.elements, np.abs(table).argmax()), None
    else:
        states, guide = nearest_states(continuous.phases, table), continuous.precoder
    design = quantized(
        problem, table, states, guide, lambda phases: refit_paper(problem, phases, options.subsolver, guide)
    )
    return _after(continuous, replace(design, stop_reason="rounded to the board's states, W refitted"))


def _polished(paper: Design, joint: Design | None) -> Design:
    if joint is None or joint.sum_rate <= paper.sum_rate:
        return paper
    return replace(
        joint,
        history=(*paper.history, joint.sum_rate),
        stop_reason=f"{paper.stop_reason}; polished by the joint solver",
        stages=paper.stages,
    )


def _after(continuous: Design | None, discrete: Design) -> Design:
    """Return the discrete design with the history of the continuous one that led to it."""
    if continuous is None:
        return discrete
    reason = f"{continuous.stop_reason}; {discrete.stop_reason}"
    return replace(discrete, history=(*continuous.history, discrete.sum_rate), stop_reason=reason)


def _stages(
    problem: Problem, continuous: Design | None, table: ComplexArray | None
) -> dict[str, Performance]:
    if continuous is None:
        return {}
    stages = {**continuous.stages, "continuous": continuous.performance}
    if table is not None:
        rounded = table[nearest_states(continuous.phases, table)]
        stages["rounded"] = evaluate(problem, continuous.precoder, rounded)
    return stages
