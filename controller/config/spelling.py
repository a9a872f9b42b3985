"""Keeping a board's codes as they were typed: firmware that wants 3.50 may not take 3.5."""

import tomllib
from typing import Any


def parse_toml(text: str) -> dict[str, Any]:
    """Return a TOML text's table. In a list called `codes`, a number that a float would respell stays text."""
    table = tomllib.loads(text)
    if "codes" in text:
        _take_codes(table, tomllib.loads(text, parse_float=_as_typed))
    return table


def _as_typed(text: str) -> float | str:
    digits = text.replace("_", "")
    return float(digits) if repr(float(digits)) == digits or not digits[-1].isdigit() else digits


def _take_codes(table: dict[str, Any], typed: dict[str, Any]) -> None:
    for key, value in table.items():
        if key == "codes" and isinstance(value, list):
            table[key] = typed[key]
        elif isinstance(value, dict):
            _take_codes(value, typed[key])
