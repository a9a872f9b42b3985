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
    channels: Channels, precoder: ComplexArray, phases: ComplexArray, radar: Radar, known_ratio: bool = True
) -> RealArray:
    """Return the 4×4 Fisher matrix of (θ1, θ2, Re α, Im α) at α = σ_t, with SSᴴ = L·I.

    Self-interference counts as noise of covariance H_SI W Wᴴ H_SIᴴ (Sec. VI).

    Args:
        known_ratio: The paper takes the complex ratio between the direct path and the surface's as known. If it
            is not, a factor β on the direct path, the same both ways, adds Re β and Im β: the matrix is 6×6.
    """
    target, alpha = channels.required_target, math.sqrt(radar.target_gain)
    echo = target.echo(phases)
    parts = [*(alpha * slope for slope in echo_slopes(target, phases)), echo, 1j * echo]
    if not known_ratio:
        transmit, receive = target.transmit, target.receive
        by_ratio = np.outer(receive.direct, transmit.at(phases)) + np.outer(
            receive.at(phases), transmit.direct
        )
        parts += [alpha * by_ratio, 1j * alpha * by_ratio]
    slopes = np.array(parts) @ precoder
    covariance = np.asarray(radar.noise_power_w * np.eye(channels.antennas), complex)
    if channels.self_interference is not None:
        leak = channels.self_interference @ precoder
        covariance = covariance + leak @ leak.conj().T
    weighted = np.linalg.solve(covariance, slopes)
    return np.asarray(2 * radar.samples * np.einsum("imj,kmj->ik", slopes.conj(), weighted).real)


def crb(
    channels: Channels, precoder: ComplexArray, phases: ComplexArray, radar: Radar, known_ratio: bool = True
) -> float:
    """Return CRB(θ1) + CRB(θ2) in rad², or infinity where an angle cannot be identified."""
    fisher = fisher_matrix(channels, precoder, phases, radar, known_ratio)
    own = np.diagonal(fisher)
    if not (own > 0).all():
        return math.inf
    correlation = fisher / np.outer(np.sqrt(own), np.sqrt(own))
    if np.linalg.eigvalsh(correlation)[0] < _UNIDENTIFIABLE:
        return math.inf
    return float((np.diagonal(np.linalg.inv(correlation)) / own)[:2].sum())
