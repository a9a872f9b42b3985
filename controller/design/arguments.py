"""Checks on what `solve` and `refit` are given. Compiled code reads these arrays without bounds checks."""

from dataclasses import replace

import numpy as np

from controller import limits
from controller.design.result import Design
from controller.errors import InputError
from controller.model.problem import Board, Problem
from controller.shapes import ComplexArray, IntArray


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
    shape = (channels.antennas, len(channels.users) + channels.antennas)
    return replace(
        start,
        precoder=checked_array("The start's W", start.precoder, shape),
        phases=checked_array("The start's φ", start.phases, (channels.elements,)),
    )


def checked_table(board: Board) -> ComplexArray | None:
    if board.states is None:
        return None
    shape, most = np.shape(board.states), 2**limits.MAX_BITS
    if len(shape) != 1 or not 1 <= shape[0] <= most:
        raise InputError(f"A board's states must be a list of 1 to {most} reflections, got shape {shape}.")
    return checked_array("The board's table of states", board.states, shape)


def checked_groups(problem: Problem, board: Board) -> tuple[IntArray, IntArray] | None:
    """Return each element's group, counted without gaps, and each group's first element."""
    if board.groups is None:
        return None
    groups, elements = np.asarray(board.groups), problem.channels.elements
    if groups.shape != (elements,) or groups.dtype.kind not in "iu" or groups.min() < 0:
        raise InputError(
            f"A board's groups must be one whole number from 0 up for each of the {elements} elements, "
            f"got {groups.dtype} of shape {groups.shape}."
        )
    _, leaders, renumbered = np.unique(groups, return_index=True, return_inverse=True)
    return renumbered, leaders
