"""Designs for a plain link, for a radar alone, and for one antenna."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from controller.design.one_antenna import strongest_states
from controller.design.result import SolverOptions
from controller.design.solve import refit, solve
from controller.errors import InfeasibleError, InputError
from controller.model.arrays import Grid
from controller.model.channels import Channels, Target
from controller.model.problem import Board, MaxCrb, MinSnr, Problem, ideal_states
from controller.model.scenario import Scenario, complex_normal
from tests.controller.design.scenes import JOINT, PAPER, UNEQUAL, audit, bench_problem, best_sensing

SCHEMES = [SolverOptions(scheme=scheme) for scheme in ("proposed", "comm_only", "bf_only", "separate")]


def plain_link(problem):
    return replace(problem, channels=Channels(problem.channels.users))


def radar_alone(problem, requirement=None):
    channels = replace(problem.channels, users=())
    return replace(problem, channels=channels, user_noise_w=1.0, requirement=requirement)


def all_patterns(table, elements):
    return table[np.array(list(itertools.product(range(len(table)), repeat=elements)))]


@pytest.mark.parametrize("options", [JOINT, PAPER, *SCHEMES])
@pytest.mark.parametrize("board", [Board(), Board(UNEQUAL, np.arange(6) // 2)])
def test_a_plain_link_has_a_design_with_no_radar_figures(options, board):
    problem = plain_link(bench_problem(1))
    design = solve(problem, options, board)
    again = refit(problem, design.phases, options, design.precoder)
    audit(problem, design, board)
    assert again.sum_rate > 0.98 * design.sum_rate > 1
    assert design.receive_filter is again.receive_filter is None
    assert {reached.radar_snr for reached in (design.performance, *design.stages.values())} == {None}


def test_leaving_out_an_unconstrained_target_keeps_the_rate():
    problem = bench_problem(2, leak=0.3)
    assert solve(plain_link(problem), JOINT).sum_rate == pytest.approx(solve(problem, JOINT).sum_rate)


@pytest.mark.parametrize("requirement", [MinSnr(2.0), MaxCrb(0.1)])
def test_a_bound_without_a_target_names_the_key_to_change(requirement):
    problem = bench_problem(1)
    with pytest.raises(InputError, match=r"(?s)no target.*design\.sensing"):
        replace(plain_link(problem), requirement=requirement)
    zero = problem.channels.users[0].scaled(0)
    target = Target(zero, zero).located(0.1, 0.2, Grid(1, 3), Grid(1, 6))
    problem = replace(problem, channels=replace(problem.channels, target=target), requirement=requirement)
    with pytest.raises(InfeasibleError, match=r"(?s)no target.*design\.sensing"):
        solve(problem)
    assert solve(problem, SolverOptions(scheme="comm_only")).sum_rate > 1


def test_channels_need_a_user_or_a_target():
    with pytest.raises(InputError, match="at least one user, or a target"):
        Channels(())


@pytest.mark.parametrize("options", [JOINT, PAPER])
@pytest.mark.parametrize("seed", range(3))
def test_a_radar_alone_gets_the_best_snr_of_all_patterns(seed, options):
    problem, board = radar_alone(bench_problem(seed, elements=8)), Board(UNEQUAL)
    target, radar, patterns = problem.channels.target, problem.radar, all_patterns(UNEQUAL, 8)
    gains = np.prod(
        [np.linalg.norm(side.at(patterns), axis=1) for side in (target.transmit, target.receive)], 0
    )
    best = gains.max() ** 2 * problem.power_w * radar.samples * radar.target_gain / radar.noise_power_w
    design = solve(problem, options, board)
    audit(problem, design, board)
    assert design.performance.sinr.shape == (0,)
    assert design.performance.radar_snr == pytest.approx(best, rel=1e-4)
    assert refit(problem, design.phases, options).performance.radar_snr == pytest.approx(best, rel=1e-4)


def test_a_radar_alone_under_a_crb_bound_gets_the_least_crb_or_an_error():
    full = bench_problem(4, leak=0.2)
    least = best_sensing(full, MaxCrb, options=PAPER)
    assert solve(radar_alone(full, MaxCrb(100 * least))).performance.crb < 1.01 * least
    with pytest.raises(InfeasibleError) as caught:
        solve(radar_alone(full, MaxCrb(least / 100)))
    assert least / 2 < caught.value.best < 1.01 * least


def test_a_scenario_draws_a_radar_alone():
    channels = Scenario().draw(np.random.default_rng(0), Grid(1, 4), Grid(1, 16), 0)
    assert solve(Problem(channels, 1.0)).precoder.shape == (4, 4)


@pytest.mark.parametrize("seed", range(40))
def test_the_strongest_states_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    in_line, repeated = np.array([0, 1, 0.5, -1 + 0j]), np.array([1j, 1j, 1])
    table = [UNEQUAL, ideal_states(2), complex_normal(rng, 6), in_line, repeated, UNEQUAL[:1]][seed % 6]
    direct, reflected = seed % 4 * rng.normal(), complex_normal(rng, 5) * (rng.random(5) > 0.15)
    reflected = reflected.real + 0j if seed % 5 == 0 else reflected
    found = abs(direct + reflected @ table[strongest_states(direct, reflected, table)])
    assert found == pytest.approx(np.abs(direct + all_patterns(table, 5) @ reflected).max())


@pytest.mark.parametrize("options", [JOINT, PAPER, SolverOptions()])
@pytest.mark.parametrize("direct", [0.0, 3.0])
def test_one_antenna_and_one_user_get_the_best_pattern(options, direct):
    problem = plain_link(bench_problem(5, antennas=1, users=1, elements=10, direct=direct))
    (user,), scale = problem.channels.users, problem.power_w / problem.noise_powers_w[0]
    design = solve(problem, options, Board(UNEQUAL))
    audit(problem, design, Board(UNEQUAL))
    best = np.abs(user.at(all_patterns(UNEQUAL, 10))).max()
    assert design.performance.sinr[0] == pytest.approx(scale * best**2)
    in_phase = np.abs(user.direct).sum() + np.abs(user.reflected).sum()
    assert solve(problem, options).performance.sinr[0] == pytest.approx(scale * in_phase**2)
