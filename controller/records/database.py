"""The format of a run's database, shared by its writer and its readers. docs/records.md describes it.

The journal is SQLite's rollback journal, not WAL: between commits a run is then one file that can be copied,
and reading it needs no free space, no write permission and no shared memory (which network disks lack).
"""

import hashlib
import json
import os
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from controller.errors import InputError
from controller.records.point import LinkResult, Point
from controller.shapes import AnyArray

FORMAT = 1
DATABASE = "run.sqlite"
RESULTS_TABLE = "results.csv"
RESULTS_PLOT = "measured_vs_predicted.png"
APPLICATION_ID = int.from_bytes(b"RISL")
LINK_COLUMNS = tuple(field.name for field in fields(LinkResult))

_BUSY_TIMEOUT_S = 60.0
_ARRAY_KINDS = "biufcU"

SCHEMA = (
    """CREATE TABLE run (
        id TEXT NOT NULL, created TEXT NOT NULL, backend TEXT NOT NULL, seed INTEGER,
        planned_points INTEGER NOT NULL, config TEXT NOT NULL)""",
    "CREATE TABLE job (name TEXT NOT NULL)",
    """CREATE TABLE attempts (
        attempt INTEGER PRIMARY KEY, started TEXT NOT NULL, first_point INTEGER NOT NULL,
        versions TEXT NOT NULL, devices TEXT, ended TEXT, status TEXT, cause TEXT, traceback TEXT)""",
    "CREATE TABLE events (time TEXT NOT NULL, point INTEGER NOT NULL, text TEXT NOT NULL)",
    """CREATE TABLE points (
        point INTEGER PRIMARY KEY, time TEXT NOT NULL, settings TEXT NOT NULL, flags TEXT NOT NULL,
        scalars TEXT NOT NULL)""",
    """CREATE TABLE links (
        point INTEGER NOT NULL, position INTEGER NOT NULL, link TEXT NOT NULL, predicted_db REAL,
        measured_db REAL, low_db REAL, high_db REAL, continuous_db REAL, quantized_db REAL, refitted_db REAL,
        uniform_db REAL, random_db REAL, PRIMARY KEY (point, position)) WITHOUT ROWID""",
    """CREATE TABLE arrays (
        id INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, dtype TEXT NOT NULL, shape TEXT NOT NULL,
        data BLOB NOT NULL)""",
    """CREATE TABLE point_arrays (
        point INTEGER NOT NULL, name TEXT NOT NULL, array INTEGER NOT NULL REFERENCES arrays,
        PRIMARY KEY (point, name)) WITHOUT ROWID""",
    """CREATE TABLE states (
        state TEXT NOT NULL, point INTEGER NOT NULL, arrays TEXT NOT NULL, PRIMARY KEY (state, point))""",
)


def connect(path: Path, mode: str, timeout_s: float = _BUSY_TIMEOUT_S) -> sqlite3.Connection:
    """Open a database in one of SQLite's modes (ro, rw, rwc), with no implicit transactions."""
    # Not as_uri(), which makes a Windows share's server the URI's host, and SQLite refuses that.
    uri = f"file:{quote(os.fsencode(path.absolute()), safe='')}?mode={mode}"
    return sqlite3.connect(uri, uri=True, timeout=timeout_s, isolation_level=None)


@dataclass(frozen=True)
class StoreFormat:
    """A kind of database, and the words for it in errors.

    Attributes:
        unit: What is committed at a time.
        writer: Who else may hold its folder's lock.
    """

    noun: str
    unit: str
    writer: str
    file: str
    version: int
    application_id: int

    def is_in(self, database: sqlite3.Connection, path: Path) -> bool:
        """Return whether the database is of this kind, or holds nothing yet; refuse anything else."""
        application, version, tables = database.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if version > self.version and application == self.application_id:
            raise InputError(
                f"{path} has format {version}, which is newer than this risloop reads (format {self.version}).",
                f"Upgrade risloop. The {self.noun} has not been changed.",
            )
        if tables and (application != self.application_id or not version):
            raise InputError(
                f"{path} is a database, but not a risloop {self.noun}.", "Choose another folder."
            )
        return bool(tables)

    def damaged(self, path: Path, error: Exception) -> InputError:
        return InputError(
            f"{path} cannot be read as a {self.noun}, and is damaged: {error}.",
            f"If it is a copy, copy the whole folder again, with any {self.file}-journal or -wal in it.",
        )


RUN = StoreFormat("run", "point", "risloop", DATABASE, FORMAT, APPLICATION_ID)
holds_run, damaged = RUN.is_in, RUN.damaged


def job_name(database: sqlite3.Connection) -> str:
    """Return which job the run is. Release 0.1.0 had only `run`, and no table for this."""
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'job'").fetchone():
        return "run"
    return str(database.execute("SELECT name FROM job").fetchone()[0])


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def to_json(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)


def count_points(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT coalesce(max(point) + 1, 0) FROM points").fetchone()[0])


def insert_array(database: sqlite3.Connection, name: str, value: AnyArray) -> int:
    """Return the id of this array, storing it unless an equal one is there."""
    array = np.asarray(value)
    if array.dtype.kind not in _ARRAY_KINDS:
        raise TypeError(f"{name} must hold numbers or text to be stored, not {array.dtype}.")
    array = array.astype(array.dtype.newbyteorder("<"), copy=False)
    dtype, shape, data = array.dtype.str, to_json(array.shape), array.tobytes()
    digest = hashlib.sha256((dtype + shape).encode() + data).digest()
    if known := database.execute("SELECT id FROM arrays WHERE digest = ?", (digest,)).fetchone():
        return int(known[0])
    cursor = database.execute("INSERT INTO arrays VALUES (NULL, ?, ?, ?, ?)", (digest, dtype, shape, data))
    return int(cursor.lastrowid or 0)


def select_array(database: sqlite3.Connection, array_id: int) -> AnyArray:
    row = database.execute("SELECT digest, dtype, shape, data FROM arrays WHERE id = ?", (array_id,))
    digest, dtype, shape, data = row.fetchone()
    if hashlib.sha256((dtype + shape).encode() + data).digest() != digest:
        raise sqlite3.DatabaseError(f"array {array_id} does not match its checksum")
    return np.frombuffer(data, dtype=np.dtype(dtype)).reshape(json.loads(shape)).copy()


def insert_point(database: sqlite3.Connection, point: Point) -> None:
    index = int(point.index)
    database.execute(
        "INSERT INTO points VALUES (?, ?, ?, ?, ?)",
        (index, point.time or now(), to_json(point.settings), to_json(point.flags), to_json(point.values)),
    )
    for position, link in enumerate(point.links):
        levels = (getattr(link, name) for name in LINK_COLUMNS[1:])
        database.execute(
            f"INSERT INTO links VALUES (?, ?{', ?' * len(LINK_COLUMNS)})",
            (index, position, link.link, *(None if level is None else float(level) for level in levels)),
        )
    for name, array in point.arrays.items():
        array_id = insert_array(database, name, array)
        database.execute("INSERT INTO point_arrays VALUES (?, ?, ?)", (index, name, array_id))


def select_point(database: sqlite3.Connection, index: int, arrays: bool | tuple[str, ...]) -> Point:
    """Return a point with all its arrays, none, or those named.

    A point never changes once committed, so this needs no transaction, which would hold up the writer.
    """
    time, settings, flags, scalars = database.execute(
        "SELECT time, settings, flags, scalars FROM points WHERE point = ?", (index,)
    ).fetchone()
    links = database.execute(
        f"SELECT {', '.join(LINK_COLUMNS)} FROM links WHERE point = ? ORDER BY position", (index,)
    ).fetchall()
    query = "SELECT name, array FROM point_arrays WHERE point = ?"
    stored = database.execute(query, (index,)).fetchall() if arrays else []
    return Point(
        index,
        json.loads(settings),
        tuple(LinkResult(*row) for row in links),
        tuple(json.loads(flags)),
        json.loads(scalars),
        {
            name: select_array(database, array_id)
            for name, array_id in stored
            if isinstance(arrays, bool) or name in arrays
        },
        time,
    )
