"""How one kind of job is judged and shown. All else in `check`, `export`, `report` and the terminal is shared."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar

from controller.catalogue import JOBS
from controller.errors import InputError
from controller.records.database import RESULTS_PLOT
from controller.records.flags import Flag
from controller.records.layout import Printed, ReportSection, Table, Tile
from controller.records.point import Point
from controller.records.run import Run
from controller.records.tolerance import Finding, Tolerances

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class View(ABC):
    """It reads only the stored run, which may be unfinished or have no point at all.

    Attributes:
        plot_name: The file in which the job leaves its `plot`.
    """

    plot_name: ClassVar[str] = RESULTS_PLOT

    def __init__(self, run: Run) -> None:
        self.run = run

    @staticmethod
    @abstractmethod
    def point_line(point: Point) -> str:
        """Return a point that has just finished as a line of a log, without its flags; "" for no line."""

    @staticmethod
    def live_table(points: Sequence[Point]) -> Table | None:
        """Return the latest points for a terminal that redraws; None shows their lines."""
        return None

    @abstractmethod
    def conclusion(self) -> Iterable[Printed]:
        """Yield what the terminal ends with, if there is a point. The flags are added to it."""

    @abstractmethod
    def plot(self) -> "Figure":
        """Return the one figure that the job leaves in its folder."""

    def doubts(self, point: Point) -> tuple[Flag, ...]:
        """Return why `check` doubts a point."""
        return point.doubts

    @abstractmethod
    def findings(self, tolerances: Tolerances) -> Iterable[Finding]:
        """Yield the job's own checks. That it finished, and has no doubtful point, is checked for every job."""

    @abstractmethod
    def tiles(self) -> Iterable[Tile]:
        """Yield the report's headline figures."""

    @abstractmethod
    def sections(self, point: Point | None) -> Iterable[ReportSection]:
        """Yield the report's sections, between the check and the history. `point` is to be shown in detail."""


def view_class(job: str) -> type[View]:
    if job not in JOBS:
        raise InputError(f"This risloop does not know the job {job!r}.", "Upgrade risloop.")
    found: type[View] = pkgutil.resolve_name(JOBS[job].view)
    return found


def view_of(run: Run) -> View:
    return view_class(run.job)(run)
