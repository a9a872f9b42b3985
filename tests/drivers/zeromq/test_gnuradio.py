"""The drivers and the shipped flowgraphs under real GNU Radio. test_usrp.py runs the one for USRPs."""

import ast
import json
import re
import subprocess
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

from controller.config.loading import load_config
from controller.errors import DeviceError
from drivers.zeromq import pmt, stream
from sim.emulators import zeromq_gnuradio
from sim.emulators.zeromq_gnuradio import compiled_flowgraphs, gnuradio_python
from tests.drivers.zeromq.bench import (
    MODES,
    PERIOD,
    TONES,
    bench,
    impatient,
    kill,
    misfit_db,
    radar_misfit_db,
    weights,
)

pytestmark = pytest.mark.gnuradio

CLEAN_DB = -40


def generated(name):
    return (Path(compiled_flowgraphs().name) / f"{name}.py").read_text()


def defaults(name):
    (graph,) = (node for node in ast.parse(generated(name)).body if isinstance(node, ast.ClassDef))
    arguments = graph.body[0].args
    return {
        arg.arg: ast.literal_eval(value)
        for arg, value in zip(arguments.args[1:], arguments.defaults, strict=True)
    }


def is_silent(rig, radar):
    return np.mean(np.abs(radar.capture(PERIOD).samples) ** 2) < 3 * rig.room.noise_power_w("radar")


def test_the_usrp_flowgraph_compiles_with_the_same_player_and_names_no_radio():
    assert generated("usrp_player") == generated("software_channel_player")
    assert (defaults("usrp")["bs_args"], defaults("usrp")["user_args"]) == ("", "")


@pytest.mark.parametrize("name", ["usrp", "software_channel"])
def test_a_flowgraphs_defaults_are_the_bundled_configs_on_loopback(name):
    config, found = load_config("gnuradio"), defaults(name)
    devices = config.devices
    wanted = {
        "carrier_hz": config.radio.carrier_hz,
        "sample_rate_hz": config.radio.sample_rate_hz,
        "tx_gain_db": devices["transmitter"]["gain_db"],
        "command_address": devices["transmitter"]["address"],
        "reply_address": devices["transmitter"]["reply_address"],
        "stream_address": devices["transmitter"]["stream_address"],
        "radar_address": devices["radar"]["address"],
        "own_address": devices["user1"]["address"],
    }
    assert {key: found[key] for key in wanted} == wanted
    source = (resources.files("configs") / "flowgraphs" / f"{name}.grc").read_text()
    assert set(re.findall(r"tcp://([^:]*)", source)) == {"127.0.0.1"}


def test_stock_blocks_and_the_driver_read_each_others_values():
    matrix = [[1 + 2j, 0.5j, -3 + 0j], [4 - 1j, 0j, 0.25 + 0j]]
    result = subprocess.run(
        [*gnuradio_python(), str(Path(__file__).with_name("stock_blocks.py"))],
        input=json.dumps({"matrix": pmt.serialize(matrix).hex()}),
        capture_output=True,
        text=True,
        check=True,
    )
    answer = json.loads(result.stdout.splitlines()[-1])
    assert ast.literal_eval(answer["matrix"]) == matrix
    message = stream.unpack(bytes.fromhex(answer["message"]))
    assert (message.offset, message.tags) == (0, {"rx_time": (2**63, 0.25)})
    assert message.samples.tolist() == [1, 2j, 3, 4j]
    assert {name: pmt.deserialize(bytes.fromhex(data)) for name, data in answer["written"].items()} == {
        "rx_time": (2**63, 0.25),
        "pair": (True, None),
        "taps": bytes(12),
        "dictionary": {"small": -1, "large": 2**40, "word": "é", "z": 1 - 2j},
    }


@pytest.fixture(scope="module")
def real():
    """Sizes that are not the flowgraph's defaults, with an odd number of antennas."""
    sizes = "radio.antennas=3", "radio.users=1", "devices.radar.loopback=true", "radio.user_noise_dbm=-140"
    with bench(*sizes, real_gnuradio=True) as rig:
        yield rig


@pytest.mark.parametrize("mode", MODES)
def test_no_capture_holds_an_old_or_mixed_signal_or_channel(real, mode):
    transmitter, radar, user = (
        real.opened("transmitter", mode=mode),
        real.opened("radar"),
        real.opened("user1"),
    )
    for seed in range(12):
        real.room.set_states(np.random.default_rng(seed).integers(2, size=256))
        sent = weights(seed, antennas=3)
        transmitter.send(sent, TONES)
        if seed % 2:
            assert radar_misfit_db(real, radar, sent, periods=1) < CLEAN_DB
        else:
            assert misfit_db(user.capture(PERIOD).samples, real.room.response("user1") @ sent) < -25
    kill(transmitter)
    assert not is_silent(real, radar)
    transmitter.open()
    assert is_silent(real, radar)
    transmitter.send(sent, TONES)
    assert radar_misfit_db(real, radar, sent) < CLEAN_DB
    transmitter.close()
    assert is_silent(real, radar)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("length", [1, 2048, 20_001])
def test_a_period_of_any_length_goes_out_whole(real, mode, length):
    ramp = np.arange(1, length + 1)[None] / length + 0j
    transmitter, radar = real.opened("transmitter", mode=mode), real.opened("radar")
    transmitter.send(np.full((3, 1), 3e-3), ramp)
    heard = radar.capture(length * (1 + 2000 // length)).samples
    transmitter.close()
    expected = real.room.response("radar") @ np.full(3, 3e-3) * ramp.mean()
    np.testing.assert_allclose(heard.mean(axis=1), expected, atol=0.005 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("command", "arguments", "complaint"),
    [
        ("weights", {"weights": [[0j]], "waveforms_crc": 1}, "other waveforms"),
        ("weights", {"weights": [[0j]]}, "wrong shape"),
        ("weights", {"weights": [[1 + 0j] * 6] * 3}, "beyond full scale"),
        ("weights", {"weights": "W"}, "refused"),
        ("waveforms", {}, "samples is missing"),
        ("dance", {}, "unknown command"),
        ("status", {"format": 2}, "speaks format 1"),
    ],
)
def test_the_player_refuses_a_bad_command_and_plays_on(real, command, arguments, complaint):
    transmitter, sent = real.opened("transmitter"), weights(0, antennas=3)
    transmitter.send(sent, TONES)
    with pytest.raises(DeviceError, match=complaint):
        transmitter._link.ask(command, **{"waveforms_crc": transmitter._waveforms_crc} | arguments)
    assert radar_misfit_db(real, real.opened("radar"), sent, periods=1) < CLEAN_DB
    transmitter.close()


def test_samples_that_arrive_after_silence_stay_off_the_air(real):
    transmitter, radar = real.opened("transmitter", mode="stream"), real.opened("radar")
    link = transmitter._link
    link.tell("stream")
    late = stream.pack(stream.interleave(0.1 * TONES[:3, :64]), {"packet_len": 64, "risloop_id": link._id})
    transmitter.silence()
    link._samples.send(late)
    assert all(is_silent(real, radar) for _ in range(4))
    transmitter.close()


def test_a_killed_flowgraph_times_out_and_its_successor_is_reopened(monkeypatch, tmp_path):
    started, running = [], zeromq_gnuradio._running

    def noting(parameters, console):
        started.append(parameters)
        return running(parameters, console)

    class NotedPopen(subprocess.Popen):
        def __enter__(self):
            started.append(self)
            return self

    compiled_flowgraphs()
    monkeypatch.setattr(zeromq_gnuradio, "_running", noting)
    monkeypatch.setattr(subprocess, "Popen", NotedPopen)
    with bench(real_gnuradio=True) as rig:
        transmitter, radar = rig.opened("transmitter"), rig.opened("radar")
        transmitter.send(weights(0), TONES)
        parameters, process = started
        process.kill()
        process.wait()
        with pytest.raises(DeviceError, match="within"):
            impatient(transmitter).send(weights(1), TONES)
        with pytest.raises(DeviceError, match="no samples came"):
            impatient(radar).capture(PERIOD)
        with running(parameters, tmp_path / "console") as successor:
            transmitter.open()
            transmitter.send(weights(1), TONES)
            power = np.mean(np.abs(rig.opened("radar").capture(PERIOD).samples) ** 2)
            transmitter.close()
            assert power > 100 * np.mean(np.abs(rig.opened("radar").capture(PERIOD).samples) ** 2)
        assert successor.returncode == 0
