import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from controller.design import solvers
from controller.design.paper.schemes import solve_paper
from controller.design.result import SolverOptions, evaluate
from controller.design.solve import refit, solve
from controller.errors import InfeasibleError, InputError
from controller.model.arrays import Grid
from controller.model.channels import Cascade
from controller.model.problem import Board, MaxCrb, MinSnr, ideal_states
from tests.controller.design.scenes import (
    JOINT,
    PAPER,
    UNEQUAL,
    audit,
    bench_problem,
    best_sensing,
    binding,
    demanding,
    paper_problem,
)


@pytest.mark.parametrize("requirement", [MinSnr(5.0), MaxCrb(0.02), None])
def test_polish_records_the_papers_rate_and_raises_it(requirement):
    problem = paper_problem(0, 24, requirement)
    plain, polished = solve(problem, PAPER), solve(problem)
    audit(problem, polished)
    assert polished.stages["paper"].sum_rate == plain.sum_rate == plain.stages["paper"].sum_rate
    assert polished.sum_rate > plain.sum_rate
    assert polished.history == (*plain.history, polished.sum_rate)
    assert "paper" not in solve(problem, JOINT).stages


def test_polish_keeps_a_result_that_it_cannot_beat(monkeypatch):
    problem = paper_problem(0, 24)
    # More power than the problem allows is the one sure way to be better than the joint solver.
    better = solve(replace(problem, power_w=2 * problem.power_w), JOINT)
    monkeypatch.setattr(solvers, "solve_paper", lambda *_: better)
    assert solve(problem).precoder is better.precoder


def test_on_a_board_polish_keeps_the_unpolished_design_if_its_own_search_fails(monkeypatch):
    def give_up(*_):
        raise InfeasibleError("nothing found")

    problem, board = paper_problem(0, 24), Board(ideal_states(2))
    monkeypatch.setattr("controller.design.joint.discrete.design_discrete", give_up)
    assert solve(problem, board=board).sum_rate == solve(problem, PAPER, board).sum_rate


def test_polish_takes_over_where_the_papers_algorithm_finds_nothing(monkeypatch):
    def give_up(*_):
        raise InfeasibleError("nothing found")

    monkeypatch.setattr(solvers, "solve_paper", give_up)
    problem = paper_problem(0, 24)
    design = solve(problem)
    audit(problem, design)
    assert "paper" not in design.stages
    with pytest.raises(InfeasibleError, match="nothing found"):
        solve(problem, PAPER)


WITHOUT_POLISH = """
import sys
from contextlib import suppress
from tests.controller.design.scenes import *
from controller.design.solve import refit

for requirement in (MinSnr(100.0), MinSnr(1e9), MaxCrb(0.01)):
    problem = replace(bench_problem(0), requirement=requirement)
    for board in (IDEAL, Board(UNEQUAL, np.arange(6) // 2)):
        with suppress(InfeasibleError):
            refit(problem, solve(problem, PAPER, board).phases, PAPER)
            print("solved")
print([name for name in sys.modules if name == "numba" or name.startswith("controller.design.joint")])
"""


def test_without_polish_the_joint_solver_is_not_even_imported(pytestconfig):
    command = [sys.executable, "-c", WITHOUT_POLISH]
    done = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert done.stdout.split() == ["solved"] * 4 + ["[]"], done.stderr


@pytest.mark.parametrize("options", [PAPER, SolverOptions(), JOINT], ids=["paper", "polished", "joint"])
def test_quantizing_refits_and_records_what_plain_rounding_would_give(options):
    problem, board = paper_problem(1, 64), Board(ideal_states(1))
    continuous, design = solve(problem, options), solve(problem, options, board)
    audit(problem, design, board)
    rounded = evaluate(problem, continuous.precoder, np.sign(continuous.phases.real) + 0j)
    assert design.stages["continuous"].sum_rate == continuous.sum_rate
    assert design.stages["rounded"].sum_rate == pytest.approx(rounded.sum_rate)
    assert not rounded.meets(problem.requirement)
    assert rounded.sum_rate < design.sum_rate < continuous.sum_rate


@pytest.mark.parametrize("options", [PAPER, JOINT], ids=["paper", "joint"])
@pytest.mark.parametrize("table", [None, UNEQUAL], ids=["continuous", "states"])
@pytest.mark.parametrize("kind", [MinSnr, MaxCrb])
def test_the_elements_of_a_group_share_a_state(options, table, kind):
    groups = 3 * Grid(4, 4).tiles(2, 2)[::-1]  # with gaps, and out of order
    board = Board(table, groups)
    problem = binding(bench_problem(0, elements=16), kind, 0.3, board)
    design = solve(problem, options, board)
    for result in (design, solve(problem, options, board, start=design)):
        audit(problem, result, board)
        assert all(len(set(result.phases[groups == group])) == 1 for group in groups)


@pytest.mark.parametrize("share", [1.2, 1e6])
def test_without_polish_an_unreachable_threshold_reports_what_the_states_reach(share):
    problem, board = bench_problem(1, elements=8), Board(UNEQUAL)
    best = best_sensing(problem, MinSnr, board)
    with pytest.raises(InfeasibleError) as caught:
        solve(demanding(problem, MinSnr, best, share), PAPER, board)
    assert 0.5 * best < caught.value.best <= best * (1 + 1e-4)


@pytest.mark.parametrize("options", [PAPER, JOINT], ids=["paper", "joint"])
def test_comm_only_ignores_the_requirement(options):
    free, options = bench_problem(0), replace(options, scheme="comm_only")
    problem, board = replace(free, requirement=MinSnr(1e30)), Board(UNEQUAL)
    design = solve(problem, options, board)
    assert design.sum_rate == solve(free, options, board).sum_rate
    assert refit(problem, design.phases, options).sum_rate > 0


def test_polish_leaves_a_baselines_own_choices_alone():
    problem = paper_problem(0, requirement=MinSnr(1.0))
    separate, fixed = (solve(problem, SolverOptions(scheme=scheme)) for scheme in ("separate", "bf_only"))
    np.testing.assert_array_equal(separate.precoder, solve_paper(problem, "separate").precoder)
    np.testing.assert_array_equal(fixed.phases, solve_paper(problem, "bf_only").phases)
    assert fixed.sum_rate >= fixed.stages["paper"].sum_rate


@pytest.mark.parametrize("requirement", [MinSnr(1.0), MaxCrb(0.2)])
def test_separate_stays_separate_when_refitted_or_quantized(requirement):
    problem, options = paper_problem(0, requirement=requirement), SolverOptions(scheme="separate")
    design, board = solve(problem, options), Board(ideal_states(3))
    assert refit(problem, design.phases, options).sum_rate == pytest.approx(design.sum_rate, rel=1e-2)
    quantized = solve(problem, options, board)
    audit(problem, quantized, board)
    assert np.abs(np.angle(quantized.phases / design.phases)).max() <= np.pi / 8
    assert quantized.sum_rate < refit(problem, quantized.phases).sum_rate


@pytest.mark.parametrize(
    ("board", "message"),
    [
        (Board(np.array([])), "1 to 256 reflections"),
        (Board(np.ones((2, 2))), "1 to 256 reflections"),
        (Board(np.ones(257)), "1 to 256 reflections"),
        (Board(np.array([1, np.nan])), "NaN"),
        (Board(groups=np.arange(5)), "each of the 6 elements"),
        (Board(groups=np.arange(6) - 1), "from 0 up"),
        (Board(groups=np.arange(6) / 2), "whole number"),
    ],
)
def test_a_board_that_does_not_fit_is_refused(board, message):
    with pytest.raises(InputError, match=message):
        solve(bench_problem(0), JOINT, board)


def test_a_start_or_a_pattern_that_does_not_fit_is_refused():
    problem = bench_problem(0)
    with pytest.raises(InputError, match=r"start's φ must have shape \(6,\)"):
        solve(problem, JOINT, start=solve(bench_problem(0, elements=5), JOINT))
    with pytest.raises(InputError, match=r"φ must have shape \(6,\)"):
        refit(problem, np.ones(7))
    with pytest.raises(InputError, match="NaN"):
        refit(problem, np.full(6, np.nan))
    with pytest.raises(InputError, match=r"W must have shape \(3, 5\)"):
        refit(problem, np.ones(6), start=np.ones((3, 2)))


def test_real_and_zero_arrays_serve_as_a_pattern_and_a_start():
    problem = bench_problem(0)
    design = refit(problem, np.ones(6, dtype=int), start=np.zeros((3, 5)))
    assert design.sum_rate == pytest.approx(refit(problem, np.ones(6) + 0j).sum_rate, rel=1e-3)


@pytest.mark.parametrize("wrong", [{"method": "best"}, {"scheme": ""}, {"starts": 0}, {"seed": -1}])
def test_impossible_options_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong)).rstrip("s")):
        SolverOptions(**wrong)


def test_levels_that_would_overflow_are_refused_with_their_name():
    problem = bench_problem(0)
    huge = problem.channels.mapped(lambda path: Cascade(1e200 * path.direct, path.reflected))
    for name, channels in [
        ("A user's signal", replace(problem.channels, users=huge.users)),
        ("The echo", replace(problem.channels, target=huge.target)),
        ("The self-interference", bench_problem(0, leak=1e15).channels),
    ]:
        with pytest.raises(InputError, match=f"{name} would be .* dB above the noise"):
            solve(replace(problem, channels=channels), JOINT)
