"""Which columns of a pattern table hold the patterns, their numbers in a codebook, and the powers."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from controller.errors import InputError
from controller.files.columns import MILLIWATTS, Quantity, column, plain, words
from controller.files.tables import Meant, TextTable, listed, number, read_table
from controller.shapes import RealArray

_KEYS = ("pattern_hex", "pattern_bits", "pattern_id", "power_dbm", "power_mw", "power_w", "amplitude")
_PATTERN_WORDS = {"pattern", "patterns", "pat", "hex", "config", "configuration", "codeword", "code", "mask"}
_BINARY_WORDS = {"bits", "bin", "binary", "bitstring"}
_NUMBER_WORDS = {"id", "n", "no", "nr", "num", "number", "index", "idx"}
_NOT_RECEIVED = {"tx", "transmit", "transmitted", "generator", "noise", "std", "predicted", "uncertainty"}
_MAX_ABS_POWER_DBM = 300.0
_FEWEST_BITS = 8


def _names_pattern(name: str) -> bool:
    return not (_PATTERN_WORDS | _BINARY_WORDS).isdisjoint(words(name)) and not column(name).unit


def _names_power(name: str) -> bool:
    said = column(name)
    return said.quantity in (Quantity.POWER, Quantity.AMPLITUDE) and _NOT_RECEIVED.isdisjoint(said.label)


def _is_header(names: Sequence[str], powers: bool) -> bool:
    patterns = [name for name in names if _names_pattern(name)]
    others = [name for name in names if name not in patterns]
    return bool(patterns) and (not powers or any(map(_names_power, others)))


class PatternSheet:
    """Picks each column by its documented name, else by the words of its heading, else by what it holds.

    Attributes:
        notes: Each choice that was not by a documented name.
    """

    def __init__(self, table: TextTable) -> None:
        self.table = table
        self.notes: list[str] = []
        self._used: set[int] = set()

    @classmethod
    def read(cls, path: str | Path, meant: Meant, where: Mapping[str, str], powers: bool) -> Self:
        if unknown := [key for key in meant if key not in _KEYS]:
            raise InputError(
                f"--column {unknown[0]}={meant[unknown[0]]}: expected KEY=COLUMN, with one of these keys: "
                f"{', '.join(_KEYS)}."
            )
        expected = "pattern_hex and power_dbm" if powers else "pattern_hex"
        table = read_table(path, partial(_is_header, powers=powers), expected, meant)
        return cls(table.where(where).renamed(meant))

    def unused(self) -> list[int]:
        return [index for index in range(len(self.table.names)) if index not in self._used]

    def spells_patterns(self) -> bool:
        """Whether the table needs no codebook."""
        return "pattern_id" not in self.table.names and any(map(self._holds_hex, self.unused()))

    def patterns(self) -> tuple[str, list[str], bool]:
        """Return the patterns' column, their texts, and whether those are binary and not hexadecimal."""
        table = self.table
        named = self._named(_names_pattern)
        choices = (
            self._named(lambda name: plain(name) in ("pattern_hex", "pattern_bits")),
            [index for index in named if self._holds_hex(index) or self._holds_bits(index)],
            [index for index in self.unused() if self._holds_hex(index) or self._holds_bits(index)],
        )
        single = [index for index in self.unused() if set(table.texts(index)) <= {"0", "1"}]
        if not any(choices) and len(single) >= _FEWEST_BITS and single[-1] - single[0] == len(single) - 1:
            self._used |= set(single)
            name = f"{table.names[single[0]]} to {table.names[single[-1]]}"
            self.notes.append(f"{table.source}: read {name} as the bits of {len(single)} elements.")
            return name, ["".join(row[single[0] : single[-1] + 1]) for row in table.rows], True
        index = self._one("pattern_hex", *choices, named)
        name, texts = table.names[index], table.texts(index)
        said = set(words(name))
        if (
            "hex" not in said
            and (self._holds_bits(index) or said & _BINARY_WORDS)
            and not self._holds_hex(index)
        ):
            self.notes.append(
                f"{table.source}: the patterns were read as binary, with a digit for each element."
            )
            return name, texts, True
        if all(text.isascii() and text.isdigit() and len(text) < 8 for text in texts):
            numbers = set(map(int, texts))
            counted = len(numbers) >= 10 and max(numbers) - min(numbers) < 2 * len(numbers)
            if "hex" not in said or counted or len(set(map(len, texts))) > 1:
                raise InputError(
                    f"{table.source}: {name} holds {listed(texts, 4)}, which look like the numbers of patterns.",
                    "Give the table of those patterns with --codebook FILE. If these are the patterns "
                    "themselves, write them with 0x in front and with their leading zeros.",
                )
        return name, texts, False

    def entries_in(self, book: Self) -> list[int]:
        """Return the codebook's row for each row of this table."""
        keys = [index for index in book.unused() if len(set(book.table.values(index))) > 1]
        numbered = [index for index in keys if _NUMBER_WORDS & set(words(book.table.names[index]))]
        shared = {plain(book.table.names[index]) for index in numbered or keys}
        named = self._named(_names_pattern)
        index = self._one(
            "pattern_id",
            self._named(lambda name: plain(name) == "pattern_id"),
            named,
            self._named(lambda name: plain(name) in shared and not name.startswith("column ")),
            [index for index in self.unused() if all(text.isdigit() for text in self.table.texts(index))],
        )
        wanted = self.table.values(index)
        fitting = [key for key in keys if set(wanted) <= set(book.table.values(key))]
        alike = [key for key in keys if plain(book.table.names[key]) == plain(self.table.names[index])]
        if found := alike or [key for key in numbered if key in fitting] or numbered or fitting:
            if len(found) > 1:
                raise InputError(
                    f"{book.table.source}: {listed(book.table.names[key] for key in found)} could each "
                    "number the patterns.",
                    f"Call the right one {self.table.names[index]}.",
                )
            held = book.table.values(found[0])
        else:
            held = book._counted(wanted)
        rows: dict[float | str, int] = {}
        for row, value in enumerate(held):
            if rows.setdefault(value, row) != row:
                raise InputError(f"{book.table.place(row)} repeats the number of an earlier pattern.")
        for row, value in enumerate(wanted):
            if value not in rows:
                raise InputError(
                    f"{self.table.place(row)}: {book.table.source} has no pattern {self.table.rows[row][index]!r}."
                )
        return [rows[value] for value in wanted]

    def _counted(self, wanted: Sequence[float | str]) -> list[float | str]:
        """Number a codebook that has no numbers, if those that are wanted show where counting starts."""
        count = len(self.table.rows)
        if (0 in wanted) == (count in wanted):
            raise InputError(
                f"{self.table.source} does not number its patterns, and they may count from 0 or from 1.",
                "Add a column named id.",
            )
        return [float(row + (count in wanted)) for row in range(count)]

    def power_dbm(self) -> RealArray:
        table = self.table
        named = self._named(_names_power)
        varying = [index for index in named if len(set(table.texts(index))) > 1]
        unknown = self._named(lambda name: column(name).quantity is Quantity.OTHER)
        index = self._one(
            "power_dbm",
            self._named(lambda name: name in _KEYS[3:-1]),
            self._named(lambda name: plain(name) == "power_dbm"),
            [index for index in varying if column(table.names[index]).quantity is Quantity.POWER],
            varying,
            [index for index in unknown if self._holds_dbm(index)],
            named,
        )
        name = table.names[index]
        unit = column(name).unit
        if not unit and table.rows[0][index].lower().endswith("dbm"):
            table, unit = table.renamed({"power_dbm": index + 1}), "dbm"
        values = table.numbers(index)
        if unit in MILLIWATTS or (name == "amplitude" and values.min() > 0):
            if values.min() <= 0:
                raise InputError(f"{table.place(int(values.argmin()))}: {name} should be above 0.")
            values = 10 * np.log10(values * MILLIWATTS[unit] if unit else values**2)
        elif not unit and values.min() >= 0:
            raise InputError(
                f"{table.source}: {name} has no unit and no negative value, so it may be in dBm or linear.",
                f"Say which with --column power_dbm={index + 1}, power_mw={index + 1} or amplitude={index + 1}.",
            )
        if (wild := np.flatnonzero(abs(values) > _MAX_ABS_POWER_DBM)).size:
            raise InputError(
                f"{table.place(int(wild[0]))}: {name} should be within ±{_MAX_ABS_POWER_DBM:g}, "
                f"got {values[wild[0]]:g}.",
                "Remove failed readings, and check that a spreadsheet has not dropped the decimal mark.",
            )
        return values + 30 * (unit == "dbw")

    def _named(self, fits: Callable[[str], bool]) -> list[int]:
        return [index for index in self.unused() if fits(self.table.names[index])]

    def _one(self, key: str, *choices: Sequence[int]) -> int:
        """Take the column that the first choice with any gives, if it gives only one."""
        found, names = next(filter(None, choices), ()), self.table.names
        if len(found) != 1:
            cause = (
                f"{listed(names[index] for index in found)} could each be"
                if found
                else "no column looks like"
            )
            raise InputError(
                f"{self.table.source}: {cause} {key}. Its columns are: {listed(names)}.",
                f"Say which it is with --column {key}=COLUMN, by its name or its number from 1."
                + " For numbers in place of patterns, add --codebook FILE."
                * (key == "pattern_hex" and not found),
            )
        self._used.add(found[0])
        if plain(names[found[0]]) not in _KEYS:
            self.notes.append(f"{self.table.source}: read {names[found[0]]} as {key}.")
        return found[0]

    def _most(self, index: int, pattern: str) -> bool:
        """Most, and not all, so that one bad cell is reported with its line."""
        texts = [row[index] for row in self.table.rows[:200]]
        return 2 * sum(bool(re.fullmatch(pattern, text, re.IGNORECASE)) for text in texts) > len(texts)

    def _holds_hex(self, index: int) -> bool:
        # 5e9 is a number, and 0b01 is binary.
        texts = (row[index] for row in self.table.rows[:200])
        lettered = any(
            re.search("[a-f]", text, re.I) and not re.fullmatch(r"\d+e\d+|0b[01]+", text, re.I)
            for text in texts
        )
        return self._most(index, r"[#!]?0x[\w\s]+") or (
            lettered and self._most(index, r"[0-9a-f][0-9a-f\s_]+")
        )

    def _holds_bits(self, index: int) -> bool:
        varies = len(self.table.rows) == 1 or len(set(self.table.texts(index))) > 1
        return varies and self._most(index, rf"(0b|[\[(])?([01][\s_,;]*){{{_FEWEST_BITS},}}[\])]?")

    def _holds_dbm(self, index: int) -> bool:
        values = np.array([number(text, "dbm") for text in self.table.texts(index)])
        values = values[np.isfinite(values)]
        return len(set(values)) > 1 and bool((values < 0).all())
