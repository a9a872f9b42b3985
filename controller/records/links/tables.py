"""The report's numbers, as tables of text."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from controller.config.parts import RADAR
from controller.records.keys import shown
from controller.records.layout import MOST_ROWS, NO_VALUE, Table, number
from controller.records.levels import Levels, finite_mean
from controller.records.links.campaign import SettingPoints, quantities
from controller.records.links.steps import BASELINES, RATES, STEPS, step_means
from controller.records.point import Point
from controller.shapes import RealArray


def series_of(points: Iterable[Point], count: int) -> Mapping[str, RealArray]:
    """Return each numeric value, `good` and the radar's levels over the points. What is absent is NaN."""
    series: dict[str, RealArray] = defaultdict(lambda: np.full(count, np.nan))
    for point in points:
        values = {**point.values, "good": not point.flags}
        if all(link.link == RADAR for link in point.links):  # with no users, a sum-rate of 0 says nothing
            values = {name: value for name, value in values.items() if name not in RATES}
        for link in point.links:
            if link.link == RADAR:
                levels = {"measured_radar_db": link.measured_db, "predicted_radar_db": link.predicted_db}
                values |= {name: level for name, level in levels.items() if level is not None}
        for name, value in values.items():
            if isinstance(value, int | float):
                series[name][point.index] = value
    return series


def good_mean(series: Mapping[str, RealArray], name: str) -> float:
    return finite_mean(series[name][series["good"] == 1])


def links_table(levels: Levels) -> Table:
    rows = []
    for name in levels.links:
        link = levels.link(name).good().compared()
        gap = link.gap_db
        means = (number(finite_mean(link[column])) for column in ("predicted_db", "measured_db"))
        largest = gap[np.abs(gap).argmax()] if gap.size else None
        width = finite_mean(link["high_db"] - link["low_db"]) / 2
        gaps = (number(finite_mean(gap), "+z.2f"), number(finite_mean(np.abs(gap))), number(largest, "+z.2f"))
        model_gap = number(finite_mean(np.abs(link["measured_db"] - link["refitted_db"])))
        rows.append([name, str(len(link)), *means, number(width), *gaps, model_gap])
    head = [
        "Link",
        "Good points",
        "Predicted",
        "Measured",
        "Interval ±",
        "Mean gap",
        "Mean |gap|",
        "Largest gap",
        "Mean |model gap|",
    ]
    return Table(head, rows)


def steps_table(levels: Levels) -> Table:
    means = {name: found for name in levels.links if (found := step_means(levels.link(name)))}
    steps = {
        key: label for key, label in (STEPS | BASELINES).items() if any(key in x for x in means.values())
    }
    rows = [[name, *(number(found.get(key)) for key in steps)] for name, found in means.items()]
    return Table(["Mean (dB)", *(label.capitalize() for label in steps.values())], rows)


def rates_table(series: Mapping[str, RealArray]) -> Table:
    """Give the sum-rate at each step, over the good points that have every step: a campaign may mix them."""
    names = [name for name in RATES if not math.isnan(good_mean(series, name))]
    shared = np.all([series["good"] == 1, *(np.isfinite(series[name]) for name in names)], axis=0)
    means = {RATES[name]: finite_mean(series[name][shared]) for name in names}
    rows = [["sum-rate", *map(number, means.values())]] if means else []
    return Table(["Mean (bit/s/Hz)", *(label.capitalize() for label in means)], rows)


def sensing_table(series: Mapping[str, RealArray]) -> Table:
    """Compare what the detector and the angle estimator did with their formulas, pooling the trials."""
    rows = []
    for label, predicted, measured, trials in (
        ("Probability of false alarm", "false_alarm", "measured_pfa", "pfa_trials"),
        ("Probability of detection", "predicted_pd", "measured_pd", "pd_trials"),
        ("Angle error (rad²), against the CRB", "predicted_crb_rad2", "measured_mse_rad2", "frames"),
        (
            "Angle scatter (rad²), the paths' ratio unknown",
            "free_ratio_crb_rad2",
            "free_ratio_variance_rad2",
            "frames",
        ),
    ):
        used = (series["good"] == 1) & np.isfinite(series[measured]) & (series[trials] > 0)
        if used.any():
            weights = series[trials][used]
            means = (float(np.average(series[name][used], weights=weights)) for name in (predicted, measured))
            rows.append([label, *(number(mean, "#.3g") for mean in means), f"{weights.sum():,.0f}"])
    return Table(["", "Predicted", "Measured", "Trials"], rows)


def campaign_table(
    settings: Sequence[SettingPoints],
    series: Mapping[str, RealArray],
    kinds: Sequence[str] = ("predicted", "measured"),
) -> Table:
    keys = list(settings[0].values) if settings else []
    names = {
        f"{kind}_{quantity}": f"{kind.capitalize()} {label}"
        for quantity, label in (("rate", "rate"), ("radar_db", "radar"))
        for kind in kinds
        if quantity in quantities(series)
    }
    rows = [
        [
            *(shown(setting.values.get(key)) for key in keys),
            f"{len(setting.good)} of {len(setting.points)}" + ", bound missed" * setting.misses_bound,
            *(number(finite_mean(series[name][setting.averaged])) for name in names),
        ]
        for setting in (settings[:MOST_ROWS] if keys else [])
    ]
    head = [*keys, "Good points", *names.values()]
    marked = frozenset(row for row, setting in enumerate(settings) if setting.good != setting.points)
    return Table(head, rows, len(keys), marked)


def points_table(points: Iterable[Point], links: Sequence[str]) -> Table:
    """Give each point's measured level, with the predicted one in brackets."""
    rows, marked = [], set()
    for row, point in zip(range(MOST_ROWS), points, strict=False):
        cells = {
            link.link: "not served"
            if link.predicted_db is None and link.measured_db is None
            else f"{number(link.measured_db)} ({number(link.predicted_db)})"
            for link in point.links
        }
        notes = [f"{key} = {shown(value)}" for key, value in point.settings.items()] + list(point.flags)
        rows.append([str(point.index), "; ".join(notes), *(cells.get(name, NO_VALUE) for name in links)])
        if point.flags:
            marked.add(row)
    return Table(["Point", "Settings and flags", *links], rows, 2, frozenset(marked))
