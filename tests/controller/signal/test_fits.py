"""The sounding's estimators, against the channels that made their data."""

from dataclasses import replace

import numpy as np
import pytest

from controller.model.background import Background
from controller.model.channels import Cascade, Target
from controller.model.scenario import complex_normal
from controller.model.units import to_db
from controller.signal.cascade_fit import energy
from controller.signal.echo_fit import fit_echo
from controller.signal.empty_room import chain_change, fit_background

GROUPS = 24
STATES = np.array([0.55 * np.exp(-2.97j), 0.81 * np.exp(0.16j)])


def channel(rng, antennas, direct_db=0.0):
    reflected = complex_normal(rng, GROUPS, antennas)
    return Cascade(complex_normal(rng, antennas) * np.sqrt(GROUPS / 2) * 10 ** (direct_db / 20), reflected)


@pytest.mark.parametrize(("direct_db", "probe"), [(-20, False), (0, False), (-20, True)])
def test_both_of_the_targets_channels_are_found_from_echoes(direct_db, probe):
    rng = np.random.default_rng(8)
    truth = Target(channel(rng, 4, direct_db), channel(rng, 4, direct_db))
    phases = rng.choice(STATES, (121, GROUPS))
    echoes = np.array([truth.echo(pattern) for pattern in phases])
    noise = 0.02 * np.sqrt(np.mean(abs(echoes) ** 2)) * complex_normal(rng, 100, 4, 4)
    fit = fit_echo(phases[1:101], echoes[1:101] - echoes[0] + noise, probed=truth.transmit if probe else None)
    unseen = np.array([fit.target.echo(pattern) for pattern in phases[101:]])
    assert to_db(energy(unseen - echoes[101:]) / energy(echoes[101:])) < -30
    assert to_db(energy(fit.offset - echoes[0]) / energy(echoes[0])) < -25
    assert to_db(fit.error) < -25


def test_no_target_shows_as_a_failed_fit():
    rng = np.random.default_rng(9)
    assert fit_echo(rng.choice(STATES, (100, GROUPS)), complex_normal(rng, 100, 4, 4)).error > 0.9


def test_the_empty_room_is_fitted_and_followed():
    rng = np.random.default_rng(10)
    phases = rng.choice(STATES, (301, GROUPS))
    truth = Background(100 * complex_normal(rng, 3, 3), complex_normal(rng, GROUPS, 3, 3), phases[0], None)
    responses = truth.at(phases)
    differences = responses[1:101] - responses[0] + 0.1 * complex_normal(rng, 100, 3, 3)
    fit = fit_background(phases[1:101], differences, phases[0], responses[0])
    assert np.mean(abs(fit.at(phases[101:]) - responses[101:]) ** 2) < 0.1**2 / 2

    # Leakage that has since drifted comes from the fresh reference, and a loss from the chains' change.
    drift = complex_normal(rng, 3, 3)
    now = replace(fit, reference=fit.at(phases[0])).followed(
        np.full((3, 3), 0.7), 0.7 * (responses[0] + drift)
    )
    assert abs(now.at(phases[200]) - 0.7 * (responses[200] + drift)).max() < 0.3


def test_chain_phases_are_followed_through_a_power_cycle_but_not_from_noise():
    rng = np.random.default_rng(11)
    before = complex_normal(rng, 1, 4, 4)
    change = np.outer(*np.exp(2j * np.pi * rng.random((2, 4))))
    np.testing.assert_allclose(chain_change(before, before * change, 1e-9), change, atol=1e-5)
    np.testing.assert_allclose(chain_change(before, complex_normal(rng, 1, 4, 4), 1.0), 1, atol=0.4)
