"""Why a search took a reading."""

from enum import StrEnum


class Purpose(StrEnum):
    """Each value is stored and exported as a point's `role`, so it never changes."""

    FLOOR = "floor"
    """With the source off, to learn what no signal reads."""
    OPENING = "opening"
    """The uniform pattern, from which gains count, and a few random ones."""
    REFERENCE = "reference"
    EXPLORE = "explore"
    ANSWER = "answer"
    """The pattern that the method would choose at this moment."""
    REPEAT = "repeat"
    """An earlier pattern again, because a reading was unexpected."""
    COMPARE = "compare"
    """One of the last candidates."""
    CONFIRM = "confirm"
    """The chosen pattern. Only these readings give its reported level."""
