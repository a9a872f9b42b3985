import numpy as np
import pytest

from controller.config import assembly
from controller.config.loading import load_config, with_values
from controller.design.solve import solve
from controller.model.arrays import Grid
from controller.model.channels import Cascade, Channels, Target
from controller.model.fisher import crb
from controller.model.problem import Radar
from controller.model.scenario import complex_normal
from controller.model.units import to_db
from controller.signal.angles import estimate_angles
from sim.room import Room

ELSEWHERE = 0.2, 0.4


class Bench:
    """Far-field channels for any two angles, with unequal chains."""

    def __init__(self, surface, seed=0, antennas=None, scatter=1.0):
        self.rng, self.surface, self.antennas = np.random.default_rng(seed), surface, antennas or Grid(1, 4)
        self.link = np.outer(surface.steering(0.5), self.antennas.steering(-0.6))
        self.link = self.link + scatter * complex_normal(self.rng, surface.size, 4)
        self.chains, self.precoder = complex_normal(self.rng, 4), complex_normal(self.rng, 4, 6)
        self.phases = np.exp(2j * np.pi * self.rng.random(surface.size))
        self.direct = 3.0

    def target_at(self, theta1, theta2, ratio=1.0):
        direct = ratio * self.direct * self.antennas.steering(theta1)
        out = Cascade(direct, self.surface.steering(theta2, 0.2)[:, None] * self.link)
        back = Cascade(out.direct * self.chains, out.reflected * self.chains)
        return Target(out, back).located(theta1, theta2, self.antennas, self.surface, 0.2)

    def estimates(self, echoes, assumed=ELSEWHERE, known_ratio=True):
        return estimate_angles(echoes, self.target_at(*assumed), self.phases, self.precoder, known_ratio)

    def excess_db(self, truth, ratio=1.0, known_ratio=True):
        """Return the mean squared error over the bound, at 60 dB, for an estimator that expects other angles."""
        target = self.target_at(*truth, ratio)
        echo = target.echo(self.phases) @ self.precoder
        noise = 1e-6 * np.linalg.norm(echo) ** 2
        echoes = echo + np.sqrt(noise) * complex_normal(self.rng, 200, *echo.shape)
        bound = crb(Channels((), target), self.precoder, self.phases, Radar(noise, 1), known_ratio)
        return to_db(
            ((self.estimates(echoes, known_ratio=known_ratio) - truth) ** 2).sum(axis=1).mean() / bound
        )


@pytest.mark.parametrize(("known_ratio", "ratio"), [(True, 1.0), (False, -0.7 + 0.4j), (False, 0.1j)])
@pytest.mark.parametrize("surface", [Grid(1, 12), Grid(3, 5, 0.37, 0.24)])
@pytest.mark.parametrize("truth", [(0.31, -0.52), (-0.9, 0.1), ELSEWHERE])
def test_a_target_far_from_where_it_was_expected_is_found(surface, truth, known_ratio, ratio):
    bench = Bench(surface)
    echo = bench.target_at(*truth, ratio).echo(bench.phases) @ bench.precoder
    found = bench.estimates(complex_normal(bench.rng, 3, 1, 1) * echo, known_ratio=known_ratio)
    np.testing.assert_allclose(found, [truth] * 3, atol=1e-6)


@pytest.mark.parametrize(("known_ratio", "ratio"), [(True, 1.0), (False, 0.8j)])
def test_each_estimator_reaches_its_own_bound(known_ratio, ratio):
    assert abs(Bench(Grid(1, 12)).excess_db((-0.4, 0.7), ratio, known_ratio)) < 1


@pytest.mark.parametrize(("seed", "known_ratio"), [(0, True), (2, False)])
def test_a_target_beside_a_null_is_found_to_the_bound(seed, known_ratio):
    """The surface's path is 40 dB under its usual level there, so the peak is far narrower than the grid."""
    bench, truth = Bench(Grid(1, 96), seed, scatter=0.3), (0.6, -0.3)
    paths = bench.target_at(*truth).transmit.reflected
    bench.phases = bench.phases - 0.99 * (bench.phases @ paths) @ np.linalg.pinv(paths)
    bench.direct = 0.05
    assert abs(bench.excess_db(truth, known_ratio=known_ratio)) < 1


def test_the_assumed_angles_have_no_pull_on_the_estimates():
    """In noise alone, a start at those angles would often win."""
    bench = Bench(Grid(1, 12))
    noise = complex_normal(bench.rng, 40, 4, 6)
    np.testing.assert_allclose(bench.estimates(noise), bench.estimates(noise, (-0.7, -0.1)), atol=1e-5)


def test_of_a_wide_arrays_grating_lobes_the_one_nearest_the_assumed_angle_is_given():
    bench, truth = Bench(Grid(1, 12), antennas=Grid(1, 4, 2.2)), (-0.8, 0.3)
    echoes = (bench.target_at(*truth).echo(bench.phases) @ bench.precoder)[None]
    np.testing.assert_allclose(bench.estimates(echoes, (-0.9, 0.0)), [truth], atol=1e-6)
    assert np.sin(bench.estimates(echoes, (-0.2, 0.0))[0, 0]) == pytest.approx(np.sin(truth[0]) + 1 / 2.2)


def test_only_the_free_ratio_follows_a_target_that_is_moved_in_the_room():
    """The room traces each path's exact length, so a move of 4 mm already turns one path against the other."""
    errors = []
    for seed in (1, 2, 3):
        values = {
            "design.method": "joint",
            "design.starts": 2,
            "design.sensing": "crb",
            "sim.dead_elements": 0,
        }
        config = with_values(load_config("lab"), values | {"design.max_crb_rad2": 1e-7, "run.seed": seed})
        problem = assembly.problem(config, Room(config).known()[0])
        design = solve(problem, assembly.solver_options(config), assembly.board(config))
        given = problem.channels.target, design.phases, design.precoder
        for move in ({"target_angle_deg": 0.19}, {"target_angle_deg": 1.0}, {"target_distance_m": 1.21}):
            room = Room(with_values(config, {f"indoor.{key}": value for key, value in move.items()}))
            bearing, echo = room.known()[0].bearing, room.truth().echo(design.phases) @ design.precoder
            found = [estimate_angles(echo[None], *given, known_ratio)[0] for known_ratio in (True, False)]
            errors.append(
                np.degrees(np.linalg.norm(np.subtract(found, [bearing.theta1, bearing.theta2]), axis=1))
            )
    known, free = np.transpose(errors)
    assert free.max() < 0.3
    assert np.median(known) > 1
