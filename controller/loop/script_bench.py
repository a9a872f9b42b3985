"""An open bench for a lab's own script: set a pattern, send, and read a link. Nothing is stored."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controller.bench.interfaces import Generator, Step
from controller.bench.reservation import Reservation
from controller.bench.session import Bench
from controller.bench.signals import stoppable, uninterrupted
from controller.config import assembly
from controller.config.memory import check_run_memory
from controller.config.schema import Config
from controller.design.arguments import groups_of
from controller.design.given import checked_precoder
from controller.errors import InputError
from controller.jobs.observer import Observer
from controller.loop.air import Air, pattern_of
from controller.loop.plan import frame_of
from controller.loop.script_patterns import checked_pattern
from controller.model.units import dbm_to_watts
from controller.shapes import ComplexArray
from controller.signal.frame import Frame
from controller.signal.reception import Reception
from controller.signal.snr import measure_sinr


@dataclass(frozen=True, eq=False)
class LinkReading:
    """What one receiver, or the meter, measured. A level is NaN where it was not measured.

    Attributes:
        power_dbm: The power of the signal at one antenna, without the noise.
        snr_db: That power over the noise and the distortion.
        sinr_db: At a user, the power of its own stream over all else.
        gains: The channel times W, shape (antennas, K + M), in √W; from a meter, its S21 if it has one.
        doubts: What was wrong with the capture, such as clipping or a lost frame.
    """

    link: str
    backend: str
    power_dbm: float = math.nan
    snr_db: float = math.nan
    sinr_db: float = math.nan
    gains: ComplexArray | None = None
    doubts: tuple[str, ...] = ()


class ScriptBench:
    """What `risloop.open_bench` gives. It works only inside that `with` block.

    Attributes:
        links: The names that `read` takes.
        shape: The surface's rows and columns.
        states: The reflection of each of the board's states, or None for a continuous surface.
    """

    def __init__(self, bench: Bench, config: Config, backend: str, frame: Frame | None) -> None:
        self._bench, self._devices, self._config, self._backend = bench, bench.devices, config, backend
        self._board = assembly.board(config)
        self.shape = config.surface.rows, config.surface.columns
        self.states = None if self._board.states is None else self._board.states.copy()
        self.links = (*self._devices.receivers, *["meter"] * (self._devices.meter is not None))
        self._air = None if frame is None else Air(self._devices, config, frame, self._board, 0, 0)
        self._phases: ComplexArray | None = None
        self._precoder: ComplexArray | None = None

    def set_pattern(self, states: ArrayLike | None = None, *, phases: ArrayLike | None = None) -> None:
        """Set the surface, and return once it has settled. Give one of the two arguments.

        Args:
            states: Each element's state, counted from 0, flat or in `shape`; or one state for all.
            phases: Each element's complex reflection instead, which is rounded to the nearest state.
        """
        self._require_open()
        groups = groups_of(self._board, math.prod(self.shape))
        self._phases = checked_pattern(states, phases, self.shape, groups, self._board.states)
        with uninterrupted():
            self._devices.surface.apply(pattern_of(self._board, self._phases))

    def send(self, precoder: ArrayLike | None = None, *, power_dbm: float | None = None) -> None:
        """Go on air, until `silence` or the end of the block. A bench with a generator sends its tone.

        Args:
            precoder: W, shape (M, K + M), in √W. By default each antenna sends a stream of its own.
            power_dbm: The power of that default, or of the tone. It is at most `design.power_dbm`, its default.
        """
        self._require_open()
        highest = self._config.design.power_dbm
        if precoder is not None and (power_dbm is not None or self._air is None):
            raise InputError(
                "A precoder sets its own power, and needs a transmitter.", "Give it or power_dbm."
            )
        if not -math.inf < (power_dbm := highest if power_dbm is None else power_dbm) <= highest:
            raise InputError(
                f"power_dbm should be at most design.power_dbm = {highest:g}, got {power_dbm:g}.",
                "Nothing was sent. The radio's gain is set for that power when the bench opens.",
            )
        if self._phases is None:
            raise InputError("The surface has no pattern yet.", "Call set_pattern first.")
        if self._air is not None:
            default = self._air.frame.sounding_precoder(dbm_to_watts(power_dbm))
            given = default if precoder is None else precoder
            self._precoder = checked_precoder(given, (len(default), default.shape[1]), dbm_to_watts(highest))
            self._air.send(self._phases, self._precoder)
        elif tones := [source for source in self._devices.sources.values() if isinstance(source, Generator)]:
            with uninterrupted():
                tones[0].emit(power_dbm)
        else:
            raise InputError(
                "This bench has no transmitter and no generator.", "Switch your source on by hand, and read."
            )

    def silence(self) -> None:
        """Return once nothing is on air."""
        self._require_open()
        self._precoder = None
        self._bench.silence()

    def read(self, link: str | None = None) -> LinkReading:
        """Measure at a receiver, over `frame.average` frames, or at the meter. By default, at the first of `links`."""
        self._require_open()
        if (link := next(iter(self.links), "") if link is None else link) not in self.links:
            raise InputError(
                f"This bench has no link {link!r}.", f"It has: {', '.join(self.links) or 'none'}."
            )
        if link == "meter":
            return self._read_meter()
        if (air := self._air) is None or self._precoder is None or self._phases is None:
            raise InputError(f"Nothing is on air for {link} to read.", "Call send first.")
        air.doubts.clear()
        # A new pilot proves that the capture was made after this call, and so after whatever has just moved.
        share = air.send(self._phases, self._precoder)
        reception = air.receive(link, self._config.frame.average)
        air.confirm()
        doubts = [*map(str, air.doubts)]
        if share < 0.999:
            doubts.append(f"the transmitter sent {-_decibels(share**2):.2f} dB less than was asked for")
        if reception is None:
            return LinkReading(link, self._backend, doubts=tuple(doubts))
        return self._reading(link, reception, tuple(doubts))

    def _read_meter(self) -> LinkReading:
        assert self._devices.meter is not None
        with uninterrupted():
            reading = self._devices.meter.read()
            getattr(self._devices.surface, "verify", lambda: None)()
        gains = None if reading.response is None else np.array([[reading.response]])
        return LinkReading("meter", self._backend, reading.power_dbm, gains=gains)

    def _reading(self, link: str, reception: Reception, doubts: tuple[str, ...]) -> LinkReading:
        frame, users, unwanted_w = reception.frame, self._config.parts.users, reception.residual_power_w
        power_w = (
            float((abs(reception.gains) ** 2).sum(axis=-1).mean())
            - unwanted_w * frame.streams / frame.symbols
        )
        sinr = math.nan
        if link in users:
            sinr = measure_sinr(reception, users.index(link), self._config.frame.confidence).value
        levels = _decibels(power_w) + 30, _decibels(power_w / (unwanted_w or math.ulp(0))), _decibels(sinr)
        return LinkReading(link, self._backend, *levels, reception.mean_gains(link == "radar"), doubts)

    def _require_open(self) -> None:
        if not self._bench.is_open:
            raise InputError(
                "The bench is closed.", "Use it inside the `with risloop.open_bench(...)` block."
            )


def _decibels(ratio: float) -> float:
    """An estimate without bias can fall below zero where there is no signal."""
    return -math.inf if ratio <= 0 else 10 * math.log10(ratio)


@contextmanager
def opened_bench(config: Config, backend: str, own: Mapping[str, object] | None) -> Iterator[ScriptBench]:
    """Yield the config's bench, locked and within its limits. However the block ends, it is silenced first."""
    config = config.model_copy(update={"campaign": {}})
    if config.channels.source == "file":
        contents = assembly.channel_file(config)
        config = assembly.fitted_to(config, contents.channels, config.channels.file, contents.surface)
    elif backend == "hardware":
        # A script asks for no channels, so the refusal of known ones on hardware does not concern it.
        config = config.model_copy(
            update={"channels": config.channels.model_copy(update={"source": "sounded"})}
        )
    frame = frame_of(config) if config.parts.transmitter else None
    if frame is not None:
        check_run_memory(config, frame.period)
    with stoppable(), Reservation(backend, Observer().prompt, own) as reservation:
        bench = reservation.bench(config)
        bench.open()
        bench.devices.scene.begin(Step(0, 0, "search"))
        yield ScriptBench(bench, config, backend, frame)
