"""One-bit patterns as hexadecimal text, and tables of them with their measured powers.

The first digit's highest bit is element 0, the top left seen from the front. Where the number of elements is
no multiple of four, zeros fill the last digit.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.pattern_columns import PatternSheet
from controller.files.pooling import pooling
from controller.files.tables import Meant
from controller.shapes import IntArray, RealArray


@dataclass(frozen=True, eq=False)
class PatternTable:
    """The rows of a pattern table.

    Attributes:
        texts: Each pattern in hexadecimal, as the file spells it if it does.
        bits: Shape (P, N).
        power_dbm: Shape (P,), or None where powers were not asked for.
        notes: How the columns were understood, for the user to see.
        pooled: A warning, if the rows seem to mix frequencies, positions or other conditions.
    """

    texts: tuple[str, ...]
    bits: IntArray
    power_dbm: RealArray | None
    notes: tuple[str, ...] = ()
    pooled: str | None = None


def parse_pattern(text: str, elements: int) -> IntArray:
    """Return a pattern's bits, shape (elements,), from hex digits with or without 0x."""
    return _bits(text, elements).astype(np.int64)


def format_pattern(bits: IntArray) -> str:
    """Return 0x and the pattern's digits, in upper case."""
    bits = np.ravel(bits)
    if not np.isin(bits, (0, 1)).all():
        raise InputError("Only a pattern of one bit an element can be written in hexadecimal.")
    return "0x" + np.packbits(bits.astype(np.uint8)).tobytes().hex().upper()[: -(-bits.size // 4)]


def read_patterns(
    path: str | Path,
    elements: int | None = None,
    powers: bool = True,
    *,
    columns: Meant | None = None,
    where: Mapping[str, str] | None = None,
    codebook: str | Path | None = None,
) -> PatternTable:
    """Read a table's patterns, and with `powers` the power that was measured under each.

    Args:
        elements: N; by default what the table's usual pattern gives.
        columns: Which column is which, where the headings and the contents do not tell.
        where: Only the rows with these values are read.
        codebook: A table of patterns, for a table that has only their numbers.
    """
    sheet = PatternSheet.read(path, columns or {}, where or {}, powers)
    if codebook is None or sheet.spells_patterns():
        texts, bits = _patterns(sheet, elements)
    else:
        book = PatternSheet.read(codebook, {}, {}, powers=False)
        texts, bits = _patterns(book, elements)
        entries = sheet.entries_in(book)
        texts, bits = [texts[entry] for entry in entries], bits[entries]
    power_dbm = sheet.power_dbm() if powers else None
    pooled = None if power_dbm is None else pooling(sheet.table, sheet.unused(), bits, power_dbm)
    return PatternTable(tuple(texts), bits, power_dbm, tuple(sheet.notes), pooled)


def _patterns(sheet: PatternSheet, elements: int | None) -> tuple[list[str], IntArray]:
    name, texts, binary = sheet.patterns()
    digits = [re.sub(r"^0b|[\s_,;\[\]()]", "", text) if binary else _digits(text) for text in texts]
    if elements is None:
        lengths = Counter(map(len, digits))
        elements = (1 if binary else 4) * max(lengths, key=lambda length: (lengths[length], length))
    if elements > limits.MAX_ELEMENTS:
        raise InputError(
            f"{sheet.table.source}: the patterns have {elements} elements; the limit is {limits.MAX_ELEMENTS}."
        )
    rows = []
    for row, text in enumerate(digits if binary else texts):
        try:
            rows.append((_binary if binary else _bits)(text, elements))
        except InputError as error:
            raise InputError(f"{sheet.table.place(row)}, {name}: {error.cause}", error.remedy) from None
    return list(map(format_pattern, rows)) if binary else texts, np.array(rows)


def _binary(digits: str, elements: int) -> IntArray:
    if len(digits) != elements or digits.strip("01") or not digits:
        raise InputError(f"The pattern is {digits!r:.40}; expected {elements} digits, each 0 or 1.")
    return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))


def _digits(text: str) -> str:
    """Return the text less its spacing and its prefix, which may be the board's own (!0x or #0X)."""
    return re.sub(r"^[!#]?0[xX]", "", re.sub(r"[\s_]", "", text))


def _bits(text: str, elements: int) -> IntArray:
    digits, count = _digits(text), -(-elements // 4)
    if not digits:
        raise InputError("The pattern is empty; expected hex digits.")
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", digits):
        raise InputError(
            f"The pattern {text!r} was rounded to a number, as spreadsheets do, and its digits are lost.",
            "Write patterns with 0x in front, or import their column as text.",
        )
    if stray := re.search(r"[^0-9a-fA-F]", digits):
        raise InputError(f"The pattern holds {stray.group()!r}; expected only the hex digits 0-9 and A-F.")
    if len(digits) != count:
        raise InputError(
            f"The pattern has {len(digits)} hex digits; expected {count}, for {elements} elements.",
            "Keep its leading zeros, and check that it is not cut off." if len(digits) < count else "",
        )
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(digits + "0" * (count % 2)), np.uint8))
    if bits[elements:].any():
        raise InputError(
            f"The pattern sets a bit past its {elements} elements.",
            "Element 0 is the first digit's highest bit; fill the last digit with zeros.",
        )
    return bits[:elements]
