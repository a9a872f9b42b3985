"""Writing a file so that it is either whole or as it was."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from controller.errors import InputError, StorageError
from controller.records.database import DATABASE

_WRONG_PLACE = {errno.EACCES, errno.EEXIST, errno.EISDIR, errno.ENAMETOOLONG, errno.ENOENT, errno.ENOTDIR}
_WRONG_PLACE |= {errno.EPERM, errno.EROFS}


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once the block has ended well. Folders are made."""
    target = Path(os.path.realpath(path))
    if target.name == DATABASE:
        raise InputError(f"{path} is the name of a run's database.", "Choose another name.")
    partial = target.with_name(f".{os.getpid()}-{target.name[-64:]}.part") if target.name else target
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device, such as /dev/stdout, must be written to, not replaced.
            with path.open("wb") as stream:
                yield stream
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        reason = "its folder's name is a file's" if error.errno == errno.EEXIST else error.strerror or error
        cause = f"{path} cannot be written: {reason}."
        if error.errno in _WRONG_PLACE:
            raise InputError(cause, "Choose another place, or close the program that has it open.") from None
        raise StorageError(cause, "Free some space, or write it to another disk.") from error
    finally:
        with suppress(OSError):
            partial.unlink()
