"""One connection to a board, shared by the devices on it."""

import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

from controller.errors import DeviceError, InputError
from drivers.iio import inspection, library
from drivers.iio.attributes import number, settle
from drivers.iio.boards import BOARDS
from drivers.iio.options import RadioOptions

TX_GAIN_TOLERANCE_DB = 0.051  # the ADRV9009's driver can round a gain down by one step


class Connection:
    """A pyadi-iio object, with settings that are read back and failures that are DeviceErrors.

    A board's transmitter and receiver cannot each have their own: USB admits one, and constructing an FMComms5
    synchronises its chips anew. Attributes go by their IIO names, since pyadi-iio's properties differ from
    chip to chip and take a misspelling in silence.

    Attributes:
        radio: The pyadi-iio object; None once the connection is lost or released.
        users: The name and the receive channels of each device that holds the connection.
    """

    def __init__(self, options: RadioOptions, name: str) -> None:
        context = inspection.reach(options, name)
        self.board = BOARDS[options.board]
        self.radio: Any = None
        self.users: dict[object, tuple[str, Sequence[int]]] = {}
        self._uri = options.uri
        self._lock = threading.RLock()
        self._attributes: dict[tuple[str, str, bool], Any] = {}
        self._timeout_s = 0.0
        try:
            inspection.check_kind(context, options, name)
            kind = getattr(library.pyadi(), self.board.adi_class)
            radio = kind.__new__(kind)
            radio._ctx = context  # pyadi-iio keeps a context that it has, and its own attempt hides the errno
            radio.__init__(uri=options.uri)
        except OSError as error:
            raise inspection.lost(name, options.uri, error) from None
        self.radio = radio

    @contextmanager
    def session(self, name: str, timeout_s: float) -> Iterator[Any]:
        """Yield the pyadi-iio object. An I/O error ends the connection, whose replies may be out of step."""
        with self._lock:
            if self.radio is None:
                raise DeviceError(
                    f"{name}: the connection to {self._uri} was lost.", "Open the device again."
                )
            try:
                if timeout_s > self._timeout_s:
                    self.radio.ctx.set_timeout(round(1000 * timeout_s))
                    self._timeout_s = timeout_s
                yield self.radio
            except BaseException as error:
                # A traceback's frames would keep a buffer on air, and let it be freed after its context.
                traceback.clear_frames(error.__traceback__)
                if not isinstance(error, OSError):
                    raise
                self._drop()
                raise inspection.lost(name, self._uri, error) from None

    def release(self, user: object) -> None:
        with self._lock:
            self.users.pop(user, None)
            if not self.users:
                self._drop()

    def attributes(self, device: str, channel: str, output: bool) -> Any:
        key = (device, channel, output)
        if key not in self._attributes:
            found = self.radio.ctx.find_device(device).find_channel(channel, output)
            self._attributes[key] = found.attrs if found else {}
        return self._attributes[key]

    def chain(self, channel: int, transmit: bool) -> Any:
        """Return the attributes of one of the board's RF chains."""
        return self.attributes(self.board.chips[channel // 2], f"voltage{channel % 2}", transmit)

    def lo(self, chip: str, transmit: bool) -> Any:
        """Return the attributes of one of a chip's LOs."""
        return self.attributes(chip, self.board.family.tx_lo if transmit else self.board.family.rx_lo, True)

    def power_los(self, transmit: bool, on: bool, name: str) -> None:
        """Switch one direction's LO on every chip that has a switch for it."""
        for chip in self.board.chips:
            if self.board.family.tunable and "powerdown" in (lo := self.lo(chip, transmit)):
                settle(lo["powerdown"], int(not on), 0, name)

    @property
    def transmits(self) -> bool:
        """Whether the bench's transmitter is on this board. It is the one user with no receive channel."""
        return any(not inputs for _, inputs in self.users.values())

    def attenuate(self, name: str) -> None:
        for channel in range(self.board.channels):
            gain = self.chain(channel, transmit=True)["hardwaregain"]
            settle(gain, self.board.family.least_tx_gain_db, TX_GAIN_TOLERANCE_DB, name)

    def stop_dac(self) -> None:
        """Stop the signal, whoever started it. Destroying a buffer alone hands the DAC to its test tones."""
        self.radio.tx_destroy_buffer()
        for dac in self.board.dacs:
            index = 0
            while tone := self.attributes(dac, f"altvoltage{index}", True):
                if number(tone["scale"]):
                    tone["scale"].value = "0"
                index += 1
            # This feeds a whole core with zeros, so it also cuts off a buffer that a killed process left.
            if tone := self.attributes(dac, "altvoltage0", True):
                tone["raw"].value = "0"

    def _drop(self) -> None:
        radio, self.radio = self.radio, None
        self._attributes.clear()
        if radio is not None:
            radio.tx_destroy_buffer()
            radio.rx_destroy_buffer()
            radio.close()


_connections: WeakValueDictionary[str, Connection] = WeakValueDictionary()


def connect(user: object, options: RadioOptions, name: str, inputs: Sequence[int] = ()) -> Connection:
    """Return the live connection to a board, making it if need be. The user must `release` it."""
    connection = _connections.get(options.uri)
    if connection is None or connection.radio is None:
        connection = _connections[options.uri] = Connection(options, name)
    elif connection.board != BOARDS[options.board]:
        raise InputError(
            f"devices.{name}.board is {options.board!r}, but another device at {options.uri} names another.",
            "Give both the same `board`, or correct the uri.",
        )
    for other, taken in connection.users.values():
        if other != name and (both := set(inputs) & set(taken)):
            raise InputError(
                f"devices.{other} and devices.{name} both listen to channel {min(both)} of {options.uri}.",
                "Give each its own uri, or its own `channels` on a radio that has several.",
            )
    connection.users[user] = name, inputs
    return connection
