"""One connection to a board, shared by the devices on it."""

import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

from controller.bench.interfaces import DeviceContext
from controller.errors import DeviceError, InputError
from drivers.iio import inspection, library
from drivers.iio.boards import BOARDS
from drivers.iio.options import RadioOptions

BANDWIDTH_RANGE_HZ = (200_000, 40_000_000)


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

    def tune(self, bench: DeviceContext, transmit: bool) -> dict[str, float]:
        """Bring every chip to the bench's sample rate and carrier, and return them as read back.

        What is already right is left alone: a write moves the phases between chips, and spoils a sounding.
        """
        board = self.board
        first = self.radio.ctx.find_device(board.chips[0])
        if problems := inspection.check_reach(first, board, bench, transmit):
            raise problems[0]
        rate = self._set_rate(bench, transmit)
        carriers = []
        for lo in (self.lo(chip, transmit) for chip in board.chips):
            if "powerdown" in lo:  # receive-only programs leave the transmit LO off
                settle(lo["powerdown"], 0, 0, bench.name)
            carriers.append(
                settle(lo["frequency"], round(bench.carrier_hz), inspection.LO_TOLERANCE_HZ, bench.name)
            )
        return {"carrier_hz": carriers[0], "sample_rate_hz": rate}

    def _set_rate(self, bench: DeviceContext, transmit: bool) -> float:
        board, wanted, tolerance = self.board, round(bench.sample_rate_hz), inspection.RATE_TOLERANCE_HZ
        chains = [self.attributes(chip, "voltage0", transmit) for chip in board.chips]
        if board.family.tunable:
            filters = [self.attributes(chip, "out", False)["voltage_filter_fir_en"] for chip in board.chips]
            wrong = any(abs(number(chain["sampling_frequency"]) - wanted) > tolerance for chain in chains)
            if wrong or not all(map(number, filters)):
                self.radio.sample_rate = wanted  # also loads the FIR filter, and synchronises the chips
            bandwidth = min(max(wanted, BANDWIDTH_RANGE_HZ[0]), BANDWIDTH_RANGE_HZ[1])
            for chain in chains:
                settle(chain["rf_bandwidth"], bandwidth, 0.01 * bandwidth, bench.name)
        rates = [confirm(chain["sampling_frequency"], wanted, tolerance, bench.name) for chain in chains]
        # A Pluto's FPGA has a further ÷8 filter, which another program may have left on.
        core = self.attributes(board.dacs[0] if transmit else board.adc, "voltage0", transmit)
        if board.family.tunable and "sampling_frequency" in core:
            settle(core["sampling_frequency"], round(rates[0]), tolerance, bench.name)
        return rates[0]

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
            "Give both the same board, or correct the uri.",
        )
    for other, taken in connection.users.values():
        if other != name and (both := set(inputs) & set(taken)):
            raise InputError(
                f"devices.{other} and devices.{name} both listen to channel {min(both)} of {options.uri}.",
                "Give each its own uri, or its own `channels` on a board that has several.",
            )
    connection.users[user] = name, inputs
    return connection


def number(attribute: Any) -> float:
    """Read an attribute such as "-10.000000 dB"."""
    return float(attribute.value.split()[0])


def confirm(attribute: Any, wanted: float, tolerance: float, name: str) -> float:
    """Return an attribute's value, which must be the one wanted."""
    value = number(attribute)
    if abs(value - wanted) > tolerance:
        raise DeviceError(
            f"{name}: the radio's {attribute.name} reads {value:.12g}, where {wanted:.12g} was set.",
            "Check that the radio supports that value, has not restarted, and that no other program is using it.",
        )
    return value


def settle(attribute: Any, wanted: float, tolerance: float, name: str) -> float:
    """Set an attribute unless it already has the value, and return it as read back."""
    value = number(attribute)
    if abs(value - wanted) <= tolerance:
        return value
    try:
        attribute.value = str(wanted)
    except OSError as error:
        number(attribute)  # raises if the link has failed, and not the value
        raise DeviceError(
            f"{name}: the radio refused {attribute.name} = {wanted:.12g} ({error.strerror}).",
            "Choose a value in the radio's range.",
        ) from None
    return confirm(attribute, wanted, tolerance, name)
