"""A run as arrays: one name for each quantity, with the point as the first axis."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from controller.config.parts import RADAR
from controller.records.database import LINK_COLUMNS
from controller.records.point import Point
from controller.shapes import AnyArray

LEVELS = LINK_COLUMNS[1:]


def setting_name(key: str) -> str:
    """Return a campaign's key as a name that MATLAB accepts: design.power_dbm is set_design_power_dbm."""
    return "set_" + re.sub(r"[^A-Za-z0-9]", "_", key)


def link_order(link: str) -> tuple[bool, int, str]:
    """Sort user2 before user10, and the radar last."""
    return link == RADAR, len(link), link


def as_arrays(points: Iterable[Point]) -> dict[str, AnyArray]:
    """Return the points' levels as (points, links), their values as (points,) and their arrays stacked."""
    scalars: dict[str, dict[int, Any]] = defaultdict(dict, point={}, time={}, good={}, flags={})
    arrays: dict[str, dict[int, AnyArray]] = defaultdict(dict)
    levels: dict[str, dict[int, AnyArray]] = defaultdict(dict)
    count = 0
    for row, point in enumerate(points):
        count += 1
        own = {"point": point.index, "time": point.time, "good": not point.flags}
        swept = {setting_name(key): value for key, value in point.settings.items()}
        for name, value in {**point.values, **swept, **own, "flags": "; ".join(point.flags)}.items():
            scalars[name][row] = value
        for name, array in point.arrays.items():
            arrays[name][row] = array
        for link in point.links:
            levels[link.link][row] = np.array([getattr(link, name) for name in LEVELS], dtype=float)

    links = sorted(levels, key=link_order)
    table = np.full((len(LEVELS), count, len(links)), np.nan)
    for column, name in enumerate(links):
        for row, values in levels[name].items():
            table[:, row, column] = values
    return {
        "link": np.array(links, dtype=str),
        **dict(zip(LEVELS, table, strict=True)),
        **{name: _column(values, count) for name, values in scalars.items()},
        **{name: _stacked(arrays.pop(name), count) for name in list(arrays)},
    }


def _column(values: Mapping[int, Any], count: int) -> AnyArray:
    cells = [values.get(row) for row in range(count)]
    if all(cell is None or isinstance(cell, int | float) for cell in cells):
        numbers = np.array([np.nan if cell is None else cell for cell in cells])
        return numbers.astype(float) if numbers.dtype == object else numbers
    words = ("" if cell is None else cell if isinstance(cell, str) else json.dumps(cell) for cell in cells)
    return np.array(list(words), dtype=str)


def _stacked(arrays: Mapping[int, AnyArray], count: int) -> AnyArray:
    """Stack the arrays, padded to the largest with NaN (−1 for integers, "" for text)."""
    rank = max(array.ndim for array in arrays.values())
    shapes = {row: (1,) * (rank - array.ndim) + array.shape for row, array in arrays.items()}
    dtype = np.result_type(*{array.dtype for array in arrays.values()})
    if dtype.kind == "u":
        dtype = np.dtype(np.int64)
    padding = {"i": -1, "b": False, "U": ""}.get(dtype.kind, np.nan)
    stack = np.full((count, *map(max, zip(*shapes.values(), strict=True))), padding, dtype=dtype)
    for row, array in arrays.items():
        corner: tuple[int | slice, ...] = (row, *map(slice, shapes[row]))
        stack[corner] = array
    return stack
