"""One-bit patterns as hexadecimal text, and tables of them with their measured powers.

The first digit's highest bit is element 0, the top left seen from the front. Where the number of elements is
no multiple of four, zeros fill the last digit.
"""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.tables import read_table
from controller.shapes import IntArray, RealArray

_MAX_ABS_POWER_DBM = 300.0


@dataclass(frozen=True, eq=False)
class PatternTable:
    """The rows of a pattern table.

    Attributes:
        texts: Each pattern as the file spells it.
        bits: Shape (P, N).
        power_dbm: Shape (P,), or None where powers were not asked for.
    """

    texts: tuple[str, ...]
    bits: IntArray
    power_dbm: RealArray | None


def parse_pattern(text: str, elements: int) -> IntArray:
    """Return a pattern's bits, shape (elements,), from hex digits with or without 0x."""
    return _bits(text, elements).astype(np.int64)


def format_pattern(bits: IntArray) -> str:
    """Return 0x and the pattern's digits, in upper case."""
    bits = np.ravel(bits)
    if not np.isin(bits, (0, 1)).all():
        raise InputError("Only a pattern of one bit an element can be written in hexadecimal.")
    return "0x" + np.packbits(bits.astype(np.uint8)).tobytes().hex().upper()[: -(-bits.size // 4)]


def read_patterns(path: str | Path, elements: int | None = None, powers: bool = True) -> PatternTable:
    """Read the column `pattern_hex`, and with `powers` the column `power_dbm`.

    Args:
        elements: N; by default four for each digit of the table's usual pattern.
    """
    needed = ["pattern_hex", "power_dbm"] if powers else ["pattern_hex"]
    table = read_table(path, lambda names: set(needed) <= set(names), " and ".join(needed))
    texts = table.texts("pattern_hex")
    if elements is None:
        lengths = Counter(len(_digits(text)) for text in texts)
        elements = 4 * max(lengths, key=lambda length: (lengths[length], length))
    if elements > limits.MAX_ELEMENTS:
        raise InputError(
            f"{path}: the patterns have {elements} elements; the limit is {limits.MAX_ELEMENTS}."
        )
    rows = []
    for row, text in enumerate(texts):
        try:
            rows.append(_bits(text, elements))
        except InputError as error:
            raise InputError(f"{table.place(row)}, pattern_hex: {error.cause}", error.remedy) from None
    power_dbm = table.numbers("power_dbm", "dbm") if powers else None
    if power_dbm is not None and (wild := np.flatnonzero(abs(power_dbm) > _MAX_ABS_POWER_DBM)).size:
        raise InputError(
            f"{table.place(int(wild[0]))}: power_dbm should be within ±{_MAX_ABS_POWER_DBM:g}, "
            f"got {power_dbm[wild[0]]:g}.",
            "Remove failed readings, and check that a spreadsheet has not dropped the decimal mark.",
        )
    return PatternTable(tuple(texts), np.array(rows), power_dbm)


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
