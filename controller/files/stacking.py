"""Several draws of the channels in one file, along the first or the last axis of each array that varies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controller.errors import InputError
from controller.files.channel_forms import AXES
from controller.files.entries import long_axes, shape_text
from controller.shapes import AnyArray

DrawAxis = Literal["first", "last"]


@dataclass(frozen=True)
class Stacking:
    """How draws are stacked.

    Attributes:
        axis: 0, as numpy's users stack, or -1, as MATLAB's do.
        varying: The keys that have this axis. The others are the same in every draw.
    """

    count: int = 1
    axis: int = 0
    varying: tuple[str, ...] = ()

    def draw(self, arrays: Mapping[str, AnyArray], number: int) -> dict[str, AnyArray]:
        return {**arrays, **{key: _taken(key, arrays[key], number, self.axis) for key in self.varying}}

    def __str__(self) -> str:
        return f"{self.count} draws, along the {'last' if self.axis else 'first'} axis of {', '.join(self.varying)}"


def _taken(key: str, array: AnyArray, number: int, axis: int) -> AnyArray:
    return np.asarray(array.ravel()[number] if AXES[key] == 0 else array.take(number, axis))


def stackings(arrays: Mapping[str, AnyArray], stated: DrawAxis | None) -> list[Stacking]:
    """Return each way in which the shapes allow several draws; none where no matrix has an axis to spare."""
    shapes = {key: np.shape(array) for key, array in arrays.items() if key in AXES and np.size(array)}
    stacked = [key for key, shape in shapes.items() if len(shape) > AXES[key] >= 2]
    found = []
    for axis in {None: (0, -1), "first": (0,), "last": (-1,)}[stated]:
        counts = {shapes[key][axis] for key in stacked} - {1}
        if len(counts) == 1:
            count = counts.pop()
            sides = {size for key in stacked for size in np.delete(shapes[key], axis)}
            varying = (key for key in shapes if _varies(shapes[key], AXES[key], axis, count, sides))
            found.append(Stacking(count, axis, tuple(varying)))
    if not found and any(len(long_axes(shapes[key])) > AXES[key] for key in stacked):
        raise InputError(
            f"{', '.join(f'{key} is {shape_text(shapes[key])}' for key in stacked)}, so these do not hold "
            "the same number of draws.",
            "Stack the draws along the first axis of every array that varies, or along the last.",
        )
    return found


def _varies(shape: tuple[int, ...], axes: int, axis: int, count: int, sides: set[int]) -> bool:
    """`sides` are the lengths that one draw's matrices have, and so that one draw's vector may have."""
    if axes == 0:
        return long_axes(shape) == (count,)
    if axes >= 2:
        return len(shape) > axes and shape[axis] == count
    if long_axes(shape) == (count,):
        return count not in sides and 1 in sides and shape[axis] == count
    return len(shape) > 1 and shape[axis] == count


def refuse_users_like_draws(stacking: Stacking, arrays: Mapping[str, AnyArray], users: int) -> None:
    """One user's draws, side by side, look just like as many users who are the same in every draw."""
    if users == stacking.count and "h_d" not in stacking.varying and "h_r" not in stacking.varying:
        raise InputError(
            f"there are {stacking}, and h_d is {shape_text(arrays['h_d'].shape)}. That may be {users} users, "
            "or one user in each draw.",
            "Give h_d and h_r three axes too: users, antennas or elements, and draws.",
        )
