"""The ZeroMQ drivers on an emulated or a real flowgraph, and a way to tell what a capture holds."""

import json
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from controller.bench.registry import build_device
from controller.config.loading import load_config, with_values
from controller.errors import DeviceError
from sim.emulators.zeromq import zeromq_radios
from sim.room import Room

MODES = ("stream", "weights")
PERIOD = 2560
BINS = np.array([40, 110, -70, 190, -160, 260])
TONES = np.exp(2j * np.pi * np.outer(BINS, np.arange(PERIOD)) / PERIOD)
# The drivers are tested on radios with none of `office`'s flaws, whose effects are tested with the simulator.
FLAWLESS = tuple(
    f"{table}.{key}={json.dumps('none' if value is None else value)}"
    for table in ("sim", "indoor")
    for key, value in getattr(load_config("lab"), table).model_dump().items()
    if value != getattr(getattr(load_config("office"), table), key)
)
PLAIN_ROOM = (
    *FLAWLESS,
    "sim.frequency_offset_hz=0",
    "sim.phase_noise_deg=0",
    'surface.states="ideal"',
    "surface.bits=1",
    "indoor.user_distance_m=3.0",
    "devices.transmitter.full_scale_dbm=-3.0",
)
PATIENT_S = 120.0  # so that only a test that waits for a timeout ever meets one


class Bench:
    def __init__(self, room, radios, config, stack):
        self.room, self.radios, self.config, self._stack = room, radios, config, stack

    def closed(self, name, **options):
        table = {"timeout_s": PATIENT_S, **self.radios.addresses[name], **options}
        config = with_values(self.config, {f"devices.{name}.{key}": value for key, value in table.items()})
        device = build_device(config, name)
        self._stack.callback(_release, device)
        return device

    def opened(self, name, **options):
        device = self.closed(name, **options)
        device.open()
        return device


@contextmanager
def bench(*overrides, **faults):
    config = load_config("gnuradio", [*PLAIN_ROOM, *overrides])
    room = Room(config)
    with zeromq_radios(room, config, faults) as radios, ExitStack() as stack:
        yield Bench(room, radios, config, stack)


def impatient(device):
    """Shorten an open device's timeout. Had it opened with this one, a busy machine could fail it."""
    if getattr(device, "_link", None):
        device._link._timeout_s = 0.05
    elif hasattr(device, "capture"):
        device._options = device._options.model_copy(update={"timeout_s": 0.05})
    return device


def _release(device):
    with suppress(DeviceError):
        impatient(device).close()


def kill(transmitter):
    """Drop a transmitter's sockets with no word to the flowgraph, as SIGKILL does."""
    transmitter._link.close()
    transmitter._link = None


def wait_until_off_air(rig):
    deadline = time.monotonic() + PATIENT_S
    while rig.room.on_air:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def weights(seed, antennas=4, size=1e-3):
    rng = np.random.default_rng(seed)
    return size * np.exp(2j * np.pi * rng.random((antennas, len(TONES)))) * rng.uniform(0.3, 1, (antennas, 1))


def misfit_db(samples, expected):
    """Return how far the samples are from `expected` @ TONES, at its best, with a free phase for each tone.

    The phases absorb the unknown start. Old samples, a gap, a wrong scale and swapped rows all remain.
    """
    tones = np.tile(TONES, samples.shape[1] // PERIOD)
    phases = np.exp(1j * np.angle(np.sum((samples @ tones.conj().T) * expected.conj(), axis=0)))
    model = (expected * phases) @ tones
    return 10 * np.log10(np.sum(np.abs(samples - model) ** 2) / np.sum(np.abs(model) ** 2))


def radar_misfit_db(rig, radar, sent, periods=2):
    return misfit_db(radar.capture(periods * PERIOD).samples, rig.room.response("radar") @ sent)
