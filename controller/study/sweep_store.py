"""A sweep's folder: its cases, and each outcome committed as it arrives."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.records.database import StoreFormat
from controller.records.folder import WorkFolder
from controller.records.keys import changed_keys
from controller.records.lock import LOCK
from controller.study.cases import Case
from controller.study.local_workers import Key
from controller.study.trial import Outcome, own_version

SWEEP_FORMAT = 1
DATABASE = "sweep.sqlite"

_SWEEP = StoreFormat("sweep", "design", "sweep", DATABASE, SWEEP_FORMAT, application_id=0)
_TABLES = {
    "sweep": "risloop_version TEXT NOT NULL, trials INTEGER NOT NULL",
    "cases": "id INTEGER PRIMARY KEY, label TEXT NOT NULL, config TEXT NOT NULL, states TEXT",
    "outcomes": "case_id INTEGER, trial INTEGER, outcome TEXT NOT NULL, PRIMARY KEY (case_id, trial)",
}


class SweepStore:
    """Made by `open_sweep`."""

    def __init__(self, folder: WorkFolder) -> None:
        self._folder, self._database = folder, folder.database

    @property
    def trials(self) -> int:
        """The trials last asked for."""
        with self._folder.storing():
            return int(self._database.execute("SELECT trials FROM sweep").fetchone()[0])

    @trials.setter
    def trials(self, count: int) -> None:
        with self._folder.transaction():
            self._database.execute("UPDATE sweep SET trials = ?", (count,))

    def add(self, key: Key, outcome: Outcome) -> None:
        with self._folder.transaction():
            self._database.execute(
                "INSERT OR REPLACE INTO outcomes VALUES (?, ?, ?)", (*key, outcome.to_json())
            )

    def outcomes(self) -> dict[Key, Outcome]:
        """Return every outcome by its case and trial."""
        with self._folder.storing():
            rows = self._database.execute("SELECT case_id, trial, outcome FROM outcomes")
            return {(case, trial): Outcome.from_json(text) for case, trial, text in rows}


@contextmanager
def open_sweep(folder: Path, cases: Sequence[Case], trials: int, resume: bool) -> Iterator[SweepStore]:
    """Start a sweep of `trials` trials, or with `resume` go on with one that has the same cases."""
    if not (folder / DATABASE).exists() and folder.is_dir() and any(p.name != LOCK for p in folder.iterdir()):
        raise InputError(
            f"{folder} holds other files, and no sweep.", "Give a new or empty folder with --out."
        )
    with WorkFolder.opened(folder, _SWEEP) as work:
        database = work.database
        with work.storing():
            # Designs arrive far faster than a run's points, so they go to a write-ahead log.
            # Exclusive locking lets that work on a network disk.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            exists = work.holds_work()
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = NORMAL")
        with work.transaction():
            # A sweep that never got a result holds nothing to lose, nor to agree with.
            if exists and database.execute("SELECT 1 FROM outcomes LIMIT 1").fetchone():
                work.refuse_unless(resume)
                stored = database.execute("SELECT label, config, states FROM cases ORDER BY id").fetchall()
                work.refuse_changes(_changes(stored, cases))
                work.note_release(database.execute("SELECT risloop_version FROM sweep").fetchone()[0])
            else:
                _start(work, cases, trials)
        yield SweepStore(work)


def _label(case: Case) -> str:
    return json.dumps({"scheme": case.scheme, **case.values})


def _start(work: WorkFolder, cases: Sequence[Case], trials: int) -> None:
    for name in _TABLES:
        work.database.execute(f"DROP TABLE IF EXISTS {name}")
    work.lay_out([f"CREATE TABLE {name} ({columns})" for name, columns in _TABLES.items()])
    work.database.execute("INSERT INTO sweep VALUES (?, ?)", (own_version(), trials))
    work.database.executemany(
        "INSERT INTO cases VALUES (?, ?, ?, ?)",
        (
            (number, _label(case), case.config.model_dump_json(), json.dumps(case.states))
            for number, case in enumerate(cases)
        ),
    )


def _changes(stored: Sequence[tuple[str, str, str]], cases: Sequence[Case]) -> list[str]:
    """Return how the first case that differs does so."""
    if len(stored) != len(cases):
        return [f"it has {len(stored)} cases, where these make {len(cases)}"]
    for (label, config, states), case in zip(stored, cases, strict=True):
        if json.loads(label) != json.loads(_label(case)):
            return [f"it has the case {label}, where these have {_label(case)}"]
        changes = changed_keys(_compared(config), _compared(case.config.model_dump_json()))
        if json.loads(states) != json.loads(json.dumps(case.states)):
            changes.append("the board's states differ")
        if changes:
            return changes
    return []


def _compared(config: str) -> dict[str, Any]:
    """The states themselves are compared, so their file may have moved."""
    table: dict[str, Any] = json.loads(config)
    table["surface"].pop("states", None)
    return table
