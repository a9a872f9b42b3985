"""The pieces that a job's results are laid out in. The terminal and the report each draw them their own way."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 1000
NO_VALUE = "–"


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `labels` columns are words, the rest numbers; `marked` rows are doubtful."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    marked: frozenset[int] = frozenset()
    title: str = ""


@dataclass(frozen=True)
class Alert:
    """Text that must not be missed."""

    text: str


@dataclass(frozen=True)
class Picture:
    """A figure, which is left out with its heading and caption if `draw` gives None.

    Attributes:
        name: The stem of its PDF and PNG files.
        description: What it shows, for those who cannot see it.
    """

    name: str
    description: str
    draw: "Callable[[], Figure | None]"
    heading: str = ""
    caption: str = ""


@dataclass(frozen=True)
class Fold:
    """A table, or values by name, that the reader may open."""

    summary: str
    contents: Table | Mapping[str, object]
    opened: bool = False


@dataclass(frozen=True)
class Tile:
    """One headline figure at the top of the report."""

    label: str
    value: str
    unit: str = ""
    note: str = ""


@dataclass(frozen=True)
class ReportSection:
    """A part of the report. A str is a paragraph, in which `backticks` mark code; it is never HTML.

    Attributes:
        name: Its link's text in the page's menu.
    """

    name: str
    title: str
    parts: Sequence[str | Alert | Table | Picture | Fold]


Printed: TypeAlias = str | Alert | Table
"""What a terminal can show."""


def number(value: float | None, form: str = "z.2f") -> str:
    if value is None or math.isnan(value):
        return NO_VALUE
    return format(value, form).replace("-", "−")
