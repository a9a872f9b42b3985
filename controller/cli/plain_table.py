"""Plain tables of labels and figures on standard output."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

# A log or a pipe has no width to respect, and folded names cannot be searched for.
_UNFOLDED_WIDTH = 1000


def plain_console() -> "Console":
    """Return a console for standard output that takes no markup, and folds only on a terminal."""
    from rich.console import Console

    width = None if Console().is_terminal else _UNFOLDED_WIDTH
    return Console(width=width, markup=False, emoji=False, highlight=False)


def print_table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows under the titles of their label columns and of their right-aligned columns, all as plain text."""
    from rich import box
    from rich.table import Column, Table

    columns = [Column(title, overflow="fold") for title in labels]
    columns += [Column(title, justify="right", no_wrap=True) for title in figures]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*row)
    plain_console().print(table)
