"""Whether a run passes: complete, with no doubtful point, a small gap and its sensing constraint met."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.model.units import to_db
from controller.records.columns import link_order
from controller.records.comparison import Comparison, angle_error, judged, level_against
from controller.records.keys import dotted
from controller.records.point import Point
from controller.records.run import Run
from controller.records.tolerance import DEFAULT_TOLERANCE_DB

FALSE_ALARM = 1e-3
"""The chance that measurement noise alone fails a run, whatever its length."""

_MOST_DETAILS = 20
_UNCERTAIN = " That is too uncertain to fail; raise frame.average to tell."


@dataclass(frozen=True)
class Finding:
    """One check's result. `passed` is None where there was nothing to check."""

    name: str
    passed: bool | None
    summary: str
    details: tuple[str, ...] = ()


@dataclass(frozen=True)
class Verdict:
    findings: tuple[Finding, ...]
    tolerance_db: float

    @property
    def failures(self) -> int:
        return sum(finding.passed is False for finding in self.findings)

    @property
    def passed(self) -> bool:
        return not self.failures


def check_run(run: Run, tolerance_db: float = DEFAULT_TOLERANCE_DB) -> Verdict:
    """Judge a run. Doubtful points fail it by themselves, and are left out of the other checks.

    Args:
        tolerance_db: How far a level may be from its prediction, and the angle error above its bound.
    """
    if not 0 <= tolerance_db <= 300:
        raise InputError(f"The tolerance must be from 0 to 300 dB, got {tolerance_db}.")
    gaps: dict[str, list[Comparison]] = defaultdict(list)
    sensing: dict[str, list[Comparison]] = {"snr": [], "crb": []}
    doubts: list[tuple[int, str]] = []
    config = dotted(run.config)
    for point in run.points(arrays=False):
        fluctuating = bool(point.settings.get("target.fluctuating", config.get("target.fluctuating")))
        flags = point.flags or _missing(point)
        doubts += [(point.index, flag) for flag in flags]
        if flags:
            continue
        for link in point.links:
            found = gaps[link.link]
            if link.predicted_db is not None:
                found.append(level_against(point, link, link.predicted_db, fluctuating))
            if link.link == "radar" and _constraint(point) == "snr":
                sensing["snr"].append(
                    level_against(point, link, float(point.values["min_snr_db"]), fluctuating)
                )
        if _constraint(point) == "crb":
            sensing["crb"].append(angle_error(point))

    share = FALSE_ALARM / (len(gaps) + len(sensing))
    findings = [_completeness(run), _doubts(run, doubts)]
    findings += [_gap(name, gaps[name], tolerance_db, share) for name in sorted(gaps, key=link_order)]
    if sensing["snr"]:
        findings.append(_radar_snr(sensing["snr"], share))
    if sensing["crb"]:
        findings.append(_angle_bound(sensing["crb"], tolerance_db, share))
    if not any(sensing.values()):
        findings.append(Finding("sensing", None, "No good point has a sensing constraint."))
    return Verdict(tuple(findings), tolerance_db)


def _constraint(point: Point) -> str:
    """Return which requirement the point's design had to meet. The paper's Comm only baseline has none."""
    return "none" if point.values.get("scheme") == "comm_only" else str(point.values.get("sensing", "none"))


def _missing(point: Point) -> tuple[str, ...]:
    """Return flags for what an unflagged point should hold and does not."""
    absent = [
        link.link
        for link in point.links
        if link.measured_db is None and link.high_db is None
        if link.predicted_db is not None or (link.link == "radar" and _constraint(point) == "snr")
    ]
    if not point.links or (_constraint(point) == "snr" and all(x.link != "radar" for x in point.links)):
        absent.append("radar")
    needed = {"snr": ("min_snr_db",), "crb": ("max_crb_rad2", "measured_mse_rad2")}.get(
        _constraint(point), ()
    )
    absent += [name for name in needed if not math.isfinite(float(point.values.get(name, math.nan)))]
    return tuple(f"lost_measurement: {name} has no value" for name in absent)


def _finding(name: str, summary: str, problems: Sequence[str]) -> Finding:
    rest = [f"and {len(problems) - _MOST_DETAILS} more"] if len(problems) > _MOST_DETAILS else []
    return Finding(name, not problems, summary, (*problems[:_MOST_DETAILS], *rest))


def _measured(row: Comparison) -> str:
    if not row.measured:
        return f"nothing above the noise (under {to_db(row.high):.2f} dB)"
    return f"{to_db(row.measured):.2f} dB ({to_db(row.low):.2f} to {to_db(row.high):.2f})"


def _completeness(run: Run) -> Finding:
    progress = f"{run.finished_points} of {run.planned_points} points"
    if run.finished_points and run.finished_points >= run.planned_points and run.status == "finished":
        return Finding("progress", True, f"{progress}.")
    ending = {"running": "is still running", "killed": "was killed", "interrupted": "was interrupted"}
    summary = f"{progress}; the run {ending.get(run.status, f'ended as {run.status}')}."
    return Finding("progress", False, summary, tuple(run.attempts[-1].cause.splitlines()))


def _doubts(run: Run, doubts: Sequence[tuple[int, str]]) -> Finding:
    if not run.finished_points:
        return Finding("doubtful points", False, "The run has no points.")
    kinds = Counter(kind for _, kind in dict.fromkeys((at, flag.partition(":")[0]) for at, flag in doubts))
    doubtful = len({index for index, _ in doubts})
    tally = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    summary = f"{doubtful} of {run.finished_points}: {tally}." if doubts else "None."
    return _finding("doubtful points", summary, [f"point {index}: {flag}" for index, flag in doubts])


def _gap(link: str, rows: Sequence[Comparison], tolerance_db: float, false_alarm: float) -> Finding:
    if not rows:
        return Finding(f"gap {link}", None, "Not served at any good point.")
    limit = 10 ** (tolerance_db / 10)
    outside, problems = judged(rows, 1 / limit, limit, false_alarm)
    problems += [
        f"point {row.point}: measured {_measured(row)}, predicted {to_db(row.reference):.2f} dB"
        for row in outside
    ]
    gaps = [to_db(row.measured / row.reference) for row in rows if row.measured]
    figures = (
        f"Mean {np.mean(gaps):+z.2f} dB, largest {max(gaps, key=abs):+z.2f} dB" if gaps else "In the noise"
    )
    summary = f"{figures}; the tolerance is {tolerance_db:g} dB."
    if not problems and any(not 1 / limit <= row.measured / row.reference <= limit for row in rows):
        summary += _UNCERTAIN
    return _finding(f"gap {link}", summary, problems)


def _radar_snr(rows: Sequence[Comparison], false_alarm: float) -> Finding:
    outside, problems = judged(rows, 1, math.inf, false_alarm)
    problems += [
        f"point {row.point}: measured {_measured(row)}, required {to_db(row.reference):.2f} dB"
        for row in outside
    ]
    worst = min(rows, key=lambda row: row.measured / row.reference)
    summary = f"At worst {_measured(worst)}, where {to_db(worst.reference):g} dB is required."
    if worst.measured < worst.reference and not problems:
        summary += " Noise can explain that."
    return _finding("radar SNR", summary, problems)


def _angle_bound(rows: Sequence[Comparison], tolerance_db: float, false_alarm: float) -> Finding:
    # The CRB is the least that an unbiased estimator can reach, so one designed to it lies a little above.
    outside, problems = judged(rows, 0, 10 ** (tolerance_db / 10), false_alarm)
    problems += [
        f"point {r.point}: measured {r.measured:.3g} rad² ({r.low:.3g} to {r.high:.3g}), "
        f"bound {r.reference:.3g}"
        for r in outside
    ]
    worst = max(rows, key=lambda row: row.measured / row.reference)
    summary = (
        f"At worst {worst.measured:.3g} rad², {to_db(worst.measured / worst.reference):+z.2f} dB from "
        f"the bound of {worst.reference:.3g}; the tolerance is {tolerance_db:g} dB."
    )
    if problems:
        summary += " A weak echo gives outliers that the CRB leaves out; the report plots the estimates."
    elif to_db(worst.measured / worst.reference) > tolerance_db:
        summary += _UNCERTAIN
    return _finding("angle error", summary, problems)
