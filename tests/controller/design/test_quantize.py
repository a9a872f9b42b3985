import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.design.quantize import nearest_states, neighbouring_states
from controller.design.solve import refit, solve
from controller.errors import InfeasibleError
from controller.model.problem import Board, MinSnr, ideal_states
from tests.controller.design.scenes import PAPER, audit, paper_problem


@given(bits=st.integers(1, 8), seed=st.integers(0, 999))
def test_rounding_to_ideal_states_errs_by_at_most_half_a_step(bits, seed):
    phases, table = np.exp(2j * np.pi * np.random.default_rng(seed).random(50)), ideal_states(bits)
    errors = np.angle(table[nearest_states(phases, table)] / phases)
    assert np.abs(errors).max() <= np.pi / 2**bits + 1e-12


def test_rounding_counts_amplitude_as_well_as_phase():
    assert nearest_states(np.array([1 + 0j]), np.array([0.1, np.exp(0.5j)])) == [1]


def test_a_states_neighbours_are_the_nearest_that_differ_from_it():
    assert {1, 7} < set(neighbouring_states(ideal_states(3))[0])
    assert neighbouring_states(np.array([1, 1, -1]) + 0j)[:, 0].tolist() == [2, 2, 0]


def test_the_papers_method_moves_elements_where_the_nearest_states_leave_no_feasible_precoder():
    problem, board = paper_problem(0, 64, MinSnr(18.5)), Board(ideal_states(1))
    nearest = np.sign(solve(problem, PAPER).phases.real)
    with pytest.raises(InfeasibleError):
        refit(problem, nearest, PAPER)
    audit(problem, solve(problem, PAPER, board), board)
