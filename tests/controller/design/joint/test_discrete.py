import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from controller.design.solve import refit, solve
from controller.errors import InfeasibleError
from controller.model.arrays import Grid
from controller.model.problem import Board, MaxCrb, MinSnr, ideal_states
from tests.controller.design.joint.reference import reference_cases
from tests.controller.design.scenes import (
    JOINT,
    UNEQUAL,
    audit,
    bench_problem,
    best_sensing,
    binding,
    demanding,
    drifted,
    paper_problem,
)


def patterns(table, elements):
    return [np.array(pattern) for pattern in itertools.product(table, repeat=elements)]


@pytest.mark.parametrize(("name", "draws"), [("snr7db_n64_1bit", 16), ("snr7db_n256_1bit", 4)])
def test_one_bit_designs_beat_the_reference_within_their_constraint(reference_data, name, draws):
    (problems, reference), board = reference_cases(reference_data, name), Board(ideal_states(1))
    designs = [solve(problem, JOINT, board) for problem in problems[:draws]]
    for problem, design in zip(problems, designs, strict=False):
        audit(problem, design, board)
    assert np.mean([design.sum_rate for design in designs]) > reference[:draws].mean()


@pytest.mark.parametrize(
    ("table", "elements", "kind", "leak"),
    [
        (ideal_states(1), 7, MinSnr, 0.0),
        (UNEQUAL, 7, MinSnr, 1.0),
        (UNEQUAL, 6, MaxCrb, 0.0),
        (np.array([0, 1j, -0.6]), 4, MinSnr, 0.0),
    ],
)
def test_a_small_surface_gets_the_pattern_that_exhaustive_search_finds(table, elements, kind, leak):
    board = Board(table)
    problem = binding(bench_problem(7, elements=elements, leak=leak), kind, 0.4, board)
    rates = []
    for phases in patterns(table, elements):
        with suppress(InfeasibleError):
            rates.append(refit(problem, phases, JOINT).sum_rate)
    design = solve(problem, JOINT, board)
    audit(problem, design, board)
    assert 1 < len(rates) < len(table) ** elements
    assert design.sum_rate == pytest.approx(max(rates), rel=1e-3)


def test_a_threshold_between_the_board_and_a_continuous_surface_reports_the_boards_best():
    problem, board = bench_problem(1, elements=8), Board(UNEQUAL)
    radar = problem.radar
    echo = max(np.linalg.norm(problem.channels.target.echo(phases)) for phases in patterns(UNEQUAL, 8))
    best = problem.power_w * radar.samples * radar.target_gain * echo**2 / radar.noise_power_w
    between = demanding(problem, MinSnr, best, 1.2)
    audit(between, solve(between, JOINT))
    with pytest.raises(InfeasibleError) as caught:
        solve(between, JOINT, board)
    assert caught.value.best == pytest.approx(best, rel=1e-4)
    just_within = demanding(problem, MinSnr, best, 0.999)
    audit(just_within, solve(just_within, JOINT, board), board)


def test_states_with_gain_may_reach_what_unit_modulus_cannot():
    problem, board = bench_problem(1), Board(3 * ideal_states(2))
    problem = demanding(problem, MinSnr, best_sensing(problem, MinSnr), 2.0)
    design = solve(problem, JOINT, board)
    audit(problem, design, board)
    assert "continuous" not in design.stages


def test_more_bits_come_closer_to_the_continuous_design():
    problem = paper_problem(0)
    rates = [solve(problem, JOINT, Board(ideal_states(bits))).sum_rate for bits in (1, 2, 8)]
    assert rates == sorted(rates)
    assert rates[-1] == pytest.approx(solve(problem, JOINT).sum_rate, rel=2e-3)


def test_a_board_stuck_in_one_state_gets_a_refit():
    problem, board = bench_problem(0), Board(np.array([0.7j]))
    design = solve(problem, JOINT, board)
    audit(problem, design, board)
    assert design.sum_rate == pytest.approx(refit(problem, design.phases, JOINT).sum_rate, rel=1e-3)


def test_a_grouped_one_bit_bench_gets_the_same_rate_from_any_seed_and_after_a_small_drift():
    board = Board(UNEQUAL, Grid(16, 16).tiles(2, 2))
    problem = binding(bench_problem(0, antennas=4, elements=256, direct=0.05), MinSnr, 0.3, board)
    designs = [solve(drifted(problem, seed, 0.003), replace(JOINT, seed=seed), board) for seed in range(5)]
    assert np.ptp([design.sum_rate for design in designs]) < 0.15


def test_the_earlier_states_are_a_floor_for_a_redesign():
    problem, board = paper_problem(3, 64), Board(ideal_states(1))
    earlier = solve(problem, JOINT, board)
    hasty = solve(problem, replace(JOINT, starts=1, seed=5), board, start=earlier)
    assert hasty.sum_rate >= earlier.sum_rate - 0.01


def test_a_seed_fixes_the_states():
    first, again = (solve(paper_problem(0), JOINT, Board(ideal_states(2))) for _ in range(2))
    np.testing.assert_array_equal(first.states, again.states)
    np.testing.assert_array_equal(first.precoder, again.precoder)
