"""The one seam between a run or a sweep, and whatever chooses W and φ."""

from typing import Protocol

from controller.design.result import Design
from controller.model.problem import Board, Problem


class Designer(Protocol):
    """One of risloop's solvers (`solve.Solver`), or a user's function or file (`own.OwnDesigner`)."""

    @property
    def name(self) -> str:
        """What tables and plots call it."""

    @property
    def given(self) -> bool:
        """Whether the design is a user's. Ask for it once for each sounding, on the channels as sounded."""

    @property
    def digest(self) -> str:
        """Identifies the user's code or arrays. Empty for a solver, and for code whose source is unknown."""

    def prepare(self) -> None:
        """Begin any slow set-up, such as compiling, in the background. Call it before the bench opens."""

    def design(self, problem: Problem, board: Board, start: Design | None = None) -> Design:
        """Return W, u and a φ that the board can take.

        Args:
            start: An earlier design for similar channels, which a solver goes on from.

        Raises:
            InfeasibleError: If a solver finds no design that meets the requirement. A given design that
                misses it is returned, with `misses_bound` set.
        """

    def refit(self, problem: Problem, design: Design) -> Design:
        """Return the design to send, now that the channels under its φ are known better. φ stays."""
