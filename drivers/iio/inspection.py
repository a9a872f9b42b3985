"""Reaching a board and looking it over. Nothing here changes a setting, so nothing can transmit."""

import errno
from typing import Any

from controller.bench.interfaces import DeviceContext
from controller.errors import DeviceError, RisloopError
from drivers.iio import library
from drivers.iio.boards import BOARDS, RadioModel
from drivers.iio.options import RadioOptions, required_uri

# The synthesisers land within a few hertz of what was asked.
LO_TOLERANCE_HZ = 20.0
RATE_TOLERANCE_HZ = 4.0

_REMEDIES = {
    errno.EBUSY: "Close the other program that is using it: USB admits one at a time.",
    errno.EACCES: "Install Analog Devices' udev rules (53-adi-plutosdr-usb.rules) and replug it.",
}


def reach(options: RadioOptions, name: str) -> Any:
    """Return a libiio context of the board, once the libraries that it needs are known to load."""
    uri = required_uri(options, name)
    load_libraries(options)
    try:
        context = library.libiio().Context(uri)
        context.set_timeout(round(1000 * options.timeout_s))
    except OSError as error:
        remedy = f"Check its power and cable, and devices.{name}.uri; `iio_info -u {uri}` should list it."
        raise DeviceError(
            f"{name}: no radio answers at {uri} ({error.strerror}).", _REMEDIES.get(error.errno or 0, remedy)
        ) from None
    return context


def load_libraries(options: RadioOptions) -> None:
    library.pyadi()
    if options.board == "fmcomms5":
        library.require_multichip_sync()


def check_kind(context: Any, options: RadioOptions, name: str) -> None:
    """Raise unless this is the board that the config names. pyadi-iio would only fail at first use."""
    board = BOARDS[options.board]
    remedy = f"Correct devices.{name}.board or devices.{name}.uri."
    if missing := [part for part in (*board.chips, board.adc, *board.dacs) if not context.find_device(part)]:
        found = ", ".join(device.name or device.id for device in context.devices)
        raise DeviceError(
            f"{name}: the radio at {options.uri} is no {options.board}: it lacks {', '.join(missing)}, "
            f"and has {found}.",
            remedy,
        )
    for part in (board.adc, board.dacs[0]):
        channels = sum(channel.scan_element for channel in context.find_device(part).channels) // 2
        if channels < board.channels:
            raise DeviceError(
                f"{name}: the radio at {options.uri} has {channels} of the {board.channels} channels "
                f"that board {options.board!r} stands for.",
                f"{remedy} A Pluto has two only in 2r2t mode.",
            )


def check_reach(chip: Any, board: RadioModel, bench: DeviceContext, transmit: bool) -> list[DeviceError]:
    """Return what keeps a chip from the bench's carrier and sample rate."""
    problems = []
    lo = chip.find_channel(board.family.tx_lo if transmit else board.family.rx_lo, True).attrs
    if "frequency_available" in lo:
        low, *_, high = map(float, lo["frequency_available"].value.strip("[] \n").split())
        if not low <= bench.carrier_hz <= high:
            problems.append(
                DeviceError(
                    f"{bench.name}: the radio tunes from {low / 1e6:g} to {high / 1e6:g} MHz, "
                    f"not to {bench.carrier_hz / 1e6:g} MHz.",
                    "Change radio.carrier_hz or the radio. A stock Pluto ends at 3.8 GHz, an AD9361 at 6 GHz.",
                )
            )
    if not board.family.tunable:
        rate = float(chip.find_channel("voltage0", transmit).attrs["sampling_frequency"].value)
        if abs(rate - bench.sample_rate_hz) > RATE_TOLERANCE_HZ:
            problems.append(
                DeviceError(
                    f"{bench.name}: the radio's profile fixes its rate at {rate:.0f} S/s, "
                    f"but radio.sample_rate_hz is {bench.sample_rate_hz:.0f}.",
                    "Load a profile that transmits and receives at one rate, and set radio.sample_rate_hz to it.",
                )
            )
    return problems


def diagnose(options: RadioOptions, bench: DeviceContext, transmit: bool) -> list[RisloopError]:
    """Return every problem that can be found by reading alone."""
    problems: list[RisloopError] = []
    for check in (lambda: load_libraries(options), lambda: required_uri(options, bench.name)):
        try:
            check()
        except RisloopError as error:
            problems.append(error)
    if problems:
        return problems
    board = BOARDS[options.board]
    try:
        context = reach(options, bench.name)
        check_kind(context, options, bench.name)
        return [*check_reach(context.find_device(board.chips[0]), board, bench, transmit)]
    except DeviceError as error:
        return [DeviceError(error.cause, error.remedy)]  # its traceback would keep the board claimed
    except OSError as error:
        return [lost(bench.name, options.uri, error)]


def lost(name: str, uri: str, error: OSError) -> DeviceError:
    if error.errno == errno.EBUSY:
        return DeviceError(
            f"{name}: another program holds a buffer of the radio at {uri}.",
            "Close that program. If it is gone, restart the radio.",
        )
    if error.errno == errno.ENOMEM:
        return DeviceError(
            f"{name}: the radio at {uri} has no memory for a buffer this long.",
            "Lower frame.average or frame.symbols.",
        )
    return DeviceError(
        f"{name}: the radio at {uri} stopped answering, or refused a command ({error.strerror}).",
        "Check its power and cable.",
    )
