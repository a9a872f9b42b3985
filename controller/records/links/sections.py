"""What the report says of the links."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from controller.config.parts import RADAR
from controller.records.figures import agreement, detail
from controller.records.figures.campaign import campaign_curves
from controller.records.keys import dotted, shown
from controller.records.layout import MOST_ROWS, Alert, Fold, Picture, ReportSection, Tile, number
from controller.records.levels import Levels, finite_mean
from controller.records.links import tables
from controller.records.links.beams import beam_caveat
from controller.records.links.budget import advice, budget_table
from controller.records.links.campaign import by_setting
from controller.records.links.gaps import GAP, MODEL_GAP, meanings
from controller.records.point import Point
from controller.records.run import Run


class LinksReport:
    """A section is left out where the run has nothing for it, as on a bench with no radar or no users."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._levels = Levels.of(run.points(arrays=False))
        self._series = tables.series_of(run.points(arrays=False), run.finished_points)
        self._has_users = any(link != RADAR for link in self._levels.links)

    def _mean(self, name: str) -> float:
        return tables.good_mean(self._series, name)

    def tiles(self) -> Iterator[Tile]:
        good = self._levels.good().compared()
        for gap in (GAP, MODEL_GAP):
            size = number(finite_mean(np.abs(good["measured_db"] - good[gap.level])))
            yield Tile(f"Mean |{gap.name}|", size, "dB", f"measured − {gap.level.removesuffix('_db')}")
        for label, name, unit, present in (
            ("Measured sum-rate", "rate", "bit/s/Hz", self._has_users),
            ("Measured radar SNR", "radar_db", "dB", RADAR in self._levels.links),
        ):
            if present:
                measured, predicted = (number(self._mean(f"{x}_{name}")) for x in ("measured", "predicted"))
                yield Tile(label, measured, unit, f"predicted {predicted}")

    def sections(self, point: Point | None) -> Iterator[ReportSection]:
        yield from self._agreement()
        yield from self._steps()
        yield from self._trend()
        yield from self._campaign()
        if (sensing := tables.sensing_table(self._series)).rows:
            text = "What was done with the echoes, beside the formulas, with the trials of all good points pooled."
            yield ReportSection("Sensing", "Sensing", [text, sensing])
        if point is not None and point.links:
            yield from self._noise(point)
            yield self._detail(point)

    def _agreement(self) -> Iterator[ReportSection]:
        if not len(self._levels):
            return
        confidence, tested = finite_mean(self._series["confidence"]), meanings(self._run.points(arrays=False))
        parts = [
            "Each prediction was made before its measurement, which comes from received samples alone. "
            + ("" if math.isnan(confidence) else f"Intervals are at {100 * confidence:.4g}% confidence. ")
            + "The table is in dB, averaged over the good points.",
            f"The gap is measured less predicted. {tested[GAP]}",
            f"The model gap is measured less refitted. {tested[MODEL_GAP]}",
        ]
        picture = Picture(
            "measured_vs_predicted",
            "Measured level against predicted level for each link, with intervals, and both gaps",
            partial(agreement.measured_against_predicted, self._levels, self._run.backend),
        )
        title = "Measured against predicted"
        yield ReportSection(title, title, [*parts, picture, tables.links_table(self._levels)])

    def _steps(self) -> Iterator[ReportSection]:
        if not (steps := tables.steps_table(self._levels)).rows:
            return
        text = (
            "Continuous is the design for ideal elements. Quantized rounds it to the board's states and keeps W. "
            "Refitted has the final states, with W and u fitted to them. Predicted is what was expected just before "
            "the measurement, on the channels last found and with any distortion seen in the pilots. "
            "A uniform or random surface, where measured, has its own best W and no sensing constraint, and shows "
            "what the design of the pattern bought. A user's mean under it counts only the points at which that "
            "user was served."
        )
        if self._has_users and not math.isnan(self._mean("paper_rate")):
            text += (
                " Paper is the rate of the paper's algorithm alone, for ideal elements and before any polish."
            )
        picture = Picture(
            "gap_steps",
            "Each link's mean level at each step from the continuous design to the measurement",
            partial(agreement.steps_of_the_gap, self._levels, self._run.backend),
        )
        rates = [tables.rates_table(self._series)] * self._has_users
        yield ReportSection("Steps", "The steps from design to measurement", [text, picture, steps, *rates])

    def _trend(self) -> Iterator[ReportSection]:
        if not (count := self._run.finished_points):
            return
        picture = Picture(
            "trend",
            "Each link's level, and the sum-rate, at each point",
            partial(agreement.trend, self._levels, self._series, self._run.backend),
        )
        which = "Every point" if count <= MOST_ROWS else f"The first {MOST_ROWS} points (the CSV has all)"
        points = tables.points_table(self._run.points(arrays=False), self._levels.links)
        fold = Fold(f"{which}: measured (predicted), in dB", points, opened=count <= 12)
        yield ReportSection("Trend", "Trend over the points", [picture, fold])

    def _campaign(self) -> Iterator[ReportSection]:
        settings = by_setting(self._run.points(arrays=False))
        if not (table := tables.campaign_table(settings, self._series)).rows:
            return
        text = "Means over each setting's good points: rates in bit/s/Hz, the radar's SNR in dB."
        if any(setting.misses_bound for setting in settings):
            text += " A setting that never met the sensing bound is marked, and shown all the same."
        if len(settings) > MOST_ROWS:
            text += f" The table has the first {MOST_ROWS} of {len(settings)} settings."
        draw = partial(campaign_curves, settings, self._series, self._run.backend)
        picture = Picture("campaign", "Sum-rate and radar SNR against the swept key", draw)
        yield ReportSection("Campaign", "Campaign", [text, picture, table])

    def _noise(self, point: Point) -> Iterator[ReportSection]:
        if "radar_floor_db" not in point.values:
            return
        text = (
            "The floor is the variance of the radar filter's output from frame to frame, over what thermal noise "
            "alone would give. The radar's SNR is lower by that much. The shares say what the floor is made of."
        )
        picture = Picture(
            "radar_noise",
            "Each cause's share of the radar's noise, and the filter's output in each frame",
            partial(detail.radar_noise, point, self._run.backend),
        )
        points = [point for _, point in zip(range(MOST_ROWS), self._run.points(arrays=False), strict=False)]
        fold = Fold("The budget at each point", budget_table(points), opened=len(points) <= 12)
        yield ReportSection("Radar noise", "The radar's noise budget", [text, picture, advice(point), fold])

    def _detail(self, point: Point) -> ReportSection:
        backend, settings = self._run.backend, dotted(self._run.config) | dict(point.settings)
        swept = ", ".join(f"`{key} = {shown(value)}`" for key, value in point.settings.items())
        reason = point.values.get("stop_reason")
        pictures = [
            Picture(
                "surface_pattern",
                "The state or phase of each element of the surface, seen from the front",
                partial(detail.surface_pattern, point, settings, backend),
                "RIS pattern",
            ),
            Picture(
                "beam_pattern",
                "Power against direction, from the surface and from the base station",
                partial(detail.beam_pattern, point, settings, backend),
                "Beam pattern",
                "Computed from W, φ and the channels that the design used, in the horizontal plane; it is not "
                "measured. Triangles mark the users' directions as the channels give them. Where an angle or the "
                "RF chains' phases are unknown, the axis counts from a direction that the channels do fix."
                + beam_caveat(point),
            ),
            Picture(
                "constellations",
                "Each user's received symbols",
                partial(detail.constellations, point, backend),
                "Constellations",
                "Received symbols after equalisation, with each user's measured SINR. Crosses mark what was sent.",
            ),
            Picture(
                "angle_estimates",
                "Each frame's estimate of the target's two angles",
                partial(detail.angle_estimates, point, backend),
                "Angle estimates",
                "The maximum-likelihood estimate from each frame. Outliers far from the target mean that the echo "
                "is too weak to reach the CRB. On a sounded bench, a second estimator is not told the ratio "
                "between the direct path and the surface's; only that one shows a move since the sounding.",
            ),
            Picture(
                "convergence",
                "Sum-rate against the solver's iteration",
                partial(detail.convergence, point, backend),
                "Convergence",
                "The model's sum-rate, through any polish to the board's states. On a board with few states, the "
                "last step is the one from ideal elements to those states, so the rate may fall there."
                + (f" The solver's account: {reason}." if reason else ""),
            ),
        ]
        return ReportSection(
            f"Point {point.index}",
            f"Point {point.index} in detail",
            [
                f"{swept}{'. ' * bool(swept)}Choose another point with `--point N`.",
                *[Alert(f"This point is doubtful: {'; '.join(point.flags)}")] * bool(point.flags),
                *[Alert(str(point.values.get("survey_doubt")))] * ("survey_doubt" in point.values),
                *pictures,
                Fold("Every value recorded at this point", point.values),
            ],
        )
