"""Turning one point's design, prediction and measurement into its record."""

from collections.abc import Mapping

import numpy as np

from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.design.result import Design, Performance
from controller.loop.bench_model import BenchModel
from controller.loop.measurement import Measurement, served
from controller.model.detection import detection_probability
from controller.model.metrics import sum_rate
from controller.model.units import to_db, watts_to_dbm
from controller.records.point import LinkResult
from controller.shapes import AnyArray
from controller.signal.cascade_fit import energy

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
    return sum_rate(np.array([max(estimate.value, 0.0) for estimate in measurement.users.values()]))


def link_results(
    config: Config, design: Design, measured: Measurement, baselines: Mapping[str, Measurement]
) -> tuple[LinkResult, ...]:
    """Return each link's levels. `design` is the one from the model alone, before any pilots."""
    predicted = measured.predicted.performance
    # Pilots cannot tell an echo from the empty room's error any better than the measurement can.
    hidden = measured.echo is not None and measured.echo.hidden
    wanted = [*served(list(config.parts.users), predicted), *[RADAR] * (not hidden)]
    results = []
    for index, link in enumerate(config.parts.links):
        estimate = measured.estimates.get(link)
        results.append(
            LinkResult(
                link,
                predicted_db=_modelled(predicted, index) if link in wanted else None,
                measured_db=_heard(measured, link),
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
    config: Config, design: Design, measured: Measurement, baselines: Mapping[str, Measurement]
) -> Values:
    names = {"paper": "paper_rate", "continuous": "continuous_rate", "rounded": "quantized_rate"}
    values: Values = {
        name: design.stages[stage].sum_rate for stage, name in names.items() if stage in design.stages
    }
    if config.design.polish and "paper_rate" in values:
        values["polished_rate"] = values["continuous_rate"]
    if design.notes:
        values["design_notes"] = " ".join(design.notes)
    return values | {
        "stop_reason": design.stop_reason,
        "sent_power_dbm": watts_to_dbm(energy(measured.precoder)),
        "refitted_rate": design.sum_rate,
        "predicted_rate": measured.predicted.performance.sum_rate,
        "measured_rate": _measured_rate(measured),
        **{f"{name}_rate": _measured_rate(measurement) for name, measurement in baselines.items()},
    }


def detection_values(config: Config, measured: Measurement) -> Values:
    target, snr, echo = config.target, measured.predicted.performance.radar_snr, measured.echo
    if snr is None:
        return {}
    values: Values = {"false_alarm": target.false_alarm}
    if echo is None or not echo.hidden:
        values["predicted_pd"] = detection_probability(snr, target.false_alarm, target.fluctuating)
    if echo is not None and (found := echo.detections) is not None:
        values |= {
            "radar_threshold": found.threshold,
            "measured_pd": found.detected,
            "pd_trials": found.trials,
            "measured_pfa": found.false_alarms,
            "pfa_trials": found.empty_trials,
        }
    return values


def arrays(model: BenchModel, design: Design, measured: Measurement) -> dict[str, AnyArray]:
    """Return what was sent and what the report draws. `model` is the one behind the prediction."""
    channels, taps = model.stated.channels, measured.predicted.receive_filter
    found: dict[str, AnyArray] = {
        "W": measured.precoder,
        "phi": design.phases,
        "history": np.array(design.history),
        "effective_users": channels.user_matrix(design.phases),
        **{f"constellation_{link}": symbols for link, symbols in measured.constellations.items()},
    }
    if design.states is not None:
        found["states"] = design.states
    if channels.target is not None and taps is not None:
        found |= {"u": taps.u, "v": taps.v, "effective_echo": channels.target.echo(design.phases)}
    if measured.echo is not None:
        found["radar_outputs"] = measured.echo.outputs
    return found
