"""The paper's design and its three baselines (Sec. VII-C), from a problem to a checked design."""

from dataclasses import replace

from controller.design.arguments import checked_array
from controller.design.paper import fast_information, fast_phases, fast_precoder
from controller.design.paper.algorithm1 import accelerated_precoder_steps, algorithm1, precoder_steps
from controller.design.paper.algorithm2 import algorithm2
from controller.design.paper.feasibility import nearest_within_bound, within_bound
from controller.design.paper.progress import Progress
from controller.design.paper.scaled import Scaled, ScaledDesign, at_full_power, unit_modulus
from controller.design.paper.separate import separate
from controller.design.paper.size import check_size
from controller.design.paper.start import paper_start, serving_start, zero_forcing
from controller.design.paper.subproblems import Subsolvers
from controller.design.result import Design, Scheme, Subsolver, checked_design
from controller.errors import InfeasibleError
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
    history, precoder = tuple(progress.history), scaled.in_root_watts(best.precoder)
    return checked_design(scaled.problem, precoder, best.phases, history, progress.stop_reason)


def solve_paper(
    problem: Problem, scheme: Scheme = "proposed", subsolver: Subsolver = "fast", start: Design | None = None
) -> Design:
    """Design W, u and a unit-modulus φ: by Algorithm 2 under a CRB bound, and otherwise by Algorithm 1.

    Args:
        scheme: The paper's design or a baseline. `comm_only` ignores the sensing requirement.
        start: An earlier design to go on from, which need not be feasible. `bf_only` and `separate` choose φ
            by their own rule, and ignore it.

    Raises:
        InfeasibleError: If no design is found that meets the requirement.
    """
    if scheme == "comm_only":
        problem = replace(problem, requirement=None)
    bounds_crb, elements = isinstance(problem.requirement, MaxCrb), problem.channels.elements
    check_size(problem, move_phases=scheme in ("proposed", "comm_only"))
    scaled, solvers = Scaled.of(problem), _subsolvers(subsolver)
    if scheme == "separate":
        return _design(separate(scaled, solvers))

    first, move_phases = paper_start(scaled), scheme != "bf_only"
    if start is not None and move_phases:
        precoder = checked_array("The start's W", start.precoder, first.precoder.shape)
        phases = unit_modulus(checked_array("The start's φ", start.phases, (elements,)))
        first = nearest_within_bound(
            scaled, ScaledDesign(at_full_power(precoder, first.precoder), phases), move_phases
        )
    else:
        first = within_bound(scaled, serving_start(scaled, first) if bounds_crb else first, move_phases)
    if bounds_crb:
        return _design(algorithm2(scaled, first, solvers, move_phases))
    return _design((algorithm1 if move_phases else precoder_steps)(scaled, first, solvers))


def refit_paper(
    problem: Problem, phases: ComplexArray, subsolver: Subsolver = "fast", start: ComplexArray | None = None
) -> Design:
    """Design W and u for a fixed φ of any amplitudes, by the W steps of Algorithm 1 or 2.

    Args:
        start: A W to try besides zero-forcing, shape (M, K + M). It need not be feasible.

    Raises:
        InfeasibleError: If no W is found that meets the requirement under this φ.
    """
    check_size(problem, move_phases=False)
    scaled, solvers = Scaled.of(problem), _subsolvers(subsolver)
    phases = checked_array("φ", phases, (problem.channels.elements,))
    precoders = zero_forcing(scaled.user_matrix(phases))
    if start is not None:
        start = checked_array("The starting W", start, precoders[0].shape)
        precoders.append(at_full_power(start, precoders[0]))
    starts, failures = [], []
    for precoder in precoders:
        try:
            starts.append(nearest_within_bound(scaled, ScaledDesign(precoder, phases), move_phases=False))
        except InfeasibleError as error:
            failures.append(error)
    if not starts:
        raise failures[0]
    if isinstance(problem.requirement, MaxCrb):
        runs = [algorithm2(scaled, point, solvers, move_phases=False) for point in starts]
        # Its iterates need not be feasible, and reaching the bound by way of them often costs less rate.
        if scaled.margin(plain := ScaledDesign(precoders[0], phases)) < 1:
            runs.append(algorithm2(scaled, plain, solvers, move_phases=False, fallback=starts[0]))
    else:
        runs = [accelerated_precoder_steps(scaled, point, solvers) for point in starts]
    return _design(max(runs, key=lambda run: run.best_rate))
