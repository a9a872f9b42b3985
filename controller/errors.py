"""The failures that users should expect, each with its exit status."""

from collections.abc import Iterator
from contextlib import contextmanager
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


class OutOfMemoryError(InputError, MemoryError):
    """The work does not fit into the memory that this process can get."""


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


def chain_of(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an exception, and each one during whose handling it was raised."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__context__ or error.__cause__


def warnings_of(error: BaseException) -> list[str]:
    return list(vars(error).get("_warnings", ()))


def add_warning(error: BaseException, text: str) -> bool:
    """Add what must not be overlooked to an exception's message, since `print(error)` does not show its notes.

    Returns:
        Whether the message now has it. Some exceptions, such as `OSError`, make theirs from other fields.
    """
    if text not in warnings_of(error):
        vars(error)["_warnings"] = [*warnings_of(error), text]
        error.add_note(text)
        if isinstance(error, RisloopError):
            error.cause = f"{error.cause}\n{text}"
            error.args = error.cause, error.remedy
        elif not isinstance(error, SystemExit) and [type(arg) for arg in error.args] in ([], [str]):
            error.args = ("\n".join([*error.args, text]),)
    return text in str(error)


@contextmanager
def memory_explained() -> Iterator[None]:
    """Turn a `MemoryError` that no estimate foresaw into an error with a remedy."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        explained = OutOfMemoryError(
            f"The memory ran out. {error}".strip(),
            "Whatever was finished is kept. Use fewer antennas, users, elements or frames, or free some memory.",
        )
        for warning in warnings_of(error):
            add_warning(explained, warning)
        raise explained from error
