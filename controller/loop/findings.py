"""Turning one point's design, prediction and measurement into its record."""

import math
from collections.abc import Mapping

import numpy as np

from controller.config import assembly
from controller.config.schema import Config
from controller.design.result import Design, Performance
from controller.loop.effective import Effective
from controller.loop.measurement import Measurement
from controller.loop.operation import Outcome, served
from controller.model.detection import detection_probability
from controller.model.metrics import sum_rate
from controller.model.units import to_db, watts_to_dbm
from controller.records.point import LinkResult
from controller.shapes import AnyArray
from controller.signal.angles import estimate_angles
from controller.signal.cascade_fit import energy
from controller.signal.snr import ratio_of_means

Values = dict[str, float | int | str | bool]


def _level(ratio: float | None) -> float | None:
    return to_db(ratio) if ratio is not None and ratio > 0 else None


def _modelled(performance: Performance | None, index: int) -> float | None:
    if performance is None:
        return None
    return _level(float(performance.sinr[index]) if index < performance.sinr.size else performance.radar_snr)


def _heard(measurement: Measurement | None, link: str) -> float | None:
    estimate = None if measurement is None else measurement.estimates.get(link)
    return None if estimate is None else _level(estimate.value)


def _measured_rate(measurement: Measurement) -> float:
    users = [max(estimate.value, 0.0) for link, estimate in measurement.estimates.items() if link != "radar"]
    return sum_rate(np.array(users))


def link_results(
    users: list[str], design: Design, outcome: Outcome, baselines: Mapping[str, Measurement]
) -> tuple[LinkResult, ...]:
    wanted = [*served(users, outcome.predicted), "radar"]
    results = []
    for index, link in enumerate([*users, "radar"]):
        estimate = outcome.measured.estimates.get(link)
        results.append(
            LinkResult(
                link,
                predicted_db=_modelled(outcome.predicted, index) if link in wanted else None,
                measured_db=_heard(outcome.measured, link),
                low_db=_level(estimate.low if estimate else None),
                high_db=_level(estimate.high if estimate else None),
                continuous_db=_modelled(design.stages.get("continuous"), index),
                quantized_db=_modelled(design.stages.get("rounded"), index),
                refitted_db=_modelled(design.performance, index),
                uniform_db=_heard(baselines.get("uniform"), link),
                random_db=_heard(baselines.get("random"), link),
            )
        )
    return tuple(results)


def setting_values(config: Config) -> Values:
    """Return what the point was asked for."""
    design = config.design
    sensing = "none" if design.scheme == "comm_only" else design.sensing
    bound = {
        "snr": {"min_snr_db": design.min_snr_db},
        "crb": {"max_crb_rad2": design.max_crb_rad2},
        "none": {},
    }
    return {
        "method": design.method,
        "scheme": design.scheme,
        "power_dbm": design.power_dbm,
        "sensing": sensing,
        **bound[sensing],
        "margin_db": design.margin_db,
        "confidence": config.frame.confidence,
        "frames": config.frame.average,
    }


def rate_values(
    config: Config, design: Design, outcome: Outcome, baselines: Mapping[str, Measurement]
) -> Values:
    names = {"paper": "paper_rate", "continuous": "continuous_rate", "rounded": "quantized_rate"}
    values: Values = {
        name: design.stages[stage].sum_rate for stage, name in names.items() if stage in design.stages
    }
    if config.design.polish and "paper_rate" in values:
        values["polished_rate"] = values["continuous_rate"]
    return values | {
        "stop_reason": design.stop_reason,
        "sent_power_dbm": watts_to_dbm(energy(outcome.precoder)),
        "refitted_rate": design.sum_rate,
        "predicted_rate": outcome.predicted.sum_rate,
        "measured_rate": _measured_rate(outcome.measured),
        **{f"{name}_rate": _measured_rate(measurement) for name, measurement in baselines.items()},
    }


def detection_values(config: Config, outcome: Outcome) -> Values:
    target, found = config.target, outcome.measured.detections
    values: Values = {
        "false_alarm": target.false_alarm,
        "predicted_pd": detection_probability(
            outcome.predicted.radar_snr or 0.0, target.false_alarm, target.fluctuating
        ),
    }
    if found is not None:
        values |= {
            "measured_pd": found.detected,
            "pd_trials": found.trials,
            "measured_pfa": found.false_alarms,
            "pfa_trials": found.empty_trials,
        }
    return values


def angle_findings(
    config: Config, effective: Effective, design: Design, outcome: Outcome
) -> tuple[Values, dict[str, AnyArray]]:
    """In a CRB-constrained run, estimate both angles from each frame, and their error beside the bound."""
    target, echoes, bound = effective.channels.required_target, outcome.measured.echoes, outcome.predicted.crb
    if config.design.sensing != "crb" or target.bearing is None or bound is None or math.isinf(bound):
        return {}, {}
    values: Values = {"predicted_crb_rad2": bound}
    if echoes is None:
        return values, {}
    angles = estimate_angles(echoes, target, design.phases, outcome.precoder)
    # A line array cannot tell front from back, and the estimate lies in front.
    truth = np.arcsin(np.sin([target.bearing.theta1, target.bearing.theta2]))
    squared = ((angles - truth) ** 2).sum(axis=1)
    error = ratio_of_means(squared, np.ones_like(squared), config.frame.confidence)
    values |= {
        "measured_mse_rad2": error.value,
        "mse_low_rad2": max(error.low, 0.0),
        "mse_high_rad2": error.high,
    }
    return values, {"angle_estimates": angles}


def missed_requirement(config: Config, outcome: Outcome) -> list[str]:
    """Flag a design that met its bound, but not as it was sent."""
    if config.design.scheme == "comm_only" or outcome.predicted.meets(assembly.requirement(config, -0.01)):
        return []
    sent_dbm = watts_to_dbm(energy(outcome.precoder))
    if sent_dbm < config.design.power_dbm - 0.01:
        cause = f"only {sent_dbm:.1f} dBm could be sent; lower the power, or set design.margin_db"
    elif config.design.si_formula == "printed":
        cause = 'the printed formula understates the self-interference; use design.si_formula = "physical"'
    else:
        cause = "the final W distorts more than was allowed for; set design.margin_db"
    return [f"constraint_missed: the prediction misses the sensing bound, as {cause}"]


def drifted_apart(links: tuple[LinkResult, ...], gap_db: float) -> bool:
    """Whether any prediction lies this far outside its measurement's interval."""
    return any(
        not (link.low_db or -math.inf) - gap_db <= link.predicted_db <= link.high_db + gap_db
        for link in links
        if link.predicted_db is not None and link.high_db is not None
    )
