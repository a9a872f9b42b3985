import itertools

import numpy as np
import pytest

from controller.errors import InputError
from controller.files.patterns import read_patterns
from controller.model.arrays import Grid
from controller.model.scenario import complex_normal
from controller.power.table_model import Grouping, PowerModel
from controller.power.validation import cross_validate

LINE = Grouping(Grid(1, 16))


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def surface(rng, direct, line_of_sight=0.0, size=16):
    """Return the true power in dBm as a function of the bits, for a board whose states are far from ±1."""
    wave = np.exp(1j * (rng.uniform(-3, 3) * np.arange(size) + rng.uniform(0, 6)))
    gains = (line_of_sight**0.5 * wave + (1 - line_of_sight) ** 0.5 * complex_normal(rng, size)) / size**0.5
    states = np.array([-0.6 - 0.1j, 0.8 + 0.2j])
    return lambda bits: 20 * np.log10(abs(direct + states[bits] @ gains)) - 45


def codebook():
    """A steering codebook: patterns that are much alike, and nearly symmetric."""
    offsets = abs(np.arange(16) - 7.5) + 0.06 * (np.arange(16) - 7.5)
    return np.unique((np.cos(np.outer(np.linspace(0, np.pi, 400), offsets)) > 0).astype(int), axis=0)


@pytest.mark.parametrize("direct", [0.2, 1.0, 10.0])
def test_random_patterns_teach_the_whole_surface(direct):
    rng = np.random.default_rng(1)
    truth, bits, others = (
        surface(rng, direct),
        rng.integers(2, size=(120, 16)),
        rng.integers(2, size=(200, 16)),
    )
    prediction = PowerModel(bits, truth(bits) + rng.normal(0, 0.1, 120), LINE, rng).predict(others)
    assert rms(prediction.power_dbm - truth(others)) < 0.3
    assert not prediction.extrapolates.any()


@pytest.mark.parametrize("line_of_sight", [0.0, 0.9])
def test_a_codebook_predicts_unlike_patterns_and_knows_how_well(line_of_sight):
    bits, errors, of_mean, spreads, warned = codebook(), [], [], [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        truth, others = surface(rng, 1.5, line_of_sight), rng.integers(2, size=(200, 16))
        measured = truth(bits) + rng.normal(0, 0.3, len(bits))
        prediction = PowerModel(bits, measured, LINE, rng).predict(others)
        errors.append(prediction.power_dbm - truth(others))
        of_mean.append(measured.mean() - truth(others))
        spreads.append(prediction.spread_db)
        warned.append(prediction.extrapolates)
    errors, spreads = np.array(errors), np.array(spreads)
    assert rms(errors) < 0.65 * rms(np.array(of_mean))
    assert np.mean(abs(errors) < 2 * spreads) > 0.85
    assert 0.5 < rms(spreads) / rms(errors) < 2
    assert np.mean(warned) > 0.8


def test_the_proposal_is_as_good_as_exhaustive_search_on_the_true_surface():
    every = np.array(list(itertools.product((0, 1), repeat=12)))
    for seed in range(3):
        rng = np.random.default_rng(seed)
        truth, bits = surface(rng, 0.5, size=12), rng.integers(2, size=(90, 12))
        best = PowerModel(
            bits, truth(bits) + rng.normal(0, 0.1, 90), Grouping(Grid(1, 12)), rng
        ).best_pattern()
        assert truth(best) > truth(every).max() - 0.1


def test_only_unmeasured_kinds_of_pattern_extrapolate():
    rng = np.random.default_rng(0)
    columns = rng.integers(2, size=(30, 6))
    columns[:, 5] = 1
    bits = np.tile(columns, 2)
    model = PowerModel(bits, surface(rng, 1.0, size=12)(bits), Grouping(Grid(2, 6), 2, 1), rng)
    split, never_switched = bits[0].copy(), bits[0].copy()
    split[0] ^= 1
    never_switched[[5, 11]] = 0
    assert (
        model.predict(np.array([*bits, split, never_switched])).extrapolates.tolist()
        == [False] * 30 + [True] * 2
    )
    assert model.best_pattern()[[5, 11]].tolist() == [1, 1]


def test_repeats_of_noise_do_not_pass_for_a_good_fit():
    rng = np.random.default_rng(0)
    bits, noise = rng.integers(2, size=(15, 16)), rng.normal(-40, 2, 15)
    errors = cross_validate(np.tile(bits, (4, 1)), np.tile(noise, 4), LINE, rng)
    assert errors.error_db > 0.8 * errors.mean_error_db


def test_too_few_patterns_and_too_many_groups_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=r"at least 10 patterns .* got 9"):
        cross_validate(np.eye(9, 16, dtype=int), np.zeros(9), LINE, rng)
    with pytest.raises(InputError, match="the limits are 4,096 groups"):
        PowerModel(np.eye(12, 4100, dtype=int), np.zeros(12), Grouping(Grid(1, 4100)), rng)


def test_a_real_boards_power_is_predicted_within_one_db(reference_data):
    table = read_patterns(reference_data / "data" / "measured_power_by_pattern.csv")
    errors = cross_validate(
        table.bits, table.power_dbm, Grouping(Grid(16, 16), 16, 1), np.random.default_rng(0)
    )
    assert errors.error_db <= 1.0
    assert errors.error_db < errors.unlike_error_db < 0.6 * errors.mean_error_db
    assert errors.mean_error_db == pytest.approx(2.65, abs=0.1)
