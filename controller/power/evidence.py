"""The readings that a model is fitted to."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.shapes import AnyArray, ComplexArray, IntArray, RealArray

USUAL_NOISE_DB = 0.3


def centred(reflections: ComplexArray) -> AnyArray:
    """Return the states with a mean of 0 and an rms of 1; the rest belongs to d and c. Any two states give ∓1."""
    if len(reflections) == 2:
        return np.array([-1.0, 1.0])
    spread = reflections - reflections.mean()
    return np.asarray(spread / np.sqrt(np.mean(abs(spread) ** 2)))


@dataclass(frozen=True, eq=False)
class Evidence:
    """T readings of a surface with G groups.

    Attributes:
        reflections: Each group's centred reflection in each reading, shape (T, G).
        values: Amplitudes, or complex fields from an instrument that measures phase. Their scale is near 1.
        states: Shape (T, G), and `table` their centred reflections. Given, they let the fit correct the table.
        noise_db: What is known of the meter's rms error.
    """

    reflections: AnyArray
    values: AnyArray
    states: IntArray | None = None
    table: AnyArray | None = None
    noise_db: float = USUAL_NOISE_DB

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_phase(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    @property
    def amplitudes(self) -> RealArray:
        return np.asarray(abs(self.values))

    def rows(self, chosen: AnyArray) -> Self:
        states = None if self.states is None else self.states[chosen]
        return replace(self, reflections=self.reflections[chosen], values=self.values[chosen], states=states)
