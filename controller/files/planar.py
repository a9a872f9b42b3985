"""What a channel file may say of its surface's layout, and the derivatives in θ2 that follow."""

import math

import numpy as np

from controller.errors import InputError
from controller.files.entries import Entries
from controller.model.arrays import Grid
from controller.shapes import AnyArray, ComplexArray

LAYOUT_KEYS = ("surface_rows", "surface_pitch_wavelengths", "surface_origin", "theta2_axis", "theta2_other")


def stated_grid(entries: Entries, elements: int) -> Grid | None:
    """Return the surface's layout, or None where the file says nothing of it."""
    if not (entries.has("surface_rows") or entries.has("surface_pitch_wavelengths")):
        return None
    rows = entries.number("surface_rows", "a count") if entries.has("surface_rows") else 1.0
    if not (rows >= 1 and rows.is_integer() and elements % rows == 0):
        raise InputError(f"surface_rows should be a whole number that divides N = {elements}, got {rows:g}.")
    pitches = [0.5]
    if entries.has(key := "surface_pitch_wavelengths"):
        pitches = entries.reals(key, min(entries.length(key), 2), "across and down")
        if min(pitches) <= 0:
            raise InputError(f"{key} should be positive, got {min(pitches):g}.")
    return Grid(int(rows), elements // int(rows), pitches[0], pitches[-1])


def grid_arrays(grid: Grid) -> dict[str, AnyArray]:
    """Return the arrays that `stated_grid` reads."""
    return {
        "surface_rows": np.array(grid.rows),
        "surface_pitch_wavelengths": np.array([grid.pitch_across, grid.pitch_down]),
    }


def surface_slope(entries: Entries, grid: Grid, theta2: float) -> ComplexArray:
    """Return (∂a/∂θ2) / a for each element, with a as in `Grid.steering` but about the file's origin."""
    unstated = [key for key in ("surface_origin", "theta2_axis") if not entries.has(key)]
    if grid.rows > 1 and unstated:
        raise InputError(
            f"the surface has {grid.rows} rows, so the file must state {' and '.join(unstated)} for the CRB.",
            "Set surface_origin to 'corner' or 'centre', and theta2_axis to 'azimuth' or 'elevation'.",
        )
    across, down = grid.across, grid.down
    if entries.has(key := "surface_origin") and entries.word(key, ("corner", "centre", "center")) != "corner":
        across, down = across - across.mean(), down - down.mean()
    other = entries.angle("theta2_other") if entries.has("theta2_other") else 0.0
    if entries.has(key := "theta2_axis") and entries.word(key, ("azimuth", "elevation")) == "elevation":
        path_slope = down * math.cos(theta2) - across * math.sin(other) * math.sin(theta2)
    else:
        path_slope = across * math.cos(theta2) * math.cos(other)
    return np.asarray(-2j * np.pi * path_slope)
