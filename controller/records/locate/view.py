"""The view of `risloop locate`. It imports matplotlib only to draw, so that `check` stays quick."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from controller.records.flags import Flag, FlagKind
from controller.records.layout import MOST_ROWS, Fold, Picture, Printed, ReportSection, Table, Tile, number
from controller.records.locate.summary import TrackSeries, place_text, radar_levels
from controller.records.point import Point
from controller.records.tolerance import Finding, Tolerances
from controller.records.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_BOUND_SHARE = 0.9


class LocateView(View):
    plot_name = "locate.png"

    @property
    def _tracking(self) -> bool:
        return self.run.config.get("locate", {}).get("track_s") is not None

    @cached_property
    def _track(self) -> TrackSeries:
        return TrackSeries.of(self.run.points(arrays=False))

    @cached_property
    def _last(self) -> Point | None:
        return self.run.point(-1) if self.run.finished_points else None

    @staticmethod
    def point_line(point: Point) -> str:
        values = point.values
        if values.get("stage") != "update":
            return f"scan: {place_text(point)}"
        predicted, measured = radar_levels(point)
        place = f"{values['azimuth_deg']:z.1f}°" if "azimuth_deg" in values else "no target"
        rates = ", sum-rate {measured_rate:.1f} ({predicted_rate:.1f})" if "measured_rate" in values else ""
        radar = f"radar {number(measured, '.1f')} ({number(predicted, '.1f')}) dB"
        return f"{values['time_s']:.1f} s: {place}; measured (predicted): {radar}{rates.format_map(values)}"

    def conclusion(self) -> Iterator[Printed]:
        if self._tracking:
            yield f"The track, on the {self.run.backend} backend:"
            yield from (f"  {tile.label}: {tile.value} {tile.unit} ({tile.note})" for tile in self.tiles())
        elif (point := self._last) is not None:
            text, confidence = place_text(point), self.run.config["frame"]["confidence"]
            yield f"{text[0].upper()}{text[1:]}, on the {self.run.backend} backend."
            if "azimuth_deg" in point.values:
                flat = "" if "range_m" in point.values else " The wavefront is too flat to show the range."
                yield f"The intervals are at {100 * confidence:.4g}% confidence.{flat}"

    def plot(self) -> "Figure":
        from controller.records.locate import figures

        if self._tracking and self._last is not None:
            return figures.track_figure(self._track, self._last.values, self.run.backend)
        return figures.scan_map(self._last, self.run.backend)

    def doubts(self, point: Point) -> tuple[Flag, ...]:
        """A track may miss its bound now and then, so that is judged over all its updates."""
        return tuple(flag for flag in point.doubts if flag.kind is not FlagKind.CONSTRAINT_MISSED)

    def findings(self, tolerances: Tolerances) -> Iterator[Finding]:
        if not self._tracking:
            answer = (
                "There is no scan." if self._last is None else f"The scan says: {place_text(self._last)}."
            )
            yield Finding("answer", None, answer)
            return
        track = self._track
        yield Finding("track", track.updates > 0, f"{track.updates} updates in {track.seconds:.1f} s.")
        if not math.isnan(share := track.bound_share):
            summary = f"Met in {share:.0%} of the updates; a track needs {LEAST_BOUND_SHARE:.0%}."
            yield Finding("radar SNR", share >= LEAST_BOUND_SHARE, summary)

    def tiles(self) -> Iterator[Tile]:
        values = {} if self._last is None else self._last.values
        if not self._tracking:
            for label, name, unit, sign in (("Azimuth", "azimuth", "deg", "°"), ("Range", "range", "m", "m")):
                value, low, high = (
                    number(float(values.get(f"{name}{end}_{unit}", math.nan)))
                    for end in ("", "_low", "_high")
                )
                yield Tile(
                    label, value, sign, f"{low} to {high}" if f"{name}_{unit}" in values else "none found"
                )
            return
        track = self._track
        scans = f"{track.scanning_s:.1f} s in scans; losses: {int(track['lost'].sum())}"
        yield Tile("Time", number(track.seconds, ".1f"), "s", f"{track.updates} updates; {scans}")
        if not math.isnan(track.bound_share):
            yield Tile(
                "Bound met", number(100 * track.bound_share, ".0f"), "%", "of the updates, as measured"
            )
        if self.run.config["radio"]["users"]:
            yield Tile("Sum-rate", number(track.mean_rate), "bit/s/Hz", "over all the time, scans included")
        yield Tile("Controller's time", number(100 * track.controller_share, ".0f"), "%", "of an update")

    def sections(self, point: Point | None) -> Iterator[ReportSection]:
        from controller.records.locate import figures

        if point is None:
            return
        if self._tracking:
            text = "Each update estimates the target's place, redesigns W, u and φ, sends them, and measures."
            picture = Picture("track", "The azimuth, the radar's SNR and the sum-rate over time", self.plot)
            yield ReportSection(
                "Track", "The track", [text, picture, Fold("Every point", self._points_table())]
            )
        scans = [each.index for each in self.run.points(arrays=False) if each.values.get("stage") == "scan"]
        if scans:
            scan = self.run.point(max((index for index in scans if index <= point.index), default=scans[0]))
            text = (
                f"The scan says: {place_text(scan)}. The map shows how much of what the radar heard would be "
                "explained by a target at each place."
            )
            picture = Picture(
                "map",
                "How well each place explains the scan",
                lambda: figures.scan_map(scan, self.run.backend),
            )
            yield ReportSection("Map", f"The scan of point {scan.index}", [text, picture])

    def _points_table(self) -> Table:
        points = [point for _, point in zip(range(MOST_ROWS), self.run.points(arrays=False), strict=False)]
        rows = [[str(point.index), self.point_line(point), point.flag_kinds] for point in points]
        return Table(["point", "result", "flags"], rows, 3, frozenset(p.index for p in points if p.flags))
