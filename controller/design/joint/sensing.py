"""The log of the radar's SNR and of its inverse CRB, with their gradients.

Throughout, the gradient g of a real f in a complex x means df = Re(gᴴ dx). The echo is r q, with r the
receive channel and q = tᵀW. `controller.model` has the same metrics in their plain form.
"""

import math

from controller.design.joint.compiling import kernel
from controller.design.joint.matrices import divide, factorise, inner, squared
from controller.design.joint.scene import Scratch, Signals
from controller.shapes import ComplexArray

# Keeps logs and quotients finite where there is no echo.
TINY = 1e-100


@kernel
def log_snr(signals: Signals, slopes: Signals, differentiate: bool) -> float:
    """Return the log of ‖rq‖² − |⟨Λ, rq⟩|² / (1 + ‖Λ‖²), the best filter's SINR under the leak Λ = H_SI W."""
    row, leaked = len(signals.users), signals.leaked
    r, q = signals.listening, signals.received[row:]
    r_power, q_power, loading = inner(r, r), inner(q, q), 1 + inner(leaked, leaked)
    overlap = 0j
    for m in range(leaked.shape[0]):
        for j in range(leaked.shape[1]):
            overlap += leaked[m, j].conjugate() * r[0, m] * q[0, j]
    snr = max(r_power * q_power - squared(overlap) / loading, r_power * q_power / loading) + TINY
    if differentiate:
        share, scale = overlap * (1 / loading), 2 / snr
        for m in range(r.shape[1]):
            slopes.listening[0, m] = scale * q_power * r[0, m]
        for j in range(q.shape[1]):
            slopes.received[row, j] = scale * r_power * q[0, j]
        for m in range(leaked.shape[0]):
            for j in range(leaked.shape[1]):
                nulled = share * leaked[m, j]
                slopes.listening[0, m] -= scale * nulled * q[0, j].conjugate()
                slopes.received[row, j] -= scale * nulled * r[0, m].conjugate()
                slopes.leaked[m, j] = scale * share.conjugate() * (nulled - r[0, m] * q[0, j])
    return math.log(snr)


@kernel
def _project(
    rows: ComplexArray, weighted: ComplexArray, rest: ComplexArray
) -> tuple[float, tuple[complex, complex], tuple[float, float, float]]:
    """Take from a side's two derivatives (rows 1 and 2) the part along its channel, which α absorbs.

    Returns the channel's power, the two parts taken, and the entries 11, 12 and 22 of the real Gram matrix of
    what is left. `rest` receives the weighted channel and the weighted remainders.
    """
    power, first, second = TINY, 0j, 0j
    for i in range(rows.shape[1]):
        along = weighted[0, i].conjugate()
        power += (along * rows[0, i]).real
        first += along * rows[1, i]
        second += along * rows[2, i]
    first, second = first * (1 / power), second * (1 / power)
    s11 = s12 = s22 = 0.0
    for i in range(rows.shape[1]):
        rest[0, i] = weighted[0, i]
        rest[1, i] = weighted[1, i] - first * weighted[0, i]
        rest[2, i] = weighted[2, i] - second * weighted[0, i]
        left = (rows[1, i] - first * rows[0, i]).conjugate()
        s11 += (left * rest[1, i]).real
        s12 += (left * rest[2, i]).real
        s22 += ((rows[2, i] - second * rows[0, i]).conjugate() * rest[2, i]).real
    return power, (first, second), (s11, s12, s22)


@kernel
def _side_slopes(
    out: ComplexArray,
    rest: ComplexArray,
    taken: tuple[complex, complex],
    worth: tuple[float, float, float],
    other_power: float,
    other_gram: tuple[float, float, float],
) -> None:
    """Write the gradient in one side's rows, given the gradient `worth` in the Fisher matrix."""
    own = 2 * (worth[0] * other_gram[0] + 2 * worth[1] * other_gram[1] + worth[2] * other_gram[2])
    for i in range(out.shape[1]):
        out[1, i] = 2 * other_power * (worth[0] * rest[1, i] + worth[1] * rest[2, i])
        out[2, i] = 2 * other_power * (worth[1] * rest[1, i] + worth[2] * rest[2, i])
        out[0, i] = own * rest[0, i] - taken[0].conjugate() * out[1, i] - taken[1].conjugate() * out[2, i]


@kernel
def log_precision(signals: Signals, slopes: Signals, scratch: Scratch, differentiate: bool) -> float:
    """Return −log tr F⁻¹, with F the angles' 2×2 Fisher matrix once α is eliminated.

    As the echo has rank one, F = ‖q‖² S_r + ‖r‖² S_q, where each S is the Gram matrix that `_project` gives.
    Self-interference weights the receive side by (I + ΛΛᴴ)⁻¹.
    """
    row, leaked, whitened = len(signals.users), signals.leaked, scratch.whitened
    r, q = signals.listening, signals.received[row:]
    weighted = r
    if len(leaked):
        weighted = scratch.sides[2]
        for m in range(len(leaked)):
            scratch.covariance[m, m] = 1.0
            for i in range(3):
                whitened[m, i] = r[i, m]
        factorise(scratch.covariance, leaked)
        divide(scratch.covariance, whitened)
        for m in range(len(leaked)):
            for i in range(3):
                weighted[i, m] = whitened[m, i]
    r_power, r_taken, r_gram = _project(r, weighted, scratch.sides[0])
    q_power, q_taken, q_gram = _project(q, q, scratch.sides[1])
    f11 = (q_power * r_gram[0] + r_power * q_gram[0]) * (1 + 1e-13) + TINY
    f12 = q_power * r_gram[1] + r_power * q_gram[1]
    f22 = (q_power * r_gram[2] + r_power * q_gram[2]) * (1 + 1e-13) + TINY
    determinant, trace = max(f11 * f22 - f12 * f12, TINY * TINY), f11 + f22
    if differentiate:
        worth = (f22 / determinant - 1 / trace, -f12 / determinant, f11 / determinant - 1 / trace)
        _side_slopes(slopes.listening, scratch.sides[0], r_taken, worth, q_power, q_gram)
        _side_slopes(slopes.received[row:], scratch.sides[1], q_taken, worth, r_power, r_gram)
        for j in range(leaked.shape[1]):
            for m in range(len(leaked)):
                slopes.leaked[m, j] = 0j
            for i in range(3):
                through = 0j
                for m in range(len(leaked)):
                    through += weighted[i, m].conjugate() * leaked[m, j]
                for m in range(len(leaked)):
                    slopes.leaked[m, j] -= slopes.listening[i, m] * through
    return math.log(determinant / trace)
