"""Small emulated benches, shared by the tests of the drivers and of the emulators."""

import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from controller.bench.interfaces import Pattern
from controller.bench.registry import build_device
from controller.config.loading import load_config, with_values
from sim.emulated import emulated_bench

QUICK = {"devices.surface.timeout_s": 0.15}


def lab(**values):
    """The `lab` config; a keyword's double underscores stand for dots."""
    return with_values(load_config("lab"), QUICK | dotted(values))


def generic(**values):
    """A 3 × 5 board of two bits, which the `paper` config's table describes."""
    small = {"surface.rows": 3, "surface.columns": 5, "surface.bits": 2}
    return with_values(load_config("paper"), QUICK | small | dotted(values))


def dotted(values):
    return {key.replace("__", "."): value for key, value in values.items()}


@contextmanager
def opened(config, *names):
    """Yield the running bench, then each named device, open."""
    with emulated_bench(config) as bench, ExitStack() as stack:
        devices = [stack.enter_context(closing(build_device(bench.config, name))) for name in names]
        for device in devices:
            device.open()
        yield bench, *devices


def pattern(states):
    states = np.asarray(states).ravel()
    return Pattern(np.ones(states.size, complex), states)


def random_pattern(count=256, levels=2, seed=0):
    return pattern(np.random.default_rng(seed).integers(levels, size=count))


def eventually(condition, seconds=10):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
