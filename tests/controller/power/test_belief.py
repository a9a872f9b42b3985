import itertools

import numpy as np
import pytest

from controller.power.belief import Fields, pairs, solve
from controller.power.drift import followed
from controller.power.patterns import strongest
from controller.power.wavefronts import Wavefronts
from tests.controller.search.rooms import gaussian


@pytest.mark.parametrize("count", [3, 40])
def test_the_belief_is_the_textbook_posterior(count):
    rng = np.random.default_rng(0)
    free, wide, rows, values = (
        rng.random(5),
        gaussian(rng, 2, 5),
        gaussian(rng, count, 5),
        rng.normal(size=count),
    )
    prior = np.diag(np.repeat(free, 2)) + pairs(wide).T @ pairs(wide)
    covariance = np.linalg.inv(np.linalg.inv(prior) + pairs(rows).T @ pairs(rows))
    belief = solve(free, wide, rows[:-1], values[:-1]).belief.told(rows[-1], values[-1], 1.0)
    assert pairs(belief.mean) == pytest.approx(covariance @ pairs(rows).T @ values, abs=1e-6)

    features, direction = gaussian(rng, 4, 5), np.exp(0.7j)
    seen = pairs(features.conj() * direction)
    for fields in (belief.fields(features), belief.fields_and_gains(features)[0]):
        assert fields.along(direction) == pytest.approx(np.diag(seen @ covariance @ seen.T), abs=1e-6)
    assert belief.entries().along(np.array(1j)) == pytest.approx(np.diag(covariance)[1::2], abs=1e-6)


@pytest.mark.parametrize("mean", [0, 1, 3j, 10])
def test_an_amplitudes_mean_and_spread_agree_with_monte_carlo(mean):
    errors = np.random.default_rng(0).normal(0, (1, 0.6), (100_000, 2)) @ [1, 1j] * np.exp(0.4j)
    field = Fields(np.array(mean + 0j), np.mean(abs(errors) ** 2), np.mean(errors**2))
    assert field.amplitude == pytest.approx(abs(mean + errors).mean(), rel=0.06)
    assert field.amplitude_variance**0.5 == pytest.approx(abs(mean + errors).std(), rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_the_strongest_pattern_is_that_of_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    mean, table = gaussian(rng, 7), gaussian(rng, 3)
    every = np.array(list(itertools.product(range(3), repeat=6)))
    best = abs(mean[0] + table[every] @ mean[1:]).max()
    assert abs(mean[0] + table[strongest(mean, table)] @ mean[1:]) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("shape", [(1, 7), (4, 5)])
def test_the_transform_gives_each_waves_sum(shape):
    fronts = Wavefronts(*shape, 4.0, 4.0)
    rows = gaussian(np.random.default_rng(0), 2, fronts.count)
    shapes, sums = next(fronts.spectra(rows, np.array([[1.0, 0.5, 2.0]])))
    assert sums == pytest.approx(rows @ fronts.waves(shapes).T, abs=1e-4)


@pytest.mark.parametrize(("slope", "most_error"), [(0.0, 0.1), (0.02, 0.2)])
def test_drift_is_followed_without_following_the_noise(slope, most_error):
    times = np.arange(0, 400, 16.0)
    noisy = slope * times + np.random.default_rng(0).normal(0, 0.3, len(times))
    assert np.std(followed(times, noisy, 0.3, times) - slope * times) < most_error
