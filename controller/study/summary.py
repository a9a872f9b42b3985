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
        missed_bound: The designs of a user's that miss the sensing bound. They enter `mean`, but not `solved_mean`.
    """

    trials: int
    infeasible: int
    failed: int
    mean: float
    half_width: float
    solved_mean: float
    missed_bound: int = 0


@dataclass(frozen=True)
class Lead:
    """How far a user's designer is ahead of the best scheme with the same values, in bit/s/Hz.

    Both saw the same draws, so the interval is that of the draws' differences.
    """

    over: str
    mean: float
    half_width: float


def rates(outcomes: Sequence[Outcome]) -> RealArray:
    return np.array([outcome.sum_rate for outcome in outcomes])


def half_width(values: RealArray) -> float:
    """Return half of Student's 95% interval for the mean."""
    if len(values) < 2:
        return math.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


def summarise(outcomes: Sequence[Outcome]) -> Summary:
    values, statuses = rates(outcomes), [outcome.status for outcome in outcomes]
    solved = rates([outcome for outcome in outcomes if outcome.status == "solved"])
    return Summary(
        len(values),
        statuses.count("infeasible"),
        statuses.count("failed"),
        float(values.mean()),
        half_width(values),
        float(solved.mean()) if solved.size else math.nan,
        statuses.count("constraint_missed"),
    )


def leads(cases: Sequence[Case], outcomes: Mapping[int, Sequence[Outcome]]) -> dict[int, Lead]:
    """Return the lead of each of the user's cases. `comm_only` ignores the bound, so it is the rival of last resort."""
    rivals: dict[str, list[int]] = {}
    for number in outcomes:
        if cases[number].code is None:
            rivals.setdefault(repr(cases[number].values), []).append(number)

    def rank(number: int) -> tuple[bool, float]:
        return cases[number].config.design.scheme != "comm_only", rates(outcomes[number]).mean()

    found = {}
    for number, results in outcomes.items():
        if cases[number].code is not None and (ours := rivals.get(repr(cases[number].values))):
            best = max(ours, key=rank)
            gaps = rates(results) - rates(outcomes[best])
            found[number] = Lead(cases[best].scheme, float(gaps.mean()), half_width(gaps))
    return found


def value_text(value: Any) -> str:
    """Return a config value as it would be typed."""
    return value if isinstance(value, str) else json.dumps(value)


def number_text(value: float | None) -> str:
    """Return a CSV cell: every digit, or nothing."""
    return "" if value is None or math.isnan(value) else repr(float(value))


def write_tables(folder: Path, cases: Sequence[Case], outcomes: Mapping[int, Sequence[Outcome]]) -> None:
    """Write summary.csv, one row a case, and trials.csv, one row a design."""
    keys = list(dict.fromkeys(key for number in outcomes for key in cases[number].values))
    summaries, trials, ahead = [], [], leads(cases, outcomes)
    compared = any(case.code for case in cases)
    for number, results in outcomes.items():
        case, total = cases[number], summarise(results)
        label = [*(value_text(case.values.get(key, "")) for key in keys), case.scheme]
        means = map(number_text, (total.mean, total.half_width, total.solved_mean))
        summaries.append([*label, total.trials, total.infeasible, total.failed, *means, BACKEND])
        if compared:
            lead = ahead.get(number, Lead("", math.nan, math.nan))
            summaries[-1] += [total.missed_bound, lead.over, *map(number_text, (lead.mean, lead.half_width))]
        for trial, result in enumerate(results):
            snr_db = None if result.radar_snr is None else to_db(result.radar_snr)
            figures = map(number_text, (result.sum_rate, snr_db, result.crb_rad2))
            trials.append([*label, trial, result.status, *figures, result.note, BACKEND])
    of_cases = ["trials", "infeasible", "failed", "mean_sum_rate", "half_width_95", "solved_mean_sum_rate"]
    of_trials = ["trial", "status", "sum_rate", "radar_snr_db", "crb_rad2", "note"]
    of_designers = ["missed_bound", "lead_over", "lead", "lead_half_width_95"] * compared
    write_table(folder / "summary.csv", [*keys, "scheme", *of_cases, "backend", *of_designers], summaries)
    write_table(folder / "trials.csv", [*keys, "scheme", *of_trials, "backend"], trials)
