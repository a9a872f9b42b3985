import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.design.joint.objective import Terms, objective
from controller.design.joint.scene import allocate, scaled_scene
from controller.design.result import evaluate
from controller.model.problem import MaxCrb, MinSnr
from tests.controller.design.scenes import bench_problem


def at_a_random_point(problem, seed):
    rng, scene = np.random.default_rng(seed), scaled_scene(problem)
    work, _ = allocate(scene, len(problem.channels.users))
    work.point.flat[:] = rng.standard_normal(work.point.flat.size)
    work.scratch.loading[:] = rng.uniform(0.5, 5, work.scratch.loading.size)
    return scene, work


@given(
    seed=st.integers(0, 999),
    antennas=st.integers(2, 5),
    users=st.integers(1, 6),
    leak=st.sampled_from([0.0, 0.3, 30.0]),
    printed=st.booleans(),
    requirement=st.sampled_from([MinSnr(50.0), MaxCrb(0.01)]),
)
def test_the_kernel_scores_a_point_as_the_model_does(seed, antennas, users, leak, printed, requirement):
    problem = replace(bench_problem(seed, antennas, users, 7, leak, printed), requirement=requirement)
    scene, work = at_a_random_point(problem, seed)

    score = objective(scene, work, Terms(1.0, 0.0, 0.0), True, False)

    model = evaluate(problem, work.signals.precoder * math.sqrt(problem.power_w), work.signals.phases)
    surplus = model.radar_snr / 50.0 if isinstance(requirement, MinSnr) else 0.01 / model.crb
    assert np.linalg.norm(work.signals.precoder) == pytest.approx(1)
    assert score.rate / math.log(2) == pytest.approx(model.sum_rate, rel=1e-9)
    assert score.margin == pytest.approx(math.log(surplus), abs=1e-7)


@pytest.mark.parametrize("requirement", [None, MinSnr(1e5), MinSnr(1e-5), MaxCrb(1e-6)])
@pytest.mark.parametrize("leak", [0.0, 2.0])
@pytest.mark.parametrize("terms", [Terms(1.0, 0.7, 2.0), Terms(0.0, 1.0, 0.0)])
def test_the_gradient_matches_finite_differences(requirement, leak, terms):
    scene, work = at_a_random_point(replace(bench_problem(1, leak=leak), requirement=requirement), 2)
    objective(scene, work, terms, True, True)
    gradient, point, step = work.point_slope.flat.copy(), work.point.flat.copy(), 1e-6

    def value(offset):
        work.point.flat[:] = point + offset
        return objective(scene, work, terms, True, False).value

    differences = [(value(offset) - value(-offset)) / (2 * step) for offset in step * np.eye(point.size)]
    np.testing.assert_allclose(gradient, differences, atol=1e-6 * max(1, np.abs(gradient).max()))
