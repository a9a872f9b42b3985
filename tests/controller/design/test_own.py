"""A user's own design function behind the `Designer` seam."""

import functools
import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest

from controller.config.designers import designer_for
from controller.config.loading import load_config
from controller.design.solve import refit, solve
from controller.errors import DesignerError, InfeasibleError, InputError
from controller.model.channels import Channels
from controller.model.problem import Board, MinSnr, ideal_states
from controller.model.scenario import complex_normal
from tests.controller.design.scenes import IDEAL, JOINT, UNEQUAL, audit, bench_problem, drifted

PROBLEM = bench_problem(0)
RNG = np.random.default_rng(0)
W = complex_normal(RNG, 3, 5)
W *= 0.9 * np.sqrt(PROBLEM.power_w) / np.linalg.norm(W)
PHI = np.exp(2j * np.pi * RNG.random(6))
U = complex_normal(RNG, 15)


def own(function, **settings):
    values = {f"design.{key}": value for key, value in settings.items()}
    return designer_for(load_config("paper", values=values), function)


def giving(*arrays, **settings):
    return own(lambda problem: arrays, **settings)


def snr_by_hand(taps):
    radar, echo = PROBLEM.radar, (PROBLEM.channels.target.echo(PHI) @ W).ravel(order="F")
    gain = abs(np.vdot(taps, echo)) ** 2 / np.vdot(taps, taps).real
    return gain * radar.samples * radar.target_gain / radar.noise_power_w


def test_without_a_function_the_designer_is_the_configs_solver():
    designer = designer_for(load_config("paper", values={"design.method": "joint", "run.seed": 0}))
    design = designer.design(PROBLEM, Board(UNEQUAL))
    assert (designer.name, designer.given) == ("joint", False)
    assert design.sum_rate == solve(PROBLEM, JOINT, Board(UNEQUAL)).sum_rate
    later = drifted(PROBLEM, 1, 0.2)
    audit(later, designer.refit(later, design), Board(UNEQUAL))


def test_a_design_is_kept_exactly_as_given_also_after_fresh_pilots():
    designer = giving(W, PHI)
    design = designer.design(PROBLEM, IDEAL)
    np.testing.assert_array_equal(design.precoder, W)
    np.testing.assert_array_equal(design.phases, PHI)
    audit(PROBLEM, design)
    assert designer.given and not (design.notes or design.filter_given or design.misses_bound)
    assert designer.refit(drifted(PROBLEM, 1, 0.2), design) is design


@pytest.mark.parametrize("taps", [U, 1e-200 * U[:, None], U.reshape(3, 5, order="F")])
def test_a_given_filter_sets_the_predicted_snr(taps):
    design = giving(W, PHI, taps).design(PROBLEM, IDEAL)
    assert design.filter_given
    assert design.performance.radar_snr == pytest.approx(snr_by_hand(U))
    np.testing.assert_allclose(design.receive_filter, U / np.linalg.norm(U))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((W[:, :2], PHI), r"(?s)W should be 3×5.*got 3×2.*Append"),
        ((W.T, PHI), "Transpose"),
        ((1.2 * W, PHI), "too much power"),
        ((1e200 * W, PHI), "too much power"),
        ((0 * W, PHI), "all zeros"),
        ((W * np.nan, PHI), "W holds NaN"),
        ((None, PHI), "W should be an array of numbers, got None"),
        (([[1, 2], [3]], PHI), "W cannot be read"),
        ((W, PHI[:5]), "vector of 6"),
        ((W, np.diag(PHI)), "diagonal"),
        ((W, PHI.reshape(2, 3)), "row by row"),
        ((W, PHI[:3]), "each group"),
        ((W, np.append(PHI[:5], np.inf)), "phi holds NaN or infinity in 1 of 6"),
        ((W, np.angle(PHI)), "angles or state numbers"),
        ((W, [0, 0, 1, 1, 0, 0]), "angles or state numbers"),
        ((W, PHI, U[:3]), "u should have"),
        ((W, PHI, 0 * U), "u is all zeros"),
        ((W,), r"should return \(W, phi\)"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(arrays, message):
    with pytest.raises(InputError, match=message):
        giving(*arrays).design(PROBLEM, Board(UNEQUAL, np.arange(6) // 2))


def test_full_power_in_single_precision_is_not_too_much_and_needs_no_note():
    full, board = W * np.sqrt(PROBLEM.power_w * (1 + 2e-7)) / np.linalg.norm(W), Board(UNEQUAL)
    design = giving(full.astype("c8"), UNEQUAL[[0, 1] * 3].astype("c8")).design(PROBLEM, board)
    assert design.notes == () and design.states.tolist() == [0, 1] * 3


@pytest.mark.parametrize("table", [UNEQUAL, ideal_states(2)])
def test_phi_is_rounded_to_the_nearest_pattern_that_the_board_can_take(table):
    groups = np.array([0, 0, 1, 2, 2, 2])
    design = giving(W, PHI).design(PROBLEM, Board(table, groups))
    patterns = table[np.array(list(itertools.product(range(len(table)), repeat=3)))][:, groups]
    np.testing.assert_array_equal(design.phases, patterns[np.linalg.norm(patterns - PHI, axis=1).argmin()])
    np.testing.assert_array_equal(design.precoder, W)
    audit(PROBLEM, design, Board(table))
    assert "within 2 of 3 groups" in design.notes[0] and "rounded" in design.notes[1]
    assert design.stages["continuous"].sum_rate == pytest.approx(
        giving(W, PHI).design(PROBLEM, IDEAL).sum_rate
    )


def test_an_ideal_surface_never_amplifies():
    design = giving(W, 3 * PHI).design(PROBLEM, IDEAL)
    np.testing.assert_allclose(design.phases, PHI)
    assert "unit modulus" in design.notes[0] and "continuous" not in design.stages


@pytest.mark.parametrize(("above", "margin_db", "missed"), [(0.9, 0, False), (1.5, 0, True), (1.5, 3, False)])
def test_a_missed_bound_is_marked_and_a_missed_margin_is_not(above, margin_db, missed):
    reached = giving(W, PHI).design(PROBLEM, IDEAL).performance.radar_snr
    problem = replace(PROBLEM, requirement=MinSnr(above * reached))
    assert giving(W, PHI, margin_db=margin_db).design(problem, IDEAL).misses_bound is missed


def test_a_refit_that_is_asked_for_keeps_only_phi():
    designer, later = giving(W, PHI, U, refit=True), drifted(PROBLEM, 1, 0.2)
    design = designer.refit(later, designer.design(PROBLEM, IDEAL))
    np.testing.assert_array_equal(design.phases, PHI)
    assert design.sum_rate == pytest.approx(refit(later, PHI, JOINT).sum_rate, rel=1e-3)
    assert not design.filter_given


def test_a_refit_that_cannot_meet_the_bound_leaves_the_design_to_be_measured():
    design = giving(W, PHI, refit=True).design(replace(PROBLEM, requirement=MinSnr(1e9)), IDEAL)
    np.testing.assert_array_equal(design.precoder, W)
    assert design.misses_bound and "not refitted" in design.notes[0]


def test_the_function_cannot_spoil_the_callers_arrays():
    problem, board = bench_problem(0, leak=0.1), Board(UNEQUAL.copy(), np.arange(6))
    expected, mine = giving(W, PHI).design(problem, board), W.copy()

    def spoiling(asked):
        channels = asked.channels
        paths = [*channels.users, channels.target.transmit, channels.target.receive, channels.bearing.receive]
        arrays = [asked.states, asked.groups, asked.user_noise_w, channels.self_interference]
        for array in arrays + [part for path in paths for part in (path.direct, path.reflected)]:
            array[...] = 0
        return mine, PHI

    design = own(spoiling).design(problem, board)
    mine[...] = 0
    audit(bench_problem(0, leak=0.1), design, Board(UNEQUAL))
    assert (design.sum_rate, design.performance.crb) == (expected.sum_rate, expected.performance.crb)


def test_a_plain_link_needs_no_filter():
    problem = replace(PROBLEM, channels=Channels(PROBLEM.channels.users))
    assert giving(W, PHI, U).design(problem, IDEAL).receive_filter is None


@pytest.mark.parametrize("fault", [lambda: 1 / 0, sys.exit, lambda: np.load("no-such-weights.npy")])
def test_an_exception_carries_the_users_frames_and_none_of_ours(fault):
    def mine(problem, unused):
        fault()

    with pytest.raises(DesignerError, match=r"(?s)designer mine raised.*in mine\n +fault\(\)") as caught:
        own(functools.partial(mine, unused=1)).design(PROBLEM, IDEAL)
    assert "user_function.py" not in str(caught.value) and caught.value.__cause__ is not None


def test_a_function_may_say_that_it_has_no_design():
    def mine(problem):
        raise InfeasibleError("mine found none")

    with pytest.raises(InfeasibleError, match="mine found none"):
        own(mine).design(PROBLEM, IDEAL)
