"""Checks on what `solve` and `refit` are given. Compiled code reads these arrays without bounds checks."""

from dataclasses import replace

import numpy as np

from controller import limits
from controller.design.result import Design
from controller.errors import InfeasibleError, InputError
from controller.model.problem import NO_TARGET_REMEDY, Board, MinSnr, Problem
from controller.model.units import to_db
from controller.shapes import ComplexArray, IntArray

# Past these, double precision overflows, or loses the noise beside the self-interference.
_LOUDEST_LINK_DB = 600.0
_LOUDEST_LEAK_DB = 250.0


def _peak_db(*arrays: ComplexArray) -> float:
    return 2 * to_db(max(float(np.abs(array).max()) for array in arrays))


def check_levels(problem: Problem) -> None:
    """Refuse channels so far above the noise that only a mistake in their units explains it."""
    channels, power_db = problem.channels, to_db(problem.power_w)
    radar_db = power_db - to_db(problem.radar.noise_power_w)
    levels = [
        ("A user's signal", _peak_db(user.direct, user.reflected) + power_db - to_db(noise), _LOUDEST_LINK_DB)
        for user, noise in zip(channels.users, problem.noise_powers_w, strict=True)
    ]
    if channels.target is not None:
        sides = (channels.target.transmit, channels.target.receive)
        echo_db = sum(_peak_db(side.direct, side.reflected) for side in sides)
        levels.append(("The echo", echo_db + to_db(problem.radar.target_gain) + radar_db, _LOUDEST_LINK_DB))
    if channels.self_interference is not None:
        levels.append(
            ("The self-interference", _peak_db(channels.self_interference) + radar_db, _LOUDEST_LEAK_DB)
        )
    for name, level_db, limit_db in levels:
        if level_db > limit_db:
            raise InputError(
                f"{name} would be {level_db:.0f} dB above the noise; the solvers take up to {limit_db:.0f} dB.",
                "Check the power, the noise, and that the channels are linear amplitudes.",
            )


def check_target(problem: Problem) -> None:
    """Refuse a sensing bound on a target whose channels are zeros, as in a file made for a plain link."""
    if problem.requirement is not None and problem.channels.required_target.silent:
        raise InfeasibleError(
            "A sensing bound is set, but there is no target in these channels: its paths are all zeros.",
            NO_TARGET_REMEDY,
            0.0 if isinstance(problem.requirement, MinSnr) else np.inf,
        )


def checked_array(name: str, values: ComplexArray, shape: tuple[int, ...]) -> ComplexArray:
    """Return a complex copy of finite values of this shape."""
    array = np.array(values, dtype=np.complex128, order="C")
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape} to go with these channels, got {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every entry must be finite.")
    return array


def checked_start(problem: Problem, start: Design | None) -> Design | None:
    if start is None:
        return None
    channels = problem.channels
    return replace(
        start,
        precoder=checked_array("The start's W", start.precoder, channels.precoder_shape),
        phases=checked_array("The start's φ", start.phases, (channels.elements,)),
    )


def checked_table(board: Board) -> ComplexArray | None:
    if board.states is None:
        return None
    shape, most = np.shape(board.states), 2**limits.MAX_BITS
    if len(shape) != 1 or not 1 <= shape[0] <= most:
        raise InputError(f"A board's states must be a list of 1 to {most} reflections, got shape {shape}.")
    return checked_array("The board's table of states", board.states, shape)


def groups_of(board: Board, elements: int) -> IntArray:
    """Return each element's group, counted without gaps. Without groups, each element is its own."""
    if board.groups is None:
        return np.arange(elements)
    groups = np.asarray(board.groups)
    if groups.shape != (elements,) or groups.dtype.kind not in "iu" or groups.min() < 0:
        raise InputError(
            f"A board's groups must be one whole number from 0 up for each of the {elements} elements, "
            f"got {groups.dtype} of shape {groups.shape}."
        )
    return np.unique(groups, return_inverse=True)[1]
