"""The "Separate" baseline: φ for the target, the least radar power, the rest for the users (Sec. VII-C)."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from controller.design.paper.algorithm1 import precoder_steps
from controller.design.paper.feasibility import within_bound
from controller.design.paper.progress import Progress
from controller.design.paper.scaled import Scaled, ScaledDesign
from controller.design.paper.sensing import sensing_precoder
from controller.design.paper.start import isotropic, strongest_phases, strongest_precoder, target_channels
from controller.design.paper.subproblems import Subsolvers
from controller.shapes import ComplexArray

_AIM = 1 + 1e-6
_POWER_ROUNDS = 3


def _least_share(scaled: Scaled, radar: ScaledDesign, users: ComplexArray, least: float = 0.0) -> float:
    """Return the radar's least share of the power, when the users' beams take the rest."""

    def excess(share: float) -> float:
        precoder = math.sqrt(share) * radar.precoder + math.sqrt(1 - share) * users
        return scaled.margin(ScaledDesign(precoder, radar.phases)) - _AIM

    if not excess(least) < 0 < excess(1):
        return 1.0
    return float(brentq(excess, least, 1.0, xtol=1e-300, rtol=1e-9, disp=False))


def _user_beams(scaled: Scaled, radar: ScaledDesign, share: float, solvers: Subsolvers) -> Progress:
    """Maximise the sum-rate over W_c, with the radar's beams as more noise."""
    heard = scaled.user_matrix(radar.phases) @ radar.precoder
    gains = (1 - share) / (1 + share * (np.abs(heard) ** 2).sum(axis=1))
    alone = replace(
        scaled,
        problem=replace(scaled.problem, requirement=None),
        users=np.sqrt(gains)[:, None, None] * scaled.users,
    )
    start = strongest_precoder(alone.user_matrix(radar.phases), len(gains))
    return precoder_steps(alone, ScaledDesign(start, radar.phases), solvers)


def separate(scaled: Scaled, solvers: Subsolvers) -> Progress:
    """Design φ, W_r and W_c one after the other.

    Raises:
        InfeasibleError: If the radar needs more than the whole budget under this φ.
    """
    phases = strongest_phases(target_channels(scaled))
    count, _, antennas = scaled.users.shape
    radar, share = ScaledDesign(isotropic(antennas, count), phases), 0.0
    if scaled.problem.requirement is not None:
        feasible = within_bound(scaled, radar, move_phases=False).precoder
        # Only WWᴴ matters to the radar, so its own M columns can carry all of it.
        beams = np.hstack([np.zeros((antennas, count)), np.linalg.qr(feasible.T).R.T])
        matrices, radar, share = scaled.echo.matrices(phases), ScaledDesign(beams, phases), 1.0
        # With self-interference the best beams depend on their power.
        for _ in range(_POWER_ROUNDS if scaled.leak.any() else 1):
            root = math.sqrt(share)
            trial = ScaledDesign(
                sensing_precoder(root * matrices, root * scaled.leak, radar.precoder), phases
            )
            if scaled.margin(trial) >= 1:
                radar = trial
            share = _least_share(scaled, radar, 0 * beams)

    steps = _user_beams(scaled, radar, share, solvers)
    users = np.hstack([steps.best.precoder[:, :count], np.zeros((antennas, antennas))])
    point = ScaledDesign(math.sqrt(share) * radar.precoder + math.sqrt(1 - share) * users, phases)
    if scaled.margin(point) < 1:
        # The users' beams leak into the radar's receiver too.
        share = _least_share(scaled, radar, users, share)
        point = ScaledDesign(math.sqrt(share) * radar.precoder + math.sqrt(1 - share) * users, phases)
        steps.history.append(scaled.rate(point))
    return Progress(scaled, point, steps.history, steps.stop_reason)
