"""Each pattern is judged by a small room's true field, which the search never sees."""

import numpy as np
import pytest

from controller.config.searching import METHOD_NAMES
from controller.records.search.roles import Purpose
from controller.search.journal import Entry, Sample
from controller.search.methods import BestOfRandom, Task
from tests.controller.search.rooms import SmallRoom
from tests.controller.search.searching import searched, space_of


def losses(room, tile=(1, 1), **settings):
    space = space_of(room, tile)
    course = searched(space, lambda states, index: room.field(states), **settings)
    assert not any(entry.flags for entry in course.logbook.entries)
    best_dbm = room.best_dbm(space.groups)
    return {result.method: best_dbm - room.dbm(result.states[space.groups]) for result in course.results}


@pytest.mark.parametrize(
    ("room", "options"),
    [
        ({}, {}),
        ({"shape": (6, 10), "direct_db": 15, "nearest_m": 0.3}, {}),
        ({"shape": (8, 8), "bits": 2}, {}),
        ({"direct_db": 0}, {"tile": (16, 1)}),
        ({"shape": (8, 8)}, {"phase": True, "readings": 32}),
    ],
)
def test_the_fitted_method_comes_within_one_db_in_line_of_sight(room, options):
    assert losses(SmallRoom.drawn(1, rician_db=12, **room), **options)["fitted"] < 1


def test_in_rich_scattering_no_baseline_beats_it():
    found = losses(SmallRoom.drawn(0, -10, 8, shape=(6, 8)), methods=list(METHOD_NAMES), readings=96)
    assert found["fitted"] < min(0.5, *(found[name] + 0.2 for name in METHOD_NAMES[1:]))


@pytest.mark.parametrize("bits", [1, 2])
def test_with_many_readings_each_baseline_finds_what_it_can(bits):
    room = SmallRoom.drawn(3, 20, 10, shape=(1, 16), bits=bits, nearest_m=4, coupling=0)
    found = losses(room, methods=list(METHOD_NAMES[1:]), readings=400, noise_db=0.02)
    assert max(found[name] for name in ("greedy", "columns", "csm", "voting", "codebook")) < 0.5
    assert 0.1 < found["random"] < 4


def test_minimising_finds_a_null_or_cancels_what_it_can_of_a_strong_path():
    for direct_db, most_dbm in ((0, -85), (22, None)):
        room = SmallRoom.drawn(2, 12, direct_db, shape=(8, 8))
        course = searched(space_of(room), lambda states, index, room=room: room.field(states), minimise=True)
        if most_dbm is None:
            opposed = (room.gains[:, None] * room.table / room.direct).real.argmin(axis=1)
            most_dbm = room.dbm(opposed) + 1.5
        assert room.dbm(course.best().states) < most_dbm


def test_the_reported_level_is_not_the_luckiest_reading():
    room, errors, luck = SmallRoom.drawn(0, direct_db=10, shape=(4, 4)), [], []
    for seed in range(12):
        course = searched(
            space_of(room), lambda s, i: room.field(s), seed, 2.0, methods=["random"], readings=100
        )
        top = max(course.logbook.entries, key=lambda entry: entry.level_dbm)
        luck.append(top.level_dbm - room.dbm(top.states))
        errors.append(course.best().level_dbm - room.dbm(course.best().states))
    assert np.mean(luck) > 2 and abs(np.mean(errors)) < 0.7


@pytest.mark.parametrize(("shape", "readings"), [((1, 1), 8), ((1, 3), 9), ((3, 1), 21), ((2, 3), 13)])
def test_tiny_surfaces_and_budgets_take_exactly_their_readings(shape, readings):
    room = SmallRoom.drawn(0, direct_db=0, shape=shape)
    course = searched(
        space_of(room), lambda s, i: room.field(s), methods=list(METHOD_NAMES), readings=readings
    )
    assert [entry.number for entry in course.logbook.entries] == list(range(1, readings + 1)) * len(
        METHOD_NAMES
    )
    assert [result.method for result in course.results] == list(METHOD_NAMES)
    assert all(entry.purpose is Purpose.CONFIRM for result in course.results for entry in result.readings)


def test_a_pattern_that_a_check_repeats_does_not_become_a_methods_own():
    room = SmallRoom.drawn(0, direct_db=0, shape=(4, 4))
    space = space_of(room)
    logbook = searched(space, lambda s, i: room.field(s), methods=["random"], readings=20).logbook
    method = BestOfRandom(Task(space, logbook, 0, 20, False, np.random.default_rng(0)))
    own = method.answer()
    logbook.entries.append(Entry(20, "random", 21, Purpose.REPEAT, 1 - own, Sample(0.0)))
    assert (method.answer() == own).all()
