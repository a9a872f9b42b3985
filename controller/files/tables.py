"""CSV tables, read as spreadsheets and people save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.atomic import replacing
from controller.files.text import read_text
from controller.shapes import RealArray

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 200
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_DASHES = str.maketrans("−–", "--")


@dataclass(frozen=True)
class Table:
    """The rows under a header.

    Attributes:
        names: The header, in lower case with underscores: "Power (dBm)" becomes `power_dbm`.
        lines: Each row's line in the file, from 1.
    """

    source: str
    names: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]

    def place(self, row: int) -> str:
        """Return the file and line of a row, for a message."""
        return f"{self.source}, line {self.lines[row]}"

    def texts(self, name: str) -> list[str]:
        if self.names.count(name) > 1:
            raise InputError(f"{self.source} has two columns named {name}.", "Rename or remove one.")
        column = self.names.index(name)
        return [row[column] for row in self.rows]

    def numbers(self, name: str, unit: str = "") -> RealArray:
        """Return a column of finite numbers, with a decimal point or comma and perhaps `unit` after each."""
        values = np.empty(len(self.rows))
        first_with: dict[str, int] = {}
        cells = self.texts(name)
        for row, cell in enumerate(cells):
            text = cell.translate(_DASHES).lower().removesuffix(unit).strip()
            if not (_NUMBER.fullmatch(text) and math.isfinite(value := float(text.replace(",", ".")))):
                found = f"got {cell!r:.40}" if cell else "but the cell is empty"
                raise InputError(
                    f"{self.place(row)}: {name} should be a finite number, {found}.",
                    "Correct the cell or remove the row. Numbers take no thousands separator.",
                )
            values[row] = value
            for mark in set(text) & {".", ","}:
                first_with.setdefault(mark, row)
        if len(first_with) > 1:
            early, late = sorted(first_with.values())
            raise InputError(
                f"{self.place(late)}: {name} has {cells[late]!r} here but {cells[early]!r} on line "
                f"{self.lines[early]}, so one mark may separate thousands.",
                "Use one decimal mark throughout, and no thousands separator.",
            )
        return values


def read_table(path: str | Path, is_header: Callable[[Sequence[str]], bool], expected: str) -> Table:
    """Read the table under the first row whose names satisfy `is_header`, whatever its delimiter.

    Titles above the header are passed over, and so are empty rows, `#` comments, and repeats of the
    header or of its units.

    Args:
        expected: The columns that a header needs, in words, for the error where there is none.
    """
    text = read_text(path, limits.MAX_TABLE_FILE_BYTES, any_code_page=True)
    # A header of one column parses under every delimiter, so the widest reading wins.
    found: list[tuple[int, str, int, tuple[str, ...]]] = []
    head = [line[: csv.field_size_limit()] for line in islice(io.StringIO(text), _HEADER_WITHIN_LINES)]
    for delimiter in _DELIMITERS:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        for number, title in enumerate(head, 1):
            raw = next(csv.reader([title], delimiter=delimiter, skipinitialspace=True))
            if is_header(names := tuple(map(_name, _tidied(raw)))):
                found.append((-len(names), delimiter, number, names))
                break
    if not found:
        first = text.strip().partition("\n")[0]
        seen = f"Its first line is {first!r:.100}." if first else "The file is empty."
        raise InputError(f"{path}: expected a header row with {expected}. {seen}")
    _, delimiter, header_line, names = min(found, key=lambda reading: reading[0])

    rows: list[tuple[str, ...]] = []
    lines = []
    for line, cells in _rows(text, delimiter, path, header_line):
        if tuple(map(_name, cells)) == names or _is_comment(cells) or (not rows and _is_units(cells, names)):
            continue
        if len(cells) > len(names):
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells, but the header has {len(names)}.",
                "Name every column. With decimal commas, separate the cells by semicolons.",
            )
        rows.append((*cells, *[""] * (len(names) - len(cells))))
        lines.append(line)
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    return Table(str(path), names, tuple(rows), tuple(lines))


def write_table(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in UTF-8, whole or not at all. Text that a spreadsheet would run is marked as text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in (header, *rows))
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell


def _rows(text: str, delimiter: str, path: str | Path, after: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row past line `after` that is not empty."""
    quoted_end = re.compile(rf'"[ ]+(?={re.escape(delimiter)}|$)')
    lines = (quoted_end.sub('"', line) for line in islice(io.StringIO(text), after, None))
    # Strict, or an unclosed quote would quietly take in every row after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = after + 1
    try:
        for raw in reader:
            if cells := _tidied(raw):
                yield line, cells
            line = after + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line} is not CSV: {error}.", "Look for an unclosed quote.") from None


def _tidied(raw: Sequence[str]) -> list[str]:
    """Return a row's cells less their padding, and less its empty last ones."""
    # A leading apostrophe and ="…" are how spreadsheets are told to keep a cell as text.
    cells = [re.sub(r"""^(?:="(.*)"|'(.*?)'?)$""", r"\1\2", cell.strip()) for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(cells: Sequence[str]) -> bool:
    # The board's own reply, #0X…, is a pattern, and #N/A is a spreadsheet's failed cell.
    return re.match(r"#(\s|#|$)", cells[0]) is not None


def _is_units(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Return whether a row only gives the units that the names already end in. Any other unit is an error."""
    return all(
        not unit or name.endswith(f"_{unit}") for unit, name in zip(map(_name, cells), names, strict=False)
    )


def _name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", cell.lower().replace("°", " deg")).strip("_")
