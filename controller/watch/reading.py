"""Reading a run's database without taking any lock on it.

An ordinary reader's lock holds up the writer's next commit, and stops the run if the reader is suspended while
it has the lock. So this reader takes none, and checks afterwards that no commit overlapped its reading. SQLite
changes the file only while the journal exists, and counts each commit in the file's header.
"""

import json
import shutil
import sqlite3
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from controller.records import database as db
from controller.records.keys import dotted
from controller.records.lock import is_locked
from controller.records.point import LinkResult, Point
from controller.records.run import Event

_PATIENCE_S = 0.5
_MOST_EVENTS = 5
_LARGEST_ARRAY_BYTES = 2**23
_CHANGE_COUNTER = slice(24, 28)

_Found = TypeVar("_Found")


class WriterBusyError(Exception):
    """A commit overlapped every try. It is no fault: ask again later."""


@dataclass(frozen=True)
class RunProgress:
    """What a run is, and how far it has come.

    Attributes:
        settings: Its config, by dotted key.
        status: That of its last attempt, as in `Run.status`.
        events: The last few.
    """

    id: str
    job: str
    backend: str
    settings: dict[str, Any]
    planned: int
    finished: int
    status: str
    cause: str
    events: tuple[Event, ...]


class LocklessReader:
    """Reads one folder's run, and changes nothing in the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / db.DATABASE
        self._journal = folder / f"{db.DATABASE}-journal"
        self._abandoned_at: object = None
        self._copy: tempfile.TemporaryDirectory[str] | None = None

    def progress(self) -> RunProgress | None:
        """Return None if the folder holds no run yet."""
        if not self._path.is_file():
            return None
        stamp = self._stamp()
        if stamp != self._abandoned_at:
            self.close()
        if self._copy is None and self._journal.exists() and self._abandoned(stamp):
            self._undo_half_a_commit()
        found = self._read(self._select_progress)
        if found is None or found.status:
            return found
        return replace(found, status="killed" if self._abandoned(stamp) else "running")

    def points(self, first: int, count: int) -> list[Point]:
        """Return finished points without their arrays. They are parsed afterwards, to keep the reading short."""
        span, where = (first, first + count), "WHERE point >= ? AND point < ? ORDER BY point"
        queries = (
            f"SELECT point, time, settings, flags, scalars FROM points {where}",
            f"SELECT point, {', '.join(db.LINK_COLUMNS)} FROM links {where}, position",
        )
        rows, link_rows = self._read(lambda database: [database.execute(q, span).fetchall() for q in queries])
        if [row[0] for row in rows] != list(range(*span)):
            raise sqlite3.DatabaseError(f"one of the points from {first} on is missing")
        links = defaultdict(list)
        for index, *levels in link_rows:
            links[index].append(LinkResult(*levels))
        return [
            Point(
                at, json.loads(keys), tuple(links[at]), tuple(json.loads(flags)), json.loads(values), {}, when
            )
            for at, when, keys, flags, values in rows
        ]

    def point(self, index: int) -> Point:
        """Return a finished point with its arrays, less any that is too large to draw."""
        query = "SELECT name, id FROM point_arrays JOIN arrays ON id = array WHERE point = ? AND length(data) <= ?"
        stored = self._read(
            lambda database: database.execute(query, (index, _LARGEST_ARRAY_BYTES)).fetchall()
        )
        arrays = {name: self._read(partial(db.select_array, array_id=at)) for name, at in stored}
        return replace(self.points(index, 1)[0], arrays=arrays)

    def close(self) -> None:
        if self._copy is not None:
            self._copy.cleanup()
        self._copy = None

    def _stamp(self) -> tuple[bytes, int, int]:
        with self._path.open("rb", buffering=0) as file:
            counter = file.read(_CHANGE_COUNTER.stop)[_CHANGE_COUNTER]
        status = self._path.stat()
        return counter, status.st_size, status.st_mtime_ns

    def _abandoned(self, stamp: object) -> bool:
        """Return whether the writer has gone since the file had this stamp, and wrote no more.

        Testing a free lock takes it for a moment, which could refuse a resumed run. So the answer is kept.
        """
        if stamp != self._abandoned_at and not is_locked(self.folder) and stamp == self._stamp():
            self._abandoned_at = stamp
        return stamp == self._abandoned_at

    def _undo_half_a_commit(self) -> None:
        """The writer was killed in a commit. Undoing that writes, so it is done in a copy."""
        copy = tempfile.TemporaryDirectory(prefix="risloop-")
        try:
            for source in (self._journal, self._path):
                shutil.copyfile(source, Path(copy.name) / source.name)
            if self._stamp() != self._abandoned_at:
                raise WriterBusyError
            with closing(db.connect(Path(copy.name) / db.DATABASE, "rw")) as database:
                database.execute("PRAGMA schema_version")
        except BaseException:
            copy.cleanup()
            raise
        self._copy = copy

    def _read(self, select: Callable[[sqlite3.Connection], _Found]) -> _Found:
        if self._copy is not None:
            with closing(db.connect(Path(self._copy.name) / db.DATABASE, "ro")) as database:
                return select(database)
        give_up = time.monotonic() + _PATIENCE_S
        while time.monotonic() < give_up:
            stamp = self._stamp()
            if not self._journal.exists():
                try:
                    with closing(db.connect(self._path, "ro&immutable=1")) as database:
                        found = select(database)
                except Exception:
                    # Half a commit can look like any kind of damage.
                    if self._undisturbed(stamp):
                        raise
                else:
                    if self._undisturbed(stamp):
                        return found
            time.sleep(0.001)
        raise WriterBusyError

    def _undisturbed(self, stamp: object) -> bool:
        return not self._journal.exists() and self._stamp() == stamp

    def _select_progress(self, database: sqlite3.Connection) -> RunProgress | None:
        """The status is empty where no ending is recorded."""
        if not db.holds_run(database, self._path):
            return None
        run_id, backend, planned, config = database.execute(
            "SELECT id, backend, planned_points, config FROM run"
        ).fetchone()
        status, cause = database.execute(
            "SELECT status, cause FROM attempts ORDER BY attempt DESC"
        ).fetchone()
        events = database.execute("SELECT time, point, text FROM events ORDER BY rowid DESC")
        return RunProgress(
            run_id,
            db.job_name(database),
            backend,
            dotted(json.loads(config)),
            planned,
            db.count_points(database),
            status or "",
            cause or "",
            tuple(Event(*row) for row in events.fetchmany(_MOST_EVENTS)),
        )
