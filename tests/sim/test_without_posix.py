"""The path that Windows takes, run here with what Windows lacks taken away."""

import subprocess
import sys

import numpy as np
import pytest

from controller.bench.registry import build_device
from controller.config.loading import load_config
from controller.errors import DeviceError
from tests.sim.benches import eventually, generic, lab, opened, random_pattern

LIKE_WINDOWS = """
import importlib, os, pkgutil, signal, sys
import filelock, serial, serial.tools.list_ports  # each has its own code for Windows
for name in ("termios", "tty", "pty", "fcntl", "resource", "pwd", "grp"):
    sys.modules[name] = None
for name in ("openpty", "ttyname", "symlink"):
    vars(os).pop(name, None)
for name in ("SIGUSR1", "SIGTTIN", "SIGHUP", "pthread_sigmask"):
    vars(signal).pop(name, None)
for package in ("drivers", "sim", "controller.bench", "controller.cli"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        importlib.import_module(module.name)
from controller.cli.main import main
main()
"""


def test_emulate_serves_on_loopback_sockets_alone(tmp_path):
    ready = tmp_path / "ready.toml"
    command = [sys.executable, "-c", LIKE_WINDOWS, "emulate", "gnuradio", "--write", str(ready)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("nothing on air" in line for line in process.stdout)
            config = load_config(ready, ["devices.transmitter.mode=stream"])
            assert config.devices["surface"]["port"].startswith("socket://127.0.0.1:")
            assert config.devices["transmitter"]["stream_address"].startswith("tcp://127.0.0.1:")
            assert [build_device(config, name).diagnose() for name in ("surface", "transmitter")] == [[], []]
            print(file=process.stdin, flush=True)
            assert any("out of the scene" in line for line in process.stdout)
        finally:
            process.terminate()


@pytest.mark.parametrize(("make", "count", "levels"), [(lab, 256, 2), (generic, 15, 4)])
def test_a_board_on_a_socket_has_the_faults_of_one_on_a_terminal(make, count, levels):
    faults = {"socket": True, "half_frame": True, "stray_bytes": True, "lose_every": 2}
    with opened(make(sim__faults__surface=faults), "surface") as (bench, surface):
        board = bench.emulators["surface"]
        for seed in range(2):
            surface.apply(random_pattern(count, levels, seed))
        board.drop_out(0.01)
        with pytest.raises(DeviceError, match="lost socket://"):
            surface.apply(random_pattern(count, levels))
        eventually(lambda: board.powered)
        surface.open()
        surface.apply(random_pattern(count, levels))
        assert np.array_equal(bench.room.states, random_pattern(count, levels).states)
