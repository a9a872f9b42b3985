"""What runs and sweeps share: a folder with one writer, a database with a version, and the rules of resuming."""

import logging
import platform
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from controller.errors import InputError, StorageError
from controller.records import database as db
from controller.records.database import StoreFormat
from controller.records.lock import lock_folder

_LIBRARIES = ("risloop", "numpy", "scipy", "cvxpy", "numba", "pyserial", "pyzmq", "pyadi-iio", "pylibiio")
_ANOTHER = "choose another folder with --out."


class WorkFolder:
    """A locked folder and its open database. Make one with `opened`."""

    def __init__(self, path: Path, kind: StoreFormat, database: sqlite3.Connection) -> None:
        self.path, self.kind, self.database = path, kind, database

    @classmethod
    @contextmanager
    def opened(cls, path: Path, kind: StoreFormat) -> Iterator["WorkFolder"]:
        """Make the folder if need be, and hold its lock until the block, or the process, ends."""
        with ExitStack() as stack:
            with _storing(path, kind):
                try:
                    path.mkdir(parents=True, exist_ok=True)
                except (FileExistsError, NotADirectoryError, PermissionError) as error:
                    reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
                    raise InputError(
                        f"The folder {path} cannot be made: {reason}.", "Choose another with --out."
                    ) from None
                stack.enter_context(closing(lock_folder(path, kind.writer)))
                database = stack.enter_context(closing(db.connect(path / kind.file, "rwc")))
            yield cls(path, kind, database)

    def holds_work(self) -> bool:
        """Return whether the database is laid out. A newer format, or another program's database, is refused."""
        with self.storing():
            return self.kind.is_in(self.database, self.path / self.kind.file)

    def lay_out(self, tables: Sequence[str]) -> None:
        self.database.execute(f"PRAGMA application_id = {self.kind.application_id}")
        self.database.execute(f"PRAGMA user_version = {self.kind.version}")
        for statement in tables:
            self.database.execute(statement)

    def refuse_unless(self, resume: bool) -> None:
        if not resume:
            raise InputError(
                f"{self.path} already holds a {self.kind.noun}, which is never overwritten.",
                f"Go on with it by adding --resume, or {_ANOTHER}",
            )

    def refuse_changes(self, changes: Sequence[str]) -> None:
        """Refuse to resume if anything differs from the work that is stored. Each change is a phrase."""
        if changes:
            raise InputError(
                f"The {self.kind.noun} in {self.path} cannot be resumed with other settings:\n  "
                + "\n  ".join(changes),
                f"Resume it with the config and the options that began it, or {_ANOTHER}",
            )

    def note_release(self, began_with: str | None) -> None:
        if began_with not in (None, versions().get("risloop")):
            logging.getLogger("risloop").warning(
                "This %s began under risloop %s, whose solvers may differ from these.",
                self.kind.noun,
                began_with,
            )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self.storing():
            try:
                self.database.execute("BEGIN IMMEDIATE")
                yield
                self.database.commit()
            finally:
                self.database.rollback()

    @contextmanager
    def storing(self) -> Iterator[None]:
        """Turn the failures of SQLite and of the disk into errors with a remedy."""
        with _storing(self.path, self.kind):
            yield


@contextmanager
def _storing(path: Path, kind: StoreFormat) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, OSError) as error:
        code = getattr(error, "sqlite_errorcode", None)
        # SQLITE_ERROR is a table or a column that is missing.
        if code == sqlite3.SQLITE_ERROR or not isinstance(error, sqlite3.OperationalError | OSError):
            raise kind.damaged(path / kind.file, error) from error
        remedy = (
            f"Close the program that has {kind.file} open"
            if code == sqlite3.SQLITE_BUSY
            else "Free some space, or check the disk and its permissions"
        )
        raise StorageError(
            f"The {kind.noun} cannot be written to {path}: {getattr(error, 'strerror', None) or error}.",
            f"Every finished {kind.unit} is kept. {remedy}, then go on with --resume.",
        ) from error


@cache
def versions() -> dict[str, str]:
    """Return the version of risloop, and of each library that a result may depend on."""
    found = {"python": platform.python_version(), "sqlite": sqlite3.sqlite_version}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
