"""Problems for the tests of `solve`, and an audit of a design that shares no code with the solvers."""

from dataclasses import replace

import numpy as np
import pytest

from controller.design.result import SolverOptions, evaluate
from controller.design.solve import solve
from controller.errors import InfeasibleError
from controller.model.arrays import Grid
from controller.model.channels import Cascade, Channels, Target
from controller.model.fisher import crb
from controller.model.metrics import radar_snr, sum_rate, user_sinr
from controller.model.problem import Board, MaxCrb, MinSnr, Problem, Radar
from controller.model.scenario import Scenario, complex_normal

JOINT = SolverOptions(method="joint")
PAPER = SolverOptions(polish=False)
IDEAL = Board()
SEVEN_DB = MinSnr(10**0.7)
UNEQUAL = np.array([0.556 * np.exp(-1j * np.radians(170)), 0.813 * np.exp(1j * np.radians(9))])


def paper_problem(seed, elements=48, requirement=SEVEN_DB):
    channels = Scenario().draw(np.random.default_rng(seed), Grid(1, 6), Grid(1, elements), 4)
    return Problem(channels, 10**0.2, requirement)


def bench_problem(seed, antennas=3, users=2, elements=6, leak=0.0, printed=False, direct=0.5, rank_one=False):
    """Rayleigh channels, with unequal noise and a target whose two sides differ. It has no requirement."""
    rng = np.random.default_rng(seed)
    G = complex_normal(rng, elements, antennas)
    if rank_one:
        G = np.outer(G[:, 0], G[0])
    links = [complex_normal(rng, *shape) for shape in [(users, antennas), (users, elements)]]
    there = Cascade(direct * complex_normal(rng, antennas), complex_normal(rng, elements, 1) * G)
    chains = complex_normal(rng, antennas)
    target = Target(there, Cascade(chains * there.direct, chains * there.reflected))
    channels = Channels(
        tuple(Cascade(direct * h_d, h_r[:, None] * G) for h_d, h_r in zip(*links, strict=True)),
        target.located(0.4, -0.3, Grid(1, antennas), Grid(1, elements)),
        leak * complex_normal(rng, antennas, antennas) if leak else None,
    )
    return Problem(channels, 2.0, None, rng.uniform(0.1, 1, users), Radar(3.0, 16, 0.5, printed))


def demanding(problem, kind, best, share):
    """Return the problem asking for this share of the sensing `best`."""
    return replace(problem, requirement=kind(best * share if kind is MinSnr else best / share))


def beyond_reach(problem, kind):
    return demanding(problem, kind, 1.0, 1e40)


def best_sensing(problem, kind, board=IDEAL, options=JOINT):
    with pytest.raises(InfeasibleError) as caught:
        solve(beyond_reach(problem, kind), options, board)
    return caught.value.best


def binding(problem, kind, share=0.7, board=IDEAL):
    return demanding(problem, kind, best_sensing(problem, kind, board), share)


def sensing(problem, precoder, phases, kind):
    performance = evaluate(problem, precoder, phases)
    return performance.radar_snr if kind is MinSnr else performance.crb


def drifted(problem, seed, size):
    rng = np.random.default_rng(seed)

    def shaken(values):
        return values * (1 + size * complex_normal(rng, *values.shape))

    channels = problem.channels.mapped(lambda path: Cascade(shaken(path.direct), shaken(path.reflected)))
    return replace(problem, channels=channels)


def audit(problem, design, board=IDEAL):
    """Assert that the design's own arrays meet every constraint and give the rate that it claims."""
    channels, W, phi = problem.channels, design.precoder, design.phases
    assert W.shape == (channels.antennas, len(channels.users) + channels.antennas)
    assert np.linalg.norm(W) ** 2 <= problem.power_w * (1 + 1e-9)
    if board is not None and board.states is None:
        assert design.states is None
        np.testing.assert_allclose(np.abs(phi), 1, atol=1e-12)
    elif board is not None:
        np.testing.assert_array_equal(phi, np.asarray(board.states)[design.states])
    rate = sum_rate(user_sinr(channels.user_matrix(phi), W, problem.noise_powers_w))
    assert design.sum_rate == pytest.approx(rate, rel=1e-9)
    if isinstance(problem.requirement, MinSnr):
        reached = radar_snr(channels, W, phi, problem.radar, design.receive_filter)
        assert reached >= problem.requirement.ratio * (1 - 1e-9)
    if isinstance(problem.requirement, MaxCrb):
        assert crb(channels, W, phi, problem.radar) <= problem.requirement.rad2 * (1 + 1e-9)
