"""Why a point is doubtful. The code steers by a flag's kind and link; its words are for people."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self


class FlagKind(StrEnum):
    """Each value is stored and exported, so it never changes. docs/records.md explains them."""

    CLIPPED = "clipped"
    LOST_FRAME = "lost_frame"
    POOR_FIT = "poor_fit"
    CONSTRAINT_MISSED = "constraint_missed"
    INFEASIBLE = "infeasible"
    LOST_MEASUREMENT = "lost_measurement"
    NO_ECHO = "no_echo"
    ROOM_NOT_EMPTY = "room_not_empty"
    CHANGED = "changed"
    DEAD_CHAIN = "dead_chain"
    SURVEY = "survey"
    UNSTEADY = "unsteady"
    AMBIGUOUS = "ambiguous"
    ROOM_CHANGED = "room_changed"
    LOST_TRACK = "lost_track"
    NO_RESPONSE = "no_response"
    AT_FLOOR = "at_floor"
    REFERENCE_JUMP = "reference_jump"
    OUTLIER = "outlier"
    OTHER = "other"
    """A kind that a later release wrote."""


@dataclass(frozen=True)
class Flag:
    """One doubt. `str(flag)` is its stored form, "kind: detail".

    Attributes:
        detail: The whole explanation, which names the link itself where there is one.
        link: The link that the doubt is about, if any. It is not stored.
    """

    kind: FlagKind
    detail: str
    link: str | None = None

    def __str__(self) -> str:
        return self.detail if self.kind is FlagKind.OTHER else f"{self.kind}: {self.detail}"

    @classmethod
    def from_stored(cls, text: str) -> Self:
        kind, _, detail = text.partition(": ")
        return cls(FlagKind(kind), detail) if kind in list(FlagKind) else cls(FlagKind.OTHER, text)
