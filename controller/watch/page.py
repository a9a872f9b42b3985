"""The page's contents at one moment, as JSON. The browser sets every string in it as plain text."""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.records.figures.style import backend_note
from controller.records.keys import shown
from controller.records.layout import Tile, number
from controller.watch.charts import Chart, value_of
from controller.watch.following import Moment, RunFollower
from controller.watch.panels import links, locating, room, searching
from controller.watch.panels.surface import pattern

_MOST_FLAGS = 6
# Another tab, at another point, may still ask for one of these.
_OLDER_FRAMES = 32


@dataclass(frozen=True)
class _Panels:
    """What the page shows of one job, in order."""

    tiles: tuple[Callable[[Moment], Iterable[Tile]], ...]
    charts: tuple[Callable[[Moment], Iterable[Chart]], ...]


def _pattern(moment: Moment) -> list[Chart]:
    if (point := moment.latest(lambda point: point.links)) is None:
        return []
    title, settings = f"The pattern of point {point.index}", moment.progress.settings
    return pattern("pattern", title, settings, point.arrays.get("states"), point.arrays.get("phi"))


_JOBS = {
    "run": _Panels((links.tiles,), (links.charts, room.designed_beam, _pattern, links.constellations)),
    "search": _Panels((searching.tiles,), (searching.charts,)),
    "locate": _Panels(
        (locating.tiles, links.tiles), (locating.charts, links.charts, _pattern, links.constellations)
    ),
}


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _frame(chart: Chart, backend: str) -> str:
    """Return a name for all of a chart that Bokeh draws once."""
    layers = [(layer.glyph, list(layer.columns), layer.look) for layer in chart.layers]
    return digest([backend, chart.name, chart.x_label, chart.y_label, chart.to_scale, chart.counted, layers])


def _count(moment: Moment) -> str:
    progress, history = moment.progress, moment.history
    count = f"{progress.finished:,} point{'s' * (progress.finished != 1)}"
    if track_s := progress.settings.get("locate.track_s"):
        # A track ends by the clock, and plans more points than it can use.
        time_s = value_of(history.points[-1], "time_s") if history.points else 0.0
        count = f"{number(time_s, '.0f')} of {track_s:g} s, {count}"
    elif progress.finished < progress.planned:
        count = f"{progress.finished:,} of {progress.planned:,} points"
    return f"{count}, {history.flagged:,} flagged" if history.flagged else count


def _alerts(moment: Moment) -> Iterator[str]:
    progress, point = moment.progress, moment.point
    if progress.status == "killed":
        yield "The run's process ended without recording why. Go on with --resume."
    elif progress.cause:
        yield f"The run ended as {progress.status}: {progress.cause}"
    if point is not None:
        yield from (f"Point {point.index} is flagged {flag}" for flag in point.flags[:_MOST_FLAGS])


def _remarks(moment: Moment) -> Iterator[str]:
    history, point = moment.history, moment.point
    if point is None and moment.progress.status == "running":
        yield "The first point is under way. It includes any sounding, and may be waiting for the operator."
    if point is not None and point.settings:
        swept = ", ".join(f"{key} = {shown(value)}" for key, value in point.settings.items())
        yield f"Point {point.index} has {swept}."
    if history.count < moment.progress.finished:
        yield f"The page has read {history.count:,} of the points so far."
    if history.stride > 1:
        yield f"Of every {history.stride} older points, the charts show one. A flagged one is preferred."


class LivePage:
    """Turns each look at a folder into the page's contents.

    Attributes:
        frames: A chart and its backend, for each frame that was lately sent, by its name.
    """

    def __init__(self, folder: Path) -> None:
        self._follower = RunFollower(folder)
        self.frames: dict[str, tuple[Chart, str]] = {}
        self._last: tuple[object, dict[str, Any]] = (None, {})

    def contents(self, index: int | None = None) -> dict[str, Any]:
        """Return the page at a point, by default the last. A run that cannot be read becomes an alert.

        Raises:
            WriterBusyError: If the writer left no gap to read in.
        """
        try:
            if (moment := self._follower.look(index)) is None:
                return self._without_a_run("waiting", remark="No run has begun in this folder yet.")
            key = moment.folder, moment.progress, moment.history.count, moment.point and moment.point.index
            if key != self._last[0]:
                self._last = key, self._of(moment)
        except InputError as error:
            return self._without_a_run("unreadable", alert=str(error))
        except (sqlite3.Error, OSError, ValueError, TypeError, LookupError) as error:
            return self._without_a_run("unreadable", alert=f"The run cannot be read: {error}.")
        return self._last[1]

    def close(self) -> None:
        self._follower.close()

    def _without_a_run(self, status: str, remark: str = "", alert: str = "") -> dict[str, Any]:
        lists = {"alerts": [alert] * bool(alert), "remarks": [remark] * bool(remark)}
        return {"folder": str(self._follower.folder), "status": status, **lists}

    def _of(self, moment: Moment) -> dict[str, Any]:
        progress = moment.progress
        panels = _JOBS.get(progress.job, _JOBS["run"])
        alerts = list(_alerts(moment))
        charts: dict[str, Chart] = {}
        for part in panels.charts:
            try:
                charts |= {_frame(chart, progress.backend): chart for chart in part(moment)}
            except (ValueError, LookupError) as error:
                alerts.append(f"A chart is left out, since its stored arrays do not fit together: {error}.")
        older = [entry for entry in self.frames.items() if entry[0] not in charts]
        self.frames = dict(older[-_OLDER_FRAMES:]) | {
            frame: (chart, progress.backend) for frame, chart in charts.items()
        }
        return {
            "folder": str(moment.folder),
            "run": progress.id,
            "job": progress.job,
            "backend": backend_note(progress.backend),
            "status": progress.status,
            "finished": progress.finished,
            "count": _count(moment),
            "point": moment.point and moment.point.index,
            "alerts": alerts,
            "remarks": list(_remarks(moment)),
            "tiles": [asdict(tile) for part in panels.tiles for tile in part(moment)],
            "events": [asdict(event) for event in progress.events],
            "charts": [
                {
                    "name": chart.name,
                    "title": chart.title,
                    "caption": chart.caption,
                    "legend": [asdict(key) for key in chart.legend],
                    "frame": frame,
                    "layers": [layer.data() for layer in chart.layers],
                }
                for frame, chart in charts.items()
            ],
        }
