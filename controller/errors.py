"""The failures that users should expect, each with its exit status."""

from typing import Any, ClassVar


class RisloopError(Exception):
    """An expected failure: the command line prints its cause and remedy, not a traceback."""

    exit_status: ClassVar[int] = 1

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}" if self.remedy else self.cause


class InputError(RisloopError, ValueError):
    """A config, file or argument is wrong."""

    exit_status = 2


class InfeasibleError(RisloopError):
    """No design was found that meets the sensing requirement.

    Attributes:
        best: The best value found, a linear SNR or a CRB in rad².
        closest: The W and φ that reach `best`, where the solver kept them. They miss the requirement.
    """

    exit_status = 3

    def __init__(self, cause: str, remedy: str = "", best: float | None = None) -> None:
        super().__init__(cause, remedy)
        self.best = best
        self.closest: tuple[Any, Any] | None = None


class DesignerError(RisloopError):
    """A user's own design code raised an exception. `cause` holds its traceback, and `__cause__` is the exception."""


class DeviceError(RisloopError):
    """A device could not be reached, or did not do as it was told."""

    exit_status = 4


class StorageError(RisloopError):
    """Results could not be written, as on a full disk."""

    exit_status = 4
