"""Tables, read as spreadsheets, instruments and people save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files import table_text
from controller.files.atomic import replacing
from controller.files.columns import column, plain
from controller.files.table_text import IsHeader, Layout, Line
from controller.files.text import read_text
from controller.shapes import RealArray

_NUMBER = re.compile(r"[+-]?([0-9]++[.,]?[0-9]*+|[.,][0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_SUMMARY = re.compile(r"(total|sum|mean|average):?", re.IGNORECASE)
_LARGEST = 1e100  # so that no change of unit overflows
_DASHES = str.maketrans("−–", "--")

# What a user says that columns mean: for a documented name, a heading or a column's number from 1.
Meant = Mapping[str, str | int]


def number(cell: str, unit: str = "") -> float:
    """Return the number in a cell, with a decimal point or comma and perhaps `unit` after it; or else NaN."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_DASHES)
    text = text.lower().replace("°", "deg").removesuffix(unit).strip()
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def listed(texts: Iterable[str], most: int = 12) -> str:
    """Return the different texts, for a message."""
    distinct = list(dict.fromkeys(texts))
    return ", ".join(f"{text:.60}" for text in distinct[:most]) + ", …" * (len(distinct) > most)


@dataclass(frozen=True)
class TextTable:
    """The rows under a header. A column is given by its index, or by its name in any spelling.

    Attributes:
        names: The headings as the file spells them. A column without one is "column 3", counted from 1.
        lines: Each row's line in the file, from 1.
        parameters: What a simulator wrote above the header of these rows, each as "name=value".
    """

    source: str
    names: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    parameters: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        """Return the file and line of a row, for a message."""
        return f"{self.source}, line {self.lines[row]}"

    def index(self, name: str | int) -> int:
        if isinstance(name, int):
            return name
        found = _matches(self.names, name)
        if len(found) > 1:
            raise InputError(f"{self.source} has two columns named {name}.", "Rename or remove one.")
        if not found:
            raise InputError(f"{self.source} has no column {name}. Its columns are: {listed(self.names)}.")
        return found[0]

    def texts(self, name: str | int) -> list[str]:
        index = self.index(name)
        return [row[index] for row in self.rows]

    def values(self, name: str | int) -> list[float | str]:
        """Return a column's cells for comparing, so that 5.50 equals 5.5 and ON equals on."""
        texts = self.texts(name)
        values = {text: _value(text) for text in set(texts)}
        return [values[text] for text in texts]

    def numbers(self, name: str | int) -> RealArray:
        """Return a column of finite numbers. Each may have the column's unit after it."""
        cells, name = self.texts(name), self.names[self.index(name)]
        unit = column(name).unit
        values = np.array([number(cell, unit) for cell in cells])
        if (bad := np.flatnonzero(~(abs(values) < _LARGEST))).size:
            found = f"got {cells[bad[0]]!r:.40}" if cells[bad[0]] else "but the cell is empty"
            raise InputError(
                f"{self.place(bad[0])}: {name} should be a finite number, {found}.",
                "Correct the cell or remove the row. Numbers take no thousands separator.",
            )
        early, late = sorted(
            next((row for row, cell in enumerate(cells) if mark in cell), -1) for mark in ".,"
        )
        if early >= 0:
            raise InputError(
                f"{self.place(late)}: {name} has {cells[late]!r} here but {cells[early]!r} on line "
                f"{self.lines[early]}, so one mark may separate thousands.",
                "Use one decimal mark throughout, and no thousands separator.",
            )
        return values

    def where(self, wanted: Mapping[str, str | float]) -> Self:
        """Return the rows in which each of these columns has the value given."""
        table = self
        for name, value in wanted.items():
            sought = _value(str(value))
            kept = [row for row, cell in enumerate(table.values(name)) if cell == sought]
            if not kept:
                raise InputError(
                    f"{self.source} has no row with {name}={value}. Its values are: {listed(table.texts(name))}."
                )
            rows, lines = zip(*((table.rows[row], table.lines[row]) for row in kept), strict=True)
            table = replace(table, rows=rows, lines=lines)
        return table

    def renamed(self, meant: Meant) -> Self:
        """Return the table with the columns that the user has explained under their documented names."""
        for name in meant.values():
            self.index(str(name))
        return replace(self, names=tuple(_renamed(self.names, meant)))


def _value(text: str) -> float | str:
    # Rounded, since a script's 5.3 may be written as 5.300000000000001.
    value = number(text)
    return float(f"{value:.12g}") if math.isfinite(value) else text.casefold()


def _matches(names: Sequence[str], name: str) -> list[int]:
    found = [index for index, each in enumerate(names) if each == name]
    found = found or [index for index, each in enumerate(names) if each and plain(each) == plain(name)]
    return found or [index for index, each in enumerate(names) if each and name == str(index + 1)]


def _renamed(names: Sequence[str], meant: Meant) -> list[str]:
    keys = {index: key for key, name in meant.items() for index in _matches(names, str(name))}
    taken = {plain(key) for key in meant}
    return [
        keys.get(index, f"column {index + 1}" if plain(name) in taken else name)
        for index, name in enumerate(names)
    ]


def read_table(path: str | Path, is_header: IsHeader, expected: str, meant: Meant | None = None) -> TextTable:
    """Read a file that holds one table. The arguments are those of `read_tables`."""
    first, *others = read_tables(path, is_header, expected, meant)
    if others:
        raise InputError(
            f"{others[0].place(0)} is under a second header, unlike the first.",
            "Give each table its own file.",
        )
    return first


def read_tables(
    path: str | Path, is_header: IsHeader, expected: str, meant: Meant | None = None
) -> list[TextTable]:
    """Read a table for each different header in a file. Titles, comments and empty rows are passed over.

    Args:
        is_header: Whether some headings include those needed. If no line's do, the table is still returned,
            so that the caller can judge its columns by what they hold, or name them in an error.
        expected: The columns that are needed, in words, for the error where there is no table at all.
        meant: Helps to find the header. The caller applies it, with `TextTable.renamed`.
    """

    def heads(names: Sequence[str]) -> bool:
        return is_header(_renamed(names, meant) if meant else names)

    source = str(path)
    lines = table_text.content_lines(read_text(path, limits.MAX_TABLE_FILE_BYTES, any_code_page=True), source)
    if (layout := table_text.find_layout(lines, heads, source)) is None:
        seen = f"Its first line is {lines[0].text!r:.100}." if lines else "The file is empty."
        raise InputError(f"{path}: expected a table with {expected}. {seen}")

    blocks: dict[tuple[tuple[str, ...], tuple[str, ...]], list[Line]] = {}
    parameters = next(filter(None, (_parameters(text) for _, text in lines[: layout.start][::-1])), ())
    block = blocks.setdefault((layout.headings, parameters), [])
    above = [text for _, text in lines[max(layout.start - 2, 0) : layout.start]]
    header_lines = {plain(text) for text in above if plain(text)} if any(layout.headings) else set()
    for line in lines[layout.start :]:
        # Only a line without a leading number can be anything but a row, and most lines have one.
        if not re.match(r'[-+"\s]*\d', line.text):
            parameters = _parameters(line.text) or parameters
            if names := _next_header(line.text, layout, heads):
                block = blocks.setdefault((names, parameters), [])
                continue
            if table_text.is_comment(line.text) or plain(line.text) in header_lines:
                continue
        block.append(line)
    tables = [_table(source, *key, block, layout.separator) for key, block in blocks.items()]
    if not (tables := [table for table in tables if table.rows]):
        raise InputError(f"{path} has a header but no rows.")
    return tables


def _parameters(text: str) -> tuple[str, ...]:
    """CST writes "#Parameters = {C=1; h=2}" above the header of each run."""
    match = re.match(r"[#!]\s*Parameters\s*=\s*\{(.*)\}", text)
    return tuple(part.strip() for part in match[1].split(";")) if match else ()


def _next_header(text: str, layout: Layout, is_header: IsHeader) -> tuple[str, ...]:
    """A later header begins as the first did, and is known by that."""
    first = layout.headings[0]
    if not first or first.partition(" [")[0] not in text:
        return ()
    for separator in (layout.separator, table_text.GAP):
        names = table_text.headings(text, separator)
        if len(names) <= len(layout.headings) and all(map(str.startswith, layout.headings, names)):
            return layout.headings if len(names) == len(layout.headings) else ()
        if names[0] == first and is_header(names):
            return names
    return ()


def _table(
    source: str, headings: Sequence[str], parameters: tuple[str, ...], block: Sequence[Line], separator: str
) -> TextTable:
    rows, lines, width = [], [], len(headings)
    for line, cells in table_text.rows(block, separator, source):
        if len(cells) > width:
            raise InputError(
                f"{source}, line {line} has {len(cells)} cells, but the header has {width}.",
                "Name every column. With decimal commas, separate the cells by semicolons.",
            )
        rows.append((*cells, *[""] * (width - len(cells))))
        lines.append(line)
    # A spreadsheet's last row of sums would pass for one more state.
    if len(rows) > 1 and _SUMMARY.fullmatch(rows[-1][0]) and not _SUMMARY.fullmatch(rows[0][0]):
        del rows[-1], lines[-1]
    names = tuple(name or f"column {index}" for index, name in enumerate(headings, 1))
    return TextTable(source, names, tuple(rows), tuple(lines), parameters)


def write_table(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in UTF-8, whole or not at all. Text that a spreadsheet would run is marked as text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in (header, *rows))
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell
