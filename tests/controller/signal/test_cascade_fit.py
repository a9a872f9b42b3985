"""The fit of a receiver's channel, judged by the true channel on patterns that it never saw."""

import numpy as np
import pytest

from controller.model.channels import Cascade
from controller.model.scenario import complex_normal
from controller.model.units import from_db, to_db
from controller.signal.cascade_fit import energy, fit_cascade, regressors, spectral_scales, turned_to

ONE_BIT = np.array([0.55 * np.exp(-2.97j), 0.81 * np.exp(0.16j)])
TWO_BITS = 1j ** np.arange(4)
FINE = np.exp(2j * np.pi * np.arange(64) / 64)


class Bench:
    """A channel with a line of sight. Levels are in dB over the surface's part under a random pattern."""

    def __init__(self, seed, antennas=1, direct_db=-20, noise_db=-20, table=ONE_BIT, groups=32, wrong=False):
        self.rng = rng = np.random.default_rng(seed)
        self.table, self.groups, self.power = table, groups, groups * np.var(table)
        self.noise = self.power * from_db(noise_db)
        errors = 10 ** rng.uniform(-0.05, 0.05, table.size) * np.exp(0.26j * rng.uniform(-1, 1, table.size))
        self.states = table * errors if wrong else table
        sight = np.exp(2j * np.pi * rng.random((groups + 1, 1)))
        rows = sight * (1 + 0.3 * complex_normal(rng, groups + 1, antennas))
        self.truth = Cascade(rows[0] * np.sqrt(self.power * from_db(direct_db)), rows[1:])

    def fit(self, per_group=4.0, coherent=False, lost=0.0):
        chosen = self.rng.integers(self.table.size, size=(int(per_group * (self.groups + 1)), self.groups))
        clean = self.truth.at(self.states[chosen])
        captures = clean + np.sqrt(self.noise) * complex_normal(self.rng, *clean.shape)
        turns = 1 if coherent else np.exp(2j * np.pi * self.rng.random((len(chosen), 1)))
        found = (strength := np.linalg.norm(captures, axis=1)) >= np.quantile(strength, lost)
        return fit_cascade(self.table[chosen[found]], (turns * captures)[found], self.rng)

    def strongest(self, channel, states):
        beam = np.linalg.svd(np.vstack([channel.direct, channel.reflected]))[2][0].conj()
        turned = np.exp(2j * np.pi * np.arange(180) / 180)[:, None] * (channel.reflected @ beam)
        chosen = (turned[..., None] * states).real.argmax(axis=-1)
        return chosen[np.linalg.norm(channel.at(states[chosen]), axis=1).argmax()]

    def loss_db(self, fit):
        best, found = self.strongest(self.truth, self.states), self.strongest(fit.cascade, self.table)
        return to_db(energy(self.truth.at(self.states[best])) / energy(self.truth.at(self.states[found])))

    def error_db(self, fit):
        chosen = self.rng.integers(self.table.size, size=(500, self.groups))
        wanted = self.truth.at(self.states[chosen])
        left = turned_to(fit.cascade.at(self.table[chosen]), wanted) - wanted
        return to_db(energy(left) / (wanted.size * self.power))


@pytest.mark.parametrize("direct_db", [-20, 6, 25])
@pytest.mark.parametrize(("antennas", "table"), [(1, ONE_BIT), (1, TWO_BITS), (1, FINE), (2, ONE_BIT)])
def test_few_antennas_on_their_own_clock_find_the_best_pattern(antennas, table, direct_db):
    for seed in range(2):
        bench = Bench(seed, antennas, direct_db, table=table, wrong=table is not FINE)
        fit = bench.fit(8 / antennas)
        assert bench.error_db(fit) - 1 < to_db(fit.error) < -10
        assert bench.loss_db(fit) < 0.5


@pytest.mark.parametrize("seed", range(4))
def test_losing_the_weakest_captures_does_not_pass_for_a_direct_path(seed):
    bench = Bench(seed, table=np.array([1, -1 + 0j]))
    fit = bench.fit(8, lost=0.4)
    assert to_db(fit.error) < -10
    assert bench.loss_db(fit) < 0.5


@pytest.mark.parametrize("groups", [2, 4, 8])
def test_a_surface_of_very_few_groups_is_fitted_too(groups):
    for seed in range(4):
        bench = Bench(seed, groups=groups, noise_db=-25)
        fit = bench.fit(64 / groups)
        assert to_db(fit.error) < -10
        assert bench.loss_db(fit) < 0.5


@pytest.mark.parametrize("antennas", [2, 4, 6])
def test_several_antennas_find_the_cascade_itself(antennas):
    bench = Bench(antennas, antennas, noise_db=-30)
    fit, wanted = bench.fit(), bench.truth.reflected.ravel()
    error_db = to_db(energy(turned_to(fit.cascade.reflected.ravel(), wanted) - wanted) / energy(wanted))
    assert error_db < -25
    assert error_db - 1 < to_db(fit.error) < error_db + 8


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("direct_db", [-20, 15, 40])
@pytest.mark.parametrize(("noise_db", "per_group"), [(-3, 4), (20, 4), (-10, 1.5)])
def test_noise_or_too_few_patterns_show_in_the_error(antennas, direct_db, noise_db, per_group):
    assert to_db(Bench(1, antennas, direct_db, noise_db).fit(per_group).error) > -10


def test_a_strong_direct_path_is_reported():
    assert to_db(Bench(2, 4, direct_db=28).fit().static) == pytest.approx(28, abs=4)


def test_captures_on_a_shared_clock_show_the_part_that_a_strong_direct_path_hides():
    errors = []
    for coherent in (True, False):
        bench = Bench(7, direct_db=30)
        found, wanted = bench.fit(coherent=coherent).cascade.reflected.ravel(), bench.truth.reflected.ravel()
        errors.append(to_db(energy(turned_to(found, wanted) - wanted) / energy(wanted)))
    assert errors[0] < -20 < -10 < errors[1]


@pytest.mark.parametrize("level", [0.0, 1e-9, 1.0])
@pytest.mark.parametrize("antennas", [1, 3])
def test_captures_that_no_pattern_changes_are_a_failed_fit(level, antennas):
    rng = np.random.default_rng(3)
    fit = fit_cascade(rng.choice(ONE_BIT, (40, 8)), np.full((40, antennas), level, complex), rng)
    assert 0.5 < fit.error < np.inf


def test_the_spectral_scales_make_scaled_rows_linear_again():
    rng = np.random.default_rng(4)
    phases = rng.choice(ONE_BIT, (100, 24))
    rows = regressors(phases) @ complex_normal(rng, 25, 3) * complex_normal(rng, 100, 1)
    scaled = spectral_scales(phases, rows)[:, None] * rows
    assert np.linalg.lstsq(regressors(phases), scaled)[1].sum() < 1e-8 * energy(scaled)
    assert np.isfinite(spectral_scales(phases, 0 * rows)).all()
