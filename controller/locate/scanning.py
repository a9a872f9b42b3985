"""Sending a row of patterns, and keeping the radar's response to each."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.parts import RADAR
from controller.errors import DeviceError
from controller.jobs.observer import Observer
from controller.loop.air import LOST_REMEDY, Air
from controller.loop.listening import Pilots
from controller.model.units import dbm_to_watts
from controller.records.flags import Flag
from controller.shapes import ComplexArray

_LOST_AT_THE_START = 8
_LEAST_HEARD = 12


@dataclass(frozen=True, eq=False)
class Responses:
    """What the radar heard under each pattern.

    Attributes:
        phases: Shape (P, N).
        matrices: The response from each transmit antenna to each receive antenna, shape (P, M, M); NaN where the
            frame was lost.
        noise: The variance of the noise in one entry.
        doubts: What was wrong with the captures.
    """

    phases: ComplexArray
    matrices: ComplexArray
    noise: float
    doubts: tuple[Flag, ...] = ()

    @property
    def heard(self) -> np.typing.NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.matrices).all(axis=(1, 2)))


def hear_pilots(air: Air, scale: float, frames: int) -> tuple[ComplexArray, float]:
    """Return the radar's response to the sounding precoder that is on air, and its noise; NaN if it was lost."""
    if (heard := Pilots(air).hear(RADAR, frames)) is None:
        return np.full((air.frame.antennas,) * 2, np.nan, complex), math.nan
    return heard.response / scale, heard.noise / scale**2


def require_frames(air: Air, heard: int, sent: int, least: int) -> None:
    if heard < least:
        reasons = " ".join(f"{doubt.detail}." for doubt in air.doubts)
        raise DeviceError(
            f"The radar found the frame under only {heard} of {sent} patterns. {reasons}", LOST_REMEDY
        )


def scan(air: Air, patterns: ComplexArray, task: str, observer: Observer) -> Responses:
    """Send a pilot from each antenna under each pattern, and fall silent."""
    precoder = air.frame.sounding_precoder(dbm_to_watts(air.config.design.power_dbm))
    matrices, noise = np.empty((len(patterns), *(air.frame.antennas,) * 2), complex), np.empty(len(patterns))
    for index, phases in enumerate(patterns):
        observer.progress(task, index, len(patterns))
        matrices[index], noise[index] = hear_pilots(
            air, air.send(phases, precoder), air.config.locate.average
        )
        air.confirm()
        if index + 1 == _LOST_AT_THE_START:
            require_frames(air, int(np.isfinite(noise[: index + 1]).sum()), index + 1, 1)
    air.silence()
    require_frames(air, int(np.isfinite(noise).sum()), len(patterns), max(_LEAST_HEARD, len(patterns) // 2))
    return Responses(patterns, matrices, float(np.nanmedian(noise)), tuple(air.doubts))
