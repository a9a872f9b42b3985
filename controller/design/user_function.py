"""Calling a user's design function: the problem that it sees, and what becomes of its exceptions."""

import copy
import functools
import hashlib
import inspect
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from controller.design.arguments import checked_array, checked_table, groups_of
from controller.design.given import GivenArrays
from controller.design.result import Performance, evaluate
from controller.errors import DesignerError, InfeasibleError, InputError
from controller.model.channels import Channels
from controller.model.problem import Board, MaxCrb, MinSnr, Problem
from controller.shapes import ComplexArray, IntArray, RealArray


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """What a user's function is asked to solve. Every array is its own copy, in linear units.

    Attributes:
        channels: By element, also where elements are grouped.
        power_w: The budget for ‖W‖_F².
        states: The board's complex reflections, or None for any unit-modulus φ.
        groups: Each element's group, counted from 0, shape (N,). A group's elements share one state.
        user_noise_w: σ_k², shape (K,).
        radar_noise_w: σ_r², at each antenna.
        samples: L, the symbols that the radar's filter sums.
        target_gain: σ_t².
        min_snr: The radar SNR to reach, the margin included; None if there is no such bound.
        max_crb_rad2: The CRB to stay below, likewise.
    """

    channels: Channels
    power_w: float
    states: ComplexArray | None
    groups: IntArray
    user_noise_w: RealArray
    radar_noise_w: float
    samples: int
    target_gain: float
    min_snr: float | None
    max_crb_rad2: float | None
    _problem: Problem = field(repr=False)

    @classmethod
    def of(cls, problem: Problem, board: Board) -> "DesignProblem":
        bound, radar = problem.requirement, problem.radar
        return cls(
            copy.deepcopy(problem.channels),
            problem.power_w,
            checked_table(board),
            groups_of(board, problem.channels.elements),
            problem.noise_powers_w.copy(),
            radar.noise_power_w,
            radar.samples,
            radar.target_gain,
            bound.ratio if isinstance(bound, MinSnr) else None,
            bound.rad2 if isinstance(bound, MaxCrb) else None,
            problem,
        )

    def evaluate(self, precoder: ComplexArray, phases: ComplexArray) -> Performance:
        """Return what the model predicts for W, shape (M, K + M), and φ, shape (N,), under the best u."""
        channels = self._problem.channels
        return evaluate(
            self._problem,
            checked_array("W", precoder, channels.precoder_shape),
            checked_array("φ", phases, (channels.elements,)),
        )


UserFunction = Callable[[DesignProblem], Any]


def call(function: UserFunction, problem: Problem, board: Board) -> GivenArrays:
    """Return what the function gives for this problem.

    Raises:
        InfeasibleError: If the function raises one, to say that it has no design.
        DesignerError: If it raises anything else.
    """
    asked, name = DesignProblem.of(problem, board), name_of(function)
    with users_code(f"The designer {name}"):
        result = function(asked)
    if not isinstance(result, tuple | list) or len(result) not in (2, 3):
        found = f"{len(result)} values" if isinstance(result, tuple | list) else type(result).__name__
        raise InputError(
            f"The designer {name} should return (W, phi) or (W, phi, u), got {'None' if result is None else found}."
        )
    return GivenArrays(*result)


@contextmanager
def users_code(what: str) -> Iterator[None]:
    """Wrap a user's exception, so that it is never taken for a fault of a device or of the disk."""
    try:
        yield
    except InfeasibleError:
        raise
    except (Exception, SystemExit) as error:
        # The first two frames are this one and the one that called their code.
        frames = error.__traceback__
        for _ in range(2):
            frames = frames and frames.tb_next
        text = "".join(traceback.format_exception(type(error), error, frames))
        raise DesignerError(f"{what} raised an exception.\n{text.rstrip()}") from error


def name_of(function: UserFunction) -> str:
    return str(getattr(_defined(function), "__name__", "own"))


def digest_of(function: UserFunction) -> str:
    """Return a short digest of the file or notebook cell that defines the function; empty if it is not known."""
    try:
        lines, _ = inspect.findsource(_defined(function))
    except (OSError, TypeError):
        return ""
    return hashlib.sha256("".join(lines).encode(errors="replace")).hexdigest()[:12]


def _defined(function: UserFunction) -> Any:
    """Return the function behind a partial or a decorator, or the class of a callable object."""
    while isinstance(function, functools.partial):
        function = function.func
    return inspect.unwrap(function) if hasattr(function, "__name__") else type(function)
