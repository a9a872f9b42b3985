"""The view of `risloop run`. It imports matplotlib only to draw, so that `check` stays quick."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from controller.records.flags import Flag
from controller.records.layout import Printed, ReportSection, Table, Tile
from controller.records.levels import Levels
from controller.records.links import checks, terminal
from controller.records.point import Point
from controller.records.tolerance import Finding, Tolerances
from controller.records.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LinksView(View):
    @staticmethod
    def point_line(point: Point) -> str:
        return terminal.point_line(point)

    @staticmethod
    def live_table(points: Sequence[Point]) -> Table | None:
        return terminal.links_table(points)

    def conclusion(self) -> Iterable[Printed]:
        return terminal.conclusion(self.run)

    def plot(self) -> "Figure":
        from controller.records.figures.agreement import measured_against_predicted

        return measured_against_predicted(Levels.of(self.run.points(arrays=False)), self.run.backend)

    def doubts(self, point: Point) -> tuple[Flag, ...]:
        return checks.doubts(point)

    def findings(self, tolerances: Tolerances) -> Iterable[Finding]:
        return checks.findings(self.run, tolerances)

    def tiles(self) -> Iterable[Tile]:
        from controller.records.links.sections import LinksReport

        return LinksReport(self.run).tiles()

    def sections(self, point: Point | None) -> Iterable[ReportSection]:
        from controller.records.links.sections import LinksReport

        return LinksReport(self.run).sections(point)
