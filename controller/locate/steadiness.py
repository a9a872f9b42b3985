"""Whether the bench is still the one that a track was set up on.

The filter reads the target's place from the echo's shape over the antennas. A chain that changes would move that
place, so a look that the still room does not explain must never reach the filter.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.config.parts import RADAR
from controller.loop.changes import UNKNOWN_CAUSE, Snapshot, what_changed
from controller.model.units import from_db
from controller.position.looks import Look
from controller.position.still_room import StillRoom
from controller.position.tracking import TrackedPlace
from controller.records.flags import Flag, FlagKind
from controller.records.point import LinkResult
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy
from controller.signal.snr import Estimate

_MOST_SURPRISE = from_db(-22.0)
_USER_GAP_DB = 2.5


def changed(cause: str) -> Flag:
    return Flag(FlagKind.CHANGED, f"the bench is not as the track was set up: {cause}", RADAR)


def surprises(room: StillRoom, look: Look, echo: ComplexArray) -> bool:
    """Whether a look differs from the still room by more than such an echo and the room's known error could give."""
    expected, echo = room.at(look.phases[None])[0] @ look.precoder, echo @ look.precoder
    left = look.heard - expected
    along = abs(np.vdot(echo, left)) ** 2 / (energy(echo) or 1.0)
    known = look.noise * expected.size + energy(echo) + look.through(room.error).trace().real
    return bool(energy(left) > _MOST_SURPRISE * energy(expected) + 4 * known + 1.5 * along)


def may_be_the_room(place: TrackedPlace, echo: Estimate | None) -> bool:
    """Whether the track may be following the still room's own error: that neither moves, nor stands well clear."""
    return echo is not None and abs(place.speed) < place.speed_error and echo.low < echo.value / 4


def _named_twice(expected: ComplexArray, heard: Iterable[ComplexArray], noise: float) -> str | None:
    """Return a chain's mishap that two responses in a row show. A strong echo may look like one, but seldom twice."""
    causes = (
        what_changed(Snapshot({RADAR: still}, {RADAR: 0.0}), Snapshot({RADAR: found}, {RADAR: noise}))
        for still, found in zip(expected, heard, strict=True)
    )
    return next((pair[1] for pair in pairwise(causes) if not {None, UNKNOWN_CAUSE} & set(pair)), None)


def change_in_a_scan(room: StillRoom, looks: Sequence[Look]) -> str | None:
    """A target of any strength may be in a few beams. So only a chain's mishap counts, or a change in many beams."""
    expected = room.at(np.array([look.phases for look in looks]))
    odd = [index for index, look in enumerate(looks) if surprises(room, look, np.zeros_like(room.static))]
    beams, odd_beams = (
        {looks[index].phases.tobytes() for index in some} for some in (range(len(looks)), odd)
    )
    # One target's echo has rank one, and the surface's own reflection has more.
    strengths = [np.linalg.svd(looks[index].heard - expected[index], compute_uv=False) ** 2 for index in odd]
    no_echo = sum(bool(sizes[1:].sum() > 0.05 * sizes[0]) for sizes in strengths)
    many = len(odd_beams) > 0.4 * len(beams) or (len(odd_beams) > 2 and no_echo > 2)
    named = _named_twice(expected, (look.heard for look in looks), looks[0].noise)
    return named or (UNKNOWN_CAUSE if many else None)


def held_still(room: StillRoom, phases: ComplexArray, responses: ComplexArray, noise: float) -> bool:
    """Whether the room explains the responses that it was fitted to. An echo spoils single ones, a mishap a row."""
    expected = room.at(phases)
    misfits = (np.abs(responses - expected) ** 2).sum(axis=(1, 2))
    worst = sliding_window_view(misfits, 3).min(axis=1).max()
    limit = max(_MOST_SURPRISE * energy(expected) / len(expected), 10 * float(np.median(misfits)))
    return bool(worst <= limit) and _named_twice(expected, responses, noise) is None


def spoiled_users(links: Sequence[LinkResult]) -> list[Flag]:
    """An update has too few frames for a narrow interval, so the measured value itself is compared."""
    return [
        Flag(
            FlagKind.CHANGED,
            f"{link.link} is far from the {link.predicted_db:.1f} dB that was heard moments before: a cable or "
            "a connector has failed, or the user was moved",
            link.link,
        )
        for link in links
        if link.link != RADAR and link.predicted_db is not None and link.high_db is not None
        if link.measured_db is None or abs(link.measured_db - link.predicted_db) > _USER_GAP_DB
    ]
