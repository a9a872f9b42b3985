"""Commands to a flowgraph's Player block, each matched with its reply.

GNU Radio's message blocks acknowledge nothing, so the Player answers on a second socket once a command has
taken effect. Commands and replies are PMT dictionaries; docs/gnuradio.md lists their keys.
"""

import secrets
import time
from typing import Literal

import zmq
from pydantic import BaseModel, ValidationError

from controller import limits
from controller.errors import DeviceError, InputError
from drivers.zeromq import pmt, stream
from drivers.zeromq.sockets import Socket, deliver, open_socket, ready

FORMAT = 1

_GREETING_INTERVAL_S = 0.05
_SHIPPED = "Use a flowgraph that came with this version of risloop, or the Player block from one."


class PlayerReply(BaseModel, frozen=True, strict=True, allow_inf_nan=False):
    """The Player's state after a command.

    Attributes:
        instance: Differs each time the flowgraph is started.
        crc: The CRC-32 of the waveforms, weights or samples that the command put in place.
        read_back: Whether the settings come from a radio, or are only the flowgraph's parameters.
    """

    format: Literal[1]
    instance: int
    antennas: int
    carrier_hz: float
    sample_rate_hz: float
    gain_db: float
    read_back: bool
    crc: int = 0
    error: str = ""


class PlayerLink:
    """The sockets to one Player. No call takes longer than `timeout_s`."""

    def __init__(self, name: str, address: str, reply_address: str, timeout_s: float) -> None:
        self._name, self._address, self._reply_address = name, address, reply_address
        self._timeout_s = timeout_s
        self._id = secrets.randbits(62)  # so that a reply to an earlier controller never matches
        self._instance: int | None = None
        self._samples: Socket | None = None
        self._context: zmq.Context[Socket] = zmq.Context()
        try:
            self._commands = open_socket(self._context, zmq.PUSH, address, name)
            self._replies = open_socket(self._context, zmq.SUB, reply_address, name)
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        # Ending the context waits until the stream's port is free again.
        self._context.destroy(linger=0)

    def tell(self, command: str) -> None:
        """Send a command without waiting for its reply."""
        self._post(command, {}, time.monotonic() + self._timeout_s)

    def greet(self) -> PlayerReply:
        """Return the Player's state, asking repeatedly since a new subscriber misses the first replies."""
        deadline = time.monotonic() + self._timeout_s
        first = self._id + 1
        while True:
            self._post("status", {}, deadline)
            if reply := self._reply(first, min(deadline, time.monotonic() + _GREETING_INTERVAL_S)):
                self._instance = reply.instance
                return reply
            if time.monotonic() >= deadline:
                raise DeviceError(
                    f"{self._name}: the flowgraph at {self._address} sent no reply to {self._reply_address} "
                    f"within {self._timeout_s:g} s.",
                    f"Check devices.{self._name}.reply_address, and the flowgraph's console. {_SHIPPED}",
                )

    def offer_stream(self, address: str) -> None:
        """Listen for the flowgraph's stream source, and return once it has connected."""
        self._samples = open_socket(self._context, zmq.PUSH, address, self._name, bind=True)
        if not ready(self._samples, zmq.POLLOUT, time.monotonic() + self._timeout_s):
            raise DeviceError(
                f"{self._name}: no ZMQ PULL Source connected to {address} within {self._timeout_s:g} s.",
                "The flowgraph's --stream-address must name this computer and that port.",
            )

    def ask(self, command: str, **arguments: pmt.Value) -> PlayerReply:
        """Send a command, and return once it has taken effect."""
        deadline = time.monotonic() + self._timeout_s
        self._post(command, arguments, deadline)
        return self._confirmed(command, deadline, "Look at the flowgraph's console.")

    def stream(self, items: bytes, count: int) -> PlayerReply:
        """Send one period of `count` items, and return once it is on air."""
        assert self._samples is not None
        deadline = time.monotonic() + self._timeout_s
        # The Player starts only the period that its latest command names. Samples that arrive late, on their
        # own socket, thus cannot undo a `silence`.
        message = self._bounded(stream.pack(items, {"packet_len": count, "risloop_id": self._id + 1}))
        # A PULL source holds back the end of a long message until another comes. The Player drops this one.
        chaser = stream.pack(bytes(len(items) // count), {})
        self._post("stream", {}, deadline)
        if not (deliver(self._samples, message, deadline) and deliver(self._samples, chaser, deadline)):
            raise DeviceError(f"{self._name}: the flowgraph's ZMQ PULL Source has gone.", "Start it again.")
        return self._confirmed(
            "stream",
            deadline,
            "Look at the flowgraph's console. Its ZMQ PULL Source needs Pass Tags on and a vector length of "
            "radio.antennas. After one message of another shape it stops, until the flowgraph is restarted.",
        )

    def _bounded(self, message: bytes) -> bytes:
        if len(message) > limits.MAX_MESSAGE_BYTES:
            raise InputError(
                f"{self._name}: the frame needs a message of {len(message):,} bytes; "
                f"the limit is {limits.MAX_MESSAGE_BYTES:,}.",
                "Lower frame.symbols or frame.oversampling.",
            )
        return message

    def _post(self, command: str, arguments: dict[str, pmt.Value], deadline: float) -> None:
        self._id += 1
        message = pmt.serialize({"format": FORMAT, "id": self._id, "command": command, **arguments})
        if not deliver(self._commands, self._bounded(message), deadline):
            raise DeviceError(
                f"{self._name}: no flowgraph took a command at {self._address} within {self._timeout_s:g} s.",
                f"Start the flowgraph (see docs/gnuradio.md), and check devices.{self._name}.address.",
            )

    def _confirmed(self, command: str, deadline: float, remedy: str) -> PlayerReply:
        reply = self._reply(self._id, deadline)
        if reply is None:
            raise DeviceError(
                f"{self._name}: the flowgraph did not confirm `{command}` within {self._timeout_s:g} s.",
                remedy,
            )
        # Silence is silence, whichever run of the flowgraph confirms it.
        if reply.instance != self._instance and command != "silence":
            raise DeviceError(
                f"{self._name}: the flowgraph was restarted.", "Open the device again, to check its settings."
            )
        if reply.error:
            raise DeviceError(
                f"{self._name}: the flowgraph refused `{command}`: {reply.error!r:.200}.", _SHIPPED
            )
        return reply

    def _reply(self, first: int, deadline: float) -> PlayerReply | None:
        """Return the reply to a command from id `first` on, passing over all others."""
        while ready(self._replies, zmq.POLLIN, deadline):
            try:
                fields = pmt.deserialize(self._replies.recv())
                if not isinstance(fields, dict):
                    raise pmt.FormatError("it is not a dictionary")
                if isinstance(number := fields.get("id"), int) and first <= number <= self._id:
                    return PlayerReply.model_validate(fields)
            except (pmt.FormatError, ValidationError) as error:
                reason = error if isinstance(error, pmt.FormatError) else f"it is not in format {FORMAT}"
                raise DeviceError(
                    f"{self._name}: a message from {self._reply_address} is no Player's reply: {reason}.",
                    f"Check devices.{self._name}.reply_address. {_SHIPPED}",
                ) from None
            # A late reader still gets what arrived in time, but a chattering peer cannot hold it for ever.
            if time.monotonic() > deadline + self._timeout_s:
                break
        return None
