"""A sweep's folder: its cases, and each outcome committed as it arrives."""

import json
import logging
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from controller.config.schema import Config
from controller.errors import InputError, StorageError
from controller.files.atomic import make_folder
from controller.study.cases import Case
from controller.study.local_workers import Key
from controller.study.trial import Outcome, own_version

SWEEP_FORMAT = 1
DATABASE = "sweep.sqlite"

_TABLES = (
    "CREATE TABLE sweep (risloop_version TEXT NOT NULL, trials INTEGER NOT NULL)",
    "CREATE TABLE cases (id INTEGER PRIMARY KEY, label TEXT NOT NULL, config TEXT NOT NULL, states TEXT)",
    "CREATE TABLE outcomes (case_id INTEGER, trial INTEGER, outcome TEXT NOT NULL, PRIMARY KEY (case_id, trial))",
)
_DAMAGED = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR)


class SweepStore:
    """Made by `open_sweep`."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    @property
    def trials(self) -> int:
        """The trials last asked for."""
        return int(self._database.execute("SELECT trials FROM sweep").fetchone()[0])

    @trials.setter
    def trials(self, count: int) -> None:
        self._database.execute("UPDATE sweep SET trials = ?", (count,))

    def add(self, key: Key, outcome: Outcome) -> None:
        self._database.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?, ?)", (*key, outcome.to_json()))

    def outcomes(self) -> dict[Key, Outcome]:
        """Return every outcome by its case and trial."""
        rows = self._database.execute("SELECT case_id, trial, outcome FROM outcomes")
        return {(case, trial): Outcome.from_json(text) for case, trial, text in rows}


@contextmanager
def open_sweep(folder: Path, cases: Sequence[Case], trials: int, resume: bool) -> Iterator[SweepStore]:
    """Start a sweep of `trials` trials, or with `resume` go on with one that has the same cases.

    The folder is locked until the block, or the process, ends.
    """
    path = folder / DATABASE
    if not path.exists() and folder.is_dir() and any(folder.iterdir()):
        raise InputError(
            f"{folder} holds other files, and no sweep.", "Give a new or empty folder with --out."
        )
    make_folder(folder)
    try:
        with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            # Exclusive locking is the folder's lock, and lets the log work on a network disk too.
            for setting in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = NORMAL"):
                database.execute(f"PRAGMA {setting}")
            database.execute("BEGIN EXCLUSIVE")
            found = database.execute("PRAGMA user_version").fetchone()[0]
            if found > SWEEP_FORMAT:
                raise InputError(
                    f"{path} has format {found}, and this risloop reads up to {SWEEP_FORMAT}.",
                    "Upgrade risloop.",
                )
            # A sweep that never got a result holds nothing to lose, nor to agree with.
            if not (found and database.execute("SELECT 1 FROM outcomes LIMIT 1").fetchone()):
                _start(database, cases, trials)
            elif resume:
                _check_same(database, cases, folder)
            else:
                raise InputError(
                    f"{folder} already holds a sweep.",
                    "Add --resume to go on with it, or choose another --out.",
                )
            database.execute("COMMIT")
            yield SweepStore(database)
    except sqlite3.Error as error:
        code = error.sqlite_errorcode & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise InputError(f"Another sweep is running in {folder}.", "Wait for it to end.") from None
        if code in _DAMAGED:
            raise InputError(f"{path} is damaged, or is not a sweep: {error}.") from None
        raise StorageError(
            f"{path} cannot be written: {error}.",
            "Check the disk's space and rights. The designs so far are kept; --resume goes on from them.",
        ) from error


def _label(case: Case) -> str:
    return json.dumps({"scheme": case.scheme, **case.values})


def _start(database: sqlite3.Connection, cases: Sequence[Case], trials: int) -> None:
    for name in ("sweep", "cases", "outcomes"):
        database.execute(f"DROP TABLE IF EXISTS {name}")
    for table in _TABLES:
        database.execute(table)
    database.execute(f"PRAGMA user_version = {SWEEP_FORMAT}")
    database.execute("INSERT INTO sweep VALUES (?, ?)", (own_version(), trials))
    database.executemany(
        "INSERT INTO cases VALUES (?, ?, ?, ?)",
        (
            (number, _label(case), case.config.model_dump_json(), json.dumps(case.states))
            for number, case in enumerate(cases)
        ),
    )


def _check_same(database: sqlite3.Connection, cases: Sequence[Case], folder: Path) -> None:
    stored = database.execute("SELECT label, config, states FROM cases ORDER BY id").fetchall()
    if change := next(_changes(stored, cases), None):
        raise InputError(
            f"The sweep in {folder} had other settings: {change}.",
            "Resume it with the config and options that began it, or start a new one in another --out.",
        )
    if (began_with := database.execute("SELECT risloop_version FROM sweep").fetchone()[0]) != own_version():
        logging.getLogger("risloop").warning(
            "This sweep began under risloop %s, whose solvers may differ from these.", began_with
        )


def _changes(stored: Sequence[tuple[str, str, str]], cases: Sequence[Case]) -> Iterator[str]:
    if len(stored) != len(cases):
        yield f"{len(stored)} cases, where these make {len(cases)}"
    for (label, config, states), case in zip(stored, cases, strict=False):
        if json.loads(label) != json.loads(_label(case)):
            yield f"the case {label}, where these have {_label(case)}"
        if json.loads(states) != json.loads(json.dumps(case.states)):
            yield "the board's states differ"
        # Validating fills in the keys that later releases add.
        before, now = _keys(Config.model_validate_json(config)), _keys(case.config)
        # The states themselves have been compared, so their file may have moved.
        for key in sorted((before.keys() | now.keys()) - {"surface.states"}):
            if before.get(key) != now.get(key):
                yield f"{key} was {before.get(key)}, and is now {now.get(key)}"


def _keys(config: Config) -> dict[str, Any]:
    tables = {name: table for name, table in config.model_dump().items() if isinstance(table, dict)}
    return {f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()}
