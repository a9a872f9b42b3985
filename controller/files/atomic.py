"""Writing a file so that it is either whole or as it was before."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from controller.errors import InputError, RisloopError, StorageError

_WRONG_PLACE = {
    errno.EACCES,
    errno.EEXIST,
    errno.EISDIR,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}


def write_error(path: str | Path, error: OSError) -> RisloopError:
    """Return the error to show for a failed write: a wrong place is bad input, and a full disk is not."""
    reason = "a file of that name is in the folder's way" if error.errno == errno.EEXIST else error.strerror
    cause = f"{path} cannot be written: {reason or error}."
    if error.errno in _WRONG_PLACE:
        return InputError(cause, "Choose another place, or close the program that has it open.")
    return StorageError(cause, "Free some space, or choose another disk.")


def make_folder(path: str | Path) -> None:
    """Create a folder and its parents, unless it is there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(path, error) from error


@contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once it is complete and on disk."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device, such as /dev/stdout, is written to and never replaced.
            with Path(path).open("wb") as stream:
                yield stream
            return
        make_folder(target.parent)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()
