"""Taking readings within a budget, and holding each back until the reference has vouched for it."""

from collections.abc import Callable

import numpy as np

from controller.config.searching import SearchSection
from controller.records.flags import Flag, FlagKind
from controller.records.search.roles import Purpose
from controller.search.journal import LOST_DBM, Breakdown, Entry, Forecast, Request, Steps
from controller.search.reference import Reference
from controller.shapes import IntArray

_ABOVE_FLOOR_DB = 3.0
_COLLAPSE_DB = 15.0
_CONTRAST_DB = 8.0  # what suits the second pattern of a check: clearly different, and not in a null

NO_RESPONSE = Flag(
    FlagKind.NO_RESPONSE,
    "the readings do not depend on the pattern; the source may be off, the receiver at its floor, "
    "or the surface not switching or too weak beside the direct path",
)
_JUMPED = Flag(
    FlagKind.REFERENCE_JUMP, "the reference pattern's level jumped around the time of this reading"
)
_AT_FLOOR = Flag(
    FlagKind.AT_FLOOR, f"within {_ABOVE_FLOOR_DB:g} dB of what the receiver reads with no signal"
)


class OutOfReadings(Exception):
    """A method's budget is spent."""


class Logbook:
    """Every reading of a run.

    Attributes:
        released: How many entries are final. A later one may yet be flagged.
        reference: None before the opening, and again once the room has changed.
        since: The index at which the present reference's opening began.
        left: The readings that the present method may still take.
    """

    def __init__(self, settings: SearchSection, note: Callable[[str], None]) -> None:
        self.entries: list[Entry] = []
        self.released = self.since = self.left = 0
        self.reference: Reference | None = None
        self.floor_dbm = settings.floor_dbm
        self.responds = False
        self._settings, self._note = settings, note
        self._method = ""
        self._vouched = 0

    def begin(self, method: str) -> None:
        self._method, self.left = method, self._settings.readings

    def adopt(self, reference: Reference, since: int) -> None:
        self.reference, self.since, self.responds = reference, since, False

    def good(self, start: int = 0) -> list[Entry]:
        """Return the readings of the present room, from an index on, that have no flag so far."""
        entries = self.entries[max(start, self.since) :]
        return [entry for entry in entries if not entry.flags and entry.purpose is not Purpose.FLOOR]

    @property
    def unvouched(self) -> int:
        return len(self.entries) - self._vouched

    def take(self, states: IntArray, purpose: Purpose, forecast: Forecast | None = None) -> Steps[Entry]:
        if not self.left:
            raise OutOfReadings
        answer = yield Request(states, purpose)
        assert answer is not None
        self.left -= 1
        number = self._settings.readings - self.left
        entry = Entry(len(self.entries), self._method, number, purpose, *answer, forecast)
        entry.flags += entry.sample.flags
        if purpose is Purpose.FLOOR:
            self.floor_dbm = entry.sample.power_dbm
        elif (
            self.floor_dbm is not None
            and LOST_DBM < entry.sample.power_dbm < self.floor_dbm + _ABOVE_FLOOR_DB
        ):
            entry.flags.append(_AT_FLOOR)
        if self.reference is not None:
            self.reference.stamp(entry)
        self.entries.append(entry)
        return entry

    def vouch(self, forecast: Forecast | None = None, holding: bool = False) -> Steps[None]:
        """Read the reference, and judge the readings since it was last read. `holding` keeps sound ones open."""
        reference = self.reference
        assert reference is not None
        entry = yield from self.take(reference.states, Purpose.REFERENCE, forecast)
        jumped = abs(reference.jump_db(entry)) > reference.tolerance_db
        if jumped and self.left < 2:
            self._flag(_JUMPED)
        elif jumped or (self.left >= 2 and self._may_be_stuck(reference)):
            yield from self._investigate(reference, entry)
        else:
            released = self.released
            self._accept(reference, entry)
            self.released = released if holding else self.released

    def close(self, confirmed: list[Entry]) -> None:
        """Release everything at the end of a method, whether or not the bench was seen to respond."""
        reference = self.reference
        self._flag(_JUMPED)  # there are none, unless a fault used up the readings
        self.responds |= reference is not None and reference.differs([e for e in confirmed if not e.flags])
        if not self.responds:
            self._flag(NO_RESPONSE, self.released)
        self.released = len(self.entries)

    def _accept(self, reference: Reference, entry: Entry) -> None:
        start = self.since if reference.sees_the_start else self._vouched
        reference.add(entry, self.entries[start:])
        self._vouched = len(self.entries)
        self.responds = self.responds or reference.sees_response(self.good())
        if self.responds:
            self.released = self._vouched

    def _flag(self, flag: Flag, start: int | None = None) -> None:
        for entry in self.entries[self._vouched if start is None else start :]:
            if flag not in entry.flags and entry.purpose is not Purpose.FLOOR:
                entry.flags.append(flag)
        self._vouched = len(self.entries)

    def _witness(self, reference: Reference) -> tuple[Entry | None, float]:
        """Return an earlier reading that differs clearly from the reference, if there is one, and by how much."""
        earlier = [entry for entry in self.good() if entry.index < self._vouched]
        contrasts = np.array([entry.level_dbm - reference.level_dbm for entry in earlier])
        if not earlier or not self.responds:
            return None, 0.0
        best = int(abs(abs(contrasts) - _CONTRAST_DB).argmin())
        clear = abs(contrasts[best]) > 1.5 * reference.tolerance_db
        return (earlier[best], float(contrasts[best])) if clear else (None, 0.0)

    def _may_be_stuck(self, reference: Reference) -> bool:
        """A surface that stuck on the reference itself gives no jump, but every reading is then like it."""
        last = [entry for entry in self.entries[self._vouched :] if not entry.shows(reference.states)][-6:]
        alike = all(abs(entry.level_dbm - reference.level_dbm) < 3.5 * reference.noise_db for entry in last)
        return len(last) >= 3 and alike and self._witness(reference)[0] is not None

    def _investigate(self, reference: Reference, alarm: Entry) -> Steps[None]:
        """Read a second known pattern and the reference again, to tell a glitch, a loss and a breakdown apart."""
        witness, expected = self._witness(reference)
        broken = False
        while True:
            other = None if witness is None else (yield from self.take(witness.states, Purpose.REPEAT))
            again = yield from self.take(reference.states, Purpose.REFERENCE)
            contrast = 0.0 if other is None else other.level_dbm - again.level_dbm
            jump, tolerance = reference.jump_db(again), reference.tolerance_db
            as_before = abs(contrast - expected) < min(tolerance, abs(expected) / 2) or other is None
            flat = other is not None and abs(contrast) < abs(expected) / 2 and abs(contrast) < tolerance
            collapsed = again.sample.power_dbm == LOST_DBM or (jump < -_COLLAPSE_DB and self.responds)
            if not (flat or collapsed):
                break
            self._flag(NO_RESPONSE)
            if not broken:  # the checks that follow are held back, so that they count as one failing point
                self.released = len(self.entries) if self.responds else self.released
            broken = True
            yield Breakdown(f"The search stopped, since {NO_RESPONSE.detail}.")

        if not broken:
            reference.note_repeat(alarm, again)
            tolerance = reference.tolerance_db
            if max(abs(jump), abs(reference.jump_db(alarm))) > tolerance:
                self._flag(_JUMPED, None if self.responds else self.released)
        if abs(jump) > tolerance:
            if not (as_before and self.responds):
                self._note(
                    "The room has changed, so the search starts again with the readings that are left."
                )
                self._flag(_JUMPED, again.index)
                self.released, self.reference = len(self.entries), None
                return
            self._note(f"Every reading has changed by {jump:+.1f} dB. The search allows for it, and goes on.")
            reference.step(jump)
            reference.stamp(again)
        self._accept(reference, again)
