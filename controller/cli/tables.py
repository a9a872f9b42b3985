"""Drawing a job's tables and sentences on the terminal."""

from rich import box
from rich.console import RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from controller.records.layout import Alert, Printed, Table


def drawn(part: Printed) -> RenderableType:
    """Return the part as plain text, whatever markup it seems to hold."""
    if isinstance(part, Table):
        return _table(part)
    return Text(part.text, style="yellow") if isinstance(part, Alert) else Text(part)


def _table(table: Table) -> RichTable:
    shown = RichTable(
        title=Text(table.title, style="bold") if table.title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        min_width=len(table.title),
    )
    for column, heading in enumerate(table.head):
        shown.add_column(Text(heading), justify="left" if column < table.labels else "right", overflow="fold")
    for row, cells in enumerate(table.rows):
        shown.add_row(*map(Text, cells), style="yellow" if row in table.marked else None)
    return shown
