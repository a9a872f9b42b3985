"""The tracker's maths, in the room of `rooms.py`, which is written apart from the simulator."""

import numpy as np
import pytest

from controller.position.acquisition import Sweep
from controller.position.looks import Look
from controller.position.patterns import aimed, sweep_patterns
from controller.position.search import degrees
from controller.position.still_room import fit_still_room
from controller.position.tracking import TrackFilter
from tests.controller.position.rooms import BOARD, REGION, Room, place, survey_of


def steady_room(seed):
    room = Room(seed, antennas=4, jitter_deg=0.02, drift_deg=0.0, scatter=0.0)
    phases = room.rng.choice(BOARD.states, (260, 64))
    return room, fit_still_room(survey_of(4), np.arange(64), phases, room.responses(phases))


def look(room, phases, time_s, target):
    return Look(time_s, phases, np.eye(4), room.responses(phases[None], target)[0], room.noise**2)


def swept(room, still, path):
    patterns = sweep_patterns(still.survey, BOARD, REGION, room.rng)
    times = iter(0.07 * np.arange(100))
    sweep = Sweep(still, REGION, [look(room, phases, now := next(times), path(now)) for phases in patterns])
    for some, last in zip(sweep.rounds(), (False, True), strict=True):
        for index in some:
            sweep.add_second(index, look(room, patterns[index], now := next(times), path(now)))
        if (sighted := sweep.target(last)[0]) is not None:
            return sighted
    return None


def test_the_coupling_is_learnt_and_the_stated_error_holds_for_new_patterns():
    room, still = steady_room(0)
    phases = room.rng.choice(BOARD.states, (100, 64))
    heard = room.responses(phases)
    linear = still.static + np.tensordot(phases - still.middle, still.bounce, 1)
    error = np.mean(abs(heard - still.at(phases)) ** 2)
    assert error < 0.25 * np.mean(abs(heard - linear) ** 2)
    assert error == pytest.approx(np.trace(still.error).real / 16, rel=0.4)


@pytest.mark.parametrize(("deg_s", "m_s"), [(4.0, 0.0), (-3.0, 0.07), (0.0, 0.0)])
def test_a_target_is_found_and_followed_with_or_without_doppler(deg_s, m_s):
    def path(time_s):
        return place(12 + deg_s * time_s, 1.2 + m_s * time_s)

    room, still = steady_room(1)
    sighted = swept(room, still, path)
    track, errors = TrackFilter(still, REGION, sighted), []
    for time_s in sighted.time_s + 0.2 * np.arange(1, 25):
        aim = track.place(time_s)
        phases = aimed(still.survey, BOARD, np.array([aim.sine]), np.array([aim.nearness]), np.zeros(1))[0]
        track.add(look(room, phases, time_s, path(time_s)))
        errors.append(degrees(track.place(time_s).sine) - 12 - deg_s * time_s)
    assert np.sqrt(np.mean(np.square(errors))) < 1
    for step in range(1, 4):
        track.add(look(room, phases, time_s + 0.2 * step, None))
    assert track.misses == 3


def test_a_sweep_of_an_empty_room_finds_nothing():
    assert [swept(*steady_room(seed), lambda time_s: None) for seed in range(3)] == [None] * 3
