"""A pattern as a script gives it: states, or reflections."""

import numpy as np
from numpy.typing import ArrayLike

from controller.design.given import checked_phases, nearest_pattern
from controller.errors import InputError
from controller.shapes import AnyArray, ComplexArray, IntArray


def checked_pattern(
    states: ArrayLike | None,
    phases: ArrayLike | None,
    shape: tuple[int, int],
    groups: IntArray,
    table: ComplexArray | None,
) -> ComplexArray:
    """Return each element's reflection. States are taken exactly, and reflections are rounded to the board."""
    if (states is None) == (phases is None):
        raise InputError("set_pattern takes either the states, or phases=.")
    if phases is not None:
        asked = checked_phases(_flat("phases", phases, shape), groups, table)
        return nearest_pattern(asked, groups, table).phases
    if table is None:
        raise InputError(
            "This surface is continuous, and has no states.",
            "Give phases=, or set surface.bits or surface.states.",
        )
    numbers = _flat("states", states, shape)
    if numbers.dtype.kind not in "biuf" or not np.isin(numbers, range(table.size)).all():
        raise InputError(
            f"The states should be whole numbers from 0 to {table.size - 1}.",
            "Give complex reflections with phases=.",
        )
    leaders = np.unique(groups, return_index=True)[1]
    if (numbers != numbers[leaders][groups]).any():
        raise InputError(
            "The elements of a group should share one state.",
            "Set surface.group_rows and surface.group_columns to 1, if the board can set each element.",
        )
    return np.asarray(table[numbers.astype(int)])


def _flat(name: str, values: ArrayLike | None, shape: tuple[int, int]) -> AnyArray:
    size = shape[0] * shape[1]
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} should be equally long.") from None
    if array.shape not in ((), (size,), shape):
        raise InputError(
            f"{name} should be one value, {size} values, or of shape {shape}; got {array.shape}."
        )
    return np.broadcast_to(array.ravel(), size)
