"""What a solver is asked for, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from controller.errors import InfeasibleError, InputError
from controller.model.fisher import crb
from controller.model.metrics import radar_filter, radar_snr, sum_rate, user_sinr
from controller.model.problem import MaxCrb, MinSnr, Problem
from controller.model.units import to_db
from controller.shapes import ComplexArray, IntArray, RealArray

Method = Literal["paper", "joint"]
Scheme = Literal["proposed", "comm_only", "bf_only", "separate"]
Subsolver = Literal["fast", "cvxpy"]

# Rounding error only: solvers aim inside their bounds.
_SLACK = 1e-9


@dataclass(frozen=True)
class SolverOptions:
    """How to solve a problem.

    Attributes:
        method: The paper's algorithms, or the joint solver alone.
        polish: Whether the joint solver improves on the result of `paper`.
        scheme: The paper's design, or one of its baselines.
        subsolver: What solves the convex steps of the paper's algorithms.
        starts: The joint solver's fresh starts, and on a board its annealing runs; None lets it choose.
        seed: Seeds those starts.
    """

    method: Method = "paper"
    polish: bool = True
    scheme: Scheme = "proposed"
    subsolver: Subsolver = "fast"
    starts: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for name, kind in (("method", Method), ("scheme", Scheme), ("subsolver", Subsolver)):
            if (value := getattr(self, name)) not in get_args(kind):
                raise InputError(f"The {name} must be one of {', '.join(get_args(kind))}; got {value!r}.")
        if self.starts is not None and self.starts < 1:
            raise InputError(f"The joint solver needs at least one start, got {self.starts}.")
        if self.seed < 0:
            raise InputError(f"The seed must not be negative, got {self.seed}.")

    @property
    def uses_joint(self) -> bool:
        """`separate` is defined by how it finds W, so any polish would make it another scheme."""
        return (self.method == "joint" or self.polish) and self.scheme != "separate"

    def applied_to(self, problem: Problem) -> Problem:
        """Return the problem that the scheme solves: `comm_only` ignores the sensing bound."""
        return replace(problem, requirement=None) if self.scheme == "comm_only" else problem


@dataclass(frozen=True, eq=False)
class Performance:
    """What the model predicts for one W and φ, in linear units.

    Attributes:
        sinr: Shape (K,), and so empty for a radar alone.
        radar_snr: None without a target.
        crb: In rad²; None without the target's angles.
    """

    sinr: RealArray
    radar_snr: float | None
    crb: float | None

    @property
    def sum_rate(self) -> float:
        """In bit/s/Hz."""
        return sum_rate(self.sinr)

    def meets(self, requirement: MinSnr | MaxCrb | None) -> bool:
        if isinstance(requirement, MinSnr):
            return self.radar_snr is not None and self.radar_snr >= requirement.ratio * (1 - _SLACK)
        if isinstance(requirement, MaxCrb):
            return self.crb is not None and self.crb <= requirement.rad2 * (1 + _SLACK)
        return True


@dataclass(frozen=True, eq=False)
class Design:
    """A solution that has been checked against its problem's constraints.

    Attributes:
        precoder: W, shape (M, K + M), in √W.
        receive_filter: u, shape (M(K + M),), a column-major vec of unit norm; None without a target.
        phases: φ as applied, shape (N,).
        history: The sum-rate after each iteration.
        stop_reason: Why the solver stopped, in words.
        states: Each element's index into the board's states; None for a continuous φ.
        stages: The performance on the way here, for those stages that ran: `paper` (before any polish),
            `continuous` (the best φ before rounding) and `rounded` (its nearest states, with W kept).
        notes: How a user's own design had to be changed, such as by rounding, in words.
        filter_given: Whether u is the user's own. Otherwise it is the best filter for W and φ.
        misses_bound: Whether a user's own design misses the sensing bound. A solver's never does.
    """

    precoder: ComplexArray
    receive_filter: ComplexArray | None
    phases: ComplexArray
    performance: Performance
    history: tuple[float, ...] = ()
    stop_reason: str = ""
    states: IntArray | None = None
    stages: Mapping[str, Performance] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    filter_given: bool = False
    misses_bound: bool = False

    @property
    def sum_rate(self) -> float:
        """In bit/s/Hz."""
        return self.performance.sum_rate


def evaluate(
    problem: Problem, precoder: ComplexArray, phases: ComplexArray, receive_filter: ComplexArray | None = None
) -> Performance:
    """Return the performance of W and φ under the filter u, by default the best one."""
    channels, radar = problem.channels, problem.radar
    return Performance(
        user_sinr(channels.user_matrix(phases), precoder, problem.noise_powers_w),
        None if channels.target is None else radar_snr(channels, precoder, phases, radar, receive_filter),
        None if channels.bearing is None else crb(channels, precoder, phases, radar),
    )


def best_filter(problem: Problem, precoder: ComplexArray, phases: ComplexArray) -> ComplexArray | None:
    """Return the best u for W and φ, or None without a target."""
    if problem.channels.target is None:
        return None
    return radar_filter(problem.channels, precoder, phases, problem.radar)


def infeasible(problem: Problem, best: Performance) -> InfeasibleError:
    """Return the error for a requirement out of reach, given the best sensing found."""
    requirement = problem.requirement
    if isinstance(requirement, MinSnr):
        return InfeasibleError(
            f"No design reaches a radar SNR of {to_db(requirement.ratio):.2f} dB: "
            f"the best found is {to_db(best.radar_snr or 0.0):.2f} dB.",
            "Lower the threshold, or raise the power or the frame's length.",
            best.radar_snr,
        )
    if requirement is None:
        return InfeasibleError("The solver found no finite design for these channels.")
    if best.crb is None or best.crb == float("inf"):
        return InfeasibleError(
            "The CRB is infinite: the target's two angles cannot both be identified from these channels.",
            "The target needs a direct path and a path by the surface, and the BS more than one antenna. "
            "Constrain the radar SNR instead.",
            best.crb,
        )
    return InfeasibleError(
        f"No design reaches a CRB of {requirement.rad2:.4g} rad²: the best found is {best.crb:.4g} rad².",
        "Loosen the bound, or raise the power or the frame's length.",
        best.crb,
    )


def checked_design(
    problem: Problem,
    precoder: ComplexArray,
    phases: ComplexArray,
    history: tuple[float, ...] = (),
    stop_reason: str = "",
) -> Design:
    """Return W and φ as a design; the one way that solvers make one.

    Raises:
        InfeasibleError: If they miss the sensing requirement.
    """
    power_w = float((abs(precoder) ** 2).sum())
    if not power_w <= problem.power_w * (1 + _SLACK):
        raise ArithmeticError(f"A solver used {power_w} W of a budget of {problem.power_w} W.")
    performance = evaluate(problem, precoder, phases)
    if not performance.meets(problem.requirement):
        error = infeasible(problem, performance)
        error.closest = precoder, phases
        raise error
    return Design(precoder, best_filter(problem, precoder, phases), phases, performance, history, stop_reason)
