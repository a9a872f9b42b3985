"""From text to cells: which lines count, what separates their cells, and which line is the header."""

import csv
import re
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import NamedTuple

from controller.errors import InputError
from controller.files.columns import column, plain, words

MAX_LINES = 2**20

GAP = "  "  # two spaces or more, which lets a heading hold single ones
_SEPARATORS = ("\t", ";", ",", "|", GAP, " ")
_HEADER_WITHIN_LINES, _ROWS_TO_JUDGE = 200, 20
_CHARACTERS_TO_JUDGE = 2**16  # each line is split in every way, which is slow for very wide tables
_NOT_BLANK = re.compile(r"[^\s,;|][^\n]*")
# The board's own #0X… and !0x… are patterns, and #N/A is a spreadsheet's failed cell.
_COMMENT = re.compile(
    r'\s*+(?:"?[#!](?!0[xX]|[A-Z/0]+[!?]|N/[AD]|NV|[0-9A-Fa-f]+\b)|%|//|```|BEGIN\b|END\W*$|[-=_+|\s]{4,}$)'
)
_VALUE = re.compile(r"[-+−–\[(\s]*[.,]?\d|[#!]?[0-9a-f][0-9a-fx\s_]*$", re.IGNORECASE)
_BARE_VALUE = re.compile(
    r"[-+−–]?(\d++[.,]?\d*+|[.,]\d++)(e[-+]?\d+)?( ?dbm?)?|[#!]?0x[0-9a-f_]+|(?=.*\d|.{4})[0-9a-f]+|\[[01, ]+\]",
    re.I,
)

IsHeader = Callable[[Sequence[str]], bool]


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Layout:
    """Where a table's rows begin, and how to split them.

    Attributes:
        headings: Empty texts where the table has no header.
        start: The index of the first line after the header.
    """

    headings: tuple[str, ...]
    start: int
    separator: str


def content_lines(text: str, source: str) -> list[Line]:
    """Return the lines that hold more than spaces and separators. The others cost no step in Python."""
    lines: list[Line] = []
    number, counted = 1, 0
    for match in islice(_NOT_BLANK.finditer(text), MAX_LINES + 1):
        start = text.rfind("\n", counted, match.start()) + 1
        number += text.count("\n", counted, start)
        counted = match.end()
        lines.append(Line(number, text[start:counted]))
    if len(lines) > MAX_LINES:
        raise InputError(f"{source} has more than {MAX_LINES:,} lines, which is the limit for a table.")
    return lines


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def cells(text: str, separator: str) -> list[str]:
    """Return one line's cells. A stray quote, as in a title, does no harm."""
    text = text[: csv.field_size_limit()]
    if separator == GAP:
        return _tidied([cell.strip('"') for cell in re.split(r"\s{2,}", text.strip())])
    text = text.replace("\t", " ") if separator == " " else text
    return _tidied(next(csv.reader([text], delimiter=separator, skipinitialspace=True), []))


def headings(text: str, separator: str) -> tuple[str, ...]:
    """Return a line's cells as headings, in which "S(1,1)", "S1,1" and "Freq [GHz]" each stay whole."""
    found: list[str] = []
    for cell in cells(re.sub(r"^\s*(?:[#!%]+|//) *", "", text), separator):
        last = found[-1] if found else ""
        unclosed = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        ports = separator == "," and re.search(r"\bS\d$", last) and re.match(r"\d\b", cell)
        unit = separator == " " and last and (cell.startswith(tuple("([/")) or last.endswith("/"))
        if unclosed or ports or unit:
            found[-1] += separator + cell
        else:
            found.append(cell)
    return tuple(found)


def rows(lines: Sequence[Line], separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells."""
    quoted_end = re.compile(rf'"[ ]+(?={re.escape(separator)}|$)')
    texts = (quoted_end.sub('"', text) if '"' in text else text for _, text in lines)
    if separator == " ":
        texts = (text.replace("\t", " ") for text in texts)
    # Strict, or an unclosed quote would quietly take in every row after it.
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    index = 0
    try:
        for raw in reader:
            if row := _tidied(raw):
                yield lines[index].number, row
            index = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, line {lines[index].number} is not CSV: {error}.", "Look for an unclosed quote."
        ) from None


def _tidied(raw: Sequence[str]) -> list[str]:
    """Return a row's cells less their padding, and less its empty last ones."""
    # A leading apostrophe and ="…" are how spreadsheets are told to keep a cell as text.
    row = [
        re.sub(r"""^(?:="(.*)"|'(.*?)'?)$""", r"\1\2", cell) if cell.startswith(("'", "=")) else cell
        for cell in map(str.strip, raw)
    ]
    while row and not row[-1]:
        row.pop()
    return row


def find_layout(lines: Sequence[Line], is_header: IsHeader, source: str) -> Layout | None:
    """Return the layout under the first header that has values below it, or else that of the values alone."""
    head = lines[: _HEADER_WITHIN_LINES + _ROWS_TO_JUDGE]
    head = head[: 2 + bisect(list(accumulate(len(text) for _, text in head)), _CHARACTERS_TO_JUDGE)]
    waiting: list[Layout] = []  # the ways to read the latest line that may be the header
    unproven = None
    for index, (_, text) in enumerate([*head, Line(0, "")]):
        layouts = [] if waiting and is_comment(text) else _as_header(text, index + 1, is_header)
        if waiting and (layouts or not text or index == waiting[0].start + _HEADER_WITHIN_LINES):
            below = [line.text for line in head[waiting[0].start : index] if not is_comment(line.text)]
            if proven := _proven(waiting, below[:_ROWS_TO_JUDGE], is_header):
                return _with_units(proven, lines, source)
            unproven = unproven or next((each for each in waiting if each.separator.strip(" ")), None)
        waiting = layouts or waiting
    return _with_units(unproven, lines, source) if unproven else _from_values(head)


def _as_header(text: str, start: int, is_header: IsHeader) -> list[Layout]:
    if not any(map(str.isalpha, text)):
        return []
    layouts = (Layout(headings(text, separator), start, separator) for separator in _SEPARATORS)
    return [
        layout
        for layout in layouts
        if is_header(["" if _BARE_VALUE.fullmatch(name) else name for name in layout.headings])
    ]


def _proven(layouts: Sequence[Layout], below: Sequence[str], is_header: IsHeader) -> Layout | None:
    """Return the reading in which the columns that matter stand over values.

    Spaces may also lie inside a heading, and a script may write its header with another separator than its
    rows. Either is believed only if it gives exactly a heading for each cell.
    """
    ranked = []
    for separator in (each for each in _SEPARATORS if each != GAP):
        found = [cells(text, separator) for text in below]
        for layout in layouts:
            names, own = layout.headings, layout.separator == separator != " "
            exact = any(len(row) == len(names) for row in found)
            over_values = (
                [name if _VALUE.match(cell) else "" for name, cell in zip(names, row, strict=False)]
                for row in found
            )
            if (own or exact) and any(map(is_header, over_values)):
                rank = own and len(names) > 1, len(names), exact
                ranked.append((rank, Layout(names, layout.start, separator)))
    return max(ranked, key=lambda each: each[0])[1] if ranked else None


def _with_units(layout: Layout, lines: Sequence[Line], source: str) -> Layout:
    """Take a row of units, right under the header, into the headings."""
    if layout.start == len(lines):
        return layout
    number, text = lines[layout.start]
    units, names = cells(text, layout.separator), list(layout.headings)
    if len(units) > len(names) or any(char.isdigit() for char in text) or is_comment(text):
        return layout
    # Under a heading that says "bias [V]", V is a unit too, and a dash is none.
    repeated = all(set(words(unit)) <= set(words(name)) for unit, name in zip(units, names, strict=False))
    if not (repeated or any(column(unit).unit and not column(unit).label for unit in units)):
        return layout
    for place, unit in enumerate(units):
        said, below = column(names[place]).unit, column(unit).unit
        if said and plain(unit) and said != below:
            raise InputError(f"{source}, line {number} gives {names[place]} another unit, {unit}.")
        if plain(unit) and not (said or repeated):
            names[place] += f" [{unit.strip('[]()')}]"
    return Layout(tuple(names), layout.start + 1, layout.separator)


def _from_values(head: Sequence[Line]) -> Layout | None:
    """Return the layout under which most cells are values. A line of words right above them is their header."""

    def shares(separator: str) -> list[float]:
        found = ([] if is_comment(text) else cells(text, separator) for _, text in head)
        return [sum(bool(_BARE_VALUE.fullmatch(cell)) for cell in row) / max(len(row), 1) for row in found]

    if not head:
        return None
    by_separator = {separator: shares(separator) for separator in _SEPARATORS if separator != GAP}
    separator = max(by_separator, key=lambda each: (sum(by_separator[each]), each in head[-1].text))
    valued = by_separator[separator]
    if not any(valued):
        return None
    typical = sorted(share for share in valued if share)[sum(map(bool, valued)) // 2]
    start = next(index for index, share in enumerate(valued) if share >= typical / 2)
    width = max(len(cells(text, separator)) for _, text in head[start:] if not is_comment(text))
    above = headings(head[start - 1].text, separator) if start else ()
    return Layout(above if len(above) == width else ("",) * width, start, separator)
