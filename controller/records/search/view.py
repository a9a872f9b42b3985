"""The view of `risloop search`. It imports matplotlib only to draw, so that `check` stays quick."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from controller.records.layout import Alert, Picture, Printed, ReportSection, Tile, number
from controller.records.point import Point
from controller.records.search.outcomes import MethodRecord, left_on_surface, method_records, results_table
from controller.records.search.roles import Purpose
from controller.records.tolerance import Finding, Tolerances
from controller.records.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SearchView(View):
    plot_name = "gain.png"

    @cached_property
    def _records(self) -> list[MethodRecord]:
        return method_records(self.run)

    @staticmethod
    def point_line(point: Point) -> str:
        values = point.values
        if "best_dbm" in values:
            return f"{values['method']}: its pattern reads {values['best_dbm']:.2f} dBm"
        if values["role"] != Purpose.ANSWER or "power_dbm" not in values:
            return ""
        predicted = f" (predicted {values['predicted_dbm']:.2f})" if "predicted_dbm" in values else ""
        return f"{values['method']}: its choice so far reads {values['power_dbm']:.2f} dBm{predicted}"

    def conclusion(self) -> Iterator[Printed]:
        yield results_table(
            self._records, f"Gains over the uniform pattern, on the {self.run.backend} backend"
        )
        if (left := left_on_surface(self._records)) is None:
            yield Alert("The search has no result yet. The surface holds whichever pattern was tried last.")
            return
        yield f"The pattern of {left.name} was left on the surface."
        if "pattern_hex" in left.result:
            yield left.result["pattern_hex"]
        if not left.confirmed:
            yield Alert("No good reading confirms that pattern. Mend the bench, and search again.")

    def plot(self) -> "Figure":
        from controller.records.search import figures

        return figures.gain_against_readings(self._records, self.run.backend)

    def findings(self, tolerances: Tolerances) -> Iterator[Finding]:
        records = self._records
        unconfirmed = [
            f"{record.name} has no confirmed pattern" for record in records if not record.confirmed
        ]
        yield Finding.of(
            "confirmation", f"{len(records) - len(unconfirmed)} of {len(records)} methods.", unconfirmed
        )
        results = [
            record.result for record in records if record.confirmed and "predicted_dbm" in record.result
        ]
        name = "measured against predicted"
        if not results or self.run.config["search"]["minimise"]:
            yield Finding(
                name, None, "Only the fitted method predicts, and the depth of a null is not checked."
            )
            return
        gap_db = results[0]["dbm"] - results[0]["predicted_dbm"]
        summary = f"The chosen pattern is {gap_db:+.2f} dB from its prediction; ±{tolerances.gap_db:g} dB is allowed."
        yield Finding(name, abs(gap_db) <= tolerances.gap_db, summary)

    def tiles(self) -> Iterator[Tile]:
        if (left := left_on_surface(self._records)) is not None:
            result = left.result
            how = f"by {left.name}" if left.confirmed else "not confirmed"
            yield Tile("Gain over the uniform pattern", number(result.get("gain_db"), "z.1f"), "dB", how)
            spread = f"± {number(result.get('error_db'))} dB, from {result['readings']} readings"
            yield Tile("Level", number(result.get("dbm"), "z.1f"), "dBm", spread)
        yield Tile("Readings for each method", str(self.run.config["search"]["readings"]))

    def sections(self, point: Point | None) -> Iterator[ReportSection]:
        from controller.records.search import figures

        records, backend = self._records, self.run.backend
        meaning = (
            "A method's level is the mean of fresh readings that were taken after it had chosen its pattern, and ± "
            "is that mean's standard error. Its gain counts from one reading of the uniform pattern, less the drift."
        )
        plot = Picture("gain", "Each method's gain against its readings", self.plot)
        yield ReportSection("Gain", "Gain against readings", [plot, results_table(records), meaning])
        predictions = Picture(
            "predictions",
            "Each reading against its prediction",
            lambda: figures.measured_against_predicted(records, backend),
            "Measured against predicted",
            "Each prediction was made before its reading. The early ones are poor, as the model has yet to learn.",
        )
        drift = Picture(
            "reference",
            "The reference pattern's level through the search",
            lambda: figures.reference_levels(records, backend),
            "Drift",
        )
        yield ReportSection("Readings", "How far the readings can be trusted", [predictions, drift])
        if (left := left_on_surface(records)) is not None:
            states, rows = (
                self.run.point(left.points[-1].index).arrays["best_states"],
                self.run.config["surface"]["rows"],
            )
            picture = Picture(
                "pattern", "Each element's state", lambda: figures.pattern_picture(states, rows, backend)
            )
            digits = [f"`{left.result['pattern_hex']}`"] if "pattern_hex" in left.result else []
            yield ReportSection("Pattern", "The pattern that was left on the surface", [picture, *digits])
