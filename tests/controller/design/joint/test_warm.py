from dataclasses import replace

import numpy as np
import pytest

from controller.design.solve import solve
from controller.errors import InfeasibleError
from controller.model.arrays import Grid
from controller.model.problem import Board, MaxCrb, MinSnr, Problem, ideal_states
from controller.model.scenario import Scenario
from tests.controller.design.scenes import JOINT, UNEQUAL, audit, beyond_reach, paper_problem

WARM = "annealed from the given start"


def with_target_at(angle_deg, requirement):
    scenario = Scenario(target_angle_deg=angle_deg)
    return Problem(scenario.draw(np.random.default_rng(4), Grid(1, 4), Grid(1, 64), 2), 1.6, requirement)


@pytest.mark.parametrize(
    ("board", "requirement"),
    [
        (Board(ideal_states(1)), MinSnr(4.0)),
        (Board(UNEQUAL, Grid(1, 64).tiles(1, 2)), MaxCrb(0.05)),
        (Board(ideal_states(2)), None),
    ],
)
def test_redesigns_along_a_track_stay_as_good_as_cold_designs(board, requirement):
    design, ratios, warm = None, [], []
    for step, angle_deg in enumerate(np.arange(10, 25, 0.5)):
        problem = with_target_at(angle_deg, requirement)
        design = solve(problem, JOINT, board, design)
        audit(problem, design, board)
        warm.append(design.stop_reason == WARM)
        if step % 6 == 5:
            ratios.append(design.sum_rate / solve(problem, JOINT, board).sum_rate)
    assert np.mean(ratios) > 0.98
    assert np.mean(warm) > 0.9
    assert set(design.stages) == {"continuous", "rounded"}


def test_a_redesign_for_unchanged_channels_never_loses_rate():
    problem, board = paper_problem(3, 64), Board(ideal_states(1))
    earlier = solve(problem, JOINT, board)
    assert solve(problem, JOINT, board, earlier).sum_rate >= earlier.sum_rate - 0.01


def test_a_start_that_the_channels_have_left_far_behind_gets_a_cold_design():
    problem, board = with_target_at(10, None), Board(ideal_states(1))
    earlier = solve(problem, JOINT, board)
    assert solve(replace(problem, power_w=1e-3), JOINT, board, earlier).stop_reason != WARM


def test_a_bound_out_of_reach_is_reported_as_for_a_cold_design():
    problem, board = with_target_at(10, MinSnr(4.0)), Board(ideal_states(1))
    bests = []
    for start in (None, solve(problem, JOINT, board)):
        with pytest.raises(InfeasibleError) as caught:
            solve(beyond_reach(problem, MinSnr), JOINT, board, start)
        bests.append(caught.value.best)
    assert bests[1] == pytest.approx(bests[0], rel=0.05)
