"""The predicted SINR, sum-rate and radar SNR (Liu et al., Secs. III and VI)."""

import numpy as np

from controller.model.channels import Channels
from controller.model.problem import Radar
from controller.shapes import ComplexArray, RealArray


def user_sinr(users: ComplexArray, precoder: ComplexArray, noise_power_w: float | RealArray) -> RealArray:
    """Return each user's linear SINR (Sec. III-A).

    Args:
        users: H(φ), shape (K, M).
        precoder: W, shape (M, K + M), in √W.
    """
    power = np.abs(users @ precoder) ** 2
    wanted = np.diagonal(power).copy()
    np.fill_diagonal(power, 0.0)
    return np.asarray(wanted / (power.sum(axis=1) + noise_power_w))


def sum_rate(sinr: RealArray) -> float:
    """Return Σ log2(1 + SINR_k), in bit/s/Hz."""
    return float(np.log2(1 + sinr).sum())


def _responses(
    channels: Channels, precoder: ComplexArray, phases: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return vec(H_t W) and vec(H_SI W), column-major."""
    echo = (channels.required_target.echo(phases) @ precoder).ravel(order="F")
    if channels.self_interference is None:
        return echo, np.zeros_like(echo)
    return echo, (channels.self_interference @ precoder).ravel(order="F")


def radar_filter(
    channels: Channels, precoder: ComplexArray, phases: ComplexArray, radar: Radar
) -> ComplexArray:
    """Return the unit-norm u, shape (M(K + M),), with the highest output SINR (Secs. IV-B and VI)."""
    echo, leak = _responses(channels, precoder, phases)
    loading = radar.noise_power_w / radar.si_weight + np.vdot(leak, leak).real
    best = echo - leak * np.vdot(leak, echo) / loading
    norm = np.linalg.norm(best)
    # With no echo every filter is as good as any other.
    return np.asarray(best / norm if norm > 0 else np.full_like(best, best.size**-0.5))


def radar_snr(
    channels: Channels,
    precoder: ComplexArray,
    phases: ComplexArray,
    radar: Radar,
    receive_filter: ComplexArray | None = None,
) -> float:
    """Return the linear output SINR of the filter u, by default the best one (Secs. III-B and VI).

    SINR = L σ_t² |uᴴ vec(H_t W)|² / (σ_r² ‖u‖² + L |uᴴ vec(H_SI W)|²). The paper prints it without the
    second L; `Radar.printed_si` selects that form.
    """
    u = radar_filter(channels, precoder, phases, radar) if receive_filter is None else receive_filter
    echo, leak = _responses(channels, precoder, phases)
    unwanted = radar.noise_power_w * np.vdot(u, u).real + radar.si_weight * abs(np.vdot(u, leak)) ** 2
    return float(radar.samples * radar.target_gain * abs(np.vdot(u, echo)) ** 2 / unwanted)
