"""A job on the terminal: its progress, the live table, and the table that it ends with."""

import sys
import time
from collections import Counter, deque
from pathlib import Path
from typing import Self

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table as RichTable
from rich.text import Text

from controller.cli.plain_table import plain_console
from controller.cli.plan_text import bench_text, duration
from controller.cli.streams import output_failure
from controller.cli.tables import drawn
from controller.jobs.job import Job
from controller.jobs.observer import Observer
from controller.records.layout import Alert, Table
from controller.records.point import Point
from controller.records.store import open_run
from controller.records.summary import write_summary
from controller.records.view import view_class


class JobDisplay(Observer):
    """On a terminal it redraws in place. In a log it writes a line for each point."""

    def __init__(self, job: Job, name: str, backend: str) -> None:
        super().__init__()
        self._console = plain_console()
        self._heading = f"{name} on the {backend} backend: {bench_text(job.bench(0))}"
        self._view = view_class(job.name)
        self._recent: deque[Point] = deque(
            maxlen=max((self._console.height - 8) // (len(job.bench(0).parts.links) + 1), 1)
        )
        self._task, self._steps = "starting", (0, 0)
        self._done = self._planned = 0
        self._share_done = job.share_done
        self._point_seconds: deque[float] = deque(maxlen=50)
        self._last_finish = time.monotonic()
        self._live = Live(
            console=self._console, get_renderable=self._render, transient=True, refresh_per_second=4
        )

    @property
    def begun(self) -> bool:
        """Whether there is a run in the folder."""
        return self._planned > 0

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def started(self, finished: int, planned: int) -> None:
        self._done, self._planned = finished, planned
        self._say(self._heading)
        if finished:
            self._say(f"{finished} of {planned} points were already finished.")

    def progress(self, task: str, done: int = 0, total: int = 0, unit: str = "patterns") -> None:
        if total and not done and not self._console.is_terminal:
            self._say(f"{task.capitalize()} with {total} {unit}.")
        self._task, self._steps = task, (done, total)

    def finished(self, point: Point) -> None:
        now = time.monotonic()
        self._point_seconds.append(now - self._last_finish)
        self._last_finish, self._done = now, point.index + 1
        if share := self._share_done(point):
            self._planned = max(round(self._done / share), self._done + (share < 1))
        self._recent.append(point)
        if not self._console.is_terminal and (line := self._line(point)):
            self._say(f"[{self._done}/{self._planned}] {line}{self._time_left()}")

    def notice(self, text: str) -> None:
        self._say(text)

    def prompt(self, instruction: str) -> None:
        self._live.stop()
        text = f"\a{instruction} Nothing is on air. Then press Enter."
        self._say(text)
        if output_failure() is not None:
            print(text, file=sys.stderr)
        if sys.stdin is None or not sys.stdin.readline():
            super().prompt(instruction)
        self.__enter__()

    def conclude(self, folder: Path) -> None:
        """Show the finished points, and leave their CSV and plot in the run's folder."""
        if not self._done:
            return
        run = open_run(folder)
        flags = Counter(flag for point in run.points(arrays=False) for flag in point.flags)
        alerts = (Alert(f"{count} × {flag}") for flag, count in flags.most_common(8))
        after_table = True
        for part in (*self._view(run).conclusion(), *alerts):
            if not isinstance(part, Table):
                self._console.print(*[""] * after_table, drawn(part), sep="\n", soft_wrap=True)
                after_table = False
            elif part.rows:
                self._console.print("", drawn(part), sep="\n")
                after_table = True
        files = ", ".join(path.name for path in write_summary(folder))
        self._say(f"\nSaved in {folder}: {files}\nFor the full page: risloop report {folder}")

    def _line(self, point: Point) -> str:
        return "; ".join(filter(None, [self._view.point_line(point), point.flag_kinds]))

    def _say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def _time_left(self) -> str:
        # The first point pays for the sounding and for loading the solver, so it says little about the rest.
        times = list(self._point_seconds)[1:]
        if not times or self._done == self._planned:
            return ""
        return f"; {duration(sum(times) / len(times) * (self._planned - self._done))} left"

    def _render(self) -> RenderableType:
        bars = RichTable.grid(padding=(0, 1))
        done, total = self._steps
        bars.add_row(
            ProgressBar(self._planned or None, self._done, width=24),
            Text(f"{self._done}/{self._planned} points{self._time_left()}"),
        )
        bars.add_row(
            ProgressBar(total or None, done, width=24),
            Text(self._task + (f" {done}/{total}" if total else "")),
        )
        recent = list(self._recent)
        table = self._view.live_table(recent) if recent else None
        lines = [table] if table is not None else list(filter(None, map(self._line, recent)))
        return Group(*map(drawn, lines), bars)
