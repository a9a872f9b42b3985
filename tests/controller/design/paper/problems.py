"""Problems for the tests of the paper's algorithms."""

from dataclasses import replace

import numpy as np

from controller.design.paper.scaled import ScaledDesign
from controller.model.arrays import Grid
from controller.model.channels import Cascade, Target
from controller.model.problem import MaxCrb, MinSnr, Problem, Radar
from controller.model.scenario import Scenario, complex_normal
from controller.model.units import dbm_to_watts

SNR = MinSnr(5.0)
CRB = MaxCrb(0.02)


def drawn(requirement, seed=0, antennas=4, users=2, elements=16, dbm=32, leak_db=None, printed=False):
    """A small draw of the paper's scenario. At the defaults, SNR and CRB both bind."""
    rng = np.random.default_rng(seed)
    channels = Scenario(self_interference_db=leak_db).draw(rng, Grid(1, antennas), Grid(1, elements), users)
    return Problem(channels, dbm_to_watts(dbm), requirement, radar=Radar(printed_si=printed))


def on_a_bench(problem, seed=0):
    """Give the receive chains their own gains and phases, the users their own noise, and the target a size."""
    rng = np.random.default_rng(seed)
    channels = problem.channels
    chains = 300 * rng.uniform(0.8, 1.3, channels.antennas) * np.exp(7j * rng.random(channels.antennas))
    echo, bearing = channels.target.transmit, channels.target.bearing
    target = Target(
        Cascade(echo.direct / 150, echo.reflected / 150),
        Cascade(echo.direct * chains, echo.reflected * chains),
    ).located(bearing.theta1, bearing.theta2, Grid(1, channels.antennas), Grid(1, channels.elements))
    return replace(
        problem,
        channels=replace(channels, target=target),
        user_noise_w=1e-12 * rng.uniform(0.3, 3, len(channels.users)),
        radar=replace(problem.radar, target_gain=0.25),
    )


def random_point(problem, rng):
    channels = problem.channels
    precoder = complex_normal(rng, channels.antennas, channels.antennas + len(channels.users))
    return ScaledDesign(
        precoder / np.linalg.norm(precoder), np.exp(2j * np.pi * rng.random(channels.elements))
    )
