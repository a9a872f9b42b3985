"""The checks of the links: small gaps, and the sensing constraint met."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from controller.config.parts import RADAR
from controller.model.units import to_db
from controller.records.columns import link_order
from controller.records.flags import Flag, FlagKind
from controller.records.keys import dotted
from controller.records.links.comparison import Comparison, angle_error, angle_scatter, judged, level_against
from controller.records.links.gaps import GAP, MODEL_GAP, Gap
from controller.records.point import Point
from controller.records.run import Run
from controller.records.tolerance import Finding, Tolerances

FALSE_ALARM = 1e-3
"""The chance that measurement noise alone fails a run, whatever its length."""

_UNCERTAIN = " That is too uncertain to fail; raise frame.average to tell."


def findings(run: Run, tolerances: Tolerances) -> Iterator[Finding]:
    allowed = {GAP: tolerances.gap_db}
    if tolerances.model_gap_db is not None:
        allowed[MODEL_GAP] = tolerances.model_gap_db
    gaps: dict[Gap, dict[str, list[Comparison]]] = {gap: defaultdict(list) for gap in allowed}
    sensing: dict[str, list[Comparison]] = {"snr": [], "crb": []}
    scatter: list[Comparison] = []
    config = dotted(run.config)
    for point in run.points(arrays=False):
        if doubts(point):
            continue
        fluctuating = bool(point.settings.get("target.fluctuating", config.get("target.fluctuating")))
        for link in point.links:
            for gap, by_link in gaps.items():
                found = by_link[link.link]
                if (reference_db := gap.reference_db(link)) is not None:
                    found.append(level_against(point, link, reference_db, fluctuating))
            if link.link == RADAR and _constraint(point) == "snr":
                sensing["snr"].append(
                    level_against(point, link, float(point.values["min_snr_db"]), fluctuating)
                )
        if _constraint(point) == "crb":
            sensing["crb"].append(angle_error(point))
            if "free_ratio_variance_rad2" in point.values:
                scatter.append(angle_scatter(point))

    share = FALSE_ALARM / (sum(map(len, gaps.values())) + len(sensing) + bool(scatter))
    for gap, by_link in gaps.items():
        for name in sorted(by_link, key=link_order):
            yield _gap(gap, name, by_link[name], allowed[gap], share)
    if sensing["snr"]:
        yield _radar_snr(sensing["snr"], share)
    if sensing["crb"]:
        yield _angle_bound("angle error", sensing["crb"], tolerances.gap_db, share)
    if scatter:
        yield _angle_bound("free-ratio scatter", scatter, tolerances.gap_db, share)
    if not any(sensing.values()):
        yield Finding("sensing", None, "No good point has a sensing constraint.")


def _constraint(point: Point) -> str:
    """Return which requirement the point's design had to meet. The paper's Comm only baseline has none."""
    return "none" if point.values.get("scheme") == "comm_only" else str(point.values.get("sensing", "none"))


def doubts(point: Point) -> tuple[Flag, ...]:
    """Return the point's flags, or else flags for what it should hold and does not."""
    if point.flags:
        return point.doubts
    constraint = _constraint(point)
    absent = [
        link.link
        for link in point.links
        if link.measured_db is None and link.high_db is None
        if link.predicted_db is not None or (link.link == RADAR and constraint == "snr")
    ]
    if constraint == "snr" and all(link.link != RADAR for link in point.links):
        absent.append(RADAR)
    elif not point.links:
        absent.append("every link")
    needed = {"snr": ("min_snr_db",), "crb": ("max_crb_rad2", "measured_mse_rad2")}.get(constraint, ())
    absent += [name for name in needed if not math.isfinite(float(point.values.get(name, math.nan)))]
    return tuple(Flag(FlagKind.LOST_MEASUREMENT, f"{name} has no value") for name in absent)


def _measured(row: Comparison) -> str:
    if not row.measured:
        return f"nothing above the noise (under {to_db(row.high):.2f} dB)"
    return f"{to_db(row.measured):.2f} dB ({to_db(row.low):.2f} to {to_db(row.high):.2f})"


def _gap(gap: Gap, link: str, rows: Sequence[Comparison], tolerance_db: float, false_alarm: float) -> Finding:
    name, prediction = f"{gap.name} {link}", gap.level.removesuffix("_db")
    if not rows:
        return Finding(name, None, "Not served at any good point.")
    limit = 10 ** (tolerance_db / 10)
    outside, problems = judged(rows, 1 / limit, limit, false_alarm)
    problems += [
        f"point {row.point}: measured {_measured(row)}, {prediction} {to_db(row.reference):.2f} dB"
        for row in outside
    ]
    gaps = [to_db(row.measured / row.reference) for row in rows if row.measured]
    figures = (
        f"Mean {np.mean(gaps):+z.2f} dB, largest {max(gaps, key=abs):+z.2f} dB" if gaps else "In the noise"
    )
    summary = f"{figures}; the tolerance is {tolerance_db:g} dB."
    if not problems and any(not 1 / limit <= row.measured / row.reference <= limit for row in rows):
        summary += _UNCERTAIN
    return Finding.of(name, summary, problems)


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
    return Finding.of("radar SNR", summary, problems)


def _angle_bound(name: str, rows: Sequence[Comparison], tolerance_db: float, false_alarm: float) -> Finding:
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
    return Finding.of(name, summary, problems)
