"""Where the algorithms start (Sec. IV-C), and how a start is brought inside the sensing bound."""

import math

import numpy as np

from controller.design.paper.echo import Echo
from controller.design.paper.manifold import ascend
from controller.design.paper.scaled import Point, Scaled, at_full_power, unit_modulus
from controller.design.paper.sensing import sensing_point, sensing_precoder
from controller.design.result import evaluate, infeasible
from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray

_GAIN_ITERATIONS = 100
_GAIN_TOLERANCE = 1e-5
# A start on the bound itself would leave the first steps no room.
_ROOM = 1.1
_BARELY = 1.001
_BISECTIONS = 16
_RANDOM_STARTS = 4


def target_channels(scaled: Scaled) -> ComplexArray:
    """Return the target's transmit and receive channel, shape (2, 1 + N, M), on the users' scale.

    With one noise power for all, as in the paper, the gains keep their physical ratios.
    """
    problem = scaled.problem
    amplitude = math.sqrt(problem.radar.target_gain) * problem.power_w / problem.radar.noise_power_w
    echo = Echo.of(problem.channels.target, amplitude)
    return np.concatenate([echo.transmit, echo.receive])


def strongest_phases(channels: ComplexArray) -> ComplexArray:
    """Return the φ that maximises Σ ‖h(φ)‖² over stacked channels, shape (any, 1 + N, M), by RCG."""
    columns = np.concatenate(list(channels), axis=1)
    direct, reflected = columns[0], columns[1:]
    leading = columns @ np.linalg.eigh(columns.conj().T @ columns)[1][:, -1]
    aligned = unit_modulus(leading.conj())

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
    precoder = np.tile(beam, users + antennas) / math.sqrt(users + antennas)
    # A user who hears nothing of the beam would get c_k = 0 and never be served.
    precoder[:, :users] += 1e-6 * at_full_power(rows[:users], rows[:users]).conj().T
    return at_full_power(precoder, precoder)


def paper_start(scaled: Scaled) -> Point:
    """Return the φ with the most channel gain, and the W with the most received power (Sec. IV-C)."""
    target = target_channels(scaled)
    phases = strongest_phases(np.concatenate([scaled.users, target / math.sqrt(2)]))
    lit = np.concatenate([scaled.users, target[:1]])
    return Point(strongest_precoder(lit[:, 0] + phases @ lit[:, 1:], len(scaled.users)), phases)


def zero_forcing(users: ComplexArray) -> ComplexArray:
    """Return the regularised zero-forcing W for H, shape (K, M), with equal power for each user."""
    count, antennas = users.shape
    left, sizes, right = np.linalg.svd(users, full_matrices=False)
    beams = (right.conj().T * (sizes / (sizes**2 + count))) @ left.conj().T
    norms = np.linalg.norm(beams, axis=0)
    precoder = np.hstack([beams / np.where(norms > 0, norms, 1.0), np.zeros((antennas, antennas))])
    return at_full_power(precoder, isotropic(antennas, count))


def isotropic(antennas: int, users: int) -> ComplexArray:
    """Return the W whose radar waveforms light all directions alike."""
    return np.asarray(np.eye(antennas, users + antennas, users) / math.sqrt(antennas), dtype=complex)


def _full_rank(precoder: ComplexArray) -> ComplexArray:
    """Return W with a little power in every direction: no gradient raises the rank of W."""
    antennas, columns = precoder.shape
    return at_full_power(precoder + 0.1 * isotropic(antennas, columns - antennas), precoder)


def within_bound(scaled: Scaled, start: Point, move_phases: bool) -> Point:
    """Return the start if it meets the sensing bound, and otherwise a point that does.

    Raises:
        InfeasibleError: If the best sensing found misses the bound.
    """
    if scaled.margin(start) >= 1:
        return start
    best = best_sensing_point(scaled, start, move_phases, _ROOM)
    if scaled.margin(best) < 1:
        problem = scaled.problem
        raise infeasible(problem, evaluate(problem, scaled.in_root_watts(best.precoder), best.phases))
    return best


def nearest_within_bound(scaled: Scaled, start: Point, move_phases: bool) -> Point:
    """Return a point close to the start that just meets the bound, or the start if none is found."""
    if scaled.margin(start) >= 1:
        return start
    inside = best_sensing_point(scaled, start, move_phases, _BARELY)
    if scaled.margin(inside) < 1:
        return start
    outside = start
    for _ in range(_BISECTIONS):
        phases = unit_modulus(outside.phases + inside.phases) if move_phases else start.phases
        middle = Point(at_full_power(outside.precoder + inside.precoder, inside.precoder), phases)
        inside, outside = (middle, outside) if scaled.margin(middle) >= 1 else (inside, middle)
    return inside


def best_sensing_point(scaled: Scaled, start: Point, move_phases: bool, enough: float = math.inf) -> Point:
    """Climb from the start, then from other points, until one has `enough` margin; return the best."""
    # The seed is fixed: a design is a function of its problem alone.
    rng = np.random.default_rng(0)
    best = start
    for attempt in range(2 + _RANDOM_STARTS if move_phases else 2):
        if attempt == 0:
            point = Point(_full_rank(start.precoder), start.phases)
        else:
            precoder = at_full_power(complex_normal(rng, *start.precoder.shape), start.precoder)
            phases = start.phases
            if move_phases and attempt == 1:
                phases = strongest_phases(target_channels(scaled))
            elif move_phases:
                phases = unit_modulus(complex_normal(rng, phases.size))
            point = Point(precoder, phases)
        if move_phases:
            point = sensing_point(scaled, point, enough)
        else:
            matrices = scaled.echo.matrices(point.phases)
            point = Point(sensing_precoder(matrices, scaled.leak, point.precoder, enough), point.phases)
        best = max(best, point, key=scaled.margin)
        if scaled.margin(best) >= enough:
            break
    return best
