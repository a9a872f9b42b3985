"""Where the algorithms start (Sec. IV-C)."""

import math

import numpy as np

from controller.design.paper.echo import Echo
from controller.design.paper.manifold import ascend
from controller.design.paper.pieces import leading
from controller.design.paper.scaled import Scaled, ScaledDesign, at_full_power, unit_modulus
from controller.model.metrics import sum_rate, user_sinr
from controller.shapes import ComplexArray

_GAIN_ITERATIONS = 100
_GAIN_TOLERANCE = 1e-5
_SERVING_AMPLITUDE = 2.0


def target_channels(scaled: Scaled) -> ComplexArray:
    """Return the target's transmit and receive channel, shape (2, 1 + N, M), on the users' scale.

    With one noise power for all, as in the paper, the gains keep their physical ratios.
    """
    problem = scaled.problem
    amplitude = math.sqrt(problem.radar.target_gain) * problem.power_w / problem.radar.noise_power_w
    echo = Echo.of(problem.channels.required_target, amplitude)
    return np.concatenate([echo.transmit, echo.receive])


def strongest_phases(channels: ComplexArray) -> ComplexArray:
    """Return the φ that maximises Σ ‖h(φ)‖² over stacked channels, shape (any, 1 + N, M), by RCG."""
    columns = np.concatenate(list(channels), axis=1)
    direct, reflected = columns[0], columns[1:]
    aligned = unit_modulus((columns @ leading(columns)[1]).conj())

    def log_gain(phases: ComplexArray) -> tuple[float, ComplexArray]:
        total = direct + phases @ reflected
        gain = np.vdot(total, total).real
        if gain == 0:
            return -math.inf, np.zeros_like(phases)
        return math.log(gain), 2 / gain * (reflected @ total.conj()).conj()

    start = aligned[1:] / aligned[0]
    return ascend(log_gain, start, np.arange(start.size), _GAIN_ITERATIONS, _GAIN_TOLERANCE)


def strongest_precoder(rows: ComplexArray, users: int) -> ComplexArray:
    """Return the unit-norm W that maximises ‖HW‖², for channels whose first rows are the users'."""
    antennas = rows.shape[1]
    beam = np.linalg.eigh(rows.conj().T @ rows)[1][:, -1:]
    # An eigenvector's phase is arbitrary; fixing it makes the design the same with every LAPACK.
    beam = beam / unit_modulus(beam[np.abs(beam).argmax()])
    # Every split of the beam among the streams is as good; an even one is a saddle for users who are alike.
    split = np.linspace(1.0, 0.9, users + antennas)
    precoder = beam * split / np.linalg.norm(split)
    # A user who hears nothing of the beam would get c_k = 0 and never be served.
    precoder[:, :users] += 1e-6 * at_full_power(rows[:users], rows[:users]).conj().T
    return at_full_power(precoder, precoder)


def paper_start(scaled: Scaled) -> ScaledDesign:
    """Return the φ with the most channel gain, and the W with the most received power (Sec. IV-C)."""
    target = target_channels(scaled)
    phases = strongest_phases(np.concatenate([scaled.users, target / math.sqrt(2)]))
    lit = np.concatenate([scaled.users, target[:1]])
    return ScaledDesign(strongest_precoder(lit[:, 0] + phases @ lit[:, 1:], len(scaled.users)), phases)


def _serving(users: ComplexArray, served: list[int]) -> ComplexArray:
    """Return the regularised zero-forcing W, with equal power for each of these users."""
    count, antennas = users.shape
    left, sizes, right = np.linalg.svd(users[served], full_matrices=False)
    beams = (right.conj().T * (sizes / (sizes**2 + len(served)))) @ left.conj().T
    norms = np.linalg.norm(beams, axis=0)
    precoder = np.zeros((antennas, count + antennas), dtype=complex)
    precoder[:, served] = beams / np.where(norms > 0, norms, 1.0)
    return at_full_power(precoder, isotropic(antennas, count))


def zero_forcing(users: ComplexArray) -> list[ComplexArray]:
    """Return the zero-forcing W for H, shape (K, M), and one for a greedy choice of users if that is better.

    At high SNR the W steps never drop a user, though with K > M or like channels some must go.
    """
    count, antennas = users.shape

    def rate(served: list[int]) -> float:
        return sum_rate(user_sinr(users, _serving(users, served), 1.0))

    everyone, served = list(range(count)), list[int]()
    choices = [everyone]
    for _ in range(min(antennas, count - 1)):
        served = max(([*served, user] for user in range(count) if user not in served), key=rate)
        choices.append(served)
    best = max(choices, key=rate)
    return [_serving(users, choice) for choice in ([everyone] if best is everyone else [best, everyone])]


def serving_start(scaled: Scaled, start: ScaledDesign) -> ScaledDesign:
    """Return the start with zero-forcing beams for all users added to its W.

    The paper's W is one beam for all users. From there, one of four users ends unserved in about a third of
    its scenario's draws. Zero-forcing alone is no better: its SINRs are high, and there the steps are short.
    """
    users = scaled.user_matrix(start.phases)
    mixed = start.precoder + _SERVING_AMPLITUDE * _serving(users, list(range(len(users))))
    return ScaledDesign(at_full_power(mixed, start.precoder), start.phases)


def isotropic(antennas: int, users: int) -> ComplexArray:
    """Return the W whose radar waveforms light all directions alike."""
    return np.asarray(np.eye(antennas, users + antennas, users) / math.sqrt(antennas), dtype=complex)
