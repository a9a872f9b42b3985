import numpy as np
import pytest

from controller.model.arrays import Grid
from controller.model.scenario import Scenario, complex_normal, rician
from tests.controller.model.scenes import plane_wave

ANTENNAS, SURFACE = Grid(1, 6), Grid(1, 8)
LINE_OF_SIGHT_SHARE = 10**0.3 / (1 + 10**0.3)


def draws(scenario, count, users=2):
    rng = np.random.default_rng(0)
    return [scenario.draw(rng, ANTENNAS, SURFACE, users) for _ in range(count)]


def test_complex_normals_are_circular_with_unit_power():
    values = complex_normal(np.random.default_rng(0), 100_000)

    moments = [values.mean(), (values**2).mean(), (np.abs(values) ** 2).mean(), (np.abs(values) ** 4).mean()]
    np.testing.assert_allclose(moments, [0, 0, 1, 2], atol=0.04)


def test_a_rician_channel_keeps_its_power_and_has_its_factor():
    values = rician(np.random.default_rng(0), np.full(100_000, 3j), 3.0)

    assert np.mean(np.abs(values) ** 2) == pytest.approx(9, rel=0.02)
    assert abs(values.mean()) ** 2 / values.var() == pytest.approx(10**0.3, rel=0.03)


def test_the_target_stands_where_the_published_curves_have_it():
    target = draws(Scenario(), 1)[0].target
    amplitude = np.sqrt(1e-3 * 50.09**-2.4 / 6)

    assert np.degrees([target.bearing.theta1, target.bearing.theta2]) == pytest.approx([41.566, 45], abs=1e-3)
    np.testing.assert_allclose(
        target.transmit.direct, amplitude * plane_wave(ANTENNAS, np.radians(41.566)), rtol=1e-3
    )


def test_each_link_has_the_power_of_its_path():
    trials = draws(Scenario(user_angles_deg=(45.0, 45.0)), 1500)
    to_surface = 1e-3 * 50**-2.2 / 6

    def power(part):
        return np.mean([np.abs(part(channels)) ** 2 for channels in trials])

    measured = [
        power(lambda channels: channels.users[0].direct),
        power(lambda channels: channels.users[1].reflected),
        power(lambda channels: channels.target.transmit.reflected),
    ]
    expected = [1e-3 * np.hypot(50, 8) ** -3.5 / 6, to_surface * 1e-3 * 8**-2.3, to_surface * 1e-3 * 3**-2.2]
    np.testing.assert_allclose(measured, expected, rtol=0.03)


def test_the_mean_path_by_the_surface_has_the_signs_of_the_published_curves():
    mean = np.mean([channels.target.transmit.reflected for channels in draws(Scenario(), 1000)], axis=0)

    amplitude = np.sqrt(LINE_OF_SIGHT_SHARE * 1e-3 * 50**-2.2 / 6 * 1e-3 * 3**-2.2)
    expected = np.outer(plane_wave(SURFACE, np.pi / 4) ** 2, plane_wave(ANTENNAS, -np.pi / 4))
    np.testing.assert_allclose(mean / amplitude, expected, atol=0.08)


def test_users_stand_anywhere_in_a_quadrant():
    (channels,) = draws(Scenario(rician_factor_db=300), 1, users=2000)
    # Neighbouring elements differ by exp(−jπ(sin 45° + sin t)).
    turns = np.array([user.reflected[1, 0] / user.reflected[0, 0] for user in channels.users])
    angles = np.degrees(np.arcsin(-np.angle(turns * np.exp(1j * np.pi * np.sin(np.pi / 4))) / np.pi))

    np.testing.assert_allclose(np.percentile(angles, [0, 25, 50, 75, 100]), [0, 22.5, 45, 67.5, 90], atol=3)


def test_self_interference_has_its_level_and_changes_no_other_channel():
    (plain,), (leaky,) = draws(Scenario(), 1), draws(Scenario(self_interference_db=-110), 1)

    assert plain.self_interference is None
    np.testing.assert_allclose(np.abs(leaky.self_interference) ** 2, 1e-11)
    assert abs(leaky.self_interference.mean()) ** 2 < 0.2e-11
    np.testing.assert_array_equal(plain.users[1].reflected, leaky.users[1].reflected)
