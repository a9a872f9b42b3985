"""What the readings of the reference pattern show: the meter's noise, the drift, and whether the bench responds."""

import math
from itertools import pairwise

import numpy as np
from scipy import special

from controller.power.drift import followed
from controller.power.evidence import USUAL_NOISE_DB
from controller.power.fitting import NEPERS_PER_DB
from controller.search.journal import Entry
from controller.shapes import RealArray

_WINDOW = 32  # readings of the reference
_LEAST_JUMP_DB = 1.0
_RESOLUTION_DB = 0.02
_STEADY_RAD = 0.7
_BY_CHANCE = 2e-3


class Reference:
    """One reference pattern, for as long as the room stays the same.

    Attributes:
        steady_phase: Whether the readings have a phase that repeats well enough to be used.
    """

    def __init__(self, first: Entry) -> None:
        self.states = first.states
        self.steady_phase = True
        self._times: list[float] = []
        self._levels: list[float] = []
        self._phases: list[float] = []
        self._differences: list[float] = []
        self._start_db = self._now_db = first.sample.power_dbm
        self._step_db = self._now_rad = 0.0

    @property
    def noise_db(self) -> float:
        """The rms error of one reading. The usual value counts as two observations of it."""
        squares = np.square(self._differences) / 2
        return math.sqrt((squares.sum() + 2 * USUAL_NOISE_DB**2) / (len(squares) + 2))

    @property
    def tolerance_db(self) -> float:
        """How far two readings of one pattern may differ. It is wider while the noise is little known."""
        return max(5 * (1 + 3 / (len(self._differences) + 2)) * self.noise_db, _LEAST_JUMP_DB)

    @property
    def level_dbm(self) -> float:
        """The reference's level, less the drift."""
        return self._start_db

    def jump_db(self, entry: Entry) -> float:
        """Return how far a reading of the reference is from what was expected."""
        return entry.sample.power_dbm - self._step_db - self._now_db

    def note_repeat(self, first: Entry, second: Entry) -> None:
        """Learn of the noise from two readings, of which one may have been spoiled."""
        self._differences.append(min(abs(first.level_dbm - second.level_dbm), self.tolerance_db))

    def step(self, size_db: float) -> None:
        """Accept that every reading has changed by the same amount. Its phase may have changed too."""
        self._step_db += size_db
        self.steady_phase = False

    def add(self, entry: Entry, recent: list[Entry]) -> None:
        """Take in a sound reading of the reference, and correct the drift of these other readings."""
        level, phase = entry.sample.power_dbm - self._step_db, entry.sample.phase
        if self._levels:
            self._differences.append(level - self._levels[-1])
            turn = _wrapped(phase - self._phases[-1])
            self.steady_phase &= abs(turn) < _STEADY_RAD
            phase = self._phases[-1] + turn
        self.steady_phase &= math.isfinite(phase)
        self._times.append(entry.index)
        self._levels.append(level)
        self._phases.append(phase)

        times = np.array(self._times[-_WINDOW:])
        at = np.array([times[0], entry.index, *(other.index for other in recent)], float)
        levels = followed(times, np.array(self._levels[-_WINDOW:]), self.noise_db, at)
        phases: RealArray = np.zeros(len(at))
        if self.steady_phase:
            phases = followed(times, np.array(self._phases[-_WINDOW:]), self.noise_db * NEPERS_PER_DB, at)
        if len(self._times) <= _WINDOW:
            self._start_db = levels[0]
        self._now_db, self._now_rad = levels[1], phases[1]
        for other, level, phase in zip(recent, levels[2:], phases[2:], strict=True):
            other.drift_db, other.drift_rad = self._step_db + level - self._start_db, phase

    @property
    def sees_the_start(self) -> bool:
        """Whether `add` can still correct every reading, and not only the latest."""
        return not self._step_db and len(self._times) < _WINDOW

    def stamp(self, entry: Entry) -> None:
        """Give a new reading the latest drift."""
        entry.drift_db, entry.drift_rad = self._step_db + self._now_db - self._start_db, self._now_rad

    @property
    def _cautious_variance(self) -> float:
        """A reading's variance from repeats alone, but not so low as a few of them may give by luck."""
        count = len(self._differences)
        return max(
            float(np.mean(np.square(self._differences))) / 2, (USUAL_NOISE_DB / count) ** 2, _RESOLUTION_DB**2
        )

    def sees_response(self, entries: list[Entry]) -> bool:
        """Return whether different patterns give readings that differ by more than repeats do (an F-test)."""
        entries = [entry for entry in entries if self._times and entry.index >= self._times[0]]
        changes = [
            second.sample.power_dbm - first.sample.power_dbm
            for first, second in pairwise(entries)
            if not second.shows(first.states)
        ]
        if len(self._differences) < 2 or len(changes) < 3:
            return False
        ratio = np.mean(np.square(changes)) / (2 * self._cautious_variance)
        return bool(special.fdtrc(2 * len(changes) / 3, len(self._differences), ratio) < _BY_CHANCE)

    def differs(self, readings: list[Entry]) -> bool:
        """Return whether fresh readings of one pattern differ from the reference (Student's t-test)."""
        levels = np.array([entry.level_dbm for entry in readings])
        if not len(levels) or not self._differences:
            return False
        freedom = len(self._differences)
        variance = self._cautious_variance * (1 / len(levels) + 1 / min(len(self._levels), 4))
        distance = abs(levels.mean() - self._start_db)
        by_chance = 2 * special.stdtr(freedom, -distance / math.sqrt(variance))
        return bool(by_chance < _BY_CHANCE and distance > 3 * max(self.noise_db, USUAL_NOISE_DB))


def _wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi
