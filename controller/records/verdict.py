"""Whether a run passes: complete, with no doubtful point, a small gap and its sensing constraint met."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.model.units import to_db
from controller.records.columns import link_order
from controller.records.evidence import Ratios
from controller.records.point import LinkResult, Point
from controller.records.run import Run
from controller.records.tolerance import DEFAULT_TOLERANCE_DB

FALSE_ALARM = 1e-3
"""The chance that measurement noise alone fails a run, whatever its length."""

_MOST_DETAILS = 20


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


@dataclass(frozen=True, slots=True)
class _Comparison:
    """A measurement, its interval and what it should be, in linear units."""

    point: int
    reference: float
    measured: float
    low: float
    high: float
    confidence: float
    frames: float


def check_run(run: Run, tolerance_db: float = DEFAULT_TOLERANCE_DB) -> Verdict:
    """Judge a run. Doubtful points fail it by themselves, and are left out of the other checks.

    Args:
        tolerance_db: How far a level may be from its prediction, and the angle error above its bound.
    """
    if not 0 <= tolerance_db <= 300:
        raise InputError(f"The tolerance must be from 0 to 300 dB, got {tolerance_db}.")
    gaps: dict[str, list[_Comparison]] = defaultdict(list)
    sensing: dict[str, list[_Comparison]] = {"snr": [], "crb": []}
    doubts: list[tuple[int, str]] = []
    for point in run.points(arrays=False):
        flags = point.flags or _missing(point)
        doubts += [(point.index, flag) for flag in flags]
        if flags:
            continue
        for link in point.links:
            found = gaps[link.link]
            if link.predicted_db is not None:
                found.append(_level(point, link, link.predicted_db))
            if link.link == "radar" and _constraint(point) == "snr":
                sensing["snr"].append(_level(point, link, float(point.values["min_snr_db"])))
        if _constraint(point) == "crb":
            sensing["crb"].append(_angle_error(point))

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


def _compare(point: Point, reference: float, measured: float, low: float, high: float) -> _Comparison:
    confidence, frames = point.values.get("confidence", 0.95), point.values.get("frames", 1e6)
    return _Comparison(point.index, reference, measured, low, high, float(confidence), float(frames))


def _level(point: Point, link: LinkResult, reference_db: float) -> _Comparison:
    # Clipped so that an infinite level compares as a huge one, never as NaN, which would pass.
    reference, measured, low, high = (
        0.0 if level is None else 10 ** (min(max(level, -500), 500) / 10)
        for level in (reference_db, link.measured_db, link.low_db, link.high_db)
    )
    if link.high_db is None:
        low = high = measured
    return _compare(point, reference, measured, low, high)


def _angle_error(point: Point) -> _Comparison:
    measured = float(point.values["measured_mse_rad2"])
    ends = (float(point.values.get(name, measured)) for name in ("mse_low_rad2", "mse_high_rad2"))
    low, high = (end if math.isfinite(end) else measured for end in ends)
    return _compare(point, float(point.values["max_crb_rad2"]), measured, low, high)


def _judged(
    rows: Sequence[_Comparison], least: float, most: float, false_alarm: float
) -> tuple[list[_Comparison], list[str]]:
    """Return the rows whose ratio is beyond doubt outside the limits, and a line if their mean is."""
    table = np.array([(r.reference, r.measured, r.low, r.high, r.confidence, r.frames) for r in rows]).T
    measured, low, high = table[1:4] / table[0]
    each, mean = Ratios(measured, low, high, table[4], table[5]).outside(least, most, false_alarm)
    line = f"all {len(rows)} points together: {to_db(measured.mean()):+.2f} dB on average"
    return [row for row, outside in zip(rows, each, strict=True) if outside], [line] * mean


def _finding(name: str, summary: str, problems: Sequence[str]) -> Finding:
    rest = [f"and {len(problems) - _MOST_DETAILS} more"] if len(problems) > _MOST_DETAILS else []
    return Finding(name, not problems, summary, (*problems[:_MOST_DETAILS], *rest))


def _measured(row: _Comparison) -> str:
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


def _gap(link: str, rows: Sequence[_Comparison], tolerance_db: float, false_alarm: float) -> Finding:
    if not rows:
        return Finding(f"gap {link}", None, "Not served at any good point.")
    limit = 10 ** (tolerance_db / 10)
    outside, problems = _judged(rows, 1 / limit, limit, false_alarm)
    problems += [
        f"point {row.point}: measured {_measured(row)}, predicted {to_db(row.reference):.2f} dB"
        for row in outside
    ]
    gaps = [to_db(row.measured / row.reference) for row in rows if row.measured]
    figures = (
        f"Mean {np.mean(gaps):+.2f} dB, largest {max(gaps, key=abs):+.2f} dB" if gaps else "In the noise"
    )
    return _finding(f"gap {link}", f"{figures}; the tolerance is {tolerance_db:g} dB.", problems)


def _radar_snr(rows: Sequence[_Comparison], false_alarm: float) -> Finding:
    outside, problems = _judged(rows, 1, math.inf, false_alarm)
    problems += [
        f"point {row.point}: measured {_measured(row)}, required {to_db(row.reference):.2f} dB"
        for row in outside
    ]
    worst = min(rows, key=lambda row: row.measured / row.reference)
    summary = f"At worst {_measured(worst)}, where {to_db(worst.reference):g} dB is required."
    if worst.measured < worst.reference and not problems:
        summary += " Noise can explain that."
    return _finding("radar SNR", summary, problems)


def _angle_bound(rows: Sequence[_Comparison], tolerance_db: float, false_alarm: float) -> Finding:
    # The CRB is the least that an unbiased estimator can reach, so one designed to it lies a little above.
    outside, problems = _judged(rows, 0, 10 ** (tolerance_db / 10), false_alarm)
    problems += [
        f"point {r.point}: measured {r.measured:.3g} rad² ({r.low:.3g} to {r.high:.3g}), "
        f"bound {r.reference:.3g}"
        for r in outside
    ]
    worst = max(rows, key=lambda row: row.measured / row.reference)
    summary = (
        f"At worst {worst.measured:.3g} rad², {to_db(worst.measured / worst.reference):+.2f} dB from "
        f"the bound of {worst.reference:.3g}; the tolerance is {tolerance_db:g} dB."
    )
    return _finding("angle error", summary, problems)
