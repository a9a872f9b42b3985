"""What a method of searching must do, and the methods that labs compare against."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from controller.power.patterns import aligned
from controller.records.search.roles import Purpose
from controller.search.journal import Entry, Forecast
from controller.search.logbook import Logbook
from controller.search.space import SearchSpace
from controller.shapes import IntArray, RealArray


@dataclass(frozen=True, eq=False)
class Task:
    """What a method works with.

    Attributes:
        start: The index of its first reading. It may use no earlier one.
        readings: About how many patterns it will be asked for.
    """

    space: SearchSpace
    logbook: Logbook
    start: int
    readings: int
    minimise: bool
    rng: np.random.Generator

    def good(self) -> list[Entry]:
        """Return its sound readings. Repeats are left out, since a check may repeat another method's pattern."""
        return [entry for entry in self.logbook.good(self.start) if entry.purpose is not Purpose.REPEAT]

    def merit(self, entry: Entry) -> float:
        return -entry.level_dbm if self.minimise else entry.level_dbm


class SearchMethod(ABC):
    """Its readings appear in the task's logbook, among references and repeats."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def propose(self) -> IntArray:
        """Return the pattern to measure next."""

    def answer(self, last: bool = False) -> IntArray:
        """Return the pattern that it would choose now: unless it knows better, the best that was measured."""
        good = self.task.good()
        return max(good, key=self.task.merit).states if good else self.task.space.uniform()

    def forecast(self, states: IntArray) -> Forecast | None:
        return None


class BestOfRandom(SearchMethod):
    def propose(self) -> IntArray:
        return self.task.space.random(self.task.rng)


class SampleMean(BestOfRandom):
    """Each group takes the state under which random patterns were strongest on average (arXiv 2407.12648)."""

    def answer(self, last: bool = False) -> IntArray:
        task = self.task
        entries = [entry for entry in task.good() if entry.purpose is Purpose.EXPLORE]
        if not entries:
            return super().answer()
        states = np.array([entry.states for entry in entries], np.uint8)
        scores = self._scores(np.array([entry.level_dbm for entry in entries])) * (-1 if task.minimise else 1)
        chosen = (states == state for state in range(task.space.levels))
        return np.asarray(
            np.argmax([scores @ rows / np.maximum(rows.sum(axis=0), 1) for rows in chosen], axis=0)
        )

    def _scores(self, levels_dbm: RealArray) -> RealArray:
        powers = 10 ** ((levels_dbm - levels_dbm.max()) / 10)
        return np.asarray(powers - powers.mean())


class MajorityVoting(SampleMean):
    """A pattern above the median votes for its states, and one below against them (RFocus, NSDI 2020)."""

    def _scores(self, levels_dbm: RealArray) -> RealArray:
        return np.asarray(np.sign(levels_dbm - np.median(levels_dbm)))


class Greedy(SearchMethod):
    """From the uniform pattern, try each other state of one group after another, and keep what reads better."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._moves = cycle([(part, step) for part in self._parts() for step in range(1, task.space.levels)])
        self._states = self._before = task.space.uniform()
        self._kept: Entry | None = None
        self._seen = len(task.logbook.entries)

    def _parts(self) -> Iterator[slice]:
        return (slice(group, group + 1) for group in range(self.task.space.tiles.size))

    def answer(self, last: bool = False) -> IntArray:
        task = self.task
        for entry in task.logbook.good(self._seen):
            better = self._kept is not None and task.merit(entry) > task.merit(self._kept)
            if entry.shows(self._states) or (better and entry.purpose is Purpose.EXPLORE):
                self._states, self._kept = entry.states, entry
        self._seen = len(task.logbook.entries)
        return self._states

    def propose(self) -> IntArray:
        states = self.answer().copy()
        if self._kept is None or self._kept.flags:  # there is no level to compare with
            last = self.task.logbook.entries[-1]
            if not (last.flags and last.shows(states)):  # the level may be too low to read
                return states
            self._states = self.task.space.random(self.task.rng)
            return self._states
        part, step = next(self._moves)
        if step == 1:
            self._before = states.copy()
        states[part] = (self._before[part] + step) % self.task.space.levels
        return states


class GreedyColumns(Greedy):
    def _parts(self) -> Iterator[slice]:
        columns = self.task.space.tiles.columns
        return (slice(column, None, columns) for column in range(columns))


class Codebook(SearchMethod):
    """Sweep beams that are one beamwidth apart, from the horizontal outwards. Then try beams around the best."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        tiles = task.space.tiles
        self._row, self._column = np.divmod(np.arange(tiles.size), tiles.columns)
        off_centre = (tiles.across - tiles.across.mean()) ** 2 + (tiles.down - tiles.down.mean()) ** 2
        self._focus = np.pi * off_centre / task.space.source_distance
        # A beam is its turns of phase across and down the surface. A one-bit beam is its own mirror image.
        beams = [
            (across, down)
            for down in sorted(range(-((tiles.rows - 1) // 2), tiles.rows // 2 + 1), key=abs)
            for across in sorted(range(-((tiles.columns - 1) // 2), tiles.columns // 2 + 1), key=abs)
            if task.space.levels > 2 or self._focus.any() or (down, across) >= (0, 0)
        ]
        self._sweep = iter(beams[: max(int(0.8 * task.readings), 1)])
        self._beams: dict[bytes, RealArray] = {}

    def propose(self) -> IntArray:
        task, tiles = self.task, self.task.space.tiles
        if (coarse := next(self._sweep, None)) is not None:
            beam = np.array([*coarse, task.rng.random()])
        else:
            tried = [entry for entry in task.good() if entry.states.tobytes() in self._beams]
            best = self._beams[max(tried, key=task.merit).states.tobytes()] if tried else np.zeros(3)
            beam = best + task.rng.normal(0, (0.3, 0.3, 0.2))
        across, down = (self._column + 0.5) / tiles.columns - 0.5, (self._row + 0.5) / tiles.rows - 0.5
        phases = 2 * np.pi * (beam[0] * across + beam[1] * down + beam[2]) - self._focus
        reflections = task.space.reflections
        states = aligned(np.exp(1j * phases), reflections - reflections.mean(), 1)
        self._beams[states.tobytes()] = beam
        return states
