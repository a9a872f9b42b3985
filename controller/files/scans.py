"""Scan files: what a receiver read under each pattern, at one or more positions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.arrays import read_arrays
from controller.files.entries import Entries, long_axes, shape_text
from controller.files.selection import Selection
from controller.model.arrays import Grid
from controller.shapes import AnyArray, ComplexArray, RealArray

SCAN_FORMAT = 1
_KEYS = ("states", "response", "power_dbm", "format")
_FEWEST_PATTERNS = 6


@dataclass(frozen=True, eq=False)
class ScanFile:
    """A scan, as the estimator takes it.

    Attributes:
        phases: Each element's reflection under each pattern, shape (patterns, N).
        readings: Shape (positions, patterns): complex responses, or amplitudes where only the power was read.
    """

    phases: ComplexArray
    readings: AnyArray


def read_scan(path: str | Path, surface: Grid, reflections: ComplexArray | None) -> ScanFile:
    """Read a .npz or .mat scan of a surface whose states have these reflections, if they are known."""
    selection = Selection(lambda name: name in _KEYS)
    arrays = read_arrays(path, selection)
    entries = Entries(arrays)
    try:
        if entries.has("format") and (version := entries.number("format", "the version")) > SCAN_FORMAT:
            raise InputError(f"it has the newer format {version:g}.", "Upgrade risloop.")
        key = next((key for key in ("response", "power_dbm") if entries.has(key)), None)
        if key is None or not entries.has("states"):
            raise InputError(
                f"a scan needs states, and response or power_dbm; found {', '.join(selection.seen) or 'nothing'}."
            )
        states = _states(entries, surface)
        return ScanFile(_phases(states, reflections), _readings(entries, key, len(states)))
    except InputError as error:
        raise InputError(f"{path}: {error.cause}", error.remedy) from None


def _states(entries: Entries, surface: Grid) -> RealArray:
    shape, layout = long_axes(entries.shape("states")), (surface.rows, surface.columns)
    if len(shape) == 3 and shape[1:] == layout:
        states = entries.array("states", shape, "patterns × rows × columns")
    elif len(shape) == 2 and surface.size in shape:
        states = entries.array("states", (shape[0] * shape[1] // surface.size, surface.size), "patterns × N")
    else:
        raise InputError(
            f"states should be patterns × {surface.size}, for a {shape_text(layout)} surface, "
            f"got {shape_text(entries.shape('states'))}.",
            "Check surface.rows and surface.columns. Each pattern lists its elements row by row.",
        )
    if (states != states.real.round()).any():
        raise InputError("states should hold whole numbers, each element's state counted from 0.")
    numbers = states.real.reshape(len(states), -1)
    if (distinct := len(np.unique(numbers, axis=0))) < _FEWEST_PATTERNS:
        raise InputError(f"a scan needs at least {_FEWEST_PATTERNS} different patterns, got {distinct}.")
    return numbers


def _phases(states: RealArray, reflections: ComplexArray | None) -> ComplexArray:
    values = np.unique(states)
    if values.size == 2 and (reflections is None or reflections.size == 2):
        # The fit's free gains take up any two reflections, so it does not matter how the two are numbered.
        pair = np.array([1, -1], complex) if reflections is None else reflections
        return np.asarray(pair[(states == values[1]).astype(int)])
    if reflections is None:
        raise InputError(
            f"states has {values.size} values, and the config does not say what they reflect.",
            "Set surface.bits or surface.states.",
        )
    if values[0] < 0 or values[-1] >= reflections.size:
        raise InputError(
            f"states runs from {values[0]:g} to {values[-1]:g}, but the surface's are 0 to {reflections.size - 1}.",
            "Count them from 0, or check surface.bits and surface.states.",
        )
    return np.asarray(reflections[states.astype(int)])


def _readings(entries: Entries, key: str, patterns: int) -> AnyArray:
    shape = long_axes(entries.shape(key))
    if patterns not in shape or len(shape) > 2:
        raise InputError(
            f"{key} should be positions × {patterns}, one column for each pattern of states, "
            f"got {shape_text(entries.shape(key))}."
        )
    values = entries.array(key, (int(np.prod(shape)) // patterns, patterns), "positions × patterns")
    if key == "response":
        if not values.imag.any():
            raise InputError("response has no phase; expected complex numbers.", "Save powers as power_dbm.")
        return values
    if values.imag.any() or np.abs(values).max() > 400:
        raise InputError("power_dbm should hold real powers in dBm.", "Save complex readings as response.")
    if values.real.min() >= 0 and values.real.max() < 0.1:
        raise InputError("power_dbm lies between 0 and 0.1, and looks like watts.", "Convert it to dBm.")
    return np.asarray(10 ** (values.real / 20))
