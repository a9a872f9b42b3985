"""usrp.grc under real GNU Radio, against a stand-in for UHD."""

import subprocess
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from controller.bench.registry import build_device
from controller.config.loading import load_config
from sim.emulators.zeromq_gnuradio import compiled_flowgraphs, gnuradio_python

pytestmark = pytest.mark.gnuradio

N310, TWO_RADIOS = (
    "--bs-args=product=n310,serial=1",
    "--user-args=product=b210,serial=2;product=x310,serial=3",
)


def start(folder, *arguments):
    places = ("command", "reply", "stream", "radar", "user", "own")
    command = [*gnuradio_python(), str(Path(__file__).with_name("stand_in_uhd.py")), *arguments]
    command += [f"--{place}-address=ipc://{folder}/{place}" for place in places]
    return subprocess.Popen(
        command, cwd=compiled_flowgraphs().name, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


@contextmanager
def running(folder, arguments, names, *overrides):
    places = {"transmitter": "command", "radar": "radar", "user1": "own1", "user2": "own2"}
    values = {f"devices.{name}.address": f"ipc://{folder}/{place}" for name, place in places.items()}
    values |= {f"devices.{name}.timeout_s": 60.0 for name in places}
    config = load_config(
        "gnuradio", overrides, values | {"devices.transmitter.reply_address": f"ipc://{folder}/reply"}
    )
    with start(folder, *arguments), ExitStack() as stack:
        devices = [stack.enter_context(closing(build_device(config, name))) for name in names]
        for device in devices:
            device.open()
        yield devices


def heard(receiver):
    """Return the start of a capture, as fractions of full scale."""
    return receiver.capture(16).samples[:, 0] / np.sqrt(10 ** (receiver._options.full_scale_dbm / 10 - 3))


def test_each_user_has_a_radio_and_a_send_returns_only_once_an_x310s_buffer_has_emptied(tmp_path):
    with running(tmp_path, [N310, TWO_RADIOS], ["transmitter", "radar", "user1", "user2"]) as (
        sender,
        *receivers,
    ):
        assert sender.settings()["source"] == "read back from the radio"
        marks = [np.rint(100 * heard(receiver).imag).tolist() for receiver in receivers]
        assert marks == [[10, 11, 12, 13], [20], [30]]
        receivers[1]._options = receivers[1]._options.model_copy(update={"flush_samples": 8192})
        for level in (0.2, 0.5):
            sender.send(np.full((4, 1), level * np.sqrt(10 ** (-8 / 10 - 3))), np.ones((1, 64)))
            assert heard(receivers[1]).real == pytest.approx([level], abs=1e-3)


def test_one_b210_serves_two_antennas_with_no_radar_and_another_serves_two_users(tmp_path):
    arguments = [
        "--bs-args=product=b210,serial=1",
        "--user-args=product=b210,serial=2",
        "--antennas=2",
        "--radar=0",
    ]
    with running(tmp_path, arguments, ["transmitter", "user2"], "radio.antennas=2") as (_, user):
        assert heard(user).imag == pytest.approx([0.21])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([N310], "Name the radios"),
        ([N310, TWO_RADIOS, "--sample-rate-hz=1e6"], "125 MHz is no even multiple of 1000000"),
        (["--bs-args=product=x410,serial=1", "--users=0"], "radio.sample_rate_hz to 1228800"),
        (["--bs-args=type=b200,serial0=1,serial1=2", "--users=0"], "cannot combine"),
        ([N310, TWO_RADIOS, "--user-gain-db=70"], "60 dB, not"),
    ],
)
def test_it_does_not_start_with_settings_that_the_radios_cannot_keep(arguments, words, tmp_path):
    with start(tmp_path, *arguments) as process:
        assert process.wait(120) == 1
        assert words in process.stderr.read()
