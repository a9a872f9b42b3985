"""The lock that gives the folder of a run or a sweep one writer.

It is SQLite's lock on an empty database. Unlike flock, that is not inherited by a forked child, so it ends
with its process; and a reader can test it, on every platform, without permission to write.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from controller.errors import InputError
from controller.records.database import connect

LOCK = ".lock"

# Long enough to outlast a reader's test of the lock.
_PATIENCE_S = 0.2


def lock_folder(folder: Path, writer: str = "risloop") -> sqlite3.Connection:
    """Take the folder's lock; closing what is returned releases it."""
    lock = connect(folder / LOCK, "rwc", _PATIENCE_S)
    try:
        lock.execute("PRAGMA journal_mode = MEMORY")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise InputError(
            f"Another {writer} is running in {folder}.",
            "Wait for it to end, or choose another folder with --out.",
        ) from None
    return lock


def is_locked(folder: Path) -> bool:
    try:
        with closing(connect(folder / LOCK, "ro", 0)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
