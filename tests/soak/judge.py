"""Judging a point that has no flag against the room's truth. Each judge yields what is wrong with it."""

import math

import numpy as np

from controller.config import assembly
from controller.loop.plan import frame_of
from controller.model.radar_filter import RadarFilter
from controller.model.units import dbm_to_watts, to_db, watts_to_dbm

MEASURED_DB = 1.5  # beyond a measurement's own interval
SPOILED_DB = 3.5  # between a prediction, or a baseline's bench, and the truth at the measurement
READING_DB, GAIN_DB = 2.0, 3.0
AZIMUTH_DEG = 2.0  # beyond its interval


def true_sinrs_db(config, truth, point):
    """Return each user's SINR under the point's φ and W, with the noise, phase noise and distortion that were set."""
    sim, powers = config.sim, np.abs(truth.users(point.arrays["phi"]) @ point.arrays["W"]) ** 2
    share = math.radians(sim.phase_noise_deg) ** 2 + 1.5 * math.radians(sim.synthesiser_noise_deg) ** 2
    own, total = np.diag(powers), powers.sum(axis=1)
    unwanted = total - own + share * total + dbm_to_watts(config.radio.user_noise_dbm)
    return 10 * np.log10(own / unwanted + 1e-12)


def _echo_errors_db(config, truth, point):
    """Return the true echo at the filter's output over the measured one, and over the predicted one."""
    arrays = point.arrays
    taps = RadarFilter.of(arrays["u"], len(arrays["W"]), arrays["v"])
    true, predicted = (
        abs(complex(taps(echo @ arrays["W"]))) ** 2
        for echo in (truth.echo(arrays["phi"]), math.sqrt(config.target.gain) * arrays["effective_echo"])
    )
    return to_db(true / abs(arrays["radar_outputs"].mean()) ** 2), to_db(true / predicted)


def _outside(link, level_db, tolerance_db=MEASURED_DB):
    low_db = -math.inf if link.low_db is None else link.low_db
    return not low_db - tolerance_db <= level_db <= link.high_db + tolerance_db


def _user_db(config, truth, point, link):
    return true_sinrs_db(config, truth, point)[int(link.removeprefix("user")) - 1]


def of_a_run(config, point, moments):
    samples = (config.frame.average + 1) * frame_of(config).period
    long = [moment for moment in moments if moment.samples == samples]
    for link in point.links:
        own = [moment for moment in long if moment.link == link.link]
        then = [moment for moment in own if moment.step.stage == "measure"]
        if link.high_db is None:
            if link.predicted_db is not None:
                yield f"{link.link} has no measurement"
            continue
        truth = then[-1].truth
        if link.link != "radar":
            true_db = _user_db(config, truth, point, link.link)
            for later in own[own.index(then[-1]) + 1 :]:
                if abs(_user_db(config, later.truth, point, link.link) - true_db) > SPOILED_DB:
                    yield f"a baseline of {link.link} was measured on a changed bench"
        elif link.measured_db is None:
            continue  # only an upper limit is claimed
        elif not truth.target_present:
            yield f"an echo of {link.measured_db:.1f} dB is reported, and there is no target"
            continue
        else:
            # The noise at the filter's output is taken as it was measured, as far as its interval is sure of it.
            measured_error_db, predicted_error_db = _echo_errors_db(config, truth, point)
            true_db = link.measured_db + measured_error_db
            if abs(predicted_error_db) > SPOILED_DB or _outside(link, link.predicted_db, SPOILED_DB):
                yield f"the radar was spoiled: {link}, with the echo {predicted_error_db:+.1f} dB off its prediction"
        if _outside(link, true_db):
            yield f"{link.link} is logged at {link.measured_db} dB, and is truly at {true_db:.1f} dB"
        if link.link != "radar" and abs(link.predicted_db - true_db) > SPOILED_DB:
            yield f"{link.link} was spoiled: {link.predicted_db:.1f} dB predicted, and truly {true_db:.1f} dB"


def of_a_search(config, point, moments):
    values, states = point.values, assembly.board(config).states
    if values["role"] == "floor" or "power_dbm" not in values:
        return
    truth, floor_w = moments[-1].truth, dbm_to_watts(config.radio.user_noise_dbm)

    def true_dbm(pattern):
        gain = abs(truth.users(states[pattern])[0, 0]) ** 2
        return watts_to_dbm(gain * dbm_to_watts(config.design.power_dbm) + floor_w)

    level_dbm, uniform_dbm = true_dbm(point.arrays["states"]), true_dbm(0 * point.arrays["states"])
    if abs(values["power_dbm"] - level_dbm) > READING_DB:
        yield f"{values['power_dbm']:.1f} dBm is logged for a pattern that truly gives {level_dbm:.1f} dBm"
    if "best_gain_db" in values:
        gain_db = true_dbm(point.arrays["best_states"]) - uniform_dbm
        if abs(values["best_gain_db"] - gain_db) > GAIN_DB + 2 * values["best_error_db"]:
            yield f"the best gain is logged as {values['best_gain_db']:.1f} dB, and is truly {gain_db:.1f} dB"


def of_a_locate(config, point, moments):
    values = point.values
    looks = [moment for moment in moments if moment.link == "radar" and moment.step.stage != "sound"]
    if not looks:
        return
    targets, true_deg = {moment.target for moment in looks}, looks[-1].truth.azimuth_deg
    if "azimuth_deg" not in values:
        if targets == {"standing"}:
            yield "no target is reported, and one stands there"
    elif targets == {"absent"}:
        yield f"a target is reported at {values['azimuth_deg']:.1f}°, and there is none"
    elif not values["azimuth_low_deg"] - AZIMUTH_DEG <= true_deg <= values["azimuth_high_deg"] + AZIMUTH_DEG:
        yield f"the target is reported at {values['azimuth_deg']:.1f}°, and is truly at {true_deg:.1f}°"
    for link in point.links:
        own = [moment for moment in moments if moment.link == link.link]
        if link.link != "radar" and link.high_db is not None:
            true_db = _user_db(config, own[-1].truth, point, link.link)
            if true_db > 0 and _outside(link, true_db):
                yield f"{link.link} is logged at {link.measured_db} dB, and is truly at {true_db:.1f} dB"
            if link.predicted_db is not None and abs(link.predicted_db - true_db) > SPOILED_DB:
                yield f"{link.link} was spoiled: {link.predicted_db:.1f} dB predicted, and truly {true_db:.1f} dB"


JUDGES = {"run": of_a_run, "search": of_a_search, "locate": of_a_locate}
