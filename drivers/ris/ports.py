"""Finding a board's port, and saying why it would not open."""

import errno
import re
from pathlib import Path

from controller.errors import DeviceError, InputError
from drivers.ris.options import SerialOptions


def find_port(name: str, options: SerialOptions) -> str:
    """Return the port or URL to open. A serial number is looked up anew each time, since names change."""
    if options.port:
        return options.port
    if not options.usb_serial:
        raise InputError(
            f"devices.{name} has no port.",
            f"Fill in devices.{name}.port or devices.{name}.usb_serial. {_usb_ports()}",
        )
    from serial.tools import list_ports

    wanted = options.usb_serial.upper()
    numbers = {str(port.device): (port.serial_number or "").upper() for port in list_ports.comports()}
    # Windows adds the letter of the FTDI chip's channel.
    for spelling in (wanted, wanted + "A", wanted.removesuffix("A")):
        found = [device for device, number in numbers.items() if number and number == spelling]
        if len(found) > 1:
            raise DeviceError(
                f"{name}: {' and '.join(found)} share the USB serial number {options.usb_serial}.",
                f"Choose one with devices.{name}.port.",
            )
        if found:
            return found[0]
    raise DeviceError(
        f"{name}: no USB port has the serial number {options.usb_serial}.", f"Check the cable. {_usb_ports()}"
    )


def port_claims(name: str, options: SerialOptions) -> tuple[str, ...]:
    """Return the port under a name that its symbolic links share."""
    if options.usb_serial:
        return (f"usb-serial:{options.usb_serial.upper()}",)
    if options.port.startswith("/"):
        return (str(Path(options.port).resolve()),)
    port = find_port(name, options)
    if windows := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", port, re.IGNORECASE):
        return (windows[1].upper(),)
    return (port.replace("://localhost:", "://127.0.0.1:"),)


def refusal(name: str, port: str, error: Exception) -> DeviceError:
    """Return the error for a port that would not open."""
    code = getattr(error, "errno", None)
    # Windows denies access to a port that is in use, and pyserial passes that on as text.
    if code in (errno.EAGAIN, errno.EBUSY) or (
        code is None and re.search(r"PermissionError\(13", str(error))
    ):
        return DeviceError(
            f"{name}: another program has {port} open.", "Close that program, or the other risloop."
        )
    if code == errno.EACCES:
        return DeviceError(
            f"{name}: no permission to open {port}.",
            "Join the group that owns the port (on Debian: sudo usermod -aG dialout $USER), then log in again.",
        )
    if code == errno.ENOENT or (code is None and "FileNotFoundError(2" in str(error)):
        return DeviceError(
            f"{name}: there is no port {port}.",
            f"Check the cable. A port's name can change on replugging; usb_serial does not. {_usb_ports()}",
        )
    remedy = (
        "Expected socket://HOST:PORT. Check the network, and that the board's server is running."
        if port.startswith("socket:")
        else "Check that this is a serial port or pyserial URL."
    )
    return DeviceError(f"{name}: cannot open {port}: {error}", remedy)


def _usb_ports() -> str:
    from serial.tools import list_ports

    ports = [
        f"{port.device} ({port.product or port.description}, serial number {port.serial_number or 'none'})"
        for port in list_ports.comports()
        if port.vid is not None
    ]
    return f"USB serial ports here: {'; '.join(ports)}." if ports else "No USB serial port is plugged in."
