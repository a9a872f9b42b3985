"""The structured sub-solvers against cvxpy's optima."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.design.paper import schemes
from controller.design.paper.schemes import FAST, solve_paper
from controller.design.paper.subproblems import Floor, Quadratic, Subsolvers
from controller.design.paper.with_cvxpy import CVXPY
from controller.model.scenario import complex_normal
from tests.controller.design.paper.problems import CRB, SNR, drawn

SEEDS = st.integers(0, 2**32 - 1)
few = settings(max_examples=20)


def precoder_cost(rng, antennas, users):
    """A cost as fractional programming gives it: singular for K < M, and with no pull on the radar's columns."""
    factor = complex_normal(rng, users, antennas) * 10 ** rng.uniform(-1, 1.5)
    linear = np.zeros((antennas, users + antennas), dtype=complex)
    linear[:, :users] = factor.conj().T * 10 ** rng.uniform(-1, 1.5)
    return Quadratic(factor, linear)


def assert_same_optimum(fast, reference):
    assert fast == pytest.approx(reference, rel=1e-5, abs=1e-5)


@few
@given(SEEDS, st.integers(1, 5), st.integers(1, 5), st.sampled_from(["none", "flat", "curved"]))
def test_the_floored_precoder_is_cvxpys(seed, antennas, users, kind):
    rng = np.random.default_rng(seed)
    cost, floor = precoder_cost(rng, antennas, users), None
    if kind != "none":
        slope, curve = complex_normal(rng, 2, *cost.linear.shape)
        floor = Floor(slope, 0.0, 3 * curve if kind == "curved" else None)
        inside = slope - (curve * np.vdot(curve, slope) / np.vdot(curve, curve) if kind == "curved" else 0)
        floor = Floor(
            slope, rng.uniform(-0.2, 0.95) * floor.slack(inside / np.linalg.norm(inside)), floor.curve
        )

    found = FAST.floored_precoder(cost, floor)

    assert np.linalg.norm(found) <= 1 + 1e-8
    assert floor is None or floor.slack(found) >= -1e-8
    assert_same_optimum(cost.at(found), cost.at(CVXPY.floored_precoder(cost, floor)))


@few
@given(SEEDS, st.integers(1, 12), st.integers(1, 20), st.floats(-5, 2), st.booleans())
def test_the_relaxed_phases_are_cvxpys(seed, rank, elements, log_penalty, floored):
    rng = np.random.default_rng(seed)
    cost = Quadratic(complex_normal(rng, rank, elements), 3 * complex_normal(rng, elements))
    anchor, slope = complex_normal(rng, 2, elements)
    floor = Floor(slope, rng.uniform(-0.3, 0.99) * np.abs(slope).sum()) if floored else None
    arguments = cost, floor, anchor, 10**log_penalty

    def objective(phases):
        return 10**log_penalty * cost.at(phases) + np.linalg.norm(phases - anchor) ** 2 / 2

    found = FAST.relaxed_phases(*arguments)

    assert np.abs(found).max() <= 1 + 1e-12
    assert floor is None or floor.slack(found) >= -1e-6
    assert_same_optimum(objective(found), objective(CVXPY.relaxed_phases(*arguments)))


@few
@given(SEEDS, st.floats(-2, 0.3), st.floats(-6, 0), st.floats(-1, 0.7))
def test_the_nearest_information_is_the_sdps(seed, log_spread, log_ratio, log_tightness):
    rng = np.random.default_rng(seed)
    wanted = np.array([1, 0, 0, 1, 0, 1]) + 10**log_spread * complex_normal(rng, 6)
    wanted[5] = max(wanted[5].real, 0.1)
    axes = np.linalg.qr(rng.standard_normal((2, 2))).Q
    weight = 10**log_tightness * axes * [1, 10**log_ratio] @ axes.T

    found = FAST.nearest_information(wanted, weight)

    np.testing.assert_allclose(found, CVXPY.nearest_information(wanted, weight), atol=2e-3)


@few
@given(SEEDS, st.integers(1, 5), st.integers(1, 5))
def test_the_penalised_precoder_is_cvxpys(seed, antennas, users):
    rng = np.random.default_rng(seed)
    cost = precoder_cost(rng, antennas, users)
    cost = Quadratic(cost.factor, cost.linear + complex_normal(rng, *cost.linear.shape))
    directions = complex_normal(rng, 12, *cost.linear.shape) * 10 ** rng.uniform(-1, 1)

    def objective(precoder):
        return cost.at(precoder) + sum(abs(np.vdot(direction, precoder)) ** 2 for direction in directions)

    found = FAST.penalised_precoder(cost, directions)

    assert np.linalg.norm(found) <= 1 + 1e-8
    assert_same_optimum(objective(found), objective(CVXPY.penalised_precoder(cost, directions)))


@pytest.mark.parametrize("solvers", [FAST, CVXPY], ids=["fast", "cvxpy"])
def test_a_floor_out_of_reach_gives_no_solution(solvers):
    rng = np.random.default_rng(0)
    cost = precoder_cost(rng, 3, 2)
    slope, curve = complex_normal(rng, 2, 3, 5)
    level = 1.01 * np.linalg.norm(slope)
    in_phases = Quadratic(slope, slope[0])

    assert solvers.floored_precoder(cost, Floor(slope, level)) is None
    assert solvers.floored_precoder(cost, Floor(slope, level, curve)) is None
    assert (
        solvers.relaxed_phases(in_phases, Floor(slope[1], 1.01 * abs(slope[1]).sum()), slope[2], 1.0) is None
    )


@pytest.mark.parametrize("leak_db", [None, -115])
@pytest.mark.parametrize("requirement", [SNR, CRB], ids=["algorithm1", "algorithm2"])
def test_an_algorithm_takes_the_same_path_with_either_kind(requirement, leak_db, monkeypatch):
    for module in ("algorithm1", "algorithm2"):
        monkeypatch.setattr(f"controller.design.paper.{module}.MAX_ITERATIONS", 10)
    problem = drawn(requirement, leak_db=leak_db)
    fast = solve_paper(problem)
    monkeypatch.setattr(schemes, "FAST", Subsolvers(*[None] * len(fields(Subsolvers))))

    reference = solve_paper(problem, subsolver="cvxpy")

    assert fast.history[-1] > fast.history[0] + 1
    np.testing.assert_allclose(fast.history, reference.history, rtol=5e-3)
