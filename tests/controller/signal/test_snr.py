"""The estimators on symbols whose SNR is known by construction."""

import numpy as np
import pytest
from scipy.stats import binomtest

from controller.model.detection import detection_probability
from controller.model.scenario import complex_normal
from controller.signal.disturbance import user_disturbance
from controller.signal.frame import Frame
from controller.signal.radar import Clutter, detect, filter_output, measure_radar_snr
from controller.signal.reception import Reception
from controller.signal.snr import measure_sinr

FRAME = Frame(antennas=2, streams=3, symbols=64, preamble=64)
TRIALS = 500


def received(rng, gains, frames, alphas=1.0):
    """Unit noise, and these gains on the streams."""
    symbols = complex_normal(rng, frames, len(gains), FRAME.length)
    symbols[..., FRAME.payload_span] += np.reshape(alphas, (-1, 1, 1)) * (gains @ FRAME.payload)
    return Reception(FRAME, symbols)


def echo_of(rng, snr):
    gains = complex_normal(rng, 2, 3)
    gains *= np.sqrt(snr / FRAME.symbols) / np.linalg.norm(gains)
    return gains, gains.ravel(order="F") / np.linalg.norm(gains)


def assert_covers(estimates, truth, confidence, spare=0.0):
    covered = sum(estimate.low <= truth <= estimate.high for estimate in estimates)
    assert binomtest(covered, len(estimates), confidence, "less").pvalue > 0.002, covered / len(estimates)
    assert binomtest(covered, len(estimates), confidence + spare, "greater").pvalue > 0.002
    values = [estimate.value for estimate in estimates]
    assert np.mean(values) == pytest.approx(truth, rel=0.01, abs=3 * np.std(values) / np.sqrt(len(values)))


@pytest.mark.parametrize(("wanted", "confidence"), [(0.4, 0.95), (3.0, 0.68), (100.0, 0.95)])
def test_a_users_interval_covers_as_often_as_it_claims(wanted, confidence):
    rng = np.random.default_rng(0)
    gains = np.array([[0.5j, wanted, -0.3]])
    estimates = [measure_sinr(received(rng, gains, 8), 1, confidence) for _ in range(TRIALS)]
    assert_covers(estimates, wanted**2 / (0.25 + 0.09 + 1), confidence)


@pytest.mark.parametrize(
    ("snr", "confidence", "fluctuating"),
    [(1.0, 0.95, False), (5.0, 0.68, False), (1e5, 0.95, False), (5.0, 0.95, True)],
)
def test_the_radars_interval_covers_as_often_as_it_claims(snr, confidence, fluctuating):
    rng = np.random.default_rng(1)
    gains, u = echo_of(rng, snr)
    estimates = []
    for _ in range(TRIALS):
        reception = received(rng, gains, 12, complex_normal(rng, 12) if fluctuating else 1.0)
        estimates.append(measure_radar_snr(filter_output(reception, u), Clutter(), fluctuating, confidence))
    # The lower end allows for slow noise, of which there is none here.
    assert_covers(estimates, snr, confidence, spare=0 if fluctuating else (1 - confidence) / 2)


def test_an_echo_that_wobbles_between_frames_counts_its_wobble_as_noise():
    rng = np.random.default_rng(2)
    gains, u = echo_of(rng, 1e5)
    steady, wobbly = (
        measure_radar_snr(filter_output(received(rng, gains, 16, alphas), u), Clutter(), False, 0.95)
        for alphas in (1.0, 1 + 0.5 * complex_normal(rng, 16))
    )
    assert steady.low < 1e5 < steady.high
    assert wobbly.low < 1 / 0.5**2 < wobbly.high < 12


@pytest.mark.parametrize("fluctuating", [False, True])
def test_the_detector_meets_its_formulas(fluctuating):
    rng = np.random.default_rng(3)
    gains, u = echo_of(rng, 5.0)
    output = filter_output(received(rng, gains, 4000, complex_normal(rng, 4000) if fluctuating else 1.0), u)
    found = detect(output, Clutter(), 0.01, fluctuating)
    assert found.detected == pytest.approx(detection_probability(5.0, 0.01, fluctuating), abs=0.025)
    assert found.false_alarms == pytest.approx(0.01, abs=0.001)


def test_the_empty_cells_false_alarms_are_those_of_frames_with_no_target():
    rng = np.random.default_rng(4)
    gains, u = echo_of(rng, 5.0)
    found = detect(filter_output(received(rng, 0 * gains, 4000), u), Clutter(), 0.1)
    assert found.detected == pytest.approx(found.false_alarms, abs=0.015)


def test_distortion_is_told_from_noise():
    rng = np.random.default_rng(5)
    clean = received(rng, np.array([[100.0, 0, 0]]), 64)
    jittered = Reception(FRAME, clean.symbols * np.exp(0.03j * rng.standard_normal(clean.symbols.shape)))
    channel, precoder = np.array([100.0, 0]), np.eye(2, 3)
    quiet, found = (user_disturbance(reception) for reception in (clean, jittered))
    assert quiet.distortion == 0
    assert quiet.phase_noise is None
    assert found.noise_w == pytest.approx(1, rel=0.05)
    for amplitude in (1, 3):
        assert found.at_a_user(channel, amplitude * precoder) == pytest.approx(1 + 9 * amplitude**2, rel=0.1)
