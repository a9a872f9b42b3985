"""Opening users' files, and decoding their text: the one place where either is done."""

import codecs
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from controller.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_WINDOWS = "risloop.windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    end = error.object.find(b"\n", error.start) + 1 or len(error.object)
    return error.object[error.start : end].decode("cp1252", "replace"), end


codecs.register_error(_AS_WINDOWS, _as_windows)


def size_text(count: int) -> str:
    """Return a number of bytes for a message."""
    return f"{count / 2**20:,.4g} MiB" if 2**20 <= count < 2**33 else f"{count:,} bytes"


@contextmanager
def opened(path: str | Path, max_bytes: int) -> Iterator[BinaryIO]:
    """Open an ordinary file of at most `max_bytes` for reading, or say why that cannot be done."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{path} is {kind}; expected a file.")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path} holds {size_text(status.st_size)}; the limit is {size_text(max_bytes)}."
            )
        file = Path(path).open("rb")  # noqa: SIM115
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.", "Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    with file:
        yield file


def read_text(path: str | Path, max_bytes: int, *, any_code_page: bool = False) -> str:
    """Return a file's text, with LF line ends and no byte-order mark. UTF-8, UTF-16 and UTF-32 are read.

    Args:
        any_code_page: Take bytes that are not UTF-8 as Windows-1252, instead of refusing them. This suits
            files whose meaning is in ASCII and a few signs such as °, like a table of numbers.
    """
    with opened(path, max_bytes) as file:
        data = file.read(max_bytes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path} is a workbook or an archive; expected text.", "From a spreadsheet, save it as CSV."
        )
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, _AS_WINDOWS if any_code_page and encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02X} is not {encoding.upper()} text, "
            "so the file is cut off or in a code page that it does not name.",
            "Save it again as UTF-8.",
        ) from None
    # A joined file can hold further marks, and DOS tools end one with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} holds binary data or is damaged; expected text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 that is mostly ASCII has a zero in every other byte.
    even, odd = data[0:512:2], data[1:512:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
