"""The Fisher matrix and the CRB of the target's two angles (Liu et al., Sec. III-C and Appendix A)."""

import math

import numpy as np

from controller.errors import InputError
from controller.model.channels import Channels, Target
from controller.model.problem import Radar
from controller.shapes import ComplexArray, RealArray

# Below this share of its own information left after the other unknowns, an angle is rounding noise.
_UNIDENTIFIABLE = 1e-11


def echo_slopes(target: Target, phases: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return ∂H_t/∂θ1 and ∂H_t/∂θ2, each of shape (M, M)."""
    bearing = target.bearing
    if bearing is None:
        raise InputError("The CRB needs the target's angles, and these channels have none.")
    transmit, receive = target.transmit.at(phases), target.receive.at(phases)
    return (
        np.outer(bearing.receive.direct, transmit) + np.outer(receive, bearing.transmit.direct),
        np.outer(phases @ bearing.receive.reflected, transmit)
        + np.outer(receive, phases @ bearing.transmit.reflected),
    )


def fisher_matrix(
    channels: Channels, precoder: ComplexArray, phases: ComplexArray, radar: Radar
) -> RealArray:
    """Return the 4×4 Fisher matrix of (θ1, θ2, Re α, Im α) at α = σ_t, with SSᴴ = L·I.

    Self-interference counts as noise of covariance H_SI W Wᴴ H_SIᴴ (Sec. VI).
    """
    echo = channels.required_target.echo(phases)
    first, second = echo_slopes(channels.required_target, phases)
    alpha = math.sqrt(radar.target_gain)
    slopes = np.array([alpha * first, alpha * second, echo, 1j * echo]) @ precoder
    covariance = np.asarray(radar.noise_power_w * np.eye(channels.antennas), complex)
    if channels.self_interference is not None:
        leak = channels.self_interference @ precoder
        covariance = covariance + leak @ leak.conj().T
    weighted = np.linalg.solve(covariance, slopes)
    return np.asarray(2 * radar.samples * np.einsum("imj,kmj->ik", slopes.conj(), weighted).real)


def crb(channels: Channels, precoder: ComplexArray, phases: ComplexArray, radar: Radar) -> float:
    """Return CRB(θ1) + CRB(θ2) in rad², or infinity where an angle cannot be identified."""
    fisher = fisher_matrix(channels, precoder, phases, radar)
    own = np.diagonal(fisher)
    if not (own > 0).all():
        return math.inf
    correlation = fisher / np.outer(np.sqrt(own), np.sqrt(own))
    if np.linalg.eigvalsh(correlation)[0] < _UNIDENTIFIABLE:
        return math.inf
    return float((np.diagonal(np.linalg.inv(correlation)) / own)[:2].sum())
