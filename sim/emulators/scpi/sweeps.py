"""An emulated meter's sweeps, and the bytes in which it reports them."""

import cmath
import math
import struct
import time
from collections.abc import Mapping
from typing import Any

from controller.config.schema import Config
from sim.instruments import POINTS, Antenna
from sim.room import Room

NOT_A_NUMBER = 9.91e37


class Sweeper:
    """Holds the last finished sweep, and perhaps one that is still running."""

    def __init__(self, room: Room, config: Config, table: Mapping[str, Any]) -> None:
        self._room, self._table = room, table
        self._antenna = Antenna(room, config)
        self._states, self.pattern_changed_at = room.states, -math.inf
        room.watch(self._note_pattern)
        self.forget()

    def forget(self) -> None:
        self._finished = self._running = [NOT_A_NUMBER]
        self.ends_at = 0.0

    def start(self, sweep_s: float, tuned: bool, as_trace: bool) -> None:
        self._finished = self.result()
        signal, noise, sent = self._antenna.sweep()
        loss = 10 ** (-self._table["offset_db"] / 20)
        points = [complex(point) * loss for point in signal * tuned + noise]
        if self._table["values"] == "complex":
            self._running = self._ratios([point / (sent or math.sqrt(1e-3)) for point in points], as_trace)
        else:
            self._running = self._powers(points, [complex(point) * loss for point in noise], as_trace)
        self.ends_at = time.monotonic() + sweep_s

    def result(self) -> list[float]:
        return self._running if time.monotonic() >= self.ends_at else self._finished

    def lowered(self, numbers: list[float]) -> list[float]:
        """Return a sweep 10 dB lower, as from an overloaded input."""
        if self._table["values"] == "dbm":
            return [number - 10 for number in numbers]
        return [number * (0.1 if self._table["values"] == "watts" else 0.1**0.5) for number in numbers]

    def _powers(self, points: list[complex], floor: list[complex], as_trace: bool) -> list[float]:
        watts = [abs(point) ** 2 for point in points]
        if self._table["trace"] != "mean":  # a span around the tone, which stands in the middle
            tone = sum(watts) / POINTS
            watts = [min(abs(point) ** 2, tone) for point in floor]
            watts[POINTS // 2] = tone
            watts = watts if as_trace else [tone]
        return watts if self._table["values"] == "watts" else [30 + 10 * math.log10(w) for w in watts]

    def _ratios(self, points: list[complex], as_trace: bool) -> list[float]:
        if self._table["trace"] != "mean":  # a span around the carrier, over which the phase turns
            middle, offsets = (
                sum(points) / POINTS,
                range(-(POINTS // 2), POINTS // 2 + 1) if as_trace else [0],
            )
            points = [middle * cmath.exp(-0.05j * offset - 1e-3 * abs(offset)) for offset in offsets]
        return [part for point in points for part in (point.real, point.imag)]

    def _note_pattern(self) -> None:
        if self._room.states is not self._states:
            self._states, self.pattern_changed_at = self._room.states, time.monotonic()


def as_text(numbers: list[float]) -> bytes:
    return ",".join(f"{number:+.8E}" for number in numbers).encode()


def as_block(numbers: list[float], bits: int, low_byte_first: bool) -> bytes:
    """Return IEEE 488.2's block: #, the number of digits of the length, the length, and the bytes."""
    layout = f"{'<' if low_byte_first else '>'}{len(numbers)}{'d' if bits == 64 else 'f'}"
    data = struct.pack(layout, *numbers)
    return b"#%d%d" % (len(str(len(data))), len(data)) + data
