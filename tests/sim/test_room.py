"""Each impairment, set by itself, against what its level says it should do to raw samples."""

import numpy as np
import pytest

from controller.bench.interfaces import Step
from controller.config.loading import load_config
from controller.model.units import dbm_to_watts, to_db
from sim.backend import convert
from sim.room import Room
from tests.sim.rooms import power_db, room

CARRIER = np.full((4, 64), 0.1 + 0j)


def heard(made, link="user1", count=2**15):
    made.transmit(CARRIER)
    return made.listen(link).read(count)[0]


def test_a_silent_room_holds_only_noise_of_the_stated_density():
    assert power_db(room().listen("radar").read(2**15)) == pytest.approx(
        to_db(2 * dbm_to_watts(-107)), abs=0.1
    )


def test_an_elements_path_follows_friis():
    wavelength, element = 299_792_458 / 5.5e9, 0.020 * 0.013
    scene = room(indoor__rician_factor_db=300.0, indoor__bs_distance_m=30.0, indoor__bs_angle_deg=0.0,
                 indoor__user_distance_m=40.0, indoor__user_sector_deg=[0.0, 0.0])  # fmt: skip
    expected = 10**1.2 * 10**0.6 * element**2 / (4 * np.pi * 30 * 40) ** 2
    assert power_db(scene.known()[0].users[0].reflected) == pytest.approx(to_db(expected), abs=0.05)
    direct = room(indoor__rician_factor_db=300.0, indoor__bs_distance_m=30.0, indoor__bs_angle_deg=0.0,
                  indoor__target_distance_m=10.0, indoor__target_blockage_db=0.0).known()[0].target  # fmt: skip
    radar_equation = 10**2.4 * wavelength**2 * 1.0 / ((4 * np.pi) ** 3 * 20**4)
    assert power_db(np.outer(direct.receive.direct, direct.transmit.direct)) == pytest.approx(
        to_db(radar_equation), abs=0.1
    )


def test_the_targets_derivatives_have_the_rooms_own_sense_of_angle():
    def target(angle_deg):
        far = {"indoor__target_distance_m": 60.0, "indoor__rician_factor_db": 300.0}
        return room(**far, indoor__target_angle_deg=angle_deg).known()[0].target

    here, there = target(20.0), target(20.01)
    turn = np.angle(there.transmit.reflected / here.transmit.reflected)[:16, 0]
    slope = (here.bearing.transmit.reflected / here.transmit.reflected)[:16, 0].imag
    np.testing.assert_allclose(turn - turn[0], slope * np.radians(0.01), rtol=0.02, atol=1e-7)
    turn = np.angle(there.transmit.direct / here.transmit.direct)
    slope = (here.bearing.transmit.direct / here.transmit.direct).imag
    np.testing.assert_allclose(
        turn - turn[0], slope * (there.bearing.theta1 - here.bearing.theta1), rtol=0.02, atol=1e-7
    )


def test_the_oscillators_flaws_reach_the_users_alone():
    offset = heard(room(sim__frequency_offset_hz=11e3))
    assert 10 < abs(np.angle(np.vdot(offset[:-1], offset[1:]))) / (2 * np.pi) * 1e6 < 11e3
    jitter = heard(room(sim__phase_noise_deg=3.0))
    assert np.angle(jitter / jitter.mean(), deg=True).std() == pytest.approx(3, rel=0.05)
    free = room(sim__capture_phase=True, sim__frequency_offset_hz=0.0)
    assert abs(np.mean([np.exp(1j * np.angle(heard(free, count=8).mean())) for _ in range(100)])) < 0.3
    assert np.angle(heard(free, "radar").mean() / heard(free, "radar").mean()) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("key", "level_db", "within"), [("sim__leakage_db", -40.0, 1e-6), ("sim__clutter_db", -55.0, 3)]
)
def test_leakage_and_clutter_have_their_levels(key, level_db, within):
    added = room(**{key: level_db}).response("radar") - room().response("radar")
    assert power_db(added) == pytest.approx(level_db, abs=within)


def test_dead_elements_ignore_their_state():
    made, ignored = room(sim__dead_elements=5), 0
    before = made.response("user1")
    for states in np.eye(256, dtype=int):
        made.set_states(states)
        ignored += np.array_equal(made.response("user1"), before)
    assert ignored == 5


def test_drift_has_its_rate():
    turns = []
    for seed in range(20):
        made = room(sim__drift_deg_per_minute=0.1, sim__point_interval_s=60.0, run__seed=seed)
        made.begin(Step(0, 0, "probe"))
        before = made.response("user1")
        made.begin(Step(1, 1, "probe"))
        turns.append(np.angle(made.response("user1") / before, deg=True))
    assert np.sqrt(np.mean(np.square(turns))) == pytest.approx(0.1, rel=0.2)


def test_the_true_channels_are_the_ones_that_carry_the_samples():
    made = Room(load_config("lab"))
    made.set_states(np.random.default_rng(0).integers(2, size=256))
    channels, background = made.known()
    phases = made._phases
    np.testing.assert_allclose(made.response("user2")[0], channels.users[1].at(phases))
    np.testing.assert_allclose(made.response("radar"), background.at(phases) + channels.target.echo(phases))


def test_a_converter_rounds_and_reports_clipping():
    samples = np.array([[0.30 - 0.26j, 0.01j]])
    np.testing.assert_array_equal(convert(samples, 1.0, 3)[0], [[0.25 - 0.25j, 0]])
    assert not convert(samples, 1.0, 3)[1]
    assert convert(10 * samples, 1.0, 3)[0][0, 0] == 0.75 - 1j
    assert convert(10 * samples, 1.0, 3)[1]
