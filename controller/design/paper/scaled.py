"""The design problem in units where the power, every noise and the sensing bound are 1."""

import math
from dataclasses import dataclass

import numpy as np

from controller.design.paper.echo import Echo, stacked
from controller.model.fisher import crb
from controller.model.metrics import radar_snr, sum_rate, user_sinr
from controller.model.problem import MaxCrb, MinSnr, Problem
from controller.shapes import ComplexArray


@dataclass(frozen=True, eq=False)
class ScaledDesign:
    """W, shape (M, K + M), with ‖W‖_F ≤ 1, and φ, shape (N,)."""

    precoder: ComplexArray
    phases: ComplexArray


@dataclass(frozen=True, eq=False)
class Scaled:
    """A problem whose channels carry all of its constants.

    Attributes:
        users: Each user's [h_dᵀ; C], shape (K, 1 + N, M).
        echo: The target's channels, such that the bound reads sᴴM⁻¹s ≥ 1 or CRB ≤ 1.
        leak: H_SI, with the SINR's weight where the SNR is bounded; zero for none.
    """

    problem: Problem
    users: ComplexArray
    echo: Echo
    leak: ComplexArray

    @classmethod
    def of(cls, problem: Problem) -> "Scaled":
        channels, radar, requirement = problem.channels, problem.radar, problem.requirement
        users = np.array([stacked(user) for user in channels.users])
        users *= np.sqrt(problem.power_w / problem.noise_powers_w)[:, None, None]

        leak_gain = problem.power_w / radar.noise_power_w
        echo_gain = leak_gain * radar.samples * radar.target_gain
        if isinstance(requirement, MaxCrb):
            echo_gain *= 2 * requirement.rad2
        elif isinstance(requirement, MinSnr):
            echo_gain /= requirement.ratio
            leak_gain *= radar.si_weight
        leak = np.zeros((channels.antennas, channels.antennas), dtype=complex)
        if channels.self_interference is not None:
            leak = math.sqrt(leak_gain) * channels.self_interference
        echo = Echo.of(
            channels.required_target, math.sqrt(echo_gain), with_slopes=isinstance(requirement, MaxCrb)
        )
        return cls(problem, users, echo, leak)

    def user_matrix(self, phases: ComplexArray) -> ComplexArray:
        """Return H(φ), shape (K, M)."""
        return self.users[:, 0] + phases @ self.users[:, 1:]

    def rate(self, point: ScaledDesign) -> float:
        """Return the sum-rate in bit/s/Hz."""
        return sum_rate(user_sinr(self.user_matrix(point.phases), point.precoder, 1.0))

    def in_root_watts(self, precoder: ComplexArray) -> ComplexArray:
        return math.sqrt(self.problem.power_w) * precoder

    def margin(self, point: ScaledDesign) -> float:
        """Return SNR / Γ or ε / CRB, which is at least 1 where the bound is met.

        It uses the model's metrics in the problem's own units, so that it agrees with the final check.
        """
        problem, precoder = self.problem, self.in_root_watts(point.precoder)
        if isinstance(problem.requirement, MinSnr):
            snr = radar_snr(problem.channels, precoder, point.phases, problem.radar)
            return snr / problem.requirement.ratio
        if isinstance(problem.requirement, MaxCrb):
            return problem.requirement.rad2 / crb(problem.channels, precoder, point.phases, problem.radar)
        return math.inf


def unit_modulus(values: ComplexArray) -> ComplexArray:
    """Return exp(j∠x) for each entry, which is 1 for a zero."""
    size = np.abs(values)
    return np.asarray(np.divide(values, size, out=np.ones_like(values), where=size > 0))


def at_full_power(precoder: ComplexArray, otherwise: ComplexArray) -> ComplexArray:
    """Return W at unit norm, which worsens no SINR and no CRB; or `otherwise` if W is zero."""
    norm = math.sqrt(np.vdot(precoder, precoder).real)
    return precoder / norm if norm > 0 else otherwise
