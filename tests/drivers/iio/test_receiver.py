import numpy as np
import pytest

from controller.bench.registry import build_device
from controller.errors import DeviceError, InputError
from tests.sim.benches import generic, lab, opened, tone

pytestmark = pytest.mark.libiio

ON_AIR = np.array([[1], [0.3j], [-0.05], [0.5 - 0.5j]]) * 4e-3 * tone()


def line(samples):
    """Return each antenna's amplitude of `tone`."""
    return samples @ np.tile(tone(), samples.shape[1] // 256).conj()[0] / samples.shape[1]


@pytest.mark.parametrize("channels", [[0, 1, 2, 3], [3, 0, 2], [2, 1], [3]])
def test_each_antenna_gets_its_own_channel_in_root_watts(channels):
    config = lab(radio__antennas=len(channels), devices__radar__channels=channels)
    with opened(config, "radar") as (bench, radar):
        sent = ON_AIR[: len(channels)]
        bench.room.transmit(sent)
        heard, arriving = line(radar.capture(4096).samples), bench.room.response("radar") @ sent[:, 0]
    start = heard[0] / arriving[0]
    assert abs(start) == pytest.approx(1, abs=0.005)
    assert heard == pytest.approx(start * arriving, rel=0.005)


def test_a_16_bit_converter_and_a_loopback_with_its_own_gain_keep_their_scale():
    with opened(generic(devices__radar__loopback_gain_db=10.0), "radar") as (bench, radar):
        bench.room.transmit(np.eye(6, 1) * np.sqrt(1.585) * tone())
        capture = radar.capture(8192)
        assert np.mean(np.abs(capture.samples) ** 2) == pytest.approx(
            bench.room.noise_power_w("radar"), rel=0.05
        )
        level_dbm = 20 * np.log10(abs(line(capture.loopback[None])[0])) + 30
        assert level_dbm == pytest.approx(bench.room.LOOPBACK_DBM, abs=0.1)


def test_clipping_is_flagged_just_past_the_stated_full_scale():
    with opened(lab(), "radar") as (bench, radar):
        full = ON_AIR * np.sqrt(1e-6) / np.abs(bench.room.response("radar") @ ON_AIR[:, 0]).max()
        bench.room.transmit(0.97 * full)
        assert not radar.capture(512).clipped
        bench.room.transmit(1.05 * full)
        assert radar.capture(512).clipped


def test_no_capture_holds_what_was_on_air_before_it_was_asked_for():
    with opened(lab(), "radar") as (bench, radar):
        bench.room.transmit(ON_AIR)
        loud = np.abs(line(radar.capture(512).samples)).max()
        bench.room.transmit(None)
        assert np.abs(line(radar.capture(512).samples)).max() < loud / 100


def test_two_users_can_share_a_two_channel_radio():
    table = {"board": "ad9361", "uri": "ip:shared.invalid"}
    config = lab(devices__user1=table, devices__user2=table | {"channels": [1]})
    with opened(config, "user1", "user2") as (bench, *users):
        assert bench.emulators["user1"] is bench.emulators["user2"]
        bench.room.transmit(10 * ON_AIR)
        for name, user in zip(("user1", "user2"), users, strict=True):
            arriving = np.abs(bench.room.response(name) @ (10 * ON_AIR)).max() ** 2
            assert np.mean(np.abs(user.capture(4096).samples) ** 2) == pytest.approx(arriving, rel=0.05)


def test_two_users_on_one_channel_are_refused():
    table = {"uri": "ip:shared.invalid"}
    with (
        opened(lab(devices__user1=table, devices__user2=table), "user1") as (bench, _),
        pytest.raises(InputError, match=r"user1 and devices\.user2 both listen to channel 0"),
    ):
        build_device(bench.config, "user2").open()


@pytest.mark.parametrize(
    ("ignored", "words"),
    [
        ("gain_control_mode", "stays in gain mode slow_attack"),
        ("hardwaregain", "hardwaregain reads 62"),
        ("frequency", "frequency reads 2400000000"),
        ("sampling_frequency", "sampling_frequency reads 30720000"),
    ],
)
def test_a_setting_that_does_not_take_is_an_error(ignored, words):
    with (
        opened(lab(sim__faults__user1__ignored=[ignored])) as (bench,),
        pytest.raises(DeviceError, match=words),
    ):
        build_device(bench.config, "user1").open()


def test_a_decimator_left_on_in_the_fpga_is_turned_off():
    with opened(lab(), "user1") as (bench, user):
        bench.emulators["user1"].hardware.divisors[False] = 8
        user.open()
        assert bench.emulators["user1"].hardware.divisors[False] == 1


def test_a_radio_that_restarted_gives_no_capture_until_it_is_opened_again():
    with opened(lab(), "user1") as (bench, user):
        radio, before = bench.emulators["user1"], dict(user.settings())
        radio.power_off()
        radio.power_on()
        with pytest.raises(DeviceError):
            user.capture(256)
        user.open()
        assert user.settings() == before
        assert user.capture(256).samples.shape == (1, 256)


def test_a_gain_changed_by_another_program_is_noticed():
    with opened(lab(), "user1") as (bench, user):
        bench.emulators["user1"].hardware.chips[0].gains_db[False][0] = 20.0
        with pytest.raises(DeviceError, match="hardwaregain reads 20"):
            user.capture(256)


def test_a_stalled_radio_is_an_error_and_not_a_hang():
    with opened(lab(devices__user1__timeout_s=0.5), "user1") as (bench, user):
        bench.emulators["user1"].inject(silent_after=0)
        with pytest.raises(DeviceError, match="stopped answering"):
            user.capture(256)


def test_a_capture_past_the_limit_is_refused_before_the_radio_is_asked():
    with opened(lab(), "user1") as (bench, user):
        with pytest.raises(InputError, match="the limit is"):
            user.capture(2**40)
        assert bench.emulators["user1"].served == 0
