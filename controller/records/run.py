"""Reading a run, whether it has finished, is still going or was killed."""

import json
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.records import database as db
from controller.records.columns import as_arrays
from controller.records.lock import is_locked
from controller.records.point import Point
from controller.shapes import AnyArray


@dataclass(frozen=True)
class Attempt:
    """One start of a run: the first, or a resumption. Times are ISO 8601 in UTC.

    Attributes:
        status: finished, interrupted, failed or infeasible; or, with no ending recorded, running or killed.
        devices: Each device's settings, as read back.
    """

    started: str
    ended: str | None
    first_point: int
    status: str
    cause: str
    traceback: str
    versions: dict[str, str]
    devices: dict[str, Any]


@dataclass(frozen=True)
class Event:
    time: str
    point: int
    text: str


class Run:
    """A run as it stood when it was opened. It holds no file open; open it again to see later points.

    Attributes:
        job: Which command made it: run, search or locate.
        config: The resolved config, as nested dicts.
        finished_points: How many points there are to read, of `planned_points`.
    """

    id: str
    job: str
    created: str
    backend: str
    seed: int | None
    config: dict[str, Any]
    planned_points: int
    finished_points: int
    attempts: tuple[Attempt, ...]
    events: tuple[Event, ...]

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = (folder / db.DATABASE).absolute()
        was_locked = is_locked(folder)
        with self._reading() as database:
            database.execute("BEGIN")
            if not db.holds_run(database, folder / db.DATABASE):
                raise InputError(
                    f"{folder} holds no run yet: it was stopped as it began, or is beginning now.",
                    "Start it with `risloop run`.",
                )
            self.id, self.created, self.backend, self.seed, self.planned_points, config = database.execute(
                "SELECT id, created, backend, seed, planned_points, config FROM run"
            ).fetchone()
            self.config, self.job = json.loads(config), db.job_name(database)
            self.finished_points = db.count_points(database)
            events = database.execute("SELECT time, point, text FROM events ORDER BY rowid")
            self.events = tuple(Event(*row) for row in events)
            # Tested on both sides of the reading, since a writer may start or end meanwhile.
            self.attempts = _attempts(database, running=was_locked or is_locked(folder))

    @property
    def status(self) -> str:
        """How the last attempt ended: finished, interrupted, failed, infeasible, killed, or still running."""
        return self.attempts[-1].status

    def points(self, arrays: bool | tuple[str, ...] = True) -> Iterator[Point]:
        """Yield the points one at a time, with all their arrays, none, or those named."""
        with self._reading() as database:
            for index in range(self.finished_points):
                yield db.select_point(database, index, arrays)

    def point(self, index: int) -> Point:
        """Return one point with its arrays. A negative index counts from the end."""
        if not -self.finished_points <= index < self.finished_points:
            raise IndexError(f"There is no point {index} in a run of {self.finished_points}.")
        with self._reading() as database:
            return db.select_point(database, int(index) % self.finished_points, arrays=True)

    def arrays(self, *names: str) -> dict[str, AnyArray]:
        """Return the run as arrays whose first axis is the point: all of them, or only those named."""
        arrays = as_arrays(self.points(names or True))
        if missing := [name for name in names if name not in arrays]:
            known = ", ".join(self.arrays())
            raise InputError(f"The run in {self.folder} has no {', '.join(missing)}.", f"It has: {known}.")
        return {name: arrays[name] for name in names} if names else arrays

    def describe(self) -> str:
        """Return the run's progress, backend and status in a few words."""
        return f"{self.finished_points} of {self.planned_points} points on {self.backend}, {self.status}"

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {self.describe()}>"

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(self._connect()) as database:
                yield database
        except InputError:
            raise
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:
            raise db.damaged(self.folder / db.DATABASE, error) from error

    def _connect(self) -> sqlite3.Connection:
        try:
            return _recovered(self._path)
        except sqlite3.OperationalError as error:
            journal = self._path.with_name(f"{db.DATABASE}-journal")
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY or not journal.exists():
                raise
        # The writer was killed in a commit, and the folder cannot be written: undo that commit in a copy.
        copy = Path(tempfile.mkdtemp(prefix="risloop-"))
        weakref.finalize(self, shutil.rmtree, copy, ignore_errors=True)
        for source in (journal, self._path):
            shutil.copyfile(source, copy / source.name)
        self._path = copy / db.DATABASE
        return _recovered(self._path)


def open_run(folder: str | Path) -> Run:
    """Open the run in a folder for reading. It may be in progress, killed, or in a read-only place."""
    path = Path(folder)
    try:
        if path.name == db.DATABASE and path.is_file():
            path = path.parent
        if (path / db.DATABASE).is_file():
            return Run(path)
        reason = f"has no {db.DATABASE}" if path.is_dir() else "is not a folder"
        inside = sorted(str(found.parent) for found in path.glob(f"*/{db.DATABASE}"))
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    raise InputError(
        f"There is no run in {path}: it {reason}.",
        f"Did you mean {inside[-1]}?" if inside else "Name the folder that `risloop run` wrote (its --out).",
    )


def _recovered(path: Path) -> sqlite3.Connection:
    """Connect for queries only; as a writer where allowed, so that SQLite can undo half a commit."""
    database = db.connect(path, "rw")
    try:
        database.execute("PRAGMA query_only = ON")
        database.execute("PRAGMA schema_version")
    except sqlite3.Error:
        database.close()
        raise
    return database


def _attempts(database: sqlite3.Connection, running: bool) -> tuple[Attempt, ...]:
    rows = database.execute(
        "SELECT started, ended, first_point, status, cause, traceback, versions, devices "
        "FROM attempts ORDER BY attempt"
    ).fetchall()
    return tuple(
        Attempt(
            started,
            ended,
            first_point,
            status or ("running" if running and number == len(rows) else "killed"),
            cause or "",
            trace or "",
            json.loads(versions),
            json.loads(devices or "{}"),
        )
        for number, (started, ended, first_point, status, cause, trace, versions, devices) in enumerate(
            rows, 1
        )
    )
