import numpy as np
import pytest
import zmq

from controller import limits
from controller.bench.registry import build_device
from controller.config.loading import load_config
from controller.errors import DeviceError, InputError
from tests.drivers.zeromq.bench import (
    MODES,
    PATIENT_S,
    TONES,
    bench,
    impatient,
    kill,
    wait_until_off_air,
    weights,
)

both_modes = pytest.mark.parametrize("mode", MODES)


def on_air(rig):
    return rig.room._samples


def assert_on_air(rig, samples, full_scale_dbm=-3.0):
    step = 10 ** ((full_scale_dbm - 30) / 20) / 2**11
    np.testing.assert_allclose(on_air(rig), samples, rtol=0, atol=step)


@both_modes
@pytest.mark.parametrize("full_scale_dbm", [-3.0, 7.0])
def test_the_calibration_puts_the_root_watts_asked_for_on_each_antenna(mode, full_scale_dbm):
    with bench(f"devices.transmitter.full_scale_dbm={full_scale_dbm}") as rig:
        assert rig.opened("transmitter", mode=mode).send(weights(1), TONES) == 1
        assert_on_air(rig, weights(1) @ TONES, full_scale_dbm)


@both_modes
def test_peaks_are_turned_down_to_the_headroom_by_one_factor_for_all_antennas(mode):
    loud = weights(1, size=0.1)
    with bench() as rig:
        scale = rig.opened("transmitter", mode=mode, headroom_db=6.0).send(loud, TONES)
        assert scale < 0.1
        assert_on_air(rig, scale * loud @ TONES)
        assert 20 * np.log10(np.abs(on_air(rig)).max()) + 30 == pytest.approx(-3 - 6, abs=0.01)


def test_the_waveforms_cross_the_wire_only_when_they_change():
    table = TONES.copy()
    with bench() as rig:
        transmitter = rig.opened("transmitter", mode="weights")
        for seed in range(3):
            transmitter.send(weights(seed), table)
        assert [rig.radios.commands[kind] for kind in ("waveforms", "weights", "stream")] == [1, 3, 0]
        table[0] = 0
        transmitter.send(weights(0), table)
        assert rig.radios.commands["waveforms"] == 2
        assert_on_air(rig, weights(0) @ table)


@both_modes
def test_send_waits_for_a_late_signal_and_passes_over_old_replies(mode):
    with bench(late_s=0.03, old_replies=True) as rig:
        transmitter = rig.opened("transmitter", mode=mode)
        for seed in range(2):
            transmitter.send(weights(seed), TONES)
            assert_on_air(rig, weights(seed) @ TONES)


@both_modes
def test_a_send_that_is_ignored_is_an_error(mode):
    with bench() as rig:
        transmitter = rig.opened("transmitter", mode=mode)
        transmitter.send(weights(0), TONES)
        rig.radios.inject(ignore_every=1)
        with pytest.raises(DeviceError, match=f"did not confirm `{mode}`"):
            impatient(transmitter).send(weights(1), TONES)


@both_modes
def test_a_reply_for_the_old_signal_is_an_error(mode):
    with bench(keep_old_every=2) as rig:
        transmitter = rig.opened("transmitter", mode=mode)
        transmitter.send(weights(0), TONES)
        with pytest.raises(DeviceError, match="holds other"):
            transmitter.send(weights(1), TONES)


def test_a_stream_source_that_died_of_a_wrong_message_times_out_with_the_remedy():
    with bench(pass_tags=False) as rig, pytest.raises(DeviceError, match="Pass Tags"):
        impatient(rig.opened("transmitter", mode="stream")).send(weights(0), TONES)


@both_modes
@pytest.mark.parametrize("stop", ["silence", "close"])
def test_nothing_is_on_air_after(mode, stop):
    with bench() as rig:
        transmitter = rig.opened("transmitter", mode=mode)
        transmitter.send(weights(0), TONES)
        assert rig.room.on_air
        getattr(transmitter, stop)()
        assert not rig.room.on_air


@both_modes
def test_opening_silences_what_a_killed_controller_left(mode):
    with bench() as rig:
        first = rig.opened("transmitter", mode=mode)
        first.send(weights(0), TONES)
        kill(first)
        second = rig.closed("transmitter", mode=mode)
        assert second.diagnose() == []
        assert rig.room.on_air
        second.open()
        assert not rig.room.on_air


def test_a_flowgraph_with_other_settings_is_silenced_and_refused_with_every_difference():
    with bench() as rig:
        first = rig.opened("transmitter")
        first.send(weights(0), TONES)
        kill(first)
        rig.radios.inject(carrier_error_hz=1e6, gain_error_db=3.0)
        second = rig.closed("transmitter")
        assert len(second.diagnose()) == 2
        with pytest.raises(
            DeviceError, match=r"carrier_hz is 5500000000, .* 5501000000.\n.*gain_db is 0, .* 3"
        ):
            second.open()
        assert not rig.room.on_air


def test_settings_are_the_flowgraphs_and_say_so():
    with bench(carrier_error_hz=0.5) as rig:
        settings = rig.opened("transmitter").settings()
    assert (settings["carrier_hz"], settings["sample_rate_hz"]) == (5.5e9 + 0.5, 1.25e6)
    assert settings["source"] == "reported by the flowgraph"


@both_modes
def test_reopening_restores_everything_after_a_drop_out(mode):
    with bench(drop_after=1, down_s=0.0) as rig:
        transmitter = rig.opened("transmitter", mode=mode)
        transmitter.send(weights(0), TONES)
        with pytest.raises(DeviceError, match="did not confirm"):
            impatient(transmitter).send(weights(1), TONES)
        wait_until_off_air(rig)
        transmitter._link._timeout_s = PATIENT_S
        transmitter.silence()
        with pytest.raises(DeviceError, match="restarted"):
            transmitter.send(weights(1), TONES)
        transmitter.open()
        transmitter.send(weights(2), TONES)
        assert_on_air(rig, weights(2) @ TONES)


def test_closing_warns_when_silence_is_not_confirmed_and_still_lets_go():
    with bench() as rig:
        transmitter = rig.opened("transmitter", mode="stream")
        transmitter.send(weights(0), TONES)
        rig.radios.inject(silent=["transmitter"])
        with pytest.raises(DeviceError, match="may still be transmitting"):
            impatient(transmitter).close()
        transmitter.close()
        rig.radios.inject(silent=[])
        transmitter.open()
        assert not rig.room.on_air


def test_a_silent_flowgraph_times_out():
    with bench(silent=["transmitter"]) as rig:
        transmitter = rig.closed("transmitter", timeout_s=0.1)
        with pytest.raises(DeviceError, match=r"within 0\.1 s"):
            transmitter.open()
        assert "within 0.1 s" in str(*transmitter.diagnose())


def test_an_absent_flowgraph_times_out_and_names_the_address():
    with bench() as rig:
        nobody = rig.radios.addresses["transmitter"]["stream_address"] + "-none"
        with pytest.raises(DeviceError, match=r"no flowgraph took a command at ipc://.*-none"):
            rig.opened("transmitter", address=nobody, timeout_s=0.05)


def test_a_stream_address_in_use_is_named():
    with bench() as rig, zmq.Context() as context, context.socket(zmq.PUSH) as other:
        port = other.bind_to_random_port("tcp://127.0.0.1")
        with pytest.raises(DeviceError, match=f"cannot listen on tcp://127.0.0.1:{port}"):
            rig.opened("transmitter", mode="stream", stream_address=f"tcp://127.0.0.1:{port}")


def test_a_sample_stream_in_place_of_the_replies_is_named():
    with bench() as rig, pytest.raises(DeviceError, match="no Player's reply"):
        rig.opened("transmitter", reply_address=rig.radios.addresses["radar"]["address"])


@both_modes
def test_bad_or_oversized_input_never_reaches_the_flowgraph(mode, monkeypatch):
    with bench() as rig:
        transmitter = rig.opened("transmitter", mode=mode)
        with pytest.raises(InputError, match="do not fit 4 antennas"):
            transmitter.send(weights(0, antennas=3), TONES)
        with pytest.raises(InputError, match="not finite"):
            transmitter.send(weights(0) * np.nan, TONES)
        monkeypatch.setattr(limits, "MAX_MESSAGE_BYTES", 50_000)
        with pytest.raises(InputError, match="the limit is 50,000"):
            transmitter.send(weights(0), TONES)
        transmitter.silence()
        assert set(rig.radios.commands) == {"status", "silence"}


@pytest.mark.parametrize(
    "address", ["", "localhost:5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://a:1"]
)
def test_a_malformed_address_is_refused_by_its_key(address):
    config = load_config("gnuradio", [f'devices.transmitter.address="{address}"'])
    with pytest.raises(InputError, match=r"devices\.transmitter\.address: expected tcp://HOST:PORT"):
        build_device(config, "transmitter")
