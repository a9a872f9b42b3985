"""A problem as the kernels see it: unit noise, unit power, and every array that they write to."""

import math
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.model.channels import Cascade
from controller.model.problem import MaxCrb, MinSnr, Problem
from controller.shapes import ComplexArray, RealArray

NO_SENSING, SNR, CRB = 0, 1, 2

MAX_ROUNDS = 40
_MEMORY = 8


class PackedProblem(NamedTuple):
    """Every channel as one affine map from φ to R rows of M entries.

    The rows are the K users', then T of the target's transmit side, then T of its receive side. T is 0, 1 for
    an SNR, or 3 for a CRB: the channel and its derivatives in θ1 and θ2.

    Attributes:
        direct: Shape (2RM,), real and imaginary parts in turn.
        reflected: Shape (N, 2RM), likewise.
        leak: H_SI, shape (M, M), or (0, M) for none.
        offset: Added to the log of the scaled sensing metric, it gives the margin.
    """

    direct: RealArray
    reflected: RealArray
    leak: ComplexArray
    sensing: int
    offset: float


class Iterate(NamedTuple):
    """The variables, or the gradient in them. The others are views of `flat`.

    Attributes:
        heard: X, shape (K, J): roughly, what each user hears of each of the J beams.
        unheard: Y, shape (M, J): roughly, the part of W that no user hears.
        angles: About how far each φ_n is turned from `Scratch.origin`, shape (N,).
    """

    flat: RealArray
    heard: ComplexArray
    unheard: ComplexArray
    angles: RealArray


class Signals(NamedTuple):
    """The values between the variables and the objective, or the gradient in them.

    Attributes:
        flat: The rows, laid out like `PackedProblem.direct`. The next three are views of it.
        users: H, shape (K, M).
        probed: The users' and the transmit side's rows, shape (K + T, M).
        listening: The receive side's rows, shape (T, M).
        precoder: W, shape (M, J), of unit norm.
        received: `probed` times W, shape (K + T, J).
        leaked: H_SI W, shape (M, J) or (0, J).
        mix: Z, shape (K, J), with W ∝ Y + HᴴZ.
        phases: φ, shape (N,).
    """

    flat: RealArray
    users: ComplexArray
    probed: ComplexArray
    listening: ComplexArray
    precoder: ComplexArray
    received: ComplexArray
    leaked: ComplexArray
    mix: ComplexArray
    phases: ComplexArray


class Scratch(NamedTuple):
    """The objective's other arrays.

    Attributes:
        loading: δ, shape (K,): a user with a small one is kept free of interference as φ moves.
        exposure: The rate lost per unit of interference at each user, shape (K,).
        share: SINR / (1 + SINR) for each user, the slope of its rate in its beam's log power.
        gram: The factors of HHᴴ + diag δ, shape (K, K).
        covariance: The factors of the radar's noise covariance, shape (M, M).
        whitened: Shape (M, 3).
        sides: Shape (3, 3, max(M, J)), for the CRB.
        sums: Shape (2, 2RM).
        origin: The φ at which the angles are zero, shape (N,).
    """

    loading: RealArray
    exposure: RealArray
    share: RealArray
    gram: ComplexArray
    covariance: ComplexArray
    whitened: ComplexArray
    sides: ComplexArray
    sums: RealArray
    origin: ComplexArray


class Memory(NamedTuple):
    """L-BFGS's arrays.

    Attributes:
        moves, changes: The latest steps, and the gradient's change over each, one a row.
        factors: Two numbers for each of those.
        metric: The diagonal that stands in for the inverse Hessian.
        line: The start of a line search, the gradient there, and its direction.
        rates: The sum-rate in nats after each round of the latest climb.
    """

    moves: RealArray
    changes: RealArray
    factors: RealArray
    metric: RealArray
    line: RealArray
    rates: RealArray


class Work(NamedTuple):
    """All that one solve writes to."""

    point: Iterate
    point_slope: Iterate
    signals: Signals
    slopes: Signals
    scratch: Scratch


def _side(channel: Cascade, slopes: Cascade | None) -> tuple[list[ComplexArray], list[ComplexArray], float]:
    """Return one side's direct and reflected rows, and a size to divide them by."""
    size = float(max(np.abs(channel.direct).max(), np.abs(channel.reflected).max())) or 1.0
    if slopes is None:
        return [channel.direct], [channel.reflected], size
    direct = [channel.direct, slopes.direct, np.zeros_like(slopes.direct)]
    return direct, [channel.reflected, np.zeros_like(slopes.reflected), slopes.reflected], size


def scaled_scene(problem: Problem) -> PackedProblem:
    """Return the problem's channels, scaled so that the noise, the power and the requirement are all 1.

    Raises:
        InputError: If there is no memory for this one copy of the channels.
    """
    channels, radar, requirement = problem.channels, problem.radar, problem.requirement
    direct = [user.direct for user in channels.users]
    reflected = [user.reflected for user in channels.users]
    gains = np.sqrt(problem.power_w / problem.noise_powers_w).tolist()
    leak: ComplexArray = np.zeros((0, channels.antennas), dtype=np.complex128)
    sensing, offset = NO_SENSING, 0.0
    if requirement is not None:
        target, headroom = channels.required_target, problem.power_w / radar.noise_power_w
        bearing = target.bearing if isinstance(requirement, MaxCrb) else None
        if isinstance(requirement, MinSnr):
            sensing, offset, leak_weight = SNR, -math.log(requirement.ratio), radar.si_weight
        else:
            sensing, offset, leak_weight = CRB, math.log(2 * requirement.rad2), 1.0
        offset += math.log(radar.samples * radar.target_gain) + math.log(headroom)
        for side_direct, side_reflected, size in (
            _side(target.transmit, bearing.transmit if bearing else None),
            _side(target.receive, bearing.receive if bearing else None),
        ):
            direct += side_direct
            reflected += side_reflected
            gains += [1 / size] * len(side_direct)
            offset += 2 * math.log(size)
        if channels.self_interference is not None:
            leak = channels.self_interference * math.sqrt(headroom * leak_weight)
    shape = (channels.elements, len(gains), channels.antennas)
    try:
        table = np.empty(shape, dtype=np.complex128)
    except MemoryError:
        raise InputError(
            f"The joint solver needs {16 * math.prod(shape) / 1e9:.1f} GB for its copy of these channels, "
            "and that much memory is not free.",
            "Group the elements, or use fewer antennas or users.",
        ) from None
    # In blocks: the first write to a gigabyte of new memory can hold a signal back for seconds.
    for block in (slice(first, first + 1024) for first in range(0, len(table), 1024)):
        for row, (part, gain) in enumerate(zip(reflected, gains, strict=True)):
            np.multiply(part[block], gain, out=table[block, row])
    return PackedProblem(
        (np.array(direct) * np.array(gains)[:, None]).ravel().view(np.float64),
        table.reshape(len(table), -1).view(np.float64),
        leak,
        sensing,
        offset,
    )


def beam_count(scene: PackedProblem, users: int) -> int:
    """Return J, the columns of W that are worth optimising; the others stay zero.

    Under an SNR without self-interference, a radar beam never beats folding its power into the users' beams.
    Otherwise sensing depends on so few entries of WWᴴ that one or two radar beams do all that M could.
    """
    antennas = scene.leak.shape[1]
    if scene.sensing == CRB:
        return users + min(antennas, 2)
    return users + (len(scene.leak) > 0)


def allocate(scene: PackedProblem, users: int) -> tuple[Work, Memory]:
    """Return zeroed arrays of the sizes that this scene needs."""
    (leaks, antennas), (elements, width) = scene.leak.shape, scene.reflected.shape
    beams = beam_count(scene, users)
    probed = (width // (2 * antennas) + users) // 2
    size = 2 * (users + antennas) * beams + elements

    def zeros(*shape: int) -> ComplexArray:
        return np.zeros(shape, dtype=np.complex128)

    def point() -> Iterate:
        flat = np.zeros(size)
        matrix = flat[: size - elements].view(np.complex128).reshape(-1, beams)
        return Iterate(flat, matrix[:users], matrix[users:], flat[size - elements :])

    def signals() -> Signals:
        flat = np.zeros(width)
        rows = flat.view(np.complex128).reshape(-1, antennas)
        products = (zeros(count, beams) for count in (antennas, probed, leaks, users))
        return Signals._make((flat, rows[:users], rows[:probed], rows[probed:], *products, zeros(elements)))

    scratch = Scratch(
        np.zeros(users),
        np.zeros(users),
        np.zeros(users),
        zeros(users, users),
        zeros(antennas, antennas),
        zeros(antennas, 3),
        zeros(3, 3, max(antennas, beams)),
        np.zeros((2, width)),
        np.ones(elements, dtype=np.complex128),
    )
    memory = Memory(
        np.zeros((_MEMORY, size)),
        np.zeros((_MEMORY, size)),
        np.zeros((2, _MEMORY)),
        np.zeros(size),
        np.zeros((3, size)),
        np.zeros(MAX_ROUNDS),
    )
    return Work(point(), point(), signals(), signals(), scratch), memory
