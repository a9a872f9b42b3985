"""Taking readings within a budget, and holding each back until the reference has vouched for it."""

from collections.abc import Callable
from itertools import pairwise, takewhile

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
        self._looked = 0  # the readings up to the last look at the reference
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
        return len(self.entries) - self._looked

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

    def vouch(self, forecast: Forecast | None = None, suspicious: bool = False) -> Steps[None]:
        """Read the reference, and judge the readings since it was last read. A suspicion keeps them open."""
        reference, released = self.reference, self.released
        assert reference is not None
        entry = yield from self.take(reference.states, Purpose.REFERENCE, forecast)
        jumped = abs(reference.jump_db(entry)) > reference.tolerance_db
        doubted = (suspicious or self._may_be_stuck(reference)) and self._witness(reference)[0] is not None
        if (jumped or doubted) and self.left >= 2:
            yield from self._investigate(reference, entry)
        elif jumped:
            self._flag(_JUMPED)
        else:
            self._accept(reference, entry)
        if suspicious and self.reference is reference:
            self.released = max(released, min(self.released, self._first_unflagged(released)))

    def close(self, confirmed: list[Entry]) -> None:
        """Release everything at the end of a method, whether or not the bench was seen to respond."""
        if self.unvouched:  # a fault used up the readings
            self._flag(_JUMPED)
        if (reference := self.reference) is not None:
            good = [entry for entry in confirmed if not entry.flags]
            for first, second in pairwise([] if self._settings.minimise else good):
                reference.note_repeat(first, second)
            self.responds = self.responds or reference.sees_response(self.good()) or reference.differs(good)
        if not self.responds:
            self._flag(NO_RESPONSE, self.released)
        self.released = self._vouched = len(self.entries)

    def _first_unflagged(self, start: int) -> int:
        return next((entry.index for entry in self.entries[start:] if not entry.flags), len(self.entries))

    def _accept(self, reference: Reference, entry: Entry) -> None:
        """Vouch for the readings, but for the last ones if they are like this: the surface may just have stuck."""
        reference.add(entry, self.entries[self.since if reference.sees_the_start else self._vouched :])
        self._vouched = max(len(self.entries) - self._run_of_alike(reference), self._looked, self._vouched)
        self._looked = len(self.entries)
        self.responds = self.responds or reference.sees_response(self.good())
        if self.responds:
            self.released = max(self.released, self._vouched)

    def _flag(self, flag: Flag, start: int | None = None) -> None:
        for entry in self.entries[self._vouched if start is None else start :]:
            if flag not in entry.flags and entry.purpose is not Purpose.FLOOR:
                entry.flags.append(flag)
        self._vouched = self._looked = len(self.entries)

    def _run_of_alike(self, reference: Reference) -> int:
        """Return how many of the latest readings are the same as the last, but for noise."""
        last, recent = self.entries[-1].level_dbm, reversed(self.entries[self._vouched :])
        return len(
            list(takewhile(lambda entry: abs(entry.level_dbm - last) < 5 * reference.noise_db, recent))
        )

    def _witness(self, reference: Reference) -> tuple[Entry | None, float]:
        """Return an earlier reading that differs clearly from the reference, if there is one, and by how much."""
        contrasts = [(entry, entry.level_dbm - reference.level_dbm) for entry in self.good()]
        least = 1.5 * reference.tolerance_db
        clear = [pair for pair in contrasts if pair[0].index < self._vouched and abs(pair[1]) > least]
        return min(clear, key=lambda pair: abs(abs(pair[1]) - _CONTRAST_DB), default=(None, 0.0))

    def _may_be_stuck(self, reference: Reference) -> bool:
        """A surface that stuck on a pattern as strong as the reference gives no jump, but all readings are alike."""
        alike = self.entries[len(self.entries) - self._run_of_alike(reference) :]
        return sum(not entry.shows(reference.states) for entry in alike) >= 4

    def _investigate(self, reference: Reference, alarm: Entry) -> Steps[None]:
        """Read a second known pattern and the reference again, to tell a glitch, a loss and a breakdown apart."""
        witness, expected = self._witness(reference)
        broken = False
        while True:
            other = None if witness is None else (yield from self.take(witness.states, Purpose.REPEAT))
            again = yield from self.take(reference.states, Purpose.REFERENCE)
            contrast = expected if other is None else other.level_dbm - again.level_dbm
            jump = reference.jump_db(again)
            flat = abs(contrast) < min(abs(expected) / 2, reference.tolerance_db)
            collapsed = again.sample.power_dbm == LOST_DBM or (jump < -_COLLAPSE_DB and self.responds)
            if not (collapsed or flat):
                break
            if not collapsed and (yield from self._any_differs(again, reference)):
                self._start_again()
                return
            self._flag(NO_RESPONSE, None if self.responds else self.released)
            if not broken:  # the checks that follow are held back, so that they count as one failing point
                self.released = len(self.entries)
            broken = True
            yield Breakdown(f"The search stopped, since {NO_RESPONSE.detail}.")

        if not broken and abs(alarm.level_dbm - again.level_dbm) < _COLLAPSE_DB:
            reference.note_repeat(alarm, again)
        tolerance = reference.tolerance_db
        stepped, reshaped = abs(jump) > tolerance, abs(contrast - expected) > 2 * tolerance
        if stepped or reshaped or (not broken and abs(reference.jump_db(alarm)) > tolerance):
            self._flag(_JUMPED, None if self.responds else self.released)
        if stepped and (abs(contrast - expected) > tolerance or not self.responds):
            self._start_again()
        elif reshaped and other is not None and witness is not None:
            # Only a second look tells a changed room from one spoiled reading of the other pattern.
            other = yield from self.take(witness.states, Purpose.REPEAT)
            if abs(other.level_dbm - witness.level_dbm) > 2 * tolerance:
                self._start_again()
        else:
            if stepped:
                self._note(
                    f"Every reading has changed by {jump:+.1f} dB. The search allows for it, and goes on."
                )
                reference.step(jump)
            self._accept(reference, again)

    def _any_differs(self, entry: Entry, reference: Reference) -> Steps[bool]:
        """In a changed room two patterns may read alike by chance, so try two others that were far apart."""
        ranked = sorted((e for e in self.good() if not e.shows(reference.states)), key=lambda e: e.level_dbm)
        for earlier in ranked[:1] + ranked[-1:]:
            other = yield from self.take(earlier.states, Purpose.REPEAT)
            if abs(other.level_dbm - entry.level_dbm) > 4 * reference.noise_db:
                return True
        return False

    def _start_again(self) -> None:
        if self.responds:
            self._note("The room has changed, so the search starts again with the readings that are left.")
        self._flag(*(_JUMPED, None) if self.responds else (NO_RESPONSE, self.released))
        self.released, self.reference = len(self.entries), None
