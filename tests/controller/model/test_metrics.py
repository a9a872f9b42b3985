from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh

from controller.model.detection import detection_probability
from controller.model.metrics import radar_filter, radar_snr, sum_rate, user_sinr
from controller.model.problem import Radar
from controller.model.scenario import complex_normal
from tests.controller.model.scenes import ANTENNAS, USERS, Scene, orthogonal_symbols

RADAR = Radar(noise_power_w=2.0, samples=8, target_gain=0.3)
SEEDS = st.integers(0, 2**32 - 1)


def test_the_sinr_is_that_of_simulated_symbols():
    scene, rng, noise = Scene.drawn(0), np.random.default_rng(1), np.array([0.1, 0.7])
    scene.precoder[:, :USERS] += 0.3 * scene.users().conj().T
    symbols = complex_normal(rng, USERS + ANTENNAS, 100_000)
    heard = scene.users() @ scene.precoder @ symbols + np.sqrt(noise)[:, None] * complex_normal(
        rng, USERS, 100_000
    )
    gains = (heard * symbols[:USERS].conj()).mean(axis=1)
    measured = np.abs(gains) ** 2 / (heard - gains[:, None] * symbols[:USERS]).var(axis=1)

    predicted = user_sinr(scene.channels().user_matrix(scene.phases), scene.precoder, noise)

    np.testing.assert_allclose(predicted, measured, rtol=0.05)


def test_a_very_high_sinr_does_not_drown_in_its_own_rounding():
    assert user_sinr(np.array([[1e10]]), np.array([[1.0, 1e-10]]), 1.0) == pytest.approx(5e19)


def test_the_sum_rate_is_in_bits():
    assert sum_rate(np.array([0.0, 1.0, 7.0])) == pytest.approx(4)


def kronecker_forms(scene, weight):
    """Return the matrices of the Rayleigh quotient in u (Secs. III-B and VI)."""
    w, identity = scene.precoder.ravel(order="F"), np.eye(USERS + ANTENNAS)
    echo = np.kron(identity, scene.echo()) @ w
    leak = 0 * w if scene.leak is None else np.kron(identity, scene.leak) @ w
    return (
        RADAR.samples * RADAR.target_gain * np.outer(echo, echo.conj()),
        RADAR.noise_power_w * np.eye(w.size) + weight * np.outer(leak, leak.conj()),
    )


@given(SEEDS, st.booleans(), st.booleans(), st.booleans())
def test_the_radar_snr_is_the_kronecker_form_and_the_filter_maximises_it(seed, unequal, leaky, printed):
    scene, radar = Scene.drawn(seed, unequal=unequal, leaky=leaky), replace(RADAR, printed_si=printed)
    above, below = kronecker_forms(scene, 1 if printed else RADAR.samples)
    arguments = scene.channels(), scene.precoder, scene.phases, radar
    u = complex_normal(np.random.default_rng(seed), len(above))

    assert radar_snr(*arguments, u) == pytest.approx((u.conj() @ above @ u / (u.conj() @ below @ u)).real)
    assert radar_snr(*arguments) == pytest.approx(eigh(above, below, eigvals_only=True)[-1])
    assert np.linalg.norm(radar_filter(*arguments)) == pytest.approx(1)


@pytest.mark.parametrize("leaky", [False, True])
def test_the_physical_radar_snr_is_that_of_simulated_echoes(leaky):
    scene, rng, trials = Scene.drawn(2, unequal=True, leaky=leaky), np.random.default_rng(3), 20_000
    arguments = scene.channels(), scene.precoder, scene.phases
    # The best filter all but cancels the leak, which would hide its weight.
    u = radar_filter(replace(scene.channels(), self_interference=None), *arguments[1:], RADAR)
    if leaky:
        u = u + (scene.leak @ scene.precoder).ravel(order="F")
    symbols = orthogonal_symbols(RADAR.samples)
    sent = scene.precoder @ symbols
    alpha = np.sqrt(RADAR.target_gain) * complex_normal(rng, trials, 1, 1)
    unwanted = np.sqrt(RADAR.noise_power_w) * complex_normal(rng, trials, *sent.shape)
    unwanted += scene.leak @ sent if leaky else 0

    def power(received):
        return np.mean(np.abs((received @ symbols.conj().T).mT.reshape(trials, -1) @ u.conj()) ** 2)

    measured = power(alpha * scene.echo() @ sent) / power(unwanted)

    assert radar_snr(*arguments, RADAR, u) == pytest.approx(measured, rel=0.04)
    assert not leaky or radar_snr(*arguments, replace(RADAR, printed_si=True), u) > 1.5 * measured


def test_silence_has_no_snr_and_still_a_filter():
    scene = Scene.drawn(0, leaky=True)
    arguments = scene.channels(), 0 * scene.precoder, scene.phases, RADAR

    assert radar_snr(*arguments) == 0
    assert np.linalg.norm(radar_filter(*arguments)) == pytest.approx(1)


@pytest.mark.parametrize("fluctuating", [False, True])
@pytest.mark.parametrize(("snr", "false_alarm"), [(0.0, 0.1), (1.0, 0.05), (5.0, 0.01), (12.0, 0.002)])
def test_the_detection_probability_is_that_of_a_simulated_detector(snr, false_alarm, fluctuating):
    alpha, noise, empty = complex_normal(np.random.default_rng(4), 3, 200_000)
    threshold = np.quantile(np.abs(empty), 1 - false_alarm)
    detected = np.abs(np.sqrt(snr) * (alpha if fluctuating else 1) + noise) > threshold

    assert detection_probability(snr, false_alarm, fluctuating) == pytest.approx(detected.mean(), abs=0.01)


@pytest.mark.parametrize("fluctuating", [False, True])
def test_a_huge_snr_is_detected_for_certain(fluctuating):
    assert detection_probability(1e15, 1e-9, fluctuating) == pytest.approx(1)
