import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from controller.design.result import evaluate
from controller.design.solve import refit, solve
from controller.errors import InfeasibleError
from controller.model.channels import Cascade, Target
from controller.model.problem import MaxCrb, MinSnr
from controller.model.scenario import complex_normal
from tests.controller.design.joint.reference import reference_cases
from tests.controller.design.scenes import (
    JOINT,
    audit,
    bench_problem,
    best_sensing,
    beyond_reach,
    binding,
    demanding,
    drifted,
    paper_problem,
    sensing,
)


@pytest.mark.parametrize(
    "name", ["snr7db_n24", "snr7db_n48", "snr10db_n49", "crb020_n24", "crb020_n49", "crb005_n49"]
)
def test_the_mean_rate_reaches_the_reference(reference_data, name):
    problems, reference = reference_cases(reference_data, name)
    designs = [solve(problem, JOINT) for problem in problems]
    for problem, design in zip(problems, designs, strict=True):
        audit(problem, design)
    assert np.mean([design.sum_rate for design in designs]) >= 0.985 * reference.mean()


def test_the_default_effort_does_as_well_as_many_starts_on_fresh_draws():
    problems = [paper_problem(seed, 24) for seed in range(8)]
    usual = sum(solve(problem, JOINT).sum_rate for problem in problems)
    thorough = sum(solve(problem, replace(JOINT, starts=24, seed=9)).sum_rate for problem in problems)
    assert usual >= 0.985 * thorough


@pytest.mark.parametrize(("kind", "leak"), [(MinSnr, 0.0), (MinSnr, 1.0), (MaxCrb, 0.0), (MaxCrb, 1.0)])
def test_a_general_solver_with_every_radar_beam_finds_nothing_better_nearby(kind, leak):
    problem = binding(bench_problem(3, elements=4, leak=leak), kind)
    design, rng = solve(problem, JOINT), np.random.default_rng(0)
    bound = problem.requirement.ratio if kind is MinSnr else problem.requirement.rad2

    def unpacked(x):
        W = x[:-4].copy().view(complex).reshape(design.precoder.shape)
        return W * math.sqrt(problem.power_w) / np.linalg.norm(W), np.exp(1j * x[-4:])

    def margin(x):
        return math.log(sensing(problem, *unpacked(x), kind) / bound) * (1 if kind is MinSnr else -1)

    start = np.append(design.precoder.view(float), np.angle(design.phases))
    found = minimize(
        lambda x: -evaluate(problem, *unpacked(x)).sum_rate,
        start + 0.02 * rng.standard_normal(start.size),
        method="SLSQP",
        constraints={"type": "ineq", "fun": margin},
        options={"maxiter": 40},
    )
    assert 0 <= margin(start) < 1e-3
    assert margin(found.x) > -1e-4
    assert -found.fun == pytest.approx(design.sum_rate, rel=2e-3)


@pytest.mark.parametrize("users", [1, 3, 8])
@pytest.mark.parametrize("quieter", [1, 1e-6])
def test_one_antenna_serves_the_best_user_alone_with_every_path_in_phase(users, quieter):
    problem = bench_problem(0, antennas=1, users=users, elements=20)
    problem = replace(problem, user_noise_w=quieter * problem.user_noise_w)
    amplitudes = [np.abs(user.direct).sum() + np.abs(user.reflected).sum() for user in problem.channels.users]
    capacity = math.log2(1 + problem.power_w * max(np.square(amplitudes) / problem.noise_powers_w))
    assert solve(problem, JOINT).sum_rate == pytest.approx(capacity, rel=1e-5)


@pytest.mark.parametrize("share", [0.5, 0.99, 0.9999])
def test_a_refit_for_one_user_matches_the_semidefinite_programme(share):
    import cvxpy

    problem, phases = bench_problem(5, antennas=4, users=1), complex_normal(np.random.default_rng(1), 6)
    target, radar = problem.channels.target, problem.radar
    h, t, r = problem.channels.users[0].at(phases), target.transmit.at(phases), target.receive.at(phases)
    gain = radar.samples * radar.target_gain * np.linalg.norm(r) ** 2 / radar.noise_power_w
    most = problem.power_w * np.linalg.norm(t) ** 2
    R = cvxpy.Variable((4, 4), hermitian=True)
    limits = [
        R >> 0,
        cvxpy.real(cvxpy.trace(R)) <= problem.power_w,
        cvxpy.real(t @ R @ t.conj()) >= share * most,
    ]
    power = cvxpy.Problem(cvxpy.Maximize(cvxpy.real(h @ R @ h.conj())), limits).solve(cvxpy.SCS, eps=1e-8)

    problem = demanding(problem, MinSnr, gain * most, share)
    design = refit(problem, phases, JOINT)

    audit(problem, design, board=None)
    np.testing.assert_array_equal(design.phases, phases)
    assert design.sum_rate == pytest.approx(math.log2(1 + power / problem.noise_powers_w[0]), rel=1e-3)
    with pytest.raises(InfeasibleError) as caught:
        refit(beyond_reach(problem, MinSnr), phases, JOINT)
    assert caught.value.best == pytest.approx(gain * most, rel=1e-5)


@given(
    seed=st.integers(0, 999),
    users=st.integers(1, 5),
    kind=st.sampled_from([MinSnr, MaxCrb]),
    leak=st.sampled_from([0.0, 3.0]),
    share=st.sampled_from([0.01, 0.7, 0.999]),
)
def test_a_refit_is_feasible_whenever_some_precoder_is(seed, users, kind, leak, share):
    problem, rng = bench_problem(seed, users=users, leak=leak), np.random.default_rng(seed)
    phases = complex_normal(rng, 6)
    with pytest.raises(InfeasibleError) as caught:
        refit(beyond_reach(problem, kind), phases, JOINT)
    problem = demanding(problem, kind, caught.value.best, share)
    audit(problem, refit(problem, phases, JOINT, complex_normal(rng, 3, users + 3)), board=None)


@pytest.mark.parametrize("kind", [MinSnr, MaxCrb])
@pytest.mark.parametrize(
    "odd",
    [
        {"users": 6},
        {"users": 1},
        {"direct": 0.0},
        {"rank_one": True},
        {"leak": 10.0},
        {"leak": 10.0, "printed": True},
    ],
    ids=str,
)
def test_awkward_channels_get_a_design_that_serves_somebody(odd, kind):
    problem = bench_problem(2, **odd)
    if kind is MaxCrb and odd == {"direct": 0.0}:
        with pytest.raises(InfeasibleError, match="cannot both be identified"):
            solve(replace(problem, requirement=MaxCrb(1.0)), JOINT)
        return
    problem = binding(problem, kind)
    design = solve(problem, JOINT)
    audit(problem, design)
    assert design.sum_rate > 1


def test_one_antenna_can_detect_but_not_find_two_angles():
    problem = bench_problem(2, antennas=1)
    detecting = binding(problem, MinSnr)
    audit(detecting, solve(detecting, JOINT))
    with pytest.raises(InfeasibleError, match="cannot both be identified"):
        solve(replace(problem, requirement=MaxCrb(1.0)), JOINT)


def test_channels_of_nothing_give_no_rate_and_no_echo():
    problem = bench_problem(0)
    problem = replace(
        problem, channels=problem.channels.mapped(lambda p: Cascade(0 * p.direct, 0 * p.reflected))
    )
    design = solve(problem, JOINT)
    audit(problem, design)
    assert design.sum_rate == 0
    assert best_sensing(problem, MinSnr) == 0


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_rate_does_not_depend_on_the_units(scale):
    problem = binding(bench_problem(4), MinSnr)
    scaled = problem.channels.mapped(lambda path: Cascade(scale * path.direct, scale * path.reflected))
    rescaled = replace(
        problem,
        channels=replace(scaled, target=Target(scaled.target.transmit, problem.channels.target.receive)),
        power_w=problem.power_w / scale,
        user_noise_w=problem.user_noise_w * scale,
        radar=replace(problem.radar, noise_power_w=problem.radar.noise_power_w * scale),
    )
    assert solve(rescaled, JOINT).sum_rate == pytest.approx(solve(problem, JOINT).sum_rate, rel=1e-3)


def test_every_user_is_served_at_a_hundred_decibels():
    problem = binding(replace(bench_problem(1, antennas=6, users=4), user_noise_w=1e-9), MaxCrb, share=0.01)
    assert solve(problem, JOINT).performance.sinr.min() > 1e8


@pytest.mark.parametrize("kind", [MinSnr, MaxCrb])
def test_the_best_value_reported_can_be_asked_for_and_not_much_more(kind):
    problem = paper_problem(0, 24)
    best = best_sensing(problem, kind)
    within = demanding(problem, kind, best, 0.99)
    audit(within, solve(within, JOINT))
    with pytest.raises(InfeasibleError, match="the best found is") as caught:
        solve(demanding(problem, kind, best, 1.05), JOINT)
    assert caught.value.best == pytest.approx(best, rel=0.01)


def test_a_warm_start_follows_a_drift_without_a_jump_or_a_loss():
    for seed in range(4):
        earlier = solve(paper_problem(seed), JOINT)
        later = drifted(paper_problem(seed), seed, 0.02)
        warm = solve(later, JOINT, start=earlier)
        audit(later, warm)
        assert warm.sum_rate >= 0.995 * solve(later, JOINT).sum_rate
        assert np.abs(np.vdot(warm.phases, earlier.phases)) > 0.97 * 48


def test_a_start_from_other_channels_still_gives_a_good_design():
    problem = paper_problem(1)
    design = solve(problem, JOINT, start=solve(paper_problem(2), JOINT))
    audit(problem, design)
    assert design.sum_rate >= 0.95 * solve(problem, JOINT).sum_rate


def test_a_seed_fixes_every_digit():
    first, again, other = (solve(paper_problem(0), replace(JOINT, seed=seed)) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.precoder, again.precoder)
    np.testing.assert_array_equal(first.phases, again.phases)
    assert not np.array_equal(first.phases, other.phases)
