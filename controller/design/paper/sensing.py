"""The best sensing that the channels allow, by RCG. The paper assumes a feasible start; this finds one."""

import math

import numpy as np

from controller.design.paper.manifold import ascend
from controller.design.paper.scaled import Scaled, ScaledDesign
from controller.shapes import ComplexArray, RealArray

_ITERATIONS = 400
_TOLERANCE = 1e-8
# A share of each angle's own information, below which the rest is rounding noise.
_SINGULAR = 1e-13


def best_filter(echo: ComplexArray, leaked: ComplexArray) -> ComplexArray:
    """Return u = M⁻¹s as a matrix, given s = H_t W and H_SI W (Secs. IV-B.2 and VI)."""
    return np.asarray(echo - leaked * (np.vdot(leaked, echo) / (1 + np.vdot(leaked, leaked).real)))


def noise_whitener(leaked: ComplexArray) -> ComplexArray:
    """Return T with TᴴT = R(W)⁻¹, where R(W) = I + H_SI W Wᴴ H_SIᴴ (Sec. VI)."""
    if not leaked.any():
        return np.eye(len(leaked), dtype=complex)
    axes, sizes, _ = np.linalg.svd(leaked, full_matrices=False)
    return np.asarray(axes.conj().T / np.sqrt(1 + sizes**2)[:, None])


def angle_information(responses: ComplexArray) -> tuple[ComplexArray, RealArray]:
    """Return each slope's share along the echo, and the angles' 2×2 information without it (Sec. III-C).

    Args:
        responses: The whitened Ḣ_t W, Ḧ_t W and H_t W, of which the last is not zero.
    """
    rows = responses.reshape(3, -1)
    shares = rows[:2] @ rows[2].conj() / np.vdot(rows[2], rows[2]).real
    rest = rows[:2] - np.outer(shares, rows[2])
    return shares, (rest.conj() @ rest.T).real


def _log_snr(
    matrices: ComplexArray, leak: ComplexArray, precoder: ComplexArray
) -> tuple[float, ComplexArray, ComplexArray] | None:
    echo, leaked = matrices[0] @ precoder, leak @ precoder
    u = best_filter(echo, leaked)
    snr = float(np.vdot(u, echo).real)
    if not snr > 0:
        return None
    by_precoder = matrices[0].conj().T @ u - np.vdot(u, leaked) * (leak.conj().T @ u)
    return math.log(snr), 2 / snr * by_precoder, 2 / snr * (u @ precoder.conj().T)[None]


def _log_precision(
    matrices: ComplexArray, leak: ComplexArray, precoder: ComplexArray
) -> tuple[float, ComplexArray, ComplexArray] | None:
    leaked = leak @ precoder
    whitener = noise_whitener(leaked)
    responses = whitener @ matrices @ precoder
    if not np.vdot(responses[2], responses[2]).real > 0:
        return None
    shares, information = angle_information(responses)
    (a, b), (_, c) = information
    if not a * c - b * b > _SINGULAR * np.prod((np.abs(responses[:2]) ** 2).sum(axis=(1, 2))):
        return None
    inverse = np.array([[c, -b], [-b, a]]) / (a * c - b * b)
    bound = float(np.trace(inverse))

    # The shares minimise the information, so their own change drops out of the gradient.
    slopes = matrices[:2] - shares[:, None, None] * matrices[2]
    heard = whitener.conj().T @ (responses[:2] - shares[:, None, None] * responses[2])
    weighted = (2 / bound * inverse @ inverse @ heard.reshape(2, -1)).reshape(heard.shape)
    by_precoder = (slopes.conj().mT @ weighted - leak.conj().T @ weighted @ heard.conj().mT @ leaked).sum(0)
    by_slopes = weighted @ precoder.conj().T
    by_echo = -(shares.conj()[:, None, None] * by_slopes).sum(axis=0, keepdims=True)
    return -math.log(bound), by_precoder, np.concatenate([by_slopes, by_echo])


def log_margin(
    matrices: ComplexArray, leak: ComplexArray, precoder: ComplexArray
) -> tuple[float, ComplexArray, ComplexArray]:
    """Return ln(SNR / Γ) or ln(ε / CRB), with its gradients in W and in the echo's matrices."""
    found = (_log_snr if len(matrices) == 1 else _log_precision)(matrices, leak, precoder)
    return found or (-math.inf, np.zeros_like(precoder), np.zeros_like(matrices))


def sensing_precoder(
    matrices: ComplexArray, leak: ComplexArray, start: ComplexArray, enough: float = math.inf
) -> ComplexArray:
    """Return the W of the start's power that senses best for a fixed φ, or the first with `enough` margin."""

    def objective(entries: ComplexArray) -> tuple[float, ComplexArray]:
        value, gradient, _ = log_margin(matrices, leak, entries.reshape(start.shape))
        return value, gradient.ravel()

    sphere = np.zeros(start.size, dtype=int)
    return ascend(objective, start.ravel(), sphere, _ITERATIONS, _TOLERANCE, math.log(enough)).reshape(
        start.shape
    )


def sensing_point(scaled: Scaled, start: ScaledDesign, enough: float = math.inf) -> ScaledDesign:
    """Return the W and φ that sense best near the start, or the first with `enough` margin."""
    shape, size, elements = start.precoder.shape, start.precoder.size, start.phases.size
    # On a sphere as large as φ's torus, the two have about the same curvature.
    radius = math.sqrt(elements)

    def split(entries: ComplexArray) -> ScaledDesign:
        return ScaledDesign(entries[:size].reshape(shape) / radius, entries[size:])

    def objective(entries: ComplexArray) -> tuple[float, ComplexArray]:
        point = split(entries)
        matrices = scaled.echo.matrices(point.phases)
        value, by_precoder, by_matrices = log_margin(matrices, scaled.leak, point.precoder)
        by_phases = scaled.echo.pull_back(point.phases, by_matrices)
        return value, np.concatenate([by_precoder.ravel() / radius, by_phases])

    entries = np.concatenate([radius * start.precoder.ravel(), start.phases])
    spheres = np.concatenate([np.zeros(size, dtype=int), np.arange(1, elements + 1)])
    return split(ascend(objective, entries, spheres, _ITERATIONS, _TOLERANCE, math.log(enough)))
