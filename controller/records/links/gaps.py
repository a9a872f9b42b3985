"""The two gaps between measurement and prediction, and what each of them tests."""

from collections.abc import Iterable
from dataclasses import dataclass

from controller.records.point import LinkResult, Point


@dataclass(frozen=True)
class Gap:
    """Measured less one of the two predictions.

    Attributes:
        level: That prediction's name in a `LinkResult`.
    """

    name: str
    level: str

    def reference_db(self, link: LinkResult) -> float | None:
        """Return the prediction; None also for a user who is not served, whatever the model had hoped."""
        reference: float | None = getattr(link, self.level)
        return None if link.predicted_db is None else reference

    def of(self, link: LinkResult) -> float | None:
        reference = self.reference_db(link)
        return None if reference is None or link.measured_db is None else link.measured_db - reference


GAP = Gap("gap", "predicted_db")
MODEL_GAP = Gap("model gap", "refitted_db")


def meanings(points: Iterable[Point]) -> dict[Gap, str]:
    """Say what each gap tests, which depends on whether the channels were sounded."""
    if any("sounding_error_db" in point.values for point in points):
        return {
            GAP: "Predicted comes from pilots sent just before, so this tests only that the bench holds still.",
            MODEL_GAP: "Refitted comes from the sounded model alone, so this tests that model.",
        }
    return {
        GAP: "Predicted comes from the given channels and the power really sent, so this tests those channels.",
        MODEL_GAP: "Refitted comes from the given channels alone, so this tests the transmitter's power too.",
    }
