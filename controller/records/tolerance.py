"""What `risloop check` allows, and the form of what it finds. It imports nothing heavy, so --help is quick."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from controller.errors import InputError

DEFAULT_TOLERANCE_DB = 1.5

_MOST_DETAILS = 20


@dataclass(frozen=True)
class Tolerances:
    """How far a measurement may be from each of its two predictions.

    Attributes:
        gap_db: From `predicted_db`.
        model_gap_db: From `refitted_db`; None leaves that gap unchecked.
    """

    gap_db: float = DEFAULT_TOLERANCE_DB
    model_gap_db: float | None = None

    def __post_init__(self) -> None:
        for tolerance in (self.gap_db, self.model_gap_db):
            if tolerance is not None and not 0 <= tolerance <= 300:
                raise InputError(f"The tolerance must be from 0 to 300 dB, got {tolerance}.")


@dataclass(frozen=True)
class Finding:
    """One check's result. `passed` is None where there was nothing to check."""

    name: str
    passed: bool | None
    summary: str
    details: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, summary: str, problems: Sequence[str]) -> Self:
        """Return a finding that passes if there is no problem."""
        rest = [f"and {len(problems) - _MOST_DETAILS} more"] if len(problems) > _MOST_DETAILS else []
        return cls(name, not problems, summary, (*problems[:_MOST_DETAILS], *rest))
