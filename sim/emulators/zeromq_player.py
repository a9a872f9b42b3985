"""The transmitting half of an emulated flowgraph: its message blocks, its stream source and its Player."""

import io
import math
import secrets
import zlib
from collections import Counter
from typing import Any

import numpy as np
import zmq

from controller import limits
from controller.config.schema import RadioSection
from controller.model.units import dbm_to_watts, from_db
from controller.shapes import ComplexArray
from sim.emulators import zeromq_wire as wire
from sim.emulators.zeromq_faults import Condition, due
from sim.room import Room


class Player:
    """Serves one transmitter until the context ends. What it has put on air outlasts its controller.

    Attributes:
        addresses: The options that point a driver here.
        commands: How many commands of each kind have come.
    """

    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        room: Room,
        condition: Condition,
        radio: RadioSection,
        options: Any,
        stream_address: str,
    ) -> None:
        self._room, self._condition, self._radio, self._options = room, condition, radio, options
        self._sockets = [context.socket(kind) for kind in (zmq.PULL, zmq.PUB, zmq.PULL)]
        self._commands, self._replies, self._samples = self._sockets
        self._commands.bind("tcp://127.0.0.1:*")
        self._replies.bind("tcp://127.0.0.1:*")
        self._samples.reconnect_ivl = 10
        self._commands.maxmsgsize = self._samples.maxmsgsize = limits.MAX_MESSAGE_BYTES
        self._samples.connect(stream_address)
        self.addresses: dict[str, Any] = {
            "address": self._commands.getsockopt_string(zmq.LAST_ENDPOINT),
            "reply_address": self._replies.getsockopt_string(zmq.LAST_ENDPOINT),
            "stream_address": stream_address,
        }
        self.commands: Counter[str] = Counter()
        self._sends = 0
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._instance = secrets.randbits(31)
        self._table: ComplexArray | None = None
        self._table_crc: int | None = None
        self._awaited: int | None = None
        self._period: tuple[int, ComplexArray] | None = None
        self._source_alive = True
        self._crc = 0
        self._last_reply = b""

    def serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._commands, zmq.POLLIN)
        poller.register(self._samples, zmq.POLLIN)
        try:
            while True:
                for socket, _ in poller.poll():
                    message = socket.recv()
                    if self._condition.answers("transmitter"):
                        (self._on_command if socket is self._commands else self._on_samples)(message)
        except zmq.ContextTerminated:
            self._room.transmit(None)
        finally:
            for socket in self._sockets:
                socket.close(linger=0)

    def _on_command(self, message: bytes) -> None:
        try:
            fields = wire.load(io.BytesIO(message))
            number, command = int(fields["id"]), str(fields["command"])
        except (ValueError, TypeError, KeyError, RecursionError):
            return  # GNU Radio only logs it
        self.commands[command] += 1
        try:
            if fields["format"] != 1:
                raise ValueError("this Player speaks format 1")
            self._obey(number, command, fields)
        except (ValueError, TypeError, KeyError) as error:
            self._reply(number, error=str(error))

    def _obey(self, number: int, command: str, fields: dict[str, Any]) -> None:
        if command == "status":
            self._reply(number)
        elif command == "silence":
            self._awaited, self._crc = None, 0
            self._room.transmit(None)
            self._reply(number)
        elif command == "waveforms":
            self._table = np.frombuffer(fields["samples"], "<c8").reshape(fields["rows"], -1)
            self._table_crc = zlib.crc32(self._table.tobytes())
            self._reply(number, crc=self._table_crc)
        elif command == "weights":
            weights = np.array(fields["weights"], "<c8")
            if self._table is None or fields["waveforms_crc"] != self._table_crc:
                raise ValueError("these weights are for other waveforms")
            if weights.shape != (self._radio.antennas, len(self._table)):
                raise ValueError("the weights have the wrong shape")
            self._awaited = None
            self._play(number, weights @ self._table, zlib.crc32(weights.tobytes()))
        elif command == "stream":
            self._awaited = number
            self._play_awaited()
        else:
            raise ValueError("unknown command")

    def _on_samples(self, message: bytes) -> None:
        if not self._source_alive:
            return
        try:
            items, tags = wire.source_items(message, self._radio.antennas, self._condition.faults.pass_tags)
        except (ValueError, TypeError, RecursionError):
            self._source_alive = False  # the real source's thread dies, and the rest runs on
            return
        if len(items) and tags.get("packet_len") == len(items) and "risloop_id" in tags:
            self._period = tags["risloop_id"], items
            self._play_awaited()

    def _play_awaited(self) -> None:
        if self._period is not None and self._period[0] == self._awaited:
            (number, items), self._period, self._awaited = self._period, None, None
            self._play(number, items.T, zlib.crc32(items.tobytes()))

    def _play(self, number: int, samples: ComplexArray, crc: int) -> None:
        faults = self._condition.faults
        self._sends += 1
        if self._sends - 1 == faults.drop_after:
            self._condition.drop_out()
            self._room.transmit(None)
            self._start_afresh()
        elif due(self._sends, faults.keep_old_every):
            self._reply(number, crc=self._crc)
        elif not due(self._sends, faults.ignore_every):
            self._crc = crc
            if faults.early_reply:
                self._reply(number, crc=crc)
            self._condition.stopping.wait(faults.late_s)
            full_scale_w = dbm_to_watts(self._options.full_scale_dbm) * from_db(faults.gain_error_db)
            self._room.transmit(wire.converted(samples).astype(complex) * math.sqrt(full_scale_w))
            if not faults.early_reply:
                self._reply(number, crc=crc)

    def _reply(self, number: int, **outcome: int | str) -> None:
        faults = self._condition.faults
        if faults.old_replies and self._last_reply:
            self._replies.send(self._last_reply)
        state = {
            "format": 1,
            "id": number,
            "instance": self._instance,
            "antennas": self._radio.antennas,
            "carrier_hz": self._radio.carrier_hz + faults.carrier_error_hz,
            "sample_rate_hz": self._radio.sample_rate_hz,
            "gain_db": self._options.gain_db + faults.gain_error_db,
            "read_back": False,
        }
        self._last_reply = wire.dump(state | outcome)
        self._replies.send(self._last_reply)
