"""Loading libiio and pyadi-iio when a radio is first opened, so that nothing else needs them."""

import importlib
from typing import Any

from controller.errors import DeviceError

# A C library that is missing, or of another version than its binding, shows as any of these.
_NOT_LOADED = (ImportError, OSError, AttributeError, TypeError)


def libiio() -> Any:
    try:
        iio = importlib.import_module("iio")
    except _NOT_LOADED as error:
        raise DeviceError(
            f"The libiio library could not be loaded ({error}).",
            "Install libiio 0.x (Debian and Ubuntu: sudo apt install libiio0 libad9361-0; others: "
            'github.com/analogdevicesinc/libiio/releases) and its binding: pip install "pylibiio>=0.25,<1".',
        ) from error
    if iio.version[0] >= 1:
        raise DeviceError(
            f"libiio {iio.version[0]}.{iio.version[1]} is installed. With 1.x, pyadi-iio can send only part "
            "of a buffer and fail to stop it.",
            'Install libiio 0.x (Debian and Ubuntu: libiio0) and pip install "pylibiio>=0.25,<1".',
        )
    return iio


def pyadi() -> Any:
    libiio()
    try:
        return importlib.import_module("adi")
    except _NOT_LOADED as error:
        raise DeviceError(
            f"pyadi-iio could not be loaded ({error}).", "Run: pip install pyadi-iio"
        ) from error


def require_multichip_sync() -> None:
    """Refuse to go on where pyadi-iio would leave an FMComms5's two chips unsynchronised, without a word."""
    try:
        importlib.import_module("ad9361")
    except _NOT_LOADED as error:
        raise DeviceError(
            f"libad9361 could not be loaded ({error}), and an FMComms5 needs it to synchronise its chips.",
            "Install it (Debian and Ubuntu: sudo apt install libad9361-0) and run: pip install pylibad9361",
        ) from error
