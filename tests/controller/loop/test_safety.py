"""However a run ends, nothing stays on air: real processes and signals, against the emulated radios."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from controller.bench.emulation import write_ready_config
from controller.cli.main import execute
from controller.config.loading import load_config, with_values
from controller.errors import DeviceError
from controller.jobs.observer import Observer
from controller.records.store import open_run
from sim.emulated import emulated_bench
from tests.controller.loop.runs import gaps, lab, paper, run

pytestmark = pytest.mark.libiio

SMALL = {
    "radio__antennas": 2, "radio__users": 1, "surface__columns": 8, "surface__bits": 2, "sim__redraw": False,
    "design__sensing": "none", "design__method": "paper", "design__polish": False, "frame__average": 8,
}  # fmt: skip


@pytest.fixture
def bench(tmp_path):
    """Emulators that outlive the controller, and a config that takes them for hardware."""
    with emulated_bench(paper(**SMALL, run__points=10_000)) as running:
        write_ready_config(running, tmp_path / "bench.toml")
        yield running


def arguments(folder, out="run"):
    return ["run", str(folder / "bench.toml"), "--backend", "hardware", "--out", str(folder / out)]


@contextmanager
def frozen_on_air(bench, folder):
    """Start a run, and yield its process stopped at a moment when it is transmitting."""
    command = [sys.executable, "-m", "risloop", *arguments(folder)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            deadline = time.monotonic() + 120
            while True:
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline
                if bench.room.on_air:
                    process.send_signal(signal.SIGSTOP)
                    time.sleep(0.1)
                    if bench.room.on_air:
                        break
                    process.send_signal(signal.SIGCONT)
                time.sleep(0.001)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_silences_the_transmitter_and_is_recorded(bench, tmp_path, number, status):
    with frozen_on_air(bench, tmp_path) as process:
        process.send_signal(number)
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == status
        assert "Traceback" not in process.stderr.read()
    assert not bench.room.on_air
    attempt = open_run(tmp_path / "run").attempts[-1]
    assert attempt.status == "interrupted"
    assert number.name in attempt.cause
    assert "Traceback" in attempt.traceback


def test_what_a_kill_leaves_on_air_is_silenced_by_the_next_start(bench, tmp_path, capsys):
    with frozen_on_air(bench, tmp_path) as process:
        # While it lives, a second controller is refused, disturbs nothing, and leaves no run behind.
        assert execute(arguments(tmp_path, "second")) == 4
        assert "Another risloop is using" in capsys.readouterr().err
        assert not (tmp_path / "second").exists()
        assert execute([*arguments(tmp_path), "--resume"]) == 2
        process.kill()
        process.wait(60)
    assert bench.room.on_air
    assert open_run(tmp_path / "run").status == "killed"

    class FirstLook(Observer):
        def progress(self, task, done=0, total=0):
            if task == "designing":
                raise RuntimeError(f"on air: {bench.room.on_air}")

    with pytest.raises(RuntimeError, match="on air: False"):
        run(
            load_config(tmp_path / "bench.toml"),
            tmp_path / "run",
            "hardware",
            resume=True,
            observer=FirstLook(),
        )


def test_a_bug_in_the_middle_of_a_measurement_leaves_nothing_on_air(bench, tmp_path, monkeypatch):
    def broken(*_):
        raise ArithmeticError(f"on air: {bench.room.on_air}")

    monkeypatch.setattr("controller.loop.air.find_frames", broken)
    with pytest.raises(ArithmeticError, match="on air: True"):
        run(load_config(tmp_path / "bench.toml"), tmp_path / "run", "hardware")
    assert not bench.room.on_air
    assert "in broken" in open_run(tmp_path / "run").attempts[-1].traceback


def test_a_dry_run_and_a_refused_config_touch_no_device(bench, tmp_path, capsys):
    assert execute([*arguments(tmp_path), "--dry-run"]) == 0
    assert "10000, of 8 frames each" in capsys.readouterr().out
    for change in ("design.power_dbm=33", "campaign.design.power_dbm=[0,33]", "radio.carrier_hz=5.6e9"):
        assert execute([*arguments(tmp_path), "--set", change]) == 2
        assert "Nothing was sent" in capsys.readouterr().err
    assert not any(emulator.served for emulator in bench.emulators.values())
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("device", ["surface", "transmitter", "user1"])
def test_a_device_that_drops_out_is_reconnected_with_its_settings(tmp_path, device):
    faults = {device: {"drop_after": 1, "down_s": 0.3}}
    config = paper(**SMALL, run__points=3, run__reconnect_wait_s=0.2, run__reconnects=6, sim__faults=faults)
    points = run(with_values(config, {"devices.surface.timeout_s": 0.2}), tmp_path, "emulated")
    assert not any(point.flags for point in points)
    assert np.abs([gaps([point])[0] for point in points]).max() < 0.5
    if device != "surface":  # whose driver may mend a short gap by itself
        assert "Reconnecting" in open_run(tmp_path).events[0].text


def test_a_device_that_stays_away_stops_the_run_which_can_then_go_on(bench, tmp_path):
    config = load_config(tmp_path / "bench.toml", ["run.points=3", "run.reconnects=2"])

    class Unplug(Observer):
        def finished(self, point):
            bench.emulators["user1"].power_off()

    with pytest.raises(DeviceError, match="user1"):
        run(config, tmp_path / "run", "hardware", observer=Unplug())
    stopped = open_run(tmp_path / "run")
    assert (stopped.status, stopped.finished_points, len(stopped.events)) == ("failed", 1, 2)
    assert not bench.room.on_air
    bench.emulators["user1"].power_on()
    assert [point.index for point in run(config, tmp_path / "run", "hardware", resume=True)] == [0, 1, 2]


def test_on_hardware_the_operator_clears_the_scene_with_nothing_on_air(tmp_path):
    with emulated_bench(lab()) as bench:
        write_ready_config(bench, tmp_path / "bench.toml")
        told = []

        def operator(instruction):
            told.append((instruction.split()[0], bench.room.on_air))
            bench.room.set_target(instruction.startswith("Put"))

        points = run(
            load_config(tmp_path / "bench.toml"), tmp_path / "run", "hardware", observer=Observer(operator)
        )
    assert told == [("Clear", False), ("Put", False)]
    assert not points[0].flags
    assert max(np.abs(gaps(points))) < 0.5


def test_a_board_that_restarts_during_a_capture_is_not_logged(bench, tmp_path, monkeypatch):
    from controller.loop import air

    find, restarts = air.find_frames, [bench.emulators["surface"].restart]

    def restart_once(*given):
        if restarts:
            restarts.pop()()
        return find(*given)

    monkeypatch.setattr(air, "find_frames", restart_once)
    points = run(load_config(tmp_path / "bench.toml", ["run.points=1"]), tmp_path / "run", "hardware")
    assert "Reconnecting" in open_run(tmp_path / "run").events[0].text
    assert abs(gaps(points)[0]) < 0.5
