"""A receiver behind a GNU Radio flowgraph's ZMQ PUB Sink."""

import math
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import zmq
from pydantic import Field

from controller import limits
from controller.bench.interfaces import Capture, DeviceContext, Settings
from controller.config.section import Section
from controller.errors import DeviceError, InputError, RisloopError
from controller.model.units import dbm_to_watts
from controller.shapes import ComplexArray
from drivers.zeromq import stream
from drivers.zeromq.pmt import FormatError
from drivers.zeromq.sockets import Address, Socket, claim, open_socket, ready

# Below 1, since a converter's top code is, and a radio's decimating filters round off a clipped peak.
CLIPPING_LEVEL = 0.98

_MAX_STREAM_CHANNELS = limits.MAX_ANTENNAS + limits.MAX_USERS + 2


class ZmqReceiverOptions(Section):
    address: Address
    """The flowgraph's ZMQ PUB Sink, which must have Pass Tags on."""
    stream_channels: int | None = Field(None, ge=1, le=_MAX_STREAM_CHANNELS)
    """The sink's vector length, where receivers share a stream; this receiver's own channels if unset."""
    first_channel: int = Field(0, ge=0, lt=_MAX_STREAM_CHANNELS)
    """This receiver's first channel in that stream, counted from 0."""
    loopback: bool = False
    """Whether the channel after its antennas is cabled to the transmitter."""
    full_scale_dbm: float = Field(ge=-200, le=100)
    """The calibration: the power at the antenna port of a tone that arrives with amplitude 1."""
    gain_db: float = Field(0.0, ge=-200, le=200)
    """The flowgraph's receive gain at that calibration. It is recorded, and cannot be checked."""
    flush_samples: int = Field(16_384, ge=0, le=limits.MAX_CAPTURE_SAMPLES)
    """Samples dropped before each capture: at least as many as fit between the antenna and the sink."""
    timeout_s: float = Field(5.0, gt=0, le=600)
    """The longest that a capture may make no progress."""


class ZmqReceiver:
    """Subscribes anew for each capture, so that nothing queues up for it in between.

    A PUB sink loses messages silently, and a USRP loses samples when it overflows. The item offsets and the
    tags show both, and the capture then starts again.
    """

    Options = ZmqReceiverOptions

    def __init__(self, options: ZmqReceiverOptions, context: DeviceContext) -> None:
        self._options = options
        self._context = context
        self._own = slice(options.first_channel, options.first_channel + context.antennas + options.loopback)
        self._width = options.stream_channels or self._own.stop
        if self._own.stop > self._width:
            raise InputError(
                f"devices.{context.name} needs channels {self._own.start} to {self._own.stop - 1}, "
                f"but its stream_channels is {self._width}.",
                "Channels count from 0, and a loopback takes one more than the antennas.",
            )
        self._zmq: zmq.Context[Socket] | None = None

    def claims(self) -> tuple[str, ...]:
        return (claim(self._options.address),)

    def open(self) -> None:
        self.close()
        context: zmq.Context[Socket] = zmq.Context()
        try:
            with self._subscribe(context) as socket:
                self._check_width(socket)
        except BaseException:
            context.destroy(linger=0)
            raise
        self._zmq = context

    def close(self) -> None:
        context, self._zmq = self._zmq, None
        if context is not None:
            context.destroy(linger=0)

    def settings(self) -> Settings:
        """Return the config's values: a stream does not say how its radio is set."""
        return {
            "carrier_hz": self._context.carrier_hz,
            "sample_rate_hz": self._context.sample_rate_hz,
            "gain_db": self._options.gain_db,
            "source": "declared in the config",
            "declared_full_scale_dbm": self._options.full_scale_dbm,
        }

    def diagnose(self) -> list[RisloopError]:
        """Return what is wrong with the stream."""
        try:
            with closing(ZmqReceiver(self._options, self._context)) as receiver:
                receiver.open()
                clipped = receiver.capture(1024).clipped
        except DeviceError as error:
            return [error]
        if not clipped:
            return []
        remedy = "Lower the flowgraph's receive gain, and raise full_scale_dbm by as much."
        return [DeviceError(f"{self._context.name}: the stream is clipping.", remedy)]

    def capture(self, count: int) -> Capture:
        name, antennas = self._context.name, self._context.antennas
        if self._zmq is None:
            raise DeviceError(f"{name} is not open.", "Call open() first.")
        most = limits.MAX_CAPTURE_SAMPLES // antennas
        if not 0 < count <= most:
            raise InputError(
                f"{name}: a capture takes 1 to {most:,} samples, not {count:,}.",
                "Lower frame.average or frame.symbols.",
            )
        with self._subscribe(self._zmq) as socket:
            items = self._unbroken(socket, count)
        peak = float(np.abs(items.view(np.float32)).max())
        if not math.isfinite(peak):
            raise DeviceError(
                f"{name}: the stream holds NaN or infinity.", "The sink's IO type must be complex."
            )
        samples = items.T.astype(np.complex128, order="C")
        samples *= math.sqrt(dbm_to_watts(self._options.full_scale_dbm))
        return Capture(
            samples[:antennas],
            clipped=peak >= CLIPPING_LEVEL,
            loopback=samples[antennas] if self._options.loopback else None,
        )

    def _subscribe(self, context: "zmq.Context[Socket]") -> Socket:
        return open_socket(context, zmq.SUB, self._options.address, self._context.name)

    def _unbroken(self, socket: Socket, count: int) -> ComplexArray:
        """Return `count` consecutive items from after the flush, shape (count, own channels)."""
        items = np.empty((count, self._own.stop - self._own.start), np.complex64)
        stale, filled, longest = self._options.flush_samples, 0, 0
        deadline = time.monotonic() + self._options.timeout_s
        for piece, follows in self._pieces(socket):
            dropped = min(stale, len(piece))
            stale -= dropped
            start = filled if follows else 0
            filled = min(count, start + len(piece) - dropped)
            items[start:filled] = piece[dropped : dropped + filled - start, self._own]
            if filled == count:
                break
            if dropped or filled > longest:
                longest, deadline = max(longest, filled), time.monotonic() + self._options.timeout_s
            elif time.monotonic() > deadline:
                raise DeviceError(
                    f"{self._context.name}: the stream from {self._options.address} keeps losing samples: "
                    f"at most {longest:,} came unbroken, of {count:,}.",
                    "Lower radio.sample_rate_hz or frame.average, or raise the sink's high-water mark.",
                )
        return items

    def _pieces(self, socket: Socket) -> Iterator[tuple[ComplexArray, bool]]:
        """Yield each message's items, and whether they directly follow those before."""
        expected = None
        while True:
            message = self._receive(socket)
            if len(message.samples) % self._width:
                raise self._wrong_width("a message that does not divide into them")
            piece = message.samples.reshape(-1, self._width)
            # UHD tags the first sample after an overflow, and the offsets run on as if nothing were lost.
            # The tag may be anywhere in the message, so none of it is used.
            if "rx_time" in message.tags:
                expected = None
                yield piece[:0], False
            else:
                yield piece, message.offset == expected
                expected = message.offset + len(piece)

    def _check_width(self, socket: Socket) -> None:
        """Find the sink's vector length from how the offsets advance, and refuse a wrong one."""
        seen: list[int] = []
        deadline = time.monotonic() + self._options.timeout_s
        last = self._receive(socket)
        # A lost message makes a pair look narrower than it is, so one pair cannot condemn the stream.
        while len(seen) < 8 and (not seen or time.monotonic() < deadline):
            message = self._receive(socket)
            advance = message.offset - last.offset
            if advance > 0 and len(last.samples) == advance * self._width:
                return
            seen.append(len(last.samples) // advance if advance > 0 else 0)
            last = message
        raise self._wrong_width(f"a vector length of {max(seen)}")

    def _receive(self, socket: Socket) -> stream.Message:
        name, options = self._context.name, self._options
        if not ready(socket, zmq.POLLIN, time.monotonic() + options.timeout_s):
            raise DeviceError(
                f"{name}: no samples came from {options.address} within {options.timeout_s:g} s.",
                f"Start the flowgraph (see docs/gnuradio.md), and check devices.{name}.address. "
                "It must be a ZMQ PUB Sink, not PUSH or REP, "
                f"with messages of at most {limits.MAX_MESSAGE_BYTES // 2**20} MiB.",
            )
        try:
            return stream.unpack(socket.recv())
        except FormatError as error:
            raise DeviceError(
                f"{name}: a message from {options.address} cannot be read: {error}.",
                "Set the ZMQ PUB Sink's IO type to complex, Pass Tags to Yes, and no filter key.",
            ) from None

    def _wrong_width(self, found: str) -> DeviceError:
        name = self._context.name
        return DeviceError(
            f"{name}: expected {self._width} channels from {self._options.address}, and got {found}.",
            f"Make the sink's vector length agree with stream_channels and loopback in [devices.{name}].",
        )
