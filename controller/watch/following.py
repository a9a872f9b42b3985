"""Following a folder, whose run may not have begun, may grow, and may be replaced by another."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from controller.records.database import DATABASE
from controller.records.lock import LOCK
from controller.records.point import Point
from controller.watch.history import History
from controller.watch.reading import LocklessReader, RunProgress, WriterBusyError

_MOST_AT_ONCE = 512
_CATCHING_UP_S = 0.5


@dataclass(frozen=True, eq=False)
class Moment:
    """A run, seen at one of its points.

    Attributes:
        point: The point that is shown in detail, with its arrays. None if there is none yet.
        load: Returns any finished point with its arrays.
    """

    folder: Path
    progress: RunProgress
    history: History
    point: Point | None
    load: Callable[[int], Point]

    @property
    def so_far(self) -> list[Point]:
        """The kept points up to the one that is shown, which comes last."""
        if (shown := self.point) is None:
            return []
        return [*(point for point in self.history.points if point.index < shown.index), shown]

    def latest(self, wanted: Callable[[Point], object]) -> Point | None:
        """Return the last such point so far, with its arrays."""
        return next((self.load(point.index) for point in reversed(self.so_far) if wanted(point)), None)


def _run_folder(folder: Path) -> Path:
    """Return the folder itself; or, if it only holds other runs' folders, the one that began last."""
    if (folder / DATABASE).exists() or (folder / LOCK).exists():
        return folder
    begun = {}
    for database in folder.glob(f"*/{DATABASE}"):
        lock = database.with_name(LOCK)
        with suppress(OSError):
            # The lock is made once and never written, so its time is that of the run's beginning.
            begun[database.parent] = (lock if lock.exists() else database).stat().st_mtime_ns
    return max(begun, key=begun.__getitem__, default=folder)


class RunFollower:
    """Each look reads only the points that are new, and for a bounded time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._reader = LocklessReader(folder)
        self._at_once = _MOST_AT_ONCE
        self._forget("")

    def look(self, index: int | None = None) -> Moment | None:
        """Return the run at a point, by default its last; or None if there is no run yet.

        Raises:
            WriterBusyError: If the writer left no gap to read in.
        """
        if (folder := _run_folder(self.folder)) != self._reader.folder:
            self._reader.close()
            self._reader = LocklessReader(folder)
            self._forget("")
        if (progress := self._reader.progress()) is None:
            return None
        if progress.id != self._run_id or progress.finished < self._history.count:
            self._forget(progress.id)
        self._catch_up(progress.finished)
        last = progress.finished - 1
        point = None if last < 0 else self._load(last if index is None else min(index, last))
        return Moment(folder, progress, self._history, point, self._load)

    def close(self) -> None:
        self._reader.close()

    def _forget(self, run_id: str) -> None:
        self._run_id, self._history = run_id, History()
        self._load = lru_cache(maxsize=4)(self._reader.point)

    def _catch_up(self, finished: int) -> None:
        stop = time.monotonic() + _CATCHING_UP_S
        while (left := finished - self._history.count) > 0 and time.monotonic() < stop:
            try:
                self._history.extend(self._reader.points(self._history.count, min(left, self._at_once)))
            except WriterBusyError:
                # A shorter reading fits in a shorter gap between commits.
                self._at_once = max(self._at_once // 4, 1)
            else:
                self._at_once = min(self._at_once + 8, _MOST_AT_ONCE)
