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
    cause = f"{path} cannot be written: {error.strerror or error}."
    if error.errno in _WRONG_PLACE:
        return InputError(cause, "Choose another place.")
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
    path = Path(path)
    make_folder(path.parent)
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()
