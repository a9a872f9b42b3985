"""The receiving half of an emulated flowgraph: a radio and its ZMQ PUB Sink."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from controller.config.schema import Config
from controller.model.units import dbm_to_watts
from controller.shapes import ComplexArray
from sim.emulators import zeromq_wire as wire
from sim.emulators.zeromq_faults import IN_FLIGHT_SAMPLES, Condition, due
from sim.listener import Listener
from sim.room import Room

_BUFFER_ITEMS = 4096
_PAUSE_MS = 1  # after each buffer, to notice that the subscriber has all it wants


def full_scale_dbm(config: Config, link: str) -> float:
    """Return where a link's converter really clips, whatever its driver has been told."""
    return config.sim.radar_full_scale_dbm if link == "radar" else config.sim.user_full_scale_dbm


class Sink:
    """Publishes one link of the room until the context ends.

    A real sink runs all the time. This one works only while someone is subscribed, and begins with what it
    sent last time, which stands for the old samples in a flowgraph's buffers.

    Attributes:
        addresses: The options that point a driver here.
    """

    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        room: Room,
        condition: Condition,
        link: str,
        options: Any,
        full_scale_dbm: float,
    ) -> None:
        self._room, self._condition, self._link = room, condition, link
        self._loopback: bool = options.loopback
        self._first: int = options.first_channel
        self._vlen: int = options.stream_channels or self._first + room.antennas(link) + self._loopback
        self._full_scale = math.sqrt(dbm_to_watts(full_scale_dbm))
        # To a subscriber XPUB is a PUB. In manual mode it reports each one before sending it anything.
        self._socket = context.socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_MANUAL, 1)
        self._socket.bind("tcp://127.0.0.1:*")
        self.addresses: dict[str, Any] = {
            "address": self._socket.getsockopt_string(zmq.LAST_ENDPOINT),
            "flush_samples": IN_FLIGHT_SAMPLES,
        }
        self._rng = np.random.default_rng(0)
        self._old: ComplexArray = np.zeros((1, self._vlen), np.complex64)
        self._offset = 0
        self._messages = 0

    def serve(self) -> None:
        subscribers = 0
        buffers: Iterator[ComplexArray] = iter(())
        try:
            while True:
                while self._socket.poll(_PAUSE_MS if subscribers else None):
                    if self._socket.recv().startswith(b"\x01"):
                        self._socket.subscribe(b"")
                        subscribers += 1
                        buffers = self._buffers(self._room.listen(self._link, self._loopback))
                        self._offset += _BUFFER_ITEMS  # time has passed, which another subscriber must see
                    else:
                        subscribers = max(0, subscribers - 1)
                    if subscribers:
                        break
                if self._condition.answers(self._link):
                    self._publish(next(buffers))
        except zmq.ContextTerminated:
            pass
        finally:
            self._socket.close(linger=0)

    def _buffers(self, listener: Listener) -> Iterator[ComplexArray]:
        """Yield a subscription's items: the old ones, then the room's."""
        stale = self._condition.faults.stale_samples
        for start in range(0, stale, _BUFFER_ITEMS):
            yield np.resize(self._old, (min(_BUFFER_ITEMS, stale - start), self._vlen))
        while True:
            heard = wire.converted(listener.read(_BUFFER_ITEMS) / self._full_scale)
            self._old = np.zeros((_BUFFER_ITEMS, self._vlen), np.complex64)
            self._old[:, self._first : self._first + len(heard)] = heard.T
            yield self._old

    def _publish(self, items: ComplexArray) -> None:
        faults = self._condition.faults
        cuts = np.sort(self._rng.integers(len(items), size=2 * faults.split_messages))
        for piece in filter(len, np.split(items, cuts)):
            self._messages += 1
            tags: dict[str, Any] = {}
            if due(self._messages, faults.overflow_every) and len(piece) > 2:
                middle = len(piece) // 2
                piece = np.delete(piece, middle, axis=0)
                tags["rx_time"] = (self._messages, 0.25)
            if not due(self._messages, faults.lose_every):
                self._socket.send(wire.sink_message(piece, self._offset, tags if faults.pass_tags else None))
            self._offset += len(piece)
