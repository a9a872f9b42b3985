"""The readings of a search so far."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np

from controller.records.flags import Flag
from controller.records.search.roles import Purpose
from controller.shapes import IntArray

LOST_DBM = -300.0
"""Stands for the level of a signal that a radio could not find."""


@dataclass(frozen=True)
class Sample:
    """What a receiver gave. `phase` is in radians, and NaN where it measures none."""

    power_dbm: float
    phase: float = math.nan
    flags: tuple[Flag, ...] = ()


@dataclass(frozen=True)
class Forecast:
    """A model's prediction of a reading, less the drift. `spread_db` is one standard deviation."""

    level_dbm: float
    spread_db: float
    trusted: bool


@dataclass(frozen=True, eq=False)
class Request:
    """A reading to take. `states` has one entry for each group."""

    states: IntArray
    purpose: Purpose


@dataclass(frozen=True)
class Breakdown:
    """The bench has stopped responding, and should be opened anew before the next reading."""

    cause: str


@dataclass(frozen=True, eq=False)
class Result:
    """A method's chosen pattern.

    Attributes:
        readings: The fresh readings that were taken of it, after it had been chosen.
    """

    method: str
    states: IntArray
    readings: list["Entry"]

    @property
    def good(self) -> list["Entry"]:
        return [entry for entry in self.readings if not entry.flags]

    @property
    def counted(self) -> list["Entry"]:
        """The good readings, or for want of any the doubtful ones."""
        return self.good or self.readings

    @property
    def level_dbm(self) -> float:
        return float(np.mean([entry.level_dbm for entry in self.counted]))


@dataclass(eq=False)
class Entry:
    """One reading. Its drift and its flags may change until a reference has vouched for it.

    Attributes:
        index: Its place in the whole run, from 0; `number` is its place in its method, from 1.
        drift_db, drift_rad: How far the bench had drifted since the search began.
        result: On a method's last reading, what it found.
    """

    index: int
    method: str
    number: int
    purpose: Purpose
    states: IntArray
    sample: Sample
    forecast: Forecast | None = None
    drift_db: float = 0.0
    drift_rad: float = 0.0
    flags: list[Flag] = field(default_factory=list)
    result: Result | None = None

    @property
    def level_dbm(self) -> float:
        """The reading less the drift."""
        return self.sample.power_dbm - self.drift_db

    def shows(self, states: IntArray) -> bool:
        return bool(np.array_equal(self.states, states))


ValueT = TypeVar("ValueT")
Steps: TypeAlias = Generator[Request | Breakdown, tuple[IntArray, Sample] | None, ValueT]
"""A part of a search. It yields what it needs, and for a request is sent the pattern and what was read."""
