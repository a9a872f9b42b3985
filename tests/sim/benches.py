"""Small emulated benches, shared by the tests of the drivers and of the emulators."""

import time
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from importlib.metadata import entry_points
from unittest.mock import patch

import numpy as np
import pytest

from controller.bench.interfaces import Pattern
from controller.bench.registry import build_device
from controller.config.loading import load_config, with_values
from sim.emulated import emulated_bench
from sim.emulators.ports import has_terminals

on_a_terminal = pytest.mark.skipif(not has_terminals(), reason="this system has no pseudo-terminals")
QUICK = {"devices.surface.timeout_s": 0.15}
# Levels of their own, so that these tests do not follow the tuning of the bundled bench.
RADIOS = {
    "design.power_dbm": -15.0,
    "devices.transmitter": {"board": "fmcomms5", "calibration_dbm": 4.0},
    "devices.radar": {"board": "fmcomms5", "calibration_dbm": 0.0, "gain_db": 30.0},
    "devices.user1": {"board": "ad9364", "calibration_dbm": 0.0, "gain_db": 45.0},
    "devices.user2": {"board": "ad9364", "calibration_dbm": 0.0, "gain_db": 45.0},
}

_bundled = cache(load_config)
_installed = cache(entry_points)


def lab(**values):
    """The `lab` bench with ideal states; a keyword's double underscores stand for dots."""
    return with_values(with_values(_bundled("lab"), QUICK | RADIOS | {"surface.bits": 1}), dotted(values))


def generic(**values):
    """The `paper` bench with a 3 × 5 board of two bits."""
    small = {"surface.rows": 3, "surface.columns": 5, "surface.bits": 2}
    return with_values(with_values(_bundled("paper"), QUICK | small), dotted(values))


def dotted(values):
    return {key.replace("__", "."): value for key, value in values.items()}


@contextmanager
def opened(config, *names):
    """Yield the running bench, then each named device, open."""
    with ExitStack() as stack:
        # Scanning the installed packages for every device would take most of these tests' time.
        stack.enter_context(patch("controller.bench.registry.entry_points", _installed))
        bench = stack.enter_context(emulated_bench(config))
        devices = [stack.enter_context(closing(build_device(bench.config, name))) for name in names]
        for device in devices:
            device.open()
        yield bench, *devices


def pattern(states):
    states = np.asarray(states).ravel()
    return Pattern(np.ones(states.size, complex), states)


def random_pattern(count=256, levels=2, seed=0):
    return pattern(np.random.default_rng(seed).integers(levels, size=count))


def tone(cycles=16, period=256):
    """One waveform, shape (1, period)."""
    return np.exp(2j * np.pi * cycles * np.arange(period) / period)[None]


def spy_on_air(room):
    """Return a list that collects everything put on air from now on."""
    sent, transmit = [], room.transmit

    def spy(samples):
        if samples is not None:
            sent.append(samples)
        transmit(samples)

    room.transmit = spy
    return sent


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
