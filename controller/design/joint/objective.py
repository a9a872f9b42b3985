"""The augmented Lagrangian and its gradient.

W is not a variable itself: W ∝ Y + Hᴴ(HHᴴ + diag δ)⁻¹(X − HY), with H = H(φ). So W keeps its nulls on the
users as φ moves, which takes away the stiffest directions, and it always has full power.
"""

import math
from typing import NamedTuple

from controller.design.joint.compiling import entry, heed_signals, kernel, summing_kernel
from controller.design.joint.matrices import (
    add_adjoint_product,
    add_product,
    add_product_adjoint,
    assign,
    clear,
    divide,
    factorise,
    inner,
    squared,
)
from controller.design.joint.scene import CRB, SNR, PackedProblem, Scratch, Signals, Work
from controller.design.joint.sensing import TINY, log_precision, log_snr
from controller.shapes import ComplexArray, RealArray


class Terms(NamedTuple):
    """The objective is weight · rate − (max(0, price − stiffness · margin)² − price²) / (2 · stiffness).

    With no stiffness it is weight · rate + price · margin.
    """

    weight: float
    price: float
    stiffness: float


class Score(NamedTuple):
    """The objective at one point.

    Attributes:
        rate: The sum-rate in nats.
        margin: The log of the factor by which sensing beats its requirement; negative if it falls short.
        price: The objective's slope in the margin, which is the next estimate of the multiplier.
    """

    value: float
    rate: float
    margin: float
    price: float


@kernel
def _turn(phases: ComplexArray, origin: ComplexArray, angles: RealArray) -> None:
    """Turn each φ_n from its origin by 4 atan(angle / 4), which needs no sine or cosine."""
    for n in range(len(phases)):
        t = 0.25 * angles[n]
        half = complex(1 - t * t, 2 * t) * (1 / (1 + t * t))
        phases[n] = origin[n] * half * half


@kernel
def reflect(scene: PackedProblem, work: Work) -> None:
    """Set the rows from φ."""
    flat, phases, sums, table = work.signals.flat, work.signals.phases, work.scratch.sums, scene.reflected
    for i in range(len(flat)):
        sums[0, i], sums[1, i] = scene.direct[i], 0.0
    # Four elements at a time, since storing the sums is most of the work.
    fours = len(phases) // 4
    for block in range(fours):
        n = 4 * block
        a, b, c, d = phases[n], phases[n + 1], phases[n + 2], phases[n + 3]
        for i in range(len(flat)):
            p, q, r, s = table[n, i], table[n + 1, i], table[n + 2, i], table[n + 3, i]
            sums[0, i] += a.real * p + b.real * q + c.real * r + d.real * s
            sums[1, i] += a.imag * p + b.imag * q + c.imag * r + d.imag * s
    for n in range(4 * fours, len(phases)):
        for i in range(len(flat)):
            sums[0, i] += phases[n].real * table[n, i]
            sums[1, i] += phases[n].imag * table[n, i]
    for i in range(len(flat) // 2):
        flat[2 * i] = sums[0, 2 * i] - sums[1, 2 * i + 1]
        flat[2 * i + 1] = sums[0, 2 * i + 1] + sums[1, 2 * i]


@summing_kernel
def _reflect_back(scene: PackedProblem, work: Work) -> None:
    """Carry the gradient from the rows to φ and to its angles."""
    flat, turned = work.slopes.flat, work.scratch.sums[0]
    for i in range(len(flat) // 2):
        turned[2 * i], turned[2 * i + 1] = flat[2 * i + 1], -flat[2 * i]
    for n in range(len(scene.reflected)):
        real = imaginary = 0.0
        for i in range(len(flat)):
            real += scene.reflected[n, i] * flat[i]
            imaginary += scene.reflected[n, i] * turned[i]
        work.slopes.phases[n] = complex(real, imaginary)
    for n in range(len(scene.reflected)):
        t, along = 0.25 * work.point.angles[n], work.slopes.phases[n] * work.signals.phases[n].conjugate()
        work.point_slope.angles[n] = along.imag / (1 + t * t)


@kernel
def _sum_rate(signals: Signals, slopes: Signals, scratch: Scratch, weight: float, back: bool) -> float:
    """Return the sum-rate in nats, and write each user's exposure and share."""
    received, exposure, rate = signals.received, scratch.exposure, 0.0
    for k in range(len(exposure)):
        wanted, unwanted = squared(received[k, k]), 1.0
        for j in range(received.shape[1]):
            if j != k:
                unwanted += squared(received[k, j])
        rate += math.log1p(wanted / unwanted)
        scratch.share[k] = wanted / (wanted + unwanted)
        exposure[k] = scratch.share[k] / unwanted
        if back:
            for j in range(received.shape[1]):
                slope = 1 / (wanted + unwanted) if j == k else -exposure[k]
                slopes.received[k, j] = 2 * weight * slope * received[k, j]
    return rate


@kernel
def factorise_users(work: Work) -> None:
    scratch = work.scratch
    for k in range(len(scratch.loading)):
        scratch.gram[k, k] = scratch.loading[k]
    factorise(scratch.gram, work.signals.users)


@entry
def objective(scene: PackedProblem, work: Work, terms: Terms, moving: bool, differentiate: bool) -> Score:
    """Score `work.point`, leaving W in `work.signals` and, if asked, the gradient in `work.point_slope`.

    Unless `moving`, the angles are ignored and the rows are taken as they stand.
    """
    heed_signals()
    point, point_slope, signals, slopes, scratch = work
    users, precoder, count = signals.users, signals.precoder, len(signals.users)
    if moving:
        _turn(signals.phases, scratch.origin, point.angles)
        reflect(scene, work)
    factorise_users(work)
    assign(signals.mix, 1.0, point.heard)
    add_product(signals.mix, -1.0, users, point.unheard)
    divide(scratch.gram, signals.mix)
    assign(precoder, 1.0, point.unheard)
    add_adjoint_product(precoder, 1.0, users, signals.mix)
    norm = math.sqrt(inner(precoder, precoder)) + TINY
    assign(precoder, 1 / norm, precoder)
    clear(signals.received)
    add_product(signals.received, 1.0, signals.probed, precoder)
    clear(signals.leaked)
    add_product(signals.leaked, 1.0, scene.leak, precoder)

    rate = _sum_rate(signals, slopes, scratch, terms.weight, differentiate)
    margin = 0.0
    if scene.sensing == SNR:
        margin = scene.offset + log_snr(signals, slopes, differentiate)
    elif scene.sensing == CRB:
        margin = scene.offset + log_precision(signals, slopes, scratch, differentiate)
    price = max(0.0, terms.price - terms.stiffness * margin)
    if price > 0 or terms.stiffness == 0:
        value = terms.weight * rate + margin * (terms.price + price) / 2
    else:
        value = terms.weight * rate + terms.price * terms.price / (2 * terms.stiffness)
    if not differentiate:
        return Score(value, rate, margin, price)

    assign(slopes.received[count:], price, slopes.received[count:])
    clear(slopes.precoder)
    add_adjoint_product(slopes.precoder, 1.0, signals.probed, slopes.received)
    add_adjoint_product(slopes.precoder, price, scene.leak, slopes.leaked)
    radial = inner(precoder, slopes.precoder)
    for m in range(precoder.shape[0]):
        for j in range(precoder.shape[1]):
            point_slope.unheard[m, j] = (slopes.precoder[m, j] - radial * precoder[m, j]) * (1 / norm)
    clear(point_slope.heard)
    add_product(point_slope.heard, 1.0, users, point_slope.unheard)
    divide(scratch.gram, point_slope.heard)
    add_adjoint_product(point_slope.unheard, -1.0, users, point_slope.heard)
    if moving:
        assign(slopes.listening, price, slopes.listening)
        clear(slopes.probed)
        add_product_adjoint(slopes.probed, 1.0, slopes.received, precoder)
        add_product_adjoint(slopes.users, 1.0, signals.mix, point_slope.unheard)
        add_product_adjoint(slopes.users, -norm, point_slope.heard, precoder)
        _reflect_back(scene, work)
    return Score(value, rate, margin, price)
