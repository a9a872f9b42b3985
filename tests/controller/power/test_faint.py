"""A surface that is far weaker than the direct path, judged by a small room's true field."""

import numpy as np
import pytest

from controller.power.evidence import Evidence, centred
from controller.power.faint import FaintWave, suits
from controller.power.wavefronts import Wavefronts
from tests.controller.search.rooms import SmallRoom
from tests.controller.search.searching import searched, space_of


@pytest.mark.parametrize(("bits", "direction"), [(1, 1), (1, -1), (2, 1)])
def test_it_finds_a_wave_that_random_patterns_hide_in_the_noise(bits, direction):
    room, rng = SmallRoom.drawn(4, 15, direct_db=32, bits=bits, nearest_m=1.5), np.random.default_rng(0)
    space = space_of(room)
    table = centred(space.reflections)
    wave, patterns = FaintWave(space.wavefronts, table), [space.random(rng) for _ in range(4)]
    errors = 10 ** (0.3 * rng.standard_normal(48) / 20)
    while len(patterns) < len(errors):
        states = np.array(patterns)
        wave.learn(Evidence(table[states], abs(room.field(states)) * errors[: len(states)]))
        patterns.append(wave.most_telling(rng))
    at_random = room.dbm(rng.integers(len(table), size=(50, 256)))
    ideal = (direction * room.gains[:, None] * room.table / room.direct).real.argmax(axis=1)
    assert at_random.std() < 0.2
    assert (room.dbm(wave.best(direction)) - at_random.mean()) / (room.dbm(ideal) - at_random.mean()) > 0.65


def test_noise_alone_gives_no_certainty():
    rng, table = np.random.default_rng(1), np.array([-1.0, 1.0])
    wave, patterns = FaintWave(Wavefronts(8, 8, 4, 4), table), list(rng.integers(2, size=(4, 64)))
    amplitudes = 10 ** (0.3 * rng.standard_normal(40) / 20)
    while len(patterns) < len(amplitudes):
        wave.learn(Evidence(table[np.array(patterns)], amplitudes[: len(patterns)]))
        patterns.append(wave.most_telling(rng))
        assert wave.certainty < 8


def test_it_gives_way_once_a_reading_shows_a_strong_surface():
    def evidence(*levels_db):
        return Evidence(np.ones((len(levels_db), 256)), 10 ** (np.array(levels_db) / 20))

    assert suits(evidence(2, 0.1, -0.3, 0.2), begun=False)
    assert not suits(evidence(0, 2, -1, 0.2), begun=False)
    assert suits(evidence(0, 0.1, -0.3, 0.2, 3), begun=True)
    assert not suits(evidence(0, 0.1, -0.3, 0.2, 7), begun=True)


def test_a_search_comes_within_one_db_beside_a_strong_direct_path():
    room = SmallRoom.drawn(4, 15, direct_db=32, nearest_m=1.5)
    result = searched(space_of(room), lambda states, index: room.field(states)).best()
    assert room.best_dbm() - room.dbm(result.states) < 1 < room.best_dbm() - room.dbm(np.zeros(256, int))
    assert result.good
