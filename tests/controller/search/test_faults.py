"""A reading that was taken while something was wrong must never be called good."""

import numpy as np
import pytest

from controller.records.flags import FlagKind
from tests.controller.search.rooms import SmallRoom, gaussian
from tests.controller.search.searching import searched, space_of

ROOM = SmallRoom.drawn(4, 15, 0, shape=(6, 6))
OTHER_ROOM = SmallRoom.drawn(5, 15, 10, shape=(6, 6))


def search_with(fault, start, stop=10**6, method="csm", **settings):
    """Return the course, and the indices of the good readings that differ from the sound room's."""
    shown, rng = [np.zeros(36, int)], np.random.default_rng(start)

    def field(states, index):
        faulty = start <= index < stop
        if not (faulty and fault == "stuck"):
            shown[0] = states
        heard = (OTHER_ROOM if faulty and fault == "moved" else ROOM).field(shown[0])
        spoiled = {"off": 1e-6, "noise": 1e-6 * gaussian(rng), "loss": heard / 3, "spike": 0.1}
        return spoiled.get(fault, heard) if faulty else heard

    course = searched(space_of(ROOM), field, start, methods=[method], **{"readings": 120, **settings})
    entries = course.logbook.entries
    assert course.logbook.released == len(entries) == settings.get("readings", 120)
    return course, [e.index for e in entries if not e.flags and abs(e.level_dbm - ROOM.dbm(e.states)) > 2.5]


@pytest.mark.parametrize("fault", ["off", "noise", "stuck"])
@pytest.mark.parametrize("method", ["csm", "greedy"])
def test_a_bench_that_is_dead_from_the_start_has_no_good_reading(fault, method):
    course, _ = search_with(fault, 0, method=method)
    assert all(entry.flags for entry in course.logbook.entries)
    assert not course.best().good


@pytest.mark.parametrize("fault", ["off", "noise", "stuck"])
@pytest.mark.parametrize("method", ["csm", "greedy"])
def test_a_bench_that_dies_at_any_moment_has_no_wrong_good_reading(fault, method):
    wrong = {start: search_with(fault, start, method=method)[1] for start in range(2, 119, 9)}
    assert not {start: indices for start, indices in wrong.items() if indices}


@pytest.mark.parametrize(
    ("fault", "length"), [("off", 1), ("off", 2), ("noise", 5), ("off", 25), ("spike", 1)]
)
def test_a_passing_fault_is_flagged_and_the_search_goes_on(fault, length):
    for start in range(8, 80, 14):
        course, wrong = search_with(fault, start, start + length)
        assert not wrong, start
        assert course.best().good


def test_a_lasting_loss_is_flagged_where_it_began_and_then_allowed_for():
    course, wrong = search_with("loss", 50, method="fitted")
    flagged = [entry for entry in course.logbook.entries if entry.flags]
    assert flagged[0].flags[0].kind is FlagKind.REFERENCE_JUMP
    assert not wrong and 50 in [entry.index for entry in flagged] and len(flagged) < 25
    assert ROOM.dbm(course.best().states) > ROOM.best_dbm() - 0.5


def test_after_the_room_changes_the_search_starts_again():
    course, _ = search_with("moved", 40, method="fitted")
    assert course.logbook.entries[40].flags and course.best().good
    assert OTHER_ROOM.dbm(course.best().states) > OTHER_ROOM.best_dbm() - 0.5


def test_readings_near_a_stated_floor_are_flagged():
    course, _ = search_with("none", 0, floor_dbm=-68.0)
    low = [entry.sample.power_dbm < -65 for entry in course.logbook.entries]
    assert any(low) and low == [bool(entry.flags) for entry in course.logbook.entries]


@pytest.mark.parametrize("phase", [False, True])
def test_slow_drift_is_followed_and_flags_nothing(phase):
    def field(states, index):
        return ROOM.field(states) * 10 ** (6 * index / 120 / 20) * np.exp(0.02j * index)

    course = searched(space_of(ROOM), field, phase=phase, readings=120)
    entries = course.logbook.entries
    assert not any(entry.flags for entry in entries) and course.logbook.reference.steady_phase == phase
    assert np.std([entry.level_dbm - ROOM.dbm(entry.states) for entry in entries]) < 0.45
    assert ROOM.dbm(course.best().states) > ROOM.best_dbm() - 0.3


@pytest.mark.parametrize("noise_db", [0.0, 0.3, 1.5])
def test_a_sound_bench_is_seldom_doubted_whatever_its_noise(noise_db):
    courses = (
        searched(space_of(ROOM), lambda s, i: ROOM.field(s), seed, noise_db, methods=["csm"])
        for seed in range(20)
    )
    assert sum(any(entry.flags for entry in course.logbook.entries) for course in courses) <= 2 * (
        noise_db > 1
    )
