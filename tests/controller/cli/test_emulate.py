import signal
import subprocess
import sys
from pathlib import Path

import pytest

from controller.bench.emulation import write_ready_config
from controller.config.loading import load_config
from controller.errors import InputError
from controller.jobs.observer import Observer
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.records.store import open_run
from tests.sim.benches import generic, lab, opened

SMALL = [
    "radio.users=1",
    "run.points=1",
    "run.baselines=false",
    "surface.group_rows=16",
    "surface.group_columns=8",
]
QUICK = [
    "design.method=joint",
    "design.starts=1",
    "design.min_snr_db=20",
    "frame.average=4",
    "frame.symbols=256",
]


def read_until(process, words):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if words in line:
            return "".join(lines)
    pytest.fail(f"emulate ended without saying {words!r}: {lines}")


@pytest.mark.libiio
def test_the_hardware_backend_runs_against_the_written_config_and_sigterm_stops_the_emulators(tmp_path):
    ready, said = tmp_path / "ready.toml", []
    command = [sys.executable, "-m", "risloop", "emulate", "lab", "--write", str(ready)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        class Operator(Observer):
            def prompt(self, instruction):
                if "Clear" in instruction:
                    print(file=process.stdin, flush=True)
                    said.append(read_until(process, "out of the scene"))
                else:
                    process.send_signal(signal.SIGUSR1)
                    said.append(read_until(process, "in its place"))

        try:
            listing = read_until(process, "nothing on air")
            config = load_config(ready, SMALL + QUICK)
            assert config.devices["user2"]["uri"] in listing
            run_campaign(Plan(config), tmp_path / "run", "hardware", Operator())
        finally:
            process.terminate()
    assert process.returncode == 143 and "ON AIR" in "".join(said)
    assert not Path(config.devices["surface"]["port"]).parent.exists()
    (point,) = open_run(tmp_path / "run").points()
    assert [abs(link.measured_db - link.predicted_db) < 1.5 for link in point.links] == [True] * 2


def test_the_written_config_reads_back_the_same(tmp_path):
    config = lab(campaign={"design.power_dbm": [-20.0, -15.0]}, sim__faults__user1__ignored=["frequency"])
    with opened(config) as (bench,):
        write_ready_config(bench, tmp_path / "ready.toml")
        assert load_config(tmp_path / "ready.toml") == bench.config


def test_known_channels_and_missing_limits_are_supplied_for_the_hardware_backend(tmp_path):
    with opened(generic(devices__surface__prefix='\x00"\x7f\xaa\\')) as (bench,):
        write_ready_config(bench, tmp_path / "ready.toml")
    ready = load_config(tmp_path / "ready.toml")
    assert ready.devices == bench.config.devices
    assert (ready.channels.source, ready.safety.max_power_dbm) == ("file", 32)
    assert Plan(ready).setting(0).stored.channels.elements == 15


def test_only_a_file_that_emulate_wrote_is_overwritten(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "adi"\n')
    with opened(lab()) as (bench,):
        for _ in range(2):
            write_ready_config(bench, tmp_path / "ready.toml")
        with pytest.raises(InputError, match="did not write it"):
            write_ready_config(bench, tmp_path / "mine.toml")
    assert (tmp_path / "mine.toml").read_text() == 'base = "adi"\n'
