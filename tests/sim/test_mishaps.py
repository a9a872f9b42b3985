"""What can go wrong on the bench, the parts that it may lack, and the room's clock."""

import numpy as np
import pytest

from controller.bench.interfaces import Pattern, Step
from controller.errors import InputError
from sim.backend import sim_devices
from sim.emulated import emulated_bench
from sim.room import Room
from tests.sim.rooms import QUIET, heard, power_db, room, settings, tones


def test_a_fallen_target_is_weak_and_an_absent_one_is_never_there():
    made = room()
    standing = made.response("radar")
    made.inject(target="fallen")
    np.testing.assert_allclose(made.response("radar"), standing / 10)
    made.repair()
    np.testing.assert_array_equal(made.response("radar"), standing)
    empty = room(sim__target="absent")
    empty.set_target(False)
    empty.set_target(True)
    assert not empty.response("radar").any()
    assert not empty.truth().target_present


@pytest.mark.parametrize(
    ("operator", "found"), [("obeys", [False, True]), ("ignores", [True, True]), ("inverts", [True, False])]
)
def test_the_operator_may_do_otherwise_than_asked(operator, found):
    made = room(sim__operator=operator)
    for asked, there in zip((False, True), found, strict=True):
        made.set_target(asked)
        assert made.response("radar").any() == there


def test_a_dead_port_passes_nothing_and_leaves_the_others_alone():
    made = room(**QUIET, sim__leakage_db=-40.0, sim__carrier_leakage_db=-50.0)
    expected = made.response("radar")
    made.inject(dead_ports=["tx2", "rx4", "user2"])
    expected[3], expected[:, 1] = 0, 0
    np.testing.assert_array_equal(made.response("radar"), expected)
    assert power_db(heard(made, tones(5), "radar")[3]) < -270
    assert power_db(heard(made, tones(5), "user2")) < -270 < power_db(heard(made, tones(5), "user1"))


def test_a_loose_connector_comes_and_goes_within_a_capture():
    made = room(**QUIET)
    sound = heard(made, tones(0))[0, 0]
    made.inject(loose_ports=["tx1"], loose_loss_db=6.0, loose_phase_deg=40.0, loose_period_s=0.01)
    gains = heard(made, tones(0), count=20_000)[0, 2500::5000] / sound
    np.testing.assert_allclose(gains, [0.501 * np.exp(1j * np.radians(40)), 1] * 2, atol=1e-3)


def test_swapped_cables_swap_what_the_users_hear():
    made = room()
    before = made.truth().users()
    made.inject(swapped_users=True)
    np.testing.assert_array_equal(made.truth().users(), before[::-1])
    np.testing.assert_allclose(made.response("user1"), before[1:])


@pytest.mark.parametrize(("mounting", "axes"), [("mirrored", 1), ("upside_down", (0, 1))])
def test_a_surface_that_hangs_wrongly_shows_the_flipped_pattern(mounting, axes):
    states = np.random.default_rng(0).integers(2, size=(16, 16))
    upright, wrong = room(sim__dead_elements=5), room(sim__dead_elements=5, sim__mounting=mounting)
    upright.set_states(np.flip(states, axes).ravel())
    wrong.set_states(states.ravel())
    np.testing.assert_array_equal(wrong.response("user1"), upright.response("user1"))
    np.testing.assert_allclose(wrong.known()[0].users[0].at(wrong._phases), wrong.response("user1")[0])


def test_a_configured_mishap_begins_with_its_points_measurement_and_lasts():
    made, dead = room(sim__dead_ports=["user1"], sim__mishaps_from_point=1), []
    for point, stage in [(0, "measure"), (1, "probe"), (1, "measure"), (1, "sound"), (2, "probe")]:
        made.begin(Step(point, point, stage))
        dead.append(not made.response("user1").any())
    assert dead == [False, False, True, True, True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"dead_ports": ["tx0"]}, "'tx0', which this bench lacks"), ({"swapped_users": True}, "two users"),
     ({"targt": "fallen"}, "Did you mean target")],
)  # fmt: skip
def test_a_mishap_that_cannot_happen_is_refused_and_changes_nothing(keys, message):
    made = room(radio__users=1)
    with pytest.raises(InputError, match=message):
        made.inject(**keys)
    made.inject(target="fallen")
    assert made.response("user1").any()


def test_a_room_needs_neither_a_radar_nor_users_nor_a_target(tmp_path):
    channels, background = room("pluto").known()
    assert (len(channels.users), channels.target, background) == (1, None, None)
    alone = room("office", radio__users=0, indoor__bystander_rcs_m2=0.5)
    assert alone.truth().users().shape == (0, 4)
    assert alone.known()[0].target is not None
    assert power_db(heard(alone, tones(10), "radar")) > -110
    links = {"G": np.ones((256, 4)), "h_d": np.ones((2, 4)), "h_r": np.zeros((2, 256))}
    np.savez(tmp_path / "plain.npz", **{name: link * 1e-3j for name, link in links.items()})
    plain = room(channels__file=str(tmp_path / "plain.npz"))
    assert plain.known()[0].target is None
    assert not plain.response("radar").any()
    assert power_db(heard(plain, tones(10, power_w=1.0))) == pytest.approx(-60, abs=0.01)


def exchange(devices, config):
    """Return the room's time for a pattern, a send and a capture of 10 ms by each receiver."""
    start_s, count = devices.scene.now(), config.surface.rows * config.surface.columns
    devices.surface.apply(Pattern(np.ones(count, complex), np.arange(count) // 64 % 2))
    antennas = config.radio.antennas
    devices.transmitter.send(np.eye(antennas), tones(10, power_w=1e-7)[:antennas])
    for receiver in devices.receivers.values():
        assert receiver.capture(10_000).samples.any()
    return devices.scene.now() - start_s


@pytest.mark.parametrize("base", ["small", "pluto"])
def test_the_clock_counts_the_devices_delays_alike_on_both_backends(base):
    pytest.importorskip("adi")
    config = settings(base)
    with emulated_bench(config) as bench:
        for devices in (sim_devices(config, Room(config)), bench.devices()):
            try:
                for device in devices.named.values():
                    device.open()
                devices.scene.begin(Step(0, 0, "measure"))
                expected_s = 0.025 + 0.02 + 0.03 * len(devices.receivers)
                # A driver may take a few samples more than it was asked for.
                taken_s = [exchange(devices, config) for _ in range(2)]
                assert taken_s == pytest.approx([expected_s] * 2, abs=5e-5)
            finally:
                for device in devices.named.values():
                    device.close()


@pytest.mark.parametrize("stage", ["search", "locate", "track"])
def test_the_clock_runs_on_from_point_to_point_except_in_a_run(stage):
    made = room()
    for point in range(3):
        made.begin(Step(point, 0, stage))
        heard(made, tones(0))
    assert made.now() == pytest.approx(3 * 0.041)
    resumed = room()
    resumed.begin(Step(3, 0, stage))
    assert resumed.now() == 30.0
