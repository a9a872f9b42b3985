import numpy as np
import pytest

from controller.position.echo import find_target
from controller.position.mounting import check_mounting, chosen_antennas, silent_chains
from controller.position.search import degrees
from tests.controller.position.rooms import REGION, Room, place, survey_of


def sighting(room, target=None, strength=1.0, false_alarm=0.01):
    survey = survey_of(room.antennas)
    return find_target(room.scan(survey, target, strength), survey, REGION, false_alarm, 0.95, room.rng)


def mounting(room, survey=None, change=lambda responses: responses, wiring=slice(None)):
    survey = survey or survey_of(room.antennas)
    phases, every = room.scan(survey).phases, np.arange(room.antennas)
    return check_mounting(survey, phases, change(room.responses(phases[:, wiring])), (every, every))


def test_the_waves_follow_exact_distances():
    room, survey = Room(0, antennas=3, scatter=0), survey_of(3)
    ours = np.vstack(
        [survey.towards(np.sin([0.5]), np.array([1 / 0.8])), survey.transmit.T, survey.receive.T]
    )
    ratios = ours / np.vstack([room.link(place(np.degrees(0.5), 0.8)), room.out.T, room.back.T])
    np.testing.assert_allclose(ratios / ratios[:, :1], 1, atol=1e-9)


@pytest.mark.parametrize(("antennas", "direct"), [(1, 0.1), (2, 3.0)])
def test_the_intervals_hold_the_target_though_the_survey_is_off_by_a_centimetre(antennas, direct):
    rng, errors, held, widths = np.random.default_rng(5), [], [], []
    for seed in range(12):
        azimuth, distance = rng.uniform(-50, 50), rng.uniform(1, 2)
        room = Room(seed, antennas, bs_deg=rng.normal(-25, 0.38), direct=direct)
        fix = sighting(room, place(azimuth, distance)).fix
        found = fix.azimuth_deg
        errors.append(abs(found.value - azimuth))
        widths.append(found.high - found.low)
        held.append([found.low < azimuth < found.high, fix.nearness.low < 1 / distance < fix.nearness.high])
        assert fix.rival_sine is None
    assert np.median(errors) < 0.5
    assert np.median(widths) < 2.5
    assert (np.sum(held, axis=0) >= 10).all()


def test_a_far_target_has_an_azimuth_and_no_range():
    near, far = (sighting(Room(1), place(20, distance)).fix for distance in (1.0, 60.0))
    assert near.range_m.low < 1.0 < near.range_m.high < 1.5
    assert far.range_m is None
    assert far.azimuth_deg.value == pytest.approx(20, abs=0.5)


def test_a_bystander_stronger_than_the_echo_and_jittering_chains_do_not_hide_it():
    for seed in range(3):
        fix = sighting(Room(seed, bystander=1.0, jitter_deg=0.3), place(12, 1.2)).fix
        assert fix.azimuth_deg.value == pytest.approx(12, abs=1)


@pytest.mark.parametrize("flaws", [{"noise": 1.0}, {"jitter_deg": 0.6, "bystander": 0.5}])
@pytest.mark.slow
def test_an_empty_room_passes_for_a_target_at_about_the_configured_rate(flaws):
    alarms = sum(sighting(Room(seed, 1, **flaws), false_alarm=0.2).fix is not None for seed in range(80))
    assert 7 <= alarms <= 27


def test_a_target_beyond_the_sector_is_at_its_edge():
    fix = sighting(Room(2), place(68, 1.2)).fix
    assert fix.at_edge
    assert degrees(fix.sine.value) > 60


def test_the_bounce_sharpens_a_good_survey():
    found = mounting(Room(3, bs_deg=-25.6))
    assert not found.contradiction
    assert np.degrees(found.survey.azimuth) == pytest.approx(-25.6, abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"survey": survey_of(2, angle_deg=-31)}, "not -31°; check calibration.bs_angle_deg"),
        ({"survey": survey_of(2, distance_m=3.0)}, "not 3 m"),
        ({"wiring": slice(None, None, -1)}, "upside down"),
        ({"change": lambda responses: responses[:, ::-1, ::-1]}, "reverse order"),
    ],
)
def test_a_bench_that_contradicts_its_survey_is_named(arguments, words):
    assert words in mounting(Room(4), **arguments).contradiction


def test_a_chain_with_leakage_and_no_antenna_is_silent():
    room = Room(5, antennas=3)
    room.out[:, 1] = 0
    receive, transmit = silent_chains(room.scan(survey_of(3)).empty)
    assert (receive.tolist(), transmit.tolist()) == ([], [1])
    assert chosen_antennas(8, transmit).tolist() == [0, 3, 5, 7]
