"""The BS's transmitter behind a GNU Radio flowgraph."""

import math
import zlib
from contextlib import closing, suppress
from typing import Literal

import numpy as np
from pydantic import Field

from controller.bench.interfaces import DeviceContext, Settings
from controller.config.section import Section
from controller.errors import DeviceError, InputError, RisloopError
from controller.model.units import dbm_to_watts, from_db
from controller.shapes import ComplexArray
from drivers.zeromq import stream
from drivers.zeromq.player import PlayerLink, PlayerReply
from drivers.zeromq.sockets import Address, claim

# A radio's synthesizers and gain steps miss a request by this much.
_CARRIER_TOLERANCE = 1e-7
_RATE_TOLERANCE = 1e-6
_GAIN_TOLERANCE_DB = 0.05


class ZmqTransmitterOptions(Section):
    mode: Literal["stream", "weights"] = "weights"
    """Stream the precoded samples, or push only the weights to a flowgraph that applies them."""
    address: Address
    """The flowgraph's ZMQ PULL Message Source, which takes commands."""
    reply_address: Address
    """Its ZMQ PUB Message Sink, which confirms them."""
    stream_address: Address = "tcp://127.0.0.1:5557"
    """In stream mode, where this computer listens for the flowgraph's ZMQ PULL Source."""
    full_scale_dbm: float = Field(ge=-150, le=100)
    """The calibration: the power at one antenna port of a tone of amplitude 1, at `gain_db`."""
    gain_db: float = Field(0.0, ge=-200, le=200)
    """The flowgraph's transmit gain at that calibration. A flowgraph with another gain is refused."""
    headroom_db: float = Field(1.0, ge=0, le=60)
    """Peaks stay this far below full scale."""
    timeout_s: float = Field(5.0, gt=0, le=600)
    """The longest wait for the flowgraph."""


class ZmqTransmitter:
    """Puts one period on air through a flowgraph's Player block, which repeats it.

    The flowgraph owns the LO, the rate and the gain. `open` refuses one whose values are not the config's.
    """

    Options = ZmqTransmitterOptions

    def __init__(self, options: ZmqTransmitterOptions, context: DeviceContext) -> None:
        self._options = options
        self._context = context
        self._link: PlayerLink | None = None
        self._status: PlayerReply | None = None
        self._waveforms: ComplexArray | None = None  # the table that the flowgraph holds
        self._waveforms_crc = 0
        self._maybe_on_air = False

    def claims(self) -> tuple[str, ...]:
        return (claim(self._options.address),)

    def open(self) -> None:
        with suppress(DeviceError):  # whatever an earlier connection left on air is silenced below
            self.close()
        link = self._connect()
        try:
            # Before anything else, so that it works even where the replies or the settings are wrong.
            link.tell("silence")
            link.greet()
            status = link.ask("silence")
            if problems := self._mismatches(status):
                raise DeviceError("\n".join(problem.cause for problem in problems), problems[0].remedy)
            if self._options.mode == "stream":
                link.offer_stream(self._options.stream_address)
        except BaseException:
            link.close()
            raise
        self._link, self._status, self._maybe_on_air = link, status, False

    def close(self) -> None:
        if self._link is None:
            return
        with closing(self._link):
            try:
                if self._maybe_on_air:
                    self.silence()
            finally:
                self._link = self._waveforms = None

    def settings(self) -> Settings:
        """Return the flowgraph's values. `source` says whether it had them from a radio."""
        if self._status is None:
            raise self._not_open()
        return {
            "carrier_hz": self._status.carrier_hz,
            "sample_rate_hz": self._status.sample_rate_hz,
            "gain_db": self._status.gain_db,
            "source": "read back from the radio" if self._status.read_back else "reported by the flowgraph",
            "declared_full_scale_dbm": self._options.full_scale_dbm,
            "mode": self._options.mode,
        }

    def diagnose(self) -> list[RisloopError]:
        """Return what is wrong with the flowgraph, changing nothing on air."""
        problems: list[RisloopError] = []
        try:
            with closing(self._connect()) as link:
                problems += self._mismatches(link.greet())
                if self._options.mode == "stream":
                    link.offer_stream(self._options.stream_address)
        except DeviceError as error:
            problems.append(error)
        return problems

    def send(self, weights: ComplexArray, waveforms: ComplexArray) -> float:
        if self._link is None:
            raise self._not_open()
        name, antennas = self._context.name, self._context.antennas
        if waveforms.ndim != 2 or not waveforms.size or weights.shape != (antennas, len(waveforms)):
            raise InputError(
                f"{name}: weights {weights.shape} and waveforms {waveforms.shape} "
                f"do not fit {antennas} antennas."
            )
        relative: ComplexArray = weights / math.sqrt(dbm_to_watts(self._options.full_scale_dbm))
        with np.errstate(invalid="ignore", over="ignore"):
            samples: ComplexArray = relative @ waveforms
        peak = float(np.abs(samples).max())
        if not math.isfinite(peak):
            raise InputError(f"{name}: the weights or the waveforms are not finite.")
        # One factor for all antennas keeps the ratios between them exact.
        ceiling = math.sqrt(from_db(-self._options.headroom_db))
        scale = ceiling / peak if peak > ceiling else 1.0
        self._maybe_on_air = True
        if self._options.mode == "stream":
            items = stream.interleave(samples * complex(scale))
            self._verify(self._link.stream(items, samples.shape[1]), items, "samples")
        else:
            self._hand_over(self._link, waveforms)
            matrix = (scale * relative).astype(stream.SAMPLE)
            reply = self._link.ask("weights", weights=matrix.tolist(), waveforms_crc=self._waveforms_crc)
            self._verify(reply, matrix.tobytes(), "weights")
        return scale

    def silence(self) -> None:
        if self._link is None:
            return
        try:
            self._link.ask("silence")
        except DeviceError as error:
            raise DeviceError(error.cause, "It may still be transmitting: stop the flowgraph.") from None
        self._maybe_on_air = False

    def _connect(self) -> PlayerLink:
        options = self._options
        return PlayerLink(self._context.name, options.address, options.reply_address, options.timeout_s)

    def _hand_over(self, link: PlayerLink, waveforms: ComplexArray) -> None:
        # Compared by value, since a caller may have changed the same array in place.
        if self._waveforms is not None and np.array_equal(waveforms, self._waveforms):
            return
        self._waveforms = None
        table = waveforms.astype(stream.SAMPLE).tobytes()
        self._verify(link.ask("waveforms", rows=len(waveforms), samples=table), table, "waveforms")
        self._waveforms, self._waveforms_crc = waveforms.copy(), zlib.crc32(table)

    def _verify(self, reply: PlayerReply, sent: bytes, what: str) -> None:
        if reply.crc != zlib.crc32(sent):
            raise DeviceError(
                f"{self._context.name}: the flowgraph holds other {what} than those sent.",
                "Make sure that nothing else sends commands to it.",
            )

    def _mismatches(self, status: PlayerReply) -> list[DeviceError]:
        name, context = self._context.name, self._context
        carrier_hz, rate_hz = context.carrier_hz, context.sample_rate_hz
        checks = (
            ("radio.antennas", status.antennas, context.antennas, 0.0),
            ("radio.carrier_hz", status.carrier_hz, carrier_hz, _CARRIER_TOLERANCE * carrier_hz),
            ("radio.sample_rate_hz", status.sample_rate_hz, rate_hz, _RATE_TOLERANCE * rate_hz),
            (f"devices.{name}.gain_db", status.gain_db, self._options.gain_db, _GAIN_TOLERANCE_DB),
        )
        return [
            DeviceError(
                f"{name}: {key} is {wanted:.12g}, but the flowgraph has {found:.12g}.",
                "Restart the flowgraph with the config's values, or change the config. "
                "Another gain or carrier needs another full_scale_dbm.",
            )
            for key, found, wanted, tolerance in checks
            if abs(found - wanted) > tolerance
        ]

    def _not_open(self) -> DeviceError:
        return DeviceError(f"{self._context.name} is not open.", "Call open() first.")
