"""What the loop relies on in a driver, as checks that a lab can run on its own. They transmit.

    @pytest.mark.parametrize("check", CHECKS)
    def test_my_bench_conforms(check):
        with hardware_rig("bench.toml") as rig:
            check(rig)

Each check gets closed devices, leaves them closed, and raises AssertionError with what was wrong.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from controller.bench.hardware import hardware_backend
from controller.bench.interfaces import Device, Devices, Pattern, Receiver, Surface, Transmitter
from controller.bench.locks import claimed
from controller.config.assembly import board, surface_grid
from controller.config.loading import load_config
from controller.config.schema import Config
from controller.errors import DeviceError
from controller.loop.plan import Plan
from controller.model.units import dbm_to_watts
from controller.shapes import ComplexArray, IntArray

PERIOD = 2048
CAPTURED = 8 * PERIOD
# In cycles a period: inside the band that frames occupy, and too far apart for a user's LO to confuse.
TONES = (-PERIOD // 8, PERIOD // 8)
CLEAR = 30.0  # a tone's power over the strongest line of noise


class Witness(Protocol):
    """What really happens in the room, where that is known. A simulated `Room` is one."""

    states: IntArray

    @property
    def on_air(self) -> bool: ...

    def response(self, link: str) -> ComplexArray: ...


@dataclass(frozen=True)
class Rig:
    """A whole bench. Without a witness, the checks go by what the receivers hear."""

    config: Config
    devices: Devices
    witness: Witness | None = None

    def named(self) -> dict[str, Device]:
        return self.devices.named

    @contextmanager
    def opened(self) -> Iterator[None]:
        with ExitStack() as stack:
            for device in self.named().values():
                stack.enter_context(closing(device)).open()
            yield

    def pattern(self, seed: int) -> Pattern:
        rng, count = np.random.default_rng(seed), self.config.surface.rows * self.config.surface.columns
        table = board(self.config).states
        if table is None:
            return Pattern(np.exp(2j * np.pi * rng.random(count)), None)
        surface = self.config.surface
        groups = surface_grid(self.config).tiles(surface.group_rows, surface.group_columns)
        states = rng.integers(table.size, size=count)[groups]
        return Pattern(table[states], states)

    def send_tone(self, which: int, amplitude: float = 1.0) -> ComplexArray:
        """Send one of two tones with unequal weights, and return those weights as really sent."""
        antenna = np.arange(self.config.radio.antennas)
        column = (antenna + 1) * np.exp(1j * antenna**2)
        column *= amplitude * math.sqrt(dbm_to_watts(self.config.design.power_dbm)) / np.linalg.norm(column)
        assert self.devices.transmitter is not None
        sent = self.devices.transmitter.send(np.outer(column, np.eye(2)[which]), _WAVEFORMS)
        _require(0 < sent <= 1, f"send returned {sent!r}, which is no fraction of the amplitude asked for")
        return np.asarray(column * sent)

    def hear(self, name: str) -> tuple[float, float, float]:
        """Return the power of each tone at a receiver, and of the strongest line where there is none, in W."""
        samples = self.devices.receivers[name].capture(CAPTURED).samples
        window = np.hanning(CAPTURED)
        lines = (np.abs(np.fft.fft(samples * window)) ** 2).sum(axis=0) / (CAPTURED * (window**2).sum())
        powers = []
        for tone in (*TONES, PERIOD // 2):
            near = np.roll(lines, CAPTURED // 16 - tone * CAPTURED // PERIOD)[: CAPTURED // 8]
            powers.append(float(np.convolve(near, np.ones(7)).max()))
        return powers[0], powers[1], powers[2]

    def require_silence(self, after: str) -> None:
        _require(not (self.witness and self.witness.on_air), f"something is on air after {after}")
        for name in self.devices.receivers:
            *tones, noise = self.hear(name)
            _require(max(tones) < CLEAR * noise, f"{name} still hears a tone after {after}")


@contextmanager
def hardware_rig(source: str | Path, overrides: Sequence[str] = ()) -> Iterator[Rig]:
    """Yield a config's real bench, under the same safety limits and locks as a run."""
    config = Plan(load_config(source, overrides)).setting(0).config
    with hardware_backend(config, print) as devices, claimed(devices.claims):
        yield Rig(config, devices)


_WAVEFORMS = np.exp(2j * np.pi * np.outer(TONES, np.arange(PERIOD)) / PERIOD)


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


def devices_have_their_protocols_methods(rig: Rig) -> None:
    for name, device in rig.named().items():
        protocol: type = {"surface": Surface, "transmitter": Transmitter}.get(name, Receiver)
        _require(isinstance(device, protocol), f"{name} lacks a method of {protocol.__name__}")


def closing_is_always_safe(rig: Rig) -> None:
    for device in rig.named().values():
        device.close()
        device.open()
        device.close()
        device.close()


def a_closed_device_raises_device_error(rig: Rig) -> None:
    uses: dict[str, Callable[[], object]] = {
        "surface": lambda: rig.devices.surface.apply(rig.pattern(0)),
        "transmitter": lambda: rig.send_tone(0),
        **{name: partial(rig.hear, name) for name in rig.devices.receivers},
    }
    for name, use in uses.items():
        with closing(rig.named()[name]):
            try:
                use()
            except DeviceError:
                continue
        raise AssertionError(f"{name} worked without being open")


def radios_read_back_the_same_settings_after_reopening(rig: Rig) -> None:
    radio, seen = rig.config.radio, []
    for _ in range(2):
        with rig.opened():
            settings = {name: device.settings() for name, device in rig.named().items()}
        for name, table in settings.items():
            plain = all(isinstance(value, str | int | float) for value in table.values())
            _require(plain, f"{name} has a setting that is no string or number: {table}")
        del settings["surface"]
        for name, table in settings.items():
            _require("gain_db" in table, f"{name} reports no gain_db")
            for key, wanted in (("carrier_hz", radio.carrier_hz), ("sample_rate_hz", radio.sample_rate_hz)):
                close = math.isclose(float(table.get(key, 0)), wanted, rel_tol=1e-5)
                _require(close, f"{name} reports {key} = {table.get(key)}, not {wanted}")
        seen.append({name: table["gain_db"] for name, table in settings.items()})
    _require(seen[0] == seen[1], f"the gains changed on reopening: {seen}")


def the_surface_shows_each_pattern(rig: Rig) -> None:
    with rig.opened():
        for seed in range(3):
            pattern = rig.pattern(seed)
            rig.devices.surface.apply(pattern)
            if rig.witness and pattern.states is not None:
                _require(
                    np.array_equal(rig.witness.states, pattern.states), "the surface shows another pattern"
                )


def captures_have_the_shape_asked_for(rig: Rig) -> None:
    with rig.opened():
        for name, receiver in rig.devices.receivers.items():
            for count in (1000, 4099, 17):
                capture = receiver.capture(count)
                shape = (rig.config.radio.antennas if name == "radar" else 1, count)
                samples = capture.samples
                _require(samples.shape == shape, f"{name} gave shape {samples.shape}, not {shape}")
                _require(np.iscomplexobj(samples), f"{name} gave real samples")
                _require(np.isfinite(samples).all(), f"{name} gave samples that are not finite")
                _require(not capture.clipped, f"{name} reports clipping with nothing on air")
                fits = capture.loopback is None or capture.loopback.shape == (count,)
                _require(fits, f"{name}'s loopback does not have shape ({count},)")


def a_capture_holds_the_latest_signal_and_no_earlier_one(rig: Rig) -> None:
    with rig.opened():
        for which in (0, 1, 0):
            rig.send_tone(which)
            heard = {name: rig.hear(name) for name in rig.devices.receivers}
            for name, (*tones, noise) in heard.items():
                old = tones[1 - which] > max(CLEAR * noise, tones[which] / 100)
                _require(not old, f"{name} gave old samples, or swaps I and Q")
            audible = any(powers[which] > CLEAR * powers[2] for powers in heard.values())
            _require(audible, "no receiver hears the transmitter")


def samples_are_in_root_watts(rig: Rig) -> None:
    """Half the amplitude is 6 dB less; and with a witness, the power is what the room delivers, to 0.3 dB."""
    with rig.opened():
        levels = []
        for amplitude in (1.0, 0.5):
            weights = rig.send_tone(0, amplitude)
            heard = {name: rig.hear(name) for name in rig.devices.receivers}
            best = max(heard, key=lambda name: heard[name][0] / heard[name][2])
            levels.append({name: heard[name][0] / np.linalg.norm(weights) ** 2 for name in heard})
            for name, (tone, _, noise) in heard.items():
                if rig.witness and tone > 10 * CLEAR * noise:
                    error_db = 10 * np.log10(tone / np.linalg.norm(rig.witness.response(name) @ weights) ** 2)
                    _require(
                        abs(error_db) < 0.3, f"{name} hears {error_db:+.1f} dB more than the room delivers"
                    )
        step_db = 10 * np.log10(levels[0][best] / levels[1][best])
        _require(abs(step_db) < 1, f"{best} finds the transmitter {step_db:+.1f} dB from linear")


def silence_close_and_open_each_stop_the_transmitter(rig: Rig) -> None:
    transmitter = rig.devices.transmitter
    assert transmitter is not None
    with rig.opened():
        for stop in (transmitter.silence, transmitter.open, transmitter.close):
            rig.send_tone(0)
            _require(not rig.witness or rig.witness.on_air, "send put nothing on air")
            stop()
            rig.require_silence(f"{stop.__name__}()")


CHECKS: tuple[Callable[[Rig], None], ...] = (
    devices_have_their_protocols_methods,
    closing_is_always_safe,
    a_closed_device_raises_device_error,
    radios_read_back_the_same_settings_after_reopening,
    the_surface_shows_each_pattern,
    captures_have_the_shape_asked_for,
    a_capture_holds_the_latest_signal_and_no_earlier_one,
    samples_are_in_root_watts,
    silence_close_and_open_each_stop_the_transmitter,
)
