"""What the BS hears with no target in the room."""

from dataclasses import dataclass

import numpy as np

from controller.shapes import ComplexArray


@dataclass(frozen=True, eq=False)
class Background:
    """The empty room's response, which is linear in φ.

    Attributes:
        static: Leakage and walls, shape (M, M).
        bounce: Each element's BS-RIS-BS path, shape (N, M, M).
        reference_phases: The pattern under which the room is heard again to follow its drift, shape (N,).
        reference: The response under that pattern, with the target in place, shape (M, M).
        variance: Of the error in one entry of `at(φ) − reference`.
    """

    static: ComplexArray
    bounce: ComplexArray
    reference_phases: ComplexArray
    reference: ComplexArray
    variance: float = 0.0

    def at(self, phases: ComplexArray) -> ComplexArray:
        """Return the response under φ, shape (M, M)."""
        return self.static + np.tensordot(phases, self.bounce, 1)
