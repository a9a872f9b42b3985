"""Our means against the published points, and the paper's claim on what a larger surface gains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from controller.config.loading import bundled_folder
from controller.files.tables import read_table, write_table
from controller.shapes import RealArray
from controller.study.figures.plan import PANELS, CurvePoint
from controller.study.summary import BACKEND, half_width, number_text, rates, summarise
from controller.study.trial import Outcome

Results = Mapping[CurvePoint, Sequence[Outcome]]


@dataclass(frozen=True)
class Gain:
    """By what share the mean rate rises from the smallest surface to the largest, with its 95% half-width."""

    share: float
    half_width: float = math.nan


def published_points() -> dict[CurvePoint, float]:
    """Return the sum-rates of the paper's Figs. 5 and 6."""
    table = read_table(
        bundled_folder() / "data" / "published_curves.csv", lambda names: "panel" in names, "panel"
    )
    names = table.texts("panel"), table.texts("scheme")
    numbers = (table.numbers(name).tolist() for name in ("self_interference", "x", "sum_rate"))
    return {
        CurvePoint(panel, scheme, bool(si), x): rate
        for panel, scheme, si, x, rate in zip(*names, *numbers, strict=True)
    }


def published_for(point: CurvePoint, published: Mapping[CurvePoint, float]) -> float | None:
    """Return the published rate to compare a point with. The joint solver's is that of the paper's design."""
    return published.get(point._replace(scheme="paper") if point.scheme == "joint" else point)


def published_gain(panel: str, si: bool) -> Gain:
    published, xs = published_points(), PANELS[panel].xs
    return Gain(
        published[CurvePoint(panel, "paper", si, xs[-1])] / published[CurvePoint(panel, "paper", si, xs[0])]
        - 1
    )


def size_gain(results: Results, panel: str, scheme: str, si: bool) -> Gain:
    """Return the gain in a panel of Fig. 5."""
    xs = PANELS[panel].xs
    return paired_gain(*(rates(results[CurvePoint(panel, scheme, si, x)]) for x in (xs[0], xs[-1])))


def paired_gain(small: RealArray, large: RealArray) -> Gain:
    """Return the gain between two surfaces' rates on the same draws. The interval is the delta method's."""
    if not small.any():
        return Gain(math.nan)
    ratio = float(large.mean() / small.mean())
    return Gain(ratio - 1, half_width((large - ratio * small) / small.mean()))


def write_comparison(path: Path, results: Results) -> None:
    """Write one row for each plotted point, with the published value where there is one."""
    published, rows = published_points(), []
    for point, outcomes in results.items():
        total, theirs = summarise(outcomes), published_for(point, published)
        difference = None if theirs is None else round(100 * (total.mean / theirs - 1), 2)
        figures = map(number_text, (total.mean, total.half_width, total.solved_mean, theirs, difference))
        counts = total.trials, total.infeasible, total.failed
        rows.append([point.panel, point.scheme, int(point.si), point.x, *counts, *figures, BACKEND])
    header = ["panel", "scheme", "self_interference", "x", "trials", "infeasible", "failed", "mean_sum_rate"]
    header += ["half_width_95", "solved_mean_sum_rate", "published_sum_rate", "difference_percent", "backend"]
    write_table(path, header, rows)
