"""An emulated radio: what each iiod command does to the board."""

import errno
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller import limits
from sim.emulators.device import EmulatedDevice
from sim.emulators.faults import RadioFaults
from sim.emulators.iiod.frontend import BlockQueue, Cabling, ChipFrontEnd, RadioPath, receives_only
from sim.emulators.iiod.hardware import Hardware, Source
from sim.emulators.iiod.server import Client, Server
from sim.emulators.iiod.tree import Attribute, IioDevice, RefusalError, describe, within

MAX_KERNEL_BUFFERS = 64


@dataclass(frozen=True, eq=False)
class _Buffer:
    """An open buffer: the 16-bit words of its samples, its mask as the client wrote it, and any blocks."""

    words: list[int]
    mask: str
    queue: BlockQueue | None = None


class IiodRadio(EmulatedDevice[RadioFaults]):
    """One board on a loopback port.

    Attributes:
        hardware: The chips and cores as they are now, for a test to look at.
        writes: The name and value of each attribute written since power-up, the last 1,000.
    """

    def __init__(
        self,
        board: str,
        air: RadioPath,
        cabling: Sequence[Cabling],
        faults: RadioFaults,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(faults)
        self._board = board
        self._air = air
        self._cabling = cabling
        self._rng = rng
        self._buffers: dict[tuple[Client, str], _Buffer] = {}
        self._last_blocks: dict[str, bytes] = {}
        self._recordings = 0
        self._front: ChipFrontEnd
        self.hardware: Hardware
        self.writes: deque[tuple[str, str]] = deque(maxlen=1000)

    def serve(self, client: Client, words: list[str], payload: bytes) -> bytes | None:
        """Return the reply to a command; None while the radio is silent or has no power."""
        with self._lock:
            if not self.powered or self._silent or (words[0] == "OPEN" and not self._count()):
                return None
            self._front.chip_phases = self.faults.chip_phases
            try:
                return self._obey(client, words, payload)
            except RefusalError as refusal:
                return b"-%d\n" % refusal.code

    @property
    def emitting(self) -> bool:
        """Whether the radio sends anything, on any frequency. The room knows only the bench's transmitter."""
        with self._lock:
            return self.powered and self._front.emitting

    def cut_connections(self) -> None:
        """Break the network, and leave the board running as it is."""
        self._server.hang_up()

    def admits(self) -> bool:
        return self.powered

    def forget(self, client: Client) -> None:
        """Note that a client has gone without closing its buffers."""
        with self._lock:
            for owner, device in list(self._buffers):
                if owner is client and self.faults.closes_orphans:
                    self._close(client, device)
                elif owner is client:
                    del self._buffers[owner, device]

    def _obey(self, client: Client, words: list[str], payload: bytes) -> bytes:
        match words:
            case ["PRINT"]:
                return _counted(describe(self.hardware.devices.items(), f"risloop's emulated {self._board}"))
            case ["VERSION"]:
                return b"0.25.risloop\n"
            case ["TIMEOUT", _]:
                pass
            case ["READ", device, *place]:
                return _counted(f"{self._attribute(device, place).read()}\0".encode("latin-1"))
            case ["WRITE", device, *place, _]:
                self._write(self._attribute(device, place), place[-1], payload)
                return b"%d\n" % len(payload)
            case ["SET", device, "BUFFERS_COUNT", count]:
                blocks = int(within(count, 1, MAX_KERNEL_BUFFERS))
                if device == self.hardware.adc:
                    self.hardware.kernel_buffers = blocks
            case ["OPEN", device, count, mask] | ["OPEN", device, count, mask, "CYCLIC"]:
                self._open(client, device, int(within(count, 1, 2**31)), mask)
            case ["CLOSE", device]:
                self._close(client, device)
            case ["WRITEBUF", device, _]:
                buffer = self._buffer(client, device)
                if buffer.queue or len(payload) % (2 * len(buffer.words)):
                    raise RefusalError
                sample_bytes = 2 * len(buffer.words)
                self._front.play(
                    payload[: self.faults.max_block_bytes // sample_bytes * sample_bytes], buffer.words
                )
                return b"%d\n" % len(payload)
            case ["READBUF", device, size]:
                return self._read_buffer(self._buffer(client, device), int(within(size, 1, 2**31)))
            case _:
                raise RefusalError
        return b"0\n"

    def _device(self, identity: str) -> IioDevice:
        for key, device in self.hardware.devices.items():
            if identity in (key, device.name):
                return device
        raise RefusalError(errno.ENODEV)

    def _attribute(self, identity: str, place: list[str]) -> Attribute:
        device, attributes = self._device(identity), {}
        if len(place) == 1:
            attributes = device.attributes
        elif len(place) == 3:
            for channel in device.channels:
                if place[0] == ("OUTPUT" if channel.output else "INPUT") and place[1] in (
                    channel.id,
                    channel.name,
                ):
                    attributes = channel.attributes
        if not place or place[-1] not in attributes:
            raise RefusalError(errno.ENOENT)
        return attributes[place[-1]]

    def _write(self, attribute: Attribute, name: str, payload: bytes) -> None:
        if attribute.write is None:
            raise RefusalError(errno.EACCES)
        text = payload.decode("latin-1").strip("\0 \n")
        self.writes.append((name, text))
        if name not in self.faults.ignored:
            attribute.write(text)
            self._front.radiate()

    def _open(self, client: Client, device: str, count: int, mask: str) -> None:
        hardware = self.hardware
        if device not in (hardware.adc, hardware.dac):
            raise RefusalError(errno.ENODEV)
        bits = int(mask, 16) if re.fullmatch("([0-9a-fA-F]{8})+", mask) else 0
        words = [word for word in range(2 * hardware.channels) if bits >> word & 1]
        if not words:
            raise RefusalError
        if device == hardware.dac:
            if any(held == device for _, held in self._buffers):
                raise RefusalError(errno.EBUSY)
            self._buffers[client, device] = _Buffer(words, mask)
            self._select("buffer")
            return
        if count * len(words) // 2 * hardware.kernel_buffers > 2 * limits.MAX_CAPTURE_SAMPLES:
            raise RefusalError(errno.ENOMEM)
        queue = BlockQueue(
            self._front.recorder(count, words, self.faults.max_block_bytes), hardware.kernel_buffers
        )
        if every := self.faults.stale_every:
            fresh, old = queue.filled[0], self._last_blocks.get(mask, b"")
            self._recordings += 1
            if self._recordings % every == 0 and old:
                queue.filled[0] = (old * (len(fresh) // len(old) + 1))[: len(fresh)]
            self._last_blocks[mask] = fresh
        self._buffers[client, device] = _Buffer(words, mask, queue)

    def _close(self, client: Client, device: str) -> None:
        self._buffer(client, device)
        del self._buffers[client, device]
        if device == self.hardware.dac:
            self._select("tones")

    def _select(self, source: Source) -> None:
        for core in self.hardware.cores:
            core.source = source
        self._front.play(None, [])

    def _buffer(self, client: Client, device: str) -> _Buffer:
        if (client, device) not in self._buffers:
            raise RefusalError(errno.EBADF)
        return self._buffers[client, device]

    def _read_buffer(self, buffer: _Buffer, size: int) -> bytes:
        if buffer.queue is None or size > len(block := buffer.queue.take()):
            raise RefusalError
        return b"%d\n%s\n%s" % (size, buffer.mask.encode(), block[:size])

    def _start(self) -> None:
        self._server = Server(self)
        self.address = f"ip:127.0.0.1:{self._server.port}"

    def _stop(self) -> None:
        self._server.stop()

    def _gain_power(self) -> None:
        tones = (
            receives_only(self._cabling) if self.faults.tones_at_boot is None else self.faults.tones_at_boot
        )
        self.hardware = Hardware(self._board, round(self._air.sample_rate_hz), tones)
        self.writes.clear()
        self._last_blocks.clear()
        self._front = ChipFrontEnd(self.hardware, self._air, self._cabling, self._rng)
        self._front.radiate()

    def _lose_power(self) -> None:
        self._buffers.clear()
        self._front.go_dark()
        self._server.hang_up()


def _counted(text: bytes) -> bytes:
    return b"%d\n%s\n" % (len(text), text)
