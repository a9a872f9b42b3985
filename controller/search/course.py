"""The order of a search's readings: the opening, each method's exploration, and the confirmation of its choice."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from controller.config.searching import METHOD_NAMES, MethodName, SearchSection
from controller.power.fitting import NEPERS_PER_DB
from controller.records.flags import Flag, FlagKind
from controller.records.search.roles import Purpose
from controller.search import methods
from controller.search.fitted import Fitted
from controller.search.journal import LOST_DBM, Breakdown, Entry, Result, Steps
from controller.search.logbook import Logbook, OutOfReadings
from controller.search.methods import SearchMethod, Task
from controller.search.reference import Reference
from controller.search.space import SearchSpace
from controller.shapes import IntArray

METHODS: dict[MethodName, type[SearchMethod]] = {
    "fitted": Fitted,
    "greedy": methods.Greedy,
    "columns": methods.GreedyColumns,
    "csm": methods.SampleMean,
    "voting": methods.MajorityVoting,
    "codebook": methods.Codebook,
    "random": methods.BestOfRandom,
}
_DROP_DB, _LEAP_DB = 20.0, 10.0
_SURPRISE = 5.0  # standard deviations
_OUTLIER = Flag(FlagKind.OUTLIER, "the same pattern read very differently just before or after")


def closing_readings(readings: int) -> int:
    """Return how many of a method's readings choose among its last candidates, and confirm the choice."""
    return min(max(readings // 10, 3), 24)


class Course:
    """A whole search, as a function of its readings alone. So stored readings bring it back to where it was.

    Args:
        measure_floor: Whether to begin with a reading for which the source is switched off.
    """

    def __init__(
        self,
        space: SearchSpace,
        settings: SearchSection,
        seed: int,
        measure_floor: bool,
        note: Callable[[str], None],
    ) -> None:
        self.logbook = Logbook(settings, note)
        self.results: list[Result] = []
        self.uniform: Entry | None = None
        """The reading of the uniform pattern, from which gains count."""
        self._space, self._settings, self._seed, self._measure_floor = space, settings, seed, measure_floor
        self._repeats_left = 0  # counts only the false alarms

    def best(self) -> Result | None:
        """Return the best result of all methods: of the good ones in the room as it is now, if there are any."""
        sign, since = -1 if self._settings.minimise else 1, self.logbook.since
        return max(
            self.results,
            key=lambda result: (
                result.readings[0].index >= since,
                bool(result.good),
                sign * result.level_dbm,
            ),
            default=None,
        )

    def steps(self) -> Steps[None]:
        logbook = self.logbook
        for name in self._settings.methods:
            logbook.begin(name)
            start, self._repeats_left = len(logbook.entries), 2 + self._settings.readings // 40
            with suppress(OutOfReadings):
                yield from self._run(
                    name, np.random.default_rng([self._seed, METHOD_NAMES.index(name), 2**36])
                )
            confirmed = [entry for entry in logbook.entries[start:] if entry.purpose is Purpose.CONFIRM]
            logbook.close(confirmed)
            if confirmed:
                self.results.append(Result(name, confirmed[-1].states, confirmed))
                logbook.entries[-1].result = self.results[-1]

    def _run(self, name: MethodName, rng: np.random.Generator) -> Steps[None]:
        logbook, settings = self.logbook, self._settings
        reserve = closing_readings(settings.readings) + 1
        if self._measure_floor and logbook.floor_dbm is None:
            yield from logbook.take(self._space.uniform(), Purpose.FLOOR)
        while True:
            start, available = len(logbook.entries), logbook.left - reserve
            if logbook.reference is None:
                yield from self._open(rng, reserve)
            expected = max(int(available * (1 - 1 / settings.reference_every)), 1)
            method = METHODS[name](Task(self._space, logbook, start, expected, settings.minimise, rng))
            yield from self._explore(method, reserve)
            if logbook.reference is not None:
                break
        chosen = yield from self._choose(method)
        yield from self._confirm(method, chosen)

    def _open(self, rng: np.random.Generator, reserve: int) -> Steps[None]:
        """Read the uniform pattern and a few random ones. The strongest, being in no null, is the reference."""
        logbook, since = self.logbook, len(self.logbook.entries)
        opening = [(yield from logbook.take(self._space.uniform(), Purpose.OPENING))]
        self.uniform = opening[0]
        while (len(opening) < 4 and logbook.left > reserve + 2) or opening[-1].sample.power_dbm == LOST_DBM:
            if len(opening) >= 4 and all(entry.sample.power_dbm == LOST_DBM for entry in opening):
                yield Breakdown(
                    f"The receiver finds no signal under any pattern: {opening[-1].flags[0].detail}"
                )
            opening.append((yield from logbook.take(self._space.random(rng), Purpose.OPENING)))
        strongest = max(opening, key=lambda entry: (not entry.flags, entry.level_dbm))
        logbook.adopt(reference := Reference(strongest), since)
        for entry in opening:
            if entry.level_dbm < strongest.level_dbm - _DROP_DB and logbook.left > reserve + 2:
                yield from self._repeat([entry], reference)
        for _ in range(2 if logbook.left > reserve + 1 else 1):
            if logbook.reference is reference:
                yield from logbook.vouch()

    def _explore(self, method: SearchMethod, reserve: int) -> Steps[None]:
        logbook, settings = self.logbook, self._settings
        answer_at = 16
        suspects: list[Entry] = []
        while logbook.left > reserve and (reference := logbook.reference) is not None:
            # The first looks come sooner, since they also show the meter's noise.
            every = min(settings.reference_every, 6 + (len(logbook.entries) - logbook.since) // 3)
            due = logbook.unvouched >= (every // 2 + 1 if logbook.left == reserve + 1 else every - 1)
            if due and not (suspects and self._repeats_left > 0):
                yield from logbook.vouch(method.forecast(reference.states))
                continue
            if settings.readings - logbook.left + 1 >= answer_at and logbook.left > 1.5 * reserve:
                states, purpose = method.answer(), Purpose.ANSWER
                while answer_at <= settings.readings - logbook.left + 1:
                    answer_at += 2 ** (answer_at.bit_length() - 2)
            else:
                states, purpose = method.propose(), Purpose.EXPLORE
            entry = yield from logbook.take(states, purpose, method.forecast(states))
            unexpected = self._is_unexpected(entry)
            if suspects and self._repeats_left > 0 and logbook.left > reserve + 2 * unexpected:
                yield from self._repeat([*suspects, *[entry] * unexpected], reference)
                suspects = []
            else:
                suspects = [entry] * unexpected

    def _is_unexpected(self, entry: Entry) -> bool:
        earlier = [other.level_dbm for other in self.logbook.good(entry.index - 12) if other is not entry]
        if entry.flags or len(earlier) < 4:
            return False
        if (forecast := entry.forecast) is not None and forecast.trusted:
            change = abs(10 ** ((entry.level_dbm - forecast.level_dbm) / 20) - 1)
            return bool(change > max(_SURPRISE * forecast.spread_db * NEPERS_PER_DB, 0.3))
        leapt = entry.level_dbm > max(earlier) + _LEAP_DB
        return bool(leapt or entry.level_dbm < np.median(earlier) - _DROP_DB)

    def _repeat(self, suspects: list[Entry], reference: Reference) -> Steps[None]:
        """Read an unexpected pattern again, a reading later. After two in a row, first ask the reference."""
        if len(suspects) > 1:
            yield from self.logbook.vouch(suspicious=True)
        if suspects[0].flags or self.logbook.reference is not reference:
            return
        again = yield from self.logbook.take(suspects[0].states, Purpose.REPEAT)
        if _disagree(suspects[0].level_dbm, again.level_dbm, reference):
            for entry in (*suspects, again):  # either of the two may be the spoiled one
                entry.flags.append(_OUTLIER)
            self.uniform = again if suspects[0] is self.uniform else self.uniform
        else:
            self._repeats_left -= 1

    def _choose(self, method: SearchMethod) -> Steps[IntArray]:
        """Return the method's answer, unless a pattern that read better before does so again, and clearly."""
        logbook, task = self.logbook, method.task
        assert logbook.reference is not None
        answer, margin_db = method.answer(last=True), logbook.reference.noise_db
        ranked = sorted(task.good(), key=task.merit, reverse=True)
        rivals = {entry.states.tobytes(): entry for entry in reversed(ranked[:12]) if not entry.shows(answer)}
        spare = min((logbook.left - 1) // 2, logbook.left - 3)
        if not rivals or spare < 1:
            return answer

        def fresh(states: IntArray) -> Steps[float]:
            entry = yield from logbook.take(states, Purpose.COMPARE, method.forecast(states))
            return task.merit(entry) if not entry.flags or task.minimise else -math.inf

        chosen, to_beat = answer, (yield from fresh(answer)) + margin_db
        for rival in sorted(rivals.values(), key=task.merit, reverse=True)[: max(spare - 1, 1)]:
            if task.merit(rival) > to_beat and logbook.left > 2:
                merit = yield from fresh(rival.states)
                if merit > to_beat:
                    chosen, to_beat = rival.states, merit
        return chosen

    def _confirm(self, method: SearchMethod, chosen: IntArray) -> Steps[None]:
        logbook, reference = self.logbook, self.logbook.reference
        assert reference is not None
        forecast, readings = method.forecast(chosen), []
        while logbook.left > 1:
            readings.append((yield from logbook.take(chosen, Purpose.CONFIRM, forecast)))
        for entry in readings:
            if _disagree(
                entry.level_dbm, float(np.median([other.level_dbm for other in readings])), reference
            ):
                entry.flags.append(_OUTLIER)
        yield from logbook.vouch(method.forecast(reference.states))


def _disagree(first_dbm: float, second_dbm: float, reference: Reference) -> bool:
    """Two readings in a null may be many dB apart, so the difference must also be large beside the reference."""
    first, second = (10 ** ((level - reference.level_dbm) / 20) for level in (first_dbm, second_dbm))
    return abs(first_dbm - second_dbm) > reference.tolerance_db and abs(first - second) > 0.03
