"""What a job tells whoever is watching it."""

import logging
from collections.abc import Callable

from controller.errors import InputError
from controller.records.point import Point


class Observer:
    """Logs notices, and passes instructions to the operator if there is one. A subclass shows progress."""

    def __init__(self, operator: Callable[[str], object] | None = None) -> None:
        self._operator = operator

    def started(self, finished: int, planned: int) -> None:
        """The run begins, or resumes, with this many points already finished."""

    def progress(self, task: str, done: int = 0, total: int = 0, unit: str = "patterns") -> None:
        """A stage is under way; `total` is 0 where its steps are not counted."""

    def finished(self, point: Point) -> None:
        """A point has been committed."""

    def notice(self, text: str) -> None:
        logging.getLogger("risloop").info(text)

    def prompt(self, instruction: str) -> None:
        """Return once the operator has carried out the instruction. Nothing is on air meanwhile."""
        if self._operator is None:
            raise InputError(
                f"The run needs an operator, and has none: {instruction}",
                "Run it in a terminal, or reuse an earlier sounding with channels.file.",
            )
        self._operator(instruction)
