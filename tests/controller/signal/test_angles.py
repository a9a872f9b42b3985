import numpy as np
import pytest

from controller.model.arrays import Grid
from controller.model.channels import Cascade, Target
from controller.model.scenario import complex_normal
from controller.signal.angles import estimate_angles


@pytest.mark.parametrize("surface", [Grid(1, 12), Grid(3, 5, 0.37, 0.24)])
@pytest.mark.parametrize("truth", [(0.31, -0.52), (-0.9, 0.1), (0.2, 0.4)])
def test_a_target_far_from_where_it_was_expected_is_found(surface, truth):
    rng, antennas = np.random.default_rng(0), Grid(1, 4)
    link, chains = complex_normal(rng, surface.size, 4), complex_normal(rng, 4)

    def target_at(theta1, theta2):
        out = Cascade(3 * antennas.steering(theta1), surface.steering(theta2, 0.2)[:, None] * link)
        back = Cascade(out.direct * chains, out.reflected * chains)
        return Target(out, back).located(theta1, theta2, antennas, surface, 0.2)

    phases, precoder = np.exp(2j * np.pi * rng.random(surface.size)), complex_normal(rng, 4, 6)
    echoes = complex_normal(rng, 3, 1, 1) * (target_at(*truth).echo(phases) @ precoder)
    np.testing.assert_allclose(
        estimate_angles(echoes, target_at(0.2, 0.4), phases, precoder), [truth] * 3, atol=1e-6
    )
