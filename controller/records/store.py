"""Writing a run: a folder with a SQLite database, to which each point is committed as it finishes."""

import json
import os
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from traceback import format_exception
from types import TracebackType
from typing import Any, Literal, Self

from controller.errors import InputError, RisloopError, StorageError
from controller.records import database as db
from controller.records.folder import WorkFolder, versions
from controller.records.keys import changed_keys
from controller.records.point import Point
from controller.records.run import Run, open_run
from controller.shapes import AnyArray

__all__ = ["Ending", "Run", "RunWriter", "open_run"]

Ending = Literal["finished", "interrupted", "failed", "infeasible"]

_COMPLETE = "complete"

# Space held back so that a run stopped by a full disk can still record that it was.
_RESERVE = ".reserve"
_RESERVE_BYTES = 128 * 1024


class RunWriter:
    """The one writer of a run folder. Make one with `create` or `resume`, and use it in a `with` block.

    Each method commits before it returns, and raises StorageError if it cannot. Leaving the block without
    calling `finish` records the ending from the exception, if there is one.
    """

    def __init__(
        self,
        folder: Path,
        config: Mapping[str, Any],
        backend: str,
        planned_points: int,
        job: str,
        resume: bool,
    ) -> None:
        self.folder = folder
        self.planned_points, self._job = planned_points, job
        self._attempt: int | None = None
        with ExitStack() as stack:
            self._work = stack.enter_context(WorkFolder.opened(folder, db.RUN))
            self._database = self._work.database
            with self._work.storing():
                self._begin(json.loads(db.to_json(config)), backend, resume)
            self._resources = stack.pop_all()

    @classmethod
    def create(
        cls,
        folder: str | Path,
        *,
        config: Mapping[str, Any],
        backend: str,
        planned_points: int,
        job: str = "run",
    ) -> Self:
        """Start a run, making the folder if need be. A folder that holds a run is refused."""
        return cls(Path(folder), config, backend, planned_points, job, resume=False)

    @classmethod
    def resume(
        cls,
        folder: str | Path,
        *,
        config: Mapping[str, Any],
        backend: str,
        planned_points: int,
        job: str = "run",
    ) -> Self:
        """Go on with the folder's run, or start one if it has none. A changed config or backend is refused.

        A run that has finished gains no further attempt, and is left as it is.
        """
        return cls(Path(folder), config, backend, planned_points, job, resume=True)

    @property
    def finished_points(self) -> int:
        with self._work.storing():
            return db.count_points(self._database)

    def add_point(self, point: Point) -> None:
        """Commit the next point: all of it, or none."""
        with self._work.transaction():
            if point.index != self.finished_points:
                raise ValueError(f"The next point is {self.finished_points}, not {point.index}.")
            db.insert_point(self._database, point)

    def plan_no_more(self) -> None:
        """Make the finished points all that were planned, for a job that could not know their number."""
        with self._work.transaction():
            self.planned_points = self.finished_points
            self._database.execute("UPDATE run SET planned_points = ?", (self.planned_points,))
            self._database.execute("INSERT OR REPLACE INTO states VALUES (?, 0, '{}')", (_COMPLETE,))

    def last_point(self) -> Point | None:
        with self._work.storing():
            count = self.finished_points
            return db.select_point(self._database, count - 1, arrays=True) if count else None

    def put_state(self, name: str, point: int, arrays: Mapping[str, AnyArray]) -> None:
        """Keep arrays of numbers or text that a resumed run will need, such as a point's sounding."""
        with self._work.transaction():
            ids = {key: db.insert_array(self._database, key, array) for key, array in arrays.items()}
            self._database.execute(
                "INSERT OR REPLACE INTO states VALUES (?, ?, ?)", (name, int(point), db.to_json(ids))
            )

    def state(self, name: str, point: int) -> dict[str, AnyArray] | None:
        """Return what `put_state` kept under this name for this very point."""
        with self._work.storing():
            query = "SELECT arrays FROM states WHERE state = ? AND point = ?"
            if (row := self._database.execute(query, (name, int(point))).fetchone()) is None:
                return None
            return {key: db.select_array(self._database, at) for key, at in json.loads(row[0]).items()}

    def note_devices(self, settings: Mapping[str, Any]) -> None:
        """Record each device's settings, as read back, with this attempt."""
        with self._work.transaction():
            self._database.execute(
                "UPDATE attempts SET devices = ? WHERE attempt = ?", (db.to_json(settings), self._attempt)
            )

    def note_event(self, text: str) -> None:
        """Record something that happened, with the time and the point under way."""
        with self._work.transaction():
            self._database.execute(
                "INSERT INTO events VALUES (?, ?, ?)", (db.now(), self.finished_points, _storable(text))
            )

    def finish(self, status: Ending, cause: str = "", traceback: str = "") -> None:
        """Record how this attempt ended. Failing to record a failure raises nothing, so as not to hide it."""
        with suppress(OSError):
            (self.folder / _RESERVE).unlink()
        if self._attempt is None:
            return
        try:
            with self._work.transaction():
                self._database.execute(
                    "UPDATE attempts SET ended = ?, status = ?, cause = ?, traceback = ? WHERE attempt = ?",
                    (db.now(), status, _storable(cause), _storable(traceback), self._attempt),
                )
        except StorageError:
            if status == "finished":
                raise
        self._attempt = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._resources:
            if error is None:
                self.finish("finished" if self.finished_points >= self.planned_points else "interrupted")
            else:
                cause = error.cause if isinstance(error, RisloopError) else repr(error)
                status: Ending = "failed" if isinstance(error, Exception) else "interrupted"
                self.finish(status, cause, "".join(format_exception(error)))

    def _begin(self, config: dict[str, Any], backend: str, resume: bool) -> None:
        if exists := self._work.holds_work():
            self._work.refuse_unless(resume)
            self._refuse_changes(config, backend)
            last = self._database.execute("SELECT status FROM attempts ORDER BY attempt DESC").fetchall()[0]
            if last[0] in ("finished", "infeasible") and self.finished_points >= self.planned_points:
                return
            first = self._database.execute("SELECT versions FROM attempts ORDER BY attempt").fetchall()[0]
            self._work.note_release(json.loads(first[0]).get("risloop"))
        elif taken := [name for name in (db.RESULTS_TABLE, db.RESULTS_PLOT) if (self.folder / name).exists()]:
            raise InputError(
                f"{self.folder} already holds {' and '.join(taken)}, which a run would overwrite.",
                "Choose another folder with --out.",
            )
        # EXTRA also syncs the folder, without which a power cut can undo the last commit.
        self._database.execute("PRAGMA synchronous = EXTRA")
        with self._work.transaction():
            if not exists:
                self._lay_out(config, backend)
            attempt = self._database.execute(
                "INSERT INTO attempts (started, first_point, versions) VALUES (?, ?, ?)",
                (db.now(), self.finished_points, db.to_json(versions())),
            )
        self._attempt = attempt.lastrowid
        with suppress(OSError):
            # Random, since a compressing file system would give zeros no room.
            (self.folder / _RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))

    def _lay_out(self, config: dict[str, Any], backend: str) -> None:
        self._work.lay_out(db.SCHEMA)
        self._database.execute("INSERT INTO job VALUES (?)", (self._job,))
        seed = config.get("run", {}).get("seed")
        self._database.execute(
            "INSERT INTO run VALUES (?, ?, ?, ?, ?, ?)",
            (str(uuid.uuid4()), db.now(), backend, seed, int(self.planned_points), db.to_json(config)),
        )

    def _refuse_changes(self, config: dict[str, Any], backend: str) -> None:
        old_backend, old_points, old_config = self._database.execute(
            "SELECT backend, planned_points, config FROM run"
        ).fetchone()
        if (job := db.job_name(self._database)) != self._job:
            raise InputError(
                f"{self.folder} holds a `risloop {job}`, and not a `risloop {self._job}`.",
                "Resume it with that command, or choose another folder with --out.",
            )
        if self.state(_COMPLETE, 0) is not None:
            self.planned_points = old_points
        changes = changed_keys(json.loads(old_config), config)
        if "own" in _methods(json.loads(old_config)) and "own" not in _methods(config):
            changes.insert(0, "it began with a designer or a design.file of your own, and now has neither")
        if backend != old_backend:
            changes.insert(0, f"the backend was {old_backend}, and is now {backend}")
        if not changes and old_points != self.planned_points:
            changes.append(f"{old_points} points were planned, and now {self.planned_points} are")
        self._work.refuse_changes(changes)


def _methods(config: Mapping[str, Any]) -> list[str]:
    return list(config.get("campaign", {}).get("design.method", [config.get("design", {}).get("method")]))


def _storable(text: str) -> str:
    """Escape the lone surrogates that stand for a file name's undecodable bytes."""
    return text.encode(errors="backslashreplace").decode()
