"""Fitting W to noise that depends on W."""

import numpy as np
import pytest

from controller.design.steering import UserLinks, steered
from controller.model.disturbance import Disturbance
from controller.model.radar_noise import RadarNoise
from controller.model.scenario import complex_normal
from controller.signal.frame import Frame

CHIPS = np.kron(np.eye(2), np.ones((2, 2))) * 1e-4


def scene(seed):
    rng = np.random.default_rng(seed)
    users = UserLinks(30 * complex_normal(rng, 2, 4), [Disturbance(1.0, 1e-4, CHIPS + 1e-4)] * 2)
    at_the_bs = Disturbance(1.0, 1e-6, np.kron(np.eye(2), CHIPS), slow=0.01, drift=1e-6)
    echo = np.outer(complex_normal(rng, 4), complex_normal(rng, 4))
    radar = RadarNoise(
        at_the_bs, 100 * complex_normal(rng, 4, 4), echo, Frame(4, 6, 256, 64, 2).typical_streams, 256, 2, 0.1
    )
    start = np.hstack([np.linalg.pinv(users.channels), np.zeros((4, 4))])
    return rng, users, radar, start / np.linalg.norm(start)


def test_the_rate_is_that_of_symbols_under_phase_noise():
    rng, users, _, precoder = scene(0)
    sent = precoder @ complex_normal(rng, 6, 200_000)
    turned = sent * np.exp(1j * rng.multivariate_normal(np.zeros(4), CHIPS + 1e-4, sent.shape[1]).T)
    heard = abs(users.channels @ precoder) ** 2
    unwanted = np.mean(abs(users.channels @ (turned - sent)) ** 2, axis=1) + 1 + 1e-4 * heard.sum(axis=1)
    rate, slope = users.log_rate(precoder)
    assert rate == pytest.approx(np.log(1 + heard.diagonal() / unwanted).sum(), abs=0.01)
    step = 1e-7 * complex_normal(rng, 4, 6)
    rise = users.log_rate(precoder + step)[0] - users.log_rate(precoder - step)[0]
    assert rise == pytest.approx(2 * np.vdot(slope, step).real, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_met_and_no_nearby_precoder_is_better(seed):
    rng, users, radar, start = scene(seed)
    bound = 1.2 * radar.best_filter(start)[1]
    found = steered(users, radar, bound, start, 1.0)
    assert np.linalg.norm(found) == pytest.approx(1)
    assert radar.best_filter(found)[1] >= bound
    for _ in range(60):
        other = found + 0.003 * complex_normal(rng, 4, 6)
        other /= np.linalg.norm(other)
        assert (
            radar.log_snr(other)[0] < np.log(bound)
            or users.log_rate(other)[0] < users.log_rate(found)[0] + 0.05
        )


def test_a_bound_out_of_reach_gives_the_highest_snr():
    rng, users, radar, start = scene(3)
    best = radar.best_filter(steered(users, radar, 1e12, start, 1.0))[1]
    others = (complex_normal(rng, 4, 6) for _ in range(50))
    assert best > max(radar.best_filter(other / np.linalg.norm(other))[1] for other in others)
