"""The algorithms and baselines from a problem to a design."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from controller.design.paper.scaled import Scaled
from controller.design.paper.schemes import refit_paper, solve_paper
from controller.design.paper.size import MAX_LIFTED_ELEMENTS
from controller.design.paper.start import paper_start
from controller.design.result import evaluate
from controller.errors import InfeasibleError, InputError
from controller.model.arrays import Grid
from controller.model.channels import Cascade, Channels, Target
from controller.model.fisher import echo_slopes
from controller.model.metrics import radar_snr
from controller.model.problem import MaxCrb, MinSnr, Problem, Radar
from controller.model.scenario import Scenario
from tests.controller.design.paper.problems import CRB, SNR, drawn, on_a_bench

both_bounds = pytest.mark.parametrize("requirement", [SNR, CRB], ids=["snr", "crb"])


def assert_sound(problem, design):
    """Check a design by the model's metrics, with none of the slack that the solver is allowed."""
    performance = evaluate(problem, design.precoder, design.phases)
    assert np.isfinite(performance.sinr).all()
    assert np.linalg.norm(design.precoder) ** 2 <= problem.power_w * (1 + 1e-12)
    if isinstance(problem.requirement, MinSnr):
        heard = radar_snr(
            problem.channels, design.precoder, design.phases, problem.radar, design.receive_filter
        )
        assert heard >= problem.requirement.ratio
    if isinstance(problem.requirement, MaxCrb):
        assert performance.crb <= problem.requirement.rad2
    assert design.history
    assert np.isfinite(design.history).all()
    assert design.stop_reason


@pytest.mark.parametrize("leak_db", [None, -120])
@both_bounds
def test_the_schemes_meet_the_bound_and_rank_as_in_the_paper(requirement, leak_db):
    problem = on_a_bench(drawn(requirement, dbm=33.5, leak_db=leak_db))
    designs = [solve_paper(problem, scheme) for scheme in ("separate", "bf_only", "proposed")]
    free = solve_paper(problem, "comm_only")

    for design in designs:
        assert_sound(problem, design)
        np.testing.assert_allclose(np.abs(design.phases), 1, atol=1e-12)
    assert not free.performance.meets(requirement)
    assert (np.diff([design.sum_rate for design in (*designs, free)]) > 0).all()


@pytest.mark.parametrize(
    ("requirement", "elements", "dbm", "least"),
    [(MinSnr(10**0.7), 48, 32, 24.0), (MaxCrb(0.02), 64, 32, 32.0), (MaxCrb(0.005), 49, 30, 20.0)],
)
def test_a_few_draws_of_the_papers_scenario_reach_its_rates(requirement, elements, dbm, least):
    rates = [solve_paper(drawn(requirement, seed, 6, 4, elements, dbm)).sum_rate for seed in range(3)]

    assert np.mean(rates) >= least


def test_algorithm_2_moves_the_phases_far_and_gains_by_it():
    gains = []
    for seed, leak_db in enumerate([None, None, -110]):
        problem = drawn(CRB, seed, 6, 4, 48, leak_db=leak_db)
        start, design = paper_start(Scaled.of(problem)).phases, solve_paper(problem)
        assert np.abs(np.angle(design.phases / start)).mean() > 0.2
        gains.append(design.sum_rate - refit_paper(problem, start).sum_rate)

    assert np.mean(gains) > 3


@pytest.mark.parametrize(("requirement", "published"), [(MinSnr(4.0), 3.95), (MaxCrb(0.02), 5.21)])
def test_separate_lands_on_its_published_curve(requirement, published):
    rates = [solve_paper(drawn(requirement, seed, 6, 4, 49, 30), "separate").sum_rate for seed in range(16)]

    assert np.mean(rates) == pytest.approx(published, abs=0.5)


def least_radar_power(problem, phases):
    """The SDP in the covariance, for the least power that meets the CRB bound."""
    radar, target = problem.radar, problem.channels.target
    echo = target.echo(phases)
    slopes = np.array([*echo_slopes(target, phases), echo, 1j * echo])
    slopes *= np.sqrt(2 * radar.samples * problem.requirement.rad2 / radar.noise_power_w)
    covariance, j = cp.Variable(echo.shape, hermitian=True), cp.Variable((2, 2), symmetric=True)
    fisher = cp.bmat([[cp.real(cp.trace(a.conj().T @ b @ covariance)) for b in slopes] for a in slopes])
    lifted = np.eye(4, 2)
    constraints = [covariance >> 0, fisher - lifted @ j @ lifted.T >> 0, cp.tr_inv(j) <= 1]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(covariance))), constraints).solve(solver=cp.CLARABEL)


def test_separate_gives_the_radar_the_least_power_that_meets_the_crb():
    problem = drawn(CRB)

    design = solve_paper(problem, "separate")

    spent = np.linalg.norm(design.precoder[:, 2:]) ** 2
    assert spent == pytest.approx(least_radar_power(problem, design.phases), rel=1e-3)


def test_the_printed_sinr_promises_more_than_the_physical_one_gives():
    physical = drawn(SNR, leak_db=-115)
    printed = replace(physical, radar=Radar(printed_si=True))

    design = solve_paper(printed)

    assert_sound(printed, design)
    assert evaluate(physical, design.precoder, design.phases).radar_snr < SNR.ratio
    assert_sound(physical, solve_paper(physical))


@both_bounds
def test_the_design_does_not_depend_on_the_units(requirement):
    problem = drawn(requirement)
    users = tuple(user.scaled(gain) for user, gain in zip(problem.channels.users, (1e-6, 1e4), strict=True))
    channels = replace(problem.channels.mapped(lambda part: part.scaled(1e-3)), users=users)
    noise_w = np.array([1e-19, 1e1])
    other = Problem(channels, problem.power_w * 1e5, requirement, noise_w, Radar(1e-7, target_gain=1e12))

    assert solve_paper(other).sum_rate == pytest.approx(solve_paper(problem).sum_rate, rel=1e-3)


def test_one_user_and_one_antenna_get_every_path_in_phase():
    problem = drawn(None, antennas=1, users=1)
    (user,) = problem.channels.users
    amplitude = abs(user.direct[0]) + np.abs(user.reflected).sum()
    alone = replace(problem.channels, target=problem.channels.mapped(lambda part: part.scaled(0)).target)

    rate = solve_paper(replace(problem, channels=alone)).sum_rate

    assert rate == pytest.approx(np.log2(1 + problem.power_w * amplitude**2 / 1e-12), rel=1e-5)


@pytest.mark.parametrize("scheme", ["proposed", "bf_only", "separate"])
def test_an_unreachable_snr_reports_the_best_that_there_is(scheme):
    problem = drawn(MinSnr(1e6), antennas=1)
    echo = problem.channels.target.transmit
    best = 1024 * problem.power_w * (abs(echo.direct[0]) + np.abs(echo.reflected).sum()) ** 4 / 1e-12

    with pytest.raises(InfeasibleError, match="the best found is") as caught:
        solve_paper(problem, scheme)

    assert caught.value.best == pytest.approx(best, rel=0.02 if scheme == "bf_only" else 1e-5)


@pytest.mark.parametrize("leak_db", [None, -125])
@pytest.mark.parametrize(("kind", "absurd", "eased"), [(MinSnr, 1e9, 0.99), (MaxCrb, 1e-9, 1.01)])
def test_a_bound_just_short_of_the_best_reported_is_met(kind, absurd, eased, leak_db):
    problem = on_a_bench(drawn(kind(absurd), elements=8, leak_db=leak_db))
    with pytest.raises(InfeasibleError) as caught:
        solve_paper(problem)
    problem = replace(problem, requirement=kind(eased * caught.value.best))

    design = solve_paper(problem)

    assert_sound(problem, design)
    assert design.sum_rate > 1


def changed(change):
    return drawn(None).channels.mapped(change)


AWKWARD = {
    "more users than antennas": lambda: drawn(None, antennas=2, users=5).channels,
    "one user": lambda: drawn(None, users=1).channels,
    "one antenna": lambda: drawn(None, antennas=1).channels,
    "one element": lambda: drawn(None, elements=1).channels,
    "blocked": lambda: changed(lambda part: Cascade(0 * part.direct, 5 * part.reflected)),
    "no surface": lambda: changed(lambda part: Cascade(part.direct, 0 * part.reflected)),
    "rank-one G": lambda: Scenario(rician_factor_db=400).draw(
        np.random.default_rng(0), Grid(1, 4), Grid(1, 16), 2
    ),
    "deaf users": lambda: replace(drawn(None).channels, users=changed(lambda part: part.scaled(0)).users),
    "no channels": lambda: changed(lambda part: part.scaled(0)),
}
UNIDENTIFIABLE = {"one antenna", "one element", "blocked", "no surface", "no channels"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("requirement", [None, MinSnr(0.5), MaxCrb(5.0)], ids=["free", "snr", "crb"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_channels_give_a_design_or_a_clear_refusal(name, requirement):
    problem = Problem(AWKWARD[name](), 10.0, requirement)
    hopeless = (
        name in UNIDENTIFIABLE if isinstance(requirement, MaxCrb) else requirement and name == "no channels"
    )

    for scheme in ("proposed", "bf_only", "separate"):
        if hopeless:
            with pytest.raises(InfeasibleError, match=r"cannot both be identified|the best found is -inf"):
                solve_paper(problem, scheme)
            continue
        design = solve_paper(problem, scheme)
        assert_sound(problem, design)
        assert design.sum_rate > 1 or name in ("deaf users", "no channels")
    if not hopeless:
        assert_sound(problem, refit_paper(problem, design.phases))


def test_a_user_orthogonal_to_the_first_beam_is_served():
    users = tuple(Cascade(direct, np.zeros((1, 2))) for direct in 1e-5 * np.diag([1.0, 0.9]))

    design = solve_paper(Problem(Channels(users, Target(users[0], users[0])), 1.0))

    assert design.performance.sinr.min() > 10


def test_of_two_users_with_one_channel_only_one_is_served():
    problem = drawn(None)
    twins = replace(problem, channels=replace(problem.channels, users=2 * problem.channels.users[:1]))

    design = solve_paper(twins)

    assert min(design.sum_rate, refit_paper(twins, design.phases).sum_rate) > 10


@both_bounds
def test_a_warm_start_is_never_made_worse_and_an_infeasible_one_is_mended(requirement):
    problem = drawn(requirement)
    first, free = solve_paper(problem), solve_paper(problem, "comm_only")

    assert solve_paper(problem, start=first).sum_rate >= first.sum_rate - 1e-9
    assert not free.performance.meets(requirement)
    assert_sound(problem, solve_paper(problem, start=free))


def water_filled_zero_forcing(problem, phases):
    users = problem.channels.user_matrix(phases) / np.sqrt(problem.noise_powers_w)[:, None]
    floors = np.linalg.norm(np.linalg.pinv(users), axis=0) ** 2
    return np.log2((problem.power_w + floors.sum()) / len(floors) / floors).sum()


def one_bit(problem):
    """A pattern for the target, on a board whose two states reflect unequally."""
    return np.where(
        solve_paper(replace(problem, requirement=None), "separate").phases.real > 0, 0.9, -0.6 + 0.1j
    )


@pytest.mark.parametrize("leak_db", [None, -135])
@both_bounds
def test_a_refit_at_a_benchs_snr_keeps_the_phases_and_reaches_zero_forcing(requirement, leak_db):
    problem = on_a_bench(drawn(requirement, dbm=60, leak_db=leak_db))
    phases = one_bit(problem)

    design = refit_paper(problem, phases)

    assert_sound(problem, design)
    np.testing.assert_array_equal(design.phases, phases)
    assert design.sum_rate >= water_filled_zero_forcing(problem, phases) - 0.01


@pytest.mark.parametrize("share", [0.5, 0.95])
def test_a_refit_for_one_user_at_high_snr_is_the_known_optimum(share):
    problem = on_a_bench(drawn(None, seed=3, users=1, elements=4, dbm=60))
    phases, target = one_bit(problem), problem.channels.target
    user, sent, heard = (
        part.at(phases) for part in (*problem.channels.users, target.transmit, target.receive)
    )
    most = 1024 * 0.25 * problem.power_w * (np.linalg.norm(sent) * np.linalg.norm(heard)) ** 2 / 1e-12
    # The best beam lies between the two channels, as near to the user's as the bound allows.
    apart = np.arccos(abs(np.vdot(user, sent)) / np.linalg.norm(user) / np.linalg.norm(sent))
    gain = np.cos(apart - np.arccos(np.sqrt(share))) ** 2 * np.linalg.norm(user) ** 2

    design = refit_paper(replace(problem, requirement=MinSnr(share * most)), phases)

    assert apart > np.arccos(np.sqrt(share))
    assert design.performance.sinr[0] == pytest.approx(
        problem.power_w * gain / problem.noise_powers_w[0], rel=0.02
    )


def test_a_refit_meets_a_crb_bound_just_when_the_sdp_can():
    problem = drawn(CRB)
    phases = one_bit(problem)
    least = least_radar_power(problem, phases)
    enough = replace(problem, power_w=1.01 * least)

    assert_sound(enough, refit_paper(enough, phases))
    with pytest.raises(InfeasibleError) as caught:
        refit_paper(replace(problem, power_w=0.99 * least), phases)
    assert caught.value.best == pytest.approx(CRB.rad2 / 0.99, rel=1e-3)


@both_bounds
def test_a_refit_is_no_worse_than_its_start(requirement):
    problem = drawn(requirement)
    design = solve_paper(problem)

    assert refit_paper(problem, design.phases, start=design.precoder).sum_rate >= design.sum_rate - 1e-9


@pytest.mark.parametrize(("phases", "cause"), [(np.ones(15), "shape"), (np.full(16, np.nan), "finite")])
def test_a_refit_refuses_phases_that_do_not_fit(phases, cause):
    with pytest.raises(InputError, match=cause):
        refit_paper(drawn(SNR), phases)


def test_algorithm_2_holds_only_a_few_square_arrays(monkeypatch):
    monkeypatch.setattr("controller.design.paper.algorithm2.MAX_ITERATIONS", 3)
    problem = drawn(CRB, elements=256)
    tracemalloc.start()
    try:
        solve_paper(problem)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert peak < 16 * np.empty((256, 256), dtype=complex).nbytes


def test_algorithm_2_refuses_a_surface_too_large_to_lift():
    with pytest.raises(InputError, match="joint method"):
        solve_paper(drawn(CRB, elements=MAX_LIFTED_ELEMENTS + 1))


def test_the_fast_algorithms_load_neither_cvxpy_nor_the_joint_solver(request):
    script = """
import sys
from controller.design.paper.schemes import solve_paper
from tests.controller.design.paper.problems import CRB, SNR, drawn
assert solve_paper(drawn(SNR)).history and solve_paper(drawn(CRB)).history
print([name for name in sys.modules if name.startswith(("cvxpy", "numba", "controller.design.joint"))])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=request.config.rootpath, capture_output=True, check=True
    )

    assert done.stdout.strip() == b"[]"
