"""A file's arrays, taken one by one in the shape that each should have."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controller.errors import InputError
from controller.shapes import AnyArray, ComplexArray


def shape_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "one number"


def long_axes(shape: Sequence[int]) -> tuple[int, ...]:
    """Return a shape less its axes of length 1, which MATLAB adds and drops freely."""
    return tuple(size for size in shape if size != 1)


class Entries:
    """Checks each array as it is taken. Errors name the key, and the caller adds the file.

    Attributes:
        transposed: The matrices that were stored transposed, as their shapes showed.
        square: The matrices whose shapes could not have shown it.
    """

    def __init__(self, arrays: Mapping[str, AnyArray]) -> None:
        self._arrays = arrays
        self.transposed: list[str] = []
        self.square: list[str] = []

    def has(self, key: str) -> bool:
        """Whether the key is there and not empty: [] is how MATLAB says none."""
        return key in self._arrays and np.size(self._arrays[key]) > 0

    def shape(self, key: str) -> tuple[int, ...]:
        return np.shape(self._arrays[key])

    def length(self, key: str) -> int:
        """Return the length of a row or column vector."""
        if len(long_axes(self.shape(key))) > 1:
            raise InputError(f"{key} should be a vector, got {shape_text(self.shape(key))}.")
        return math.prod(self.shape(key))

    def array(self, key: str, shape: tuple[int, ...], meaning: str) -> ComplexArray:
        """Return finite numbers in double precision. `meaning` says where the shape comes from."""
        value = np.asarray(self._arrays[key])
        if value.dtype.kind not in "biufc":
            raise InputError(
                f"{key} should hold numbers, got {'text' if value.dtype.kind in 'US' else value.dtype}."
            )
        found, expected = long_axes(value.shape), long_axes(shape)
        flipped = len(shape) == 2 and found != expected and found == expected[::-1]
        if found != expected and not flipped:
            raise InputError(
                f"{key} should be {shape_text(shape)} ({meaning}), got {shape_text(value.shape)}."
            )
        if not (finite := np.isfinite(value)).all():
            where = f" at {tuple(np.argwhere(~finite)[0].tolist())}, counted from 0" if value.size > 1 else ""
            raise InputError(f"{key} holds NaN or infinity{where}; expected finite numbers.")
        if flipped:
            self.transposed.append(key)
            value = value.reshape(found).T
        elif len(shape) == 2 and shape[0] == shape[1] > 1:
            self.square.append(key)
        return np.ascontiguousarray(value.reshape(shape), dtype=np.complex128)

    def reals(self, key: str, count: int, meaning: str) -> list[float]:
        values = self.array(key, (count,), meaning)
        if values.imag.any():
            raise InputError(f"{key} should be real ({meaning}), got a complex number.")
        return [float(value) for value in values.real]

    def number(self, key: str, meaning: str) -> float:
        if math.prod(self.shape(key)) != 1:
            raise InputError(f"{key} should be one number ({meaning}), got {shape_text(self.shape(key))}.")
        return self.reals(key, 1, meaning)[0]

    def angle(self, key: str) -> float:
        value = self.number(key, "an angle in radians")
        if abs(value) > 2 * math.pi + 1e-6:
            raise InputError(
                f"{key} should be in radians, within ±2π, got {value:g}.", "Convert it from degrees."
            )
        return value

    def word(self, key: str, choices: Sequence[str]) -> str:
        value = np.asarray(self._arrays[key])
        word = str(value.astype(str).item()).strip().lower() if value.size == 1 else shape_text(value.shape)
        if word not in choices:
            raise InputError(f"{key} should be one of {', '.join(choices)}; got {word!r:.40}.")
        return word
