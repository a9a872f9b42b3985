"""A sweep's means and intervals, and its two CSV tables."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from controller.files.tables import write_table
from controller.model.units import to_db
from controller.shapes import RealArray
from controller.study.cases import Case
from controller.study.trial import Outcome

BACKEND = "none (model only)"


@dataclass(frozen=True)
class Summary:
    """One case's sum-rate in bit/s/Hz.

    Attributes:
        mean: Over all trials; one without a design counts as 0.
        half_width: Of the mean's 95% interval; NaN for one trial.
        solved_mean: Over the solved trials alone; NaN for none.
    """

    trials: int
    infeasible: int
    failed: int
    mean: float
    half_width: float
    solved_mean: float


def rates(outcomes: Sequence[Outcome]) -> RealArray:
    return np.array([outcome.sum_rate for outcome in outcomes])


def half_width(values: RealArray) -> float:
    """Return half of Student's 95% interval for the mean."""
    if len(values) < 2:
        return math.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


def summarise(outcomes: Sequence[Outcome]) -> Summary:
    values, statuses = rates(outcomes), [outcome.status for outcome in outcomes]
    solved = statuses.count("solved")
    return Summary(
        len(values),
        statuses.count("infeasible"),
        statuses.count("failed"),
        float(values.mean()),
        half_width(values),
        float(values.sum()) / solved if solved else math.nan,
    )


def value_text(value: Any) -> str:
    """Return a config value as it would be typed."""
    return value if isinstance(value, str) else json.dumps(value)


def number_text(value: float | None) -> str:
    """Return a CSV cell: every digit, or nothing."""
    return "" if value is None or math.isnan(value) else repr(float(value))


def write_tables(folder: Path, cases: Sequence[Case], outcomes: Mapping[int, Sequence[Outcome]]) -> None:
    """Write summary.csv, one row a case, and trials.csv, one row a design."""
    keys = list(dict.fromkeys(key for number in outcomes for key in cases[number].values))
    summaries, trials = [], []
    for number, results in outcomes.items():
        case, total = cases[number], summarise(results)
        label = [*(value_text(case.values.get(key, "")) for key in keys), case.scheme]
        means = map(number_text, (total.mean, total.half_width, total.solved_mean))
        summaries.append([*label, total.trials, total.infeasible, total.failed, *means, BACKEND])
        for trial, result in enumerate(results):
            snr_db = None if result.radar_snr is None else to_db(result.radar_snr)
            figures = map(number_text, (result.sum_rate, snr_db, result.crb_rad2))
            trials.append([*label, trial, result.status, *figures, result.note, BACKEND])
    of_cases = ["trials", "infeasible", "failed", "mean_sum_rate", "half_width_95", "solved_mean_sum_rate"]
    of_trials = ["trial", "status", "sum_rate", "radar_snr_db", "crb_rad2", "note"]
    write_table(folder / "summary.csv", [*keys, "scheme", *of_cases, "backend"], summaries)
    write_table(folder / "trials.csv", [*keys, "scheme", *of_trials, "backend"], trials)
