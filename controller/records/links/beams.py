"""Beam patterns, computed from the model with a point's own W, φ and channels. None of this is measured.

A bench's RF chains have unknown phases, so W alone says nothing about directions, nor φ without the wave that
lights the surface. The cascades hold both. Each pattern is therefore taken about a direction that they fix:
turning a far-field channel from θ0 to θ only multiplies element n by exp(−j2π x_n (sin θ − sin θ0)).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.model.arrays import Grid
from controller.model.units import SPEED_OF_LIGHT_M_S
from controller.records.point import Point
from controller.shapes import ComplexArray, RealArray

_STEPS = 1441


@dataclass(frozen=True, eq=False)
class Beams:
    """The power sent in each direction of the horizontal plane.

    Attributes:
        directions: The azimuth in degrees; or, with `relative_to`, sin θ less that of the named direction.
        power: Shape (directions, K + M): one column for each column of W.
        marks: Where the target, the users or the surface lie on that axis.
    """

    directions: RealArray
    power: RealArray
    marks: dict[str, float]
    relative_to: str = ""


def surface_layout(settings: Mapping[str, Any], elements: int) -> Grid:
    """Return the surface's grid from dotted settings; one row, if they do not describe this many elements."""
    rows, columns = settings.get("surface.rows", 1), settings.get("surface.columns", elements)
    if rows * columns != elements:
        rows, columns = 1, elements
    return Grid(
        rows, columns, _pitch(settings, "surface.pitch_across_m"), _pitch(settings, "surface.pitch_down_m")
    )


def surface_beams(point: Point, settings: Mapping[str, Any]) -> Beams | None:
    """Return what the surface reflects, in the cut through the target, or else through the first user."""
    cascades = _cascades(point)
    if not cascades or not {"W", "phi"} <= point.arrays.keys():
        return None
    reference = next(iter(cascades))
    cascade, phases = cascades.pop(reference), point.arrays["phi"]
    if len(cascade) != len(phases):
        return None
    grid = surface_layout(settings, len(phases))
    if grid.columns < 2 or not cascade.any():
        return None
    theta2 = point.arrays.get("channel_theta2")
    origin = 0.0 if theta2 is None else math.sin(theta2)
    sines = _sines(grid.pitch_across, absolute=theta2 is not None)
    # Rows add in phase along this cut, so only columns need turning.
    turns = np.exp(-2j * np.pi * np.outer(sines - origin, grid.across[: grid.columns]))

    def by_column(values: ComplexArray) -> ComplexArray:
        return np.asarray(values.reshape(grid.rows, grid.columns, -1).sum(axis=0))

    power = np.abs(turns @ by_column(phases[:, None] * cascade @ point.arrays["W"])) ** 2
    marks = {reference: origin}
    for name, user in cascades.items():
        # A user lies where the reference's cascade, turned, best matches the user's own.
        match = np.abs(turns.conj() @ by_column((user * cascade.conj()).sum(axis=1)))[:, 0]
        marks[name] = float(sines[match.argmax()])
    return _beams(sines, power, marks, reference if theta2 is None else "")


def beam_caveat(point: Point) -> str:
    """Return a sentence to add to a caption, if the point's channels leave the surface's beam in doubt."""
    # One antenna is sounded from magnitudes, and conjugate channels give the same ones.
    if len(point.arrays.get("W", ())) == 1 and "sounding_error_db" in point.values:
        return " The channels were sounded from one antenna, so the beam may be mirrored or blurred."
    return ""


def station_beams(point: Point, settings: Mapping[str, Any]) -> Beams | None:
    """Return what the BS radiates: by azimuth if its chains are ideal, else about the surface's direction."""
    arrays, cascades = point.arrays, _cascades(point)
    if not cascades or len(arrays.get("W", ())) < 2:
        return None
    grid = Grid(1, len(arrays["W"]), _pitch(settings, "radio.antenna_pitch_m"))
    # Every cascade's rows are, but for scatter, one vector: the steering to the surface times the chains.
    rows = np.concatenate(list(cascades.values()))
    to_surface = np.linalg.eigh(rows.T @ rows.conj())[1][:, -1]
    ideal = "channel_theta1" in arrays and np.array_equal(arrays["channel_C_t"], arrays["channel_C_t_rx"])
    sines = _sines(grid.pitch_across, absolute=ideal)
    turns = np.exp(-2j * np.pi * np.outer(sines, grid.across))
    if not ideal:
        return _beams(sines, np.abs(turns * to_surface @ arrays["W"]) ** 2, {"surface": 0.0}, "surface")
    surface = float(sines[np.abs(turns.conj() @ to_surface).argmax()])
    marks = {"surface": surface, "target": math.sin(arrays["channel_theta1"])}
    return _beams(sines, np.abs(turns @ arrays["W"]) ** 2, marks, "")


def _cascades(point: Point) -> dict[str, ComplexArray]:
    """Return the cascade to the target, if there is one, and then to each user."""
    target = {"target": point.arrays["channel_C_t"]} if "channel_C_t" in point.arrays else {}
    return target | {
        f"user{number}": user for number, user in enumerate(point.arrays.get("channel_C", ()), 1)
    }


def _pitch(settings: Mapping[str, Any], key: str) -> float:
    """Return a pitch in wavelengths."""
    pitch_m, carrier_hz = settings.get(key), settings.get("radio.carrier_hz")
    return float(pitch_m * carrier_hz / SPEED_OF_LIGHT_M_S) if pitch_m and carrier_hz else 0.5


def _sines(pitch: float, absolute: bool) -> RealArray:
    """Return sin θ over the half plane; or differences of sines, over one period of the pattern."""
    if absolute:
        return np.sin(np.linspace(-np.pi / 2, np.pi / 2, _STEPS))
    return np.linspace(-1, 1, _STEPS) * min(0.5 / pitch, 2)


def _beams(sines: RealArray, power: RealArray, marks: dict[str, float], relative_to: str) -> Beams:
    if relative_to:
        return Beams(sines, power, marks, relative_to)
    degrees = {name: math.degrees(math.asin(sine)) for name, sine in marks.items()}
    return Beams(np.degrees(np.arcsin(sines)), power, degrees)
