"""Each reformulation against what it stands for: the model's metrics, finite differences, or the paper's forms."""

import numpy as np
import pytest

from controller.design.paper.fractional import Auxiliaries
from controller.design.paper.information import Basis, fisher_terms, terms_at
from controller.design.paper.lifting import Lifting
from controller.design.paper.manifold import ascend
from controller.design.paper.newton import PenalisedPhases, newton_phases
from controller.design.paper.penalised_rate import PenalisedRate
from controller.design.paper.scaled import Scaled, ScaledDesign, unit_modulus
from controller.design.paper.sensing import log_margin, noise_whitener
from controller.design.paper.snr_floor import PhaseFloors, precoder_floor
from controller.design.paper.start import paper_start, strongest_phases
from controller.design.paper.subproblems import Quadratic
from controller.design.result import evaluate
from controller.model.problem import MinSnr
from controller.model.scenario import complex_normal
from tests.controller.design.paper.problems import CRB, SNR, drawn, on_a_bench, random_point

with_and_without_leak = pytest.mark.parametrize("leak_db", [None, -120])


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def nearby(values, rng, size):
    return values + size * complex_normal(rng, *values.shape)


def nearby_precoder(precoder, rng, size):
    moved = nearby(precoder, rng, size)
    return moved / np.linalg.norm(moved)


def test_the_scaled_rate_is_the_problems(rng):
    problem = on_a_bench(drawn(SNR))
    scaled, point = Scaled.of(problem), random_point(problem, rng)
    expected = evaluate(problem, scaled.in_root_watts(point.precoder), point.phases).sum_rate

    assert scaled.rate(point) == pytest.approx(expected)


@pytest.mark.parametrize("variable", ["precoder", "phases"])
def test_the_fractional_objective_touches_the_rate_from_below(variable, rng):
    problem = on_a_bench(drawn(None))
    scaled, point = Scaled.of(problem), random_point(problem, rng)
    users = scaled.user_matrix(point.phases)
    auxiliaries = Auxiliaries.at(users, point.precoder)
    by_precoder = variable == "precoder"
    cost = (
        auxiliaries.in_precoder(users) if by_precoder else auxiliaries.in_phases(scaled.users, point.precoder)
    )

    for size in (1e-6, 1e-2, 1.0):
        moved = nearby(getattr(point, variable), rng, size)
        there = ScaledDesign(moved, point.phases) if by_precoder else ScaledDesign(point.precoder, moved)
        gained = np.log(2) * (scaled.rate(there) - scaled.rate(point))
        promised = cost.at(getattr(point, variable)) - cost.at(moved)
        assert promised <= gained
        assert size > 1e-6 or promised == pytest.approx(gained, rel=1e-2)


@with_and_without_leak
@pytest.mark.parametrize("requirement", [SNR, CRB], ids=["snr", "crb"])
def test_the_margin_is_the_models_and_its_gradients_are_its_differences(requirement, leak_db, rng):
    problem = on_a_bench(drawn(requirement, leak_db=leak_db))
    scaled, point = Scaled.of(problem), random_point(problem, rng)
    value, by_precoder, by_matrices = log_margin(
        scaled.echo.matrices(point.phases), scaled.leak, point.precoder
    )
    by_phases = scaled.echo.pull_back(point.phases, by_matrices)
    dw, dphi = nearby(0 * point.precoder, rng, 1e-6), nearby(0 * point.phases, rng, 1e-6)

    def difference(dw, dphi):
        ends = [
            scaled.margin(ScaledDesign(point.precoder + s * dw, point.phases + s * dphi)) for s in (1, -1)
        ]
        return np.log(ends[0] / ends[1]) / 2

    assert value == pytest.approx(np.log(scaled.margin(point)))
    assert np.vdot(by_precoder, dw).real == pytest.approx(difference(dw, 0), rel=1e-4)
    assert np.vdot(by_phases, dphi).real == pytest.approx(difference(0, dphi), rel=1e-4)


@pytest.mark.parametrize(("leak_db", "printed"), [(None, False), (-130, False), (-110, True)])
def test_the_floors_touch_the_snr_bound_and_imply_it(leak_db, printed, rng):
    loose = Scaled.of(on_a_bench(drawn(MinSnr(1.0), leak_db=leak_db, printed=printed)))
    point = random_point(loose.problem, rng)
    scaled = Scaled.of(on_a_bench(drawn(MinSnr(loose.margin(point)), leak_db=leak_db, printed=printed)))
    u, on_precoder = precoder_floor(scaled.echo.matrices(point.phases)[0], scaled.leak, point.precoder)
    on_phases = PhaseFloors.of(scaled.echo, scaled.leak).at(u, point.precoder, point.phases)

    precoders = [nearby(point.precoder, rng, 10 ** rng.uniform(-3, -1)) for _ in range(200)]
    turned = [unit_modulus(nearby(point.phases, rng, 10 ** rng.uniform(-2, 0))) for _ in range(200)]
    by_precoder = [ScaledDesign(w, point.phases) for w in precoders if on_precoder.slack(w) >= 0]
    by_phases = [ScaledDesign(point.precoder, phi) for phi in turned if on_phases.slack(phi) >= 0]

    assert on_precoder.slack(point.precoder) == pytest.approx(0, abs=1e-5)
    assert on_phases.slack(point.phases) == pytest.approx(0, abs=1e-5)
    assert min(len(by_precoder), len(by_phases)) > 10
    assert min(map(scaled.margin, by_precoder + by_phases)) >= 1


def test_the_phase_floor_is_the_papers_with_its_real_2n_matrix(rng):
    scaled = Scaled.of(on_a_bench(drawn(SNR, elements=7)))
    point = random_point(scaled.problem, rng)
    u, _ = precoder_floor(scaled.echo.matrices(point.phases)[0], scaled.leak, point.precoder)
    (transmit,), (receive,) = scaled.echo.transmit, scaled.echo.receive
    w, filter_ = point.precoder, u.ravel(order="F").conj()
    f = np.kron(w.T @ transmit[:1].T, receive[1:].T) + np.kron(w.T @ transmit[1:].T, receive[:1].T)
    l_tilde = (filter_ @ np.kron(w.T @ transmit[1:].T, receive[1:].T)).reshape(7, 7)
    l_bar = np.block([[-l_tilde.real, l_tilde.imag], [l_tilde.imag, l_tilde.real]])
    shifted = l_bar + l_bar.T - np.linalg.eigvalsh(l_bar + l_bar.T)[-1] * np.eye(14)
    row = np.concatenate([point.phases.real, point.phases.imag]) @ shifted
    u_tilde = (-filter_ @ f + row[:7] - 1j * row[7:]).conj()

    floor = PhaseFloors.of(scaled.echo, scaled.leak).at(u, w, point.phases)

    np.testing.assert_allclose(floor.slope, -u_tilde, rtol=1e-8)


@with_and_without_leak
def test_the_six_terms_give_the_models_crb_in_any_basis(leak_db, rng):
    problem = on_a_bench(drawn(CRB, leak_db=leak_db))
    scaled, point, other = Scaled.of(problem), random_point(problem, rng), random_point(problem, rng)
    basis = Basis.at(scaled.echo.matrices(other.phases) @ other.precoder)

    f = terms_at(basis.mixed(scaled.echo.matrices(point.phases)), scaled.leak, point.precoder)

    schur = (f[[0, 1, 1, 3]].reshape(2, 2) - np.outer(f[[2, 4]], f[[2, 4]].conj()) / f[5]).real
    assert np.trace(basis.weight @ np.linalg.inv(schur)) == pytest.approx(1 / scaled.margin(point))


def test_a_dual_keeps_its_price_in_a_new_basis(rng):
    old, new = (Basis.at(responses) for responses in complex_normal(rng, 2, 3, 4, 6))
    dual, responses = complex_normal(rng, 6), complex_normal(rng, 3, 4, 6)

    def price(zeta, basis):
        return np.vdot(zeta, fisher_terms(basis.mixed(responses), basis.mixed(responses))).real

    assert price(new.carried_over(dual, old), new) == pytest.approx(price(dual, old))


@with_and_without_leak
def test_the_precoder_surrogate_touches_the_quartic_from_above(leak_db, rng):
    problem = on_a_bench(drawn(CRB, leak_db=leak_db))
    scaled, point = Scaled.of(problem), random_point(problem, rng)
    matrices, w = scaled.echo.matrices(point.phases), point.precoder
    matrices = Basis.at(noise_whitener(scaled.leak @ w) @ matrices @ w).mixed(matrices)
    cost = Quadratic(complex_normal(rng, 2, 4), complex_normal(rng, 4, 6))
    objective = PenalisedRate(cost, matrices, scaled.leak, complex_normal(rng, 6), 0.3)
    surrogate = objective.surrogate(w)

    def bound(x):
        return surrogate.quadratic().at(x) + sum(abs(np.vdot(v, x)) ** 2 for v in surrogate.directions)

    for size in (1e-8, 1e-2, 1e-1, 1.0):
        x = nearby_precoder(w, rng, size)
        rise, allowed = objective.at(x) - objective.at(w), bound(x) - bound(w)
        assert rise == pytest.approx(allowed, rel=1e-2) if size == 1e-8 else rise <= allowed


def test_the_lifted_echo_is_the_echo_where_the_copies_agree(rng):
    problem = on_a_bench(drawn(CRB))
    echo, phases = Scaled.of(problem).echo, random_point(problem, rng).phases

    lifted = Lifting(echo, phases).matrices(phases, np.outer(phases, phases))

    np.testing.assert_allclose(lifted, echo.matrices(phases), rtol=1e-9, atol=1e-12)


def phase_problem(leak_db, rng, elements):
    """Return the sub-problem in φ, a start, and the objective's slopes in the angles by finite differences."""
    problem = on_a_bench(drawn(CRB, elements=elements, leak_db=leak_db))
    scaled, point = Scaled.of(problem), random_point(problem, rng)
    w, whitener = point.precoder, noise_whitener(scaled.leak @ point.precoder)
    # Parts of like size, so that every block of the lifting matters.
    echo = type(scaled.echo)(*(side * ([[30]] + elements * [[300]]) for side in vars(scaled.echo).values()))
    basis = Basis.at(whitener @ echo.matrices(point.phases) @ w)
    cost = Quadratic(0.3 * complex_normal(rng, 3, elements), complex_normal(rng, elements))
    offsets = -np.array([1.5, 0.2, 0.1j, 1.4, 0.1, 0.8])

    def slopes(phases):
        def objective(turned):
            errors = terms_at(basis.mixed(echo.matrices(turned)), scaled.leak, w) + offsets
            return cost.at(turned) + np.vdot(errors, errors).real / 2

        turns = np.exp(1e-6j * np.eye(elements))
        return np.array([objective(phases * turn) - objective(phases / turn) for turn in turns]) / 2e-6

    return PenalisedPhases(cost, echo, basis, whitener, w, offsets, 1.0), point.phases, slopes


@with_and_without_leak
def test_the_lifted_steps_end_at_a_stationary_point_of_the_phase_problem(leak_db, rng):
    given, start, slopes = phase_problem(leak_db, rng, 5)

    lifting = Lifting(given.echo, start)
    for _ in range(1500):
        lifting.step(given.cost, given.basis, given.whitener, given.precoder, given.offsets, (1.0, 1.0, 2.0))

    assert lifting.gap() < 1e-3
    assert np.linalg.norm(slopes(lifting.phases)) < 1e-2 * np.linalg.norm(slopes(start))


@with_and_without_leak
@pytest.mark.parametrize("elements", [5, 30], ids=["direct", "woodbury"])
def test_the_newton_steps_descend_to_a_stationary_point_of_the_same_problem(leak_db, elements, rng):
    objective, start, slopes = phase_problem(leak_db, rng, elements)
    np.testing.assert_allclose(2 * objective.expansion(start)[0], slopes(start), atol=1e-6)

    path = [start]
    for _ in range(30):
        path.append(newton_phases(objective, path[-1]))

    assert (np.diff([objective.at(phases) for phases in path]) <= 0).all()
    assert np.linalg.norm(slopes(path[-1])) < 1e-2 * np.linalg.norm(slopes(start))


def test_rcg_finds_the_top_eigenvector_on_a_sphere(rng):
    root, start = complex_normal(rng, 8, 8), complex_normal(rng, 8)
    matrix = root @ root.conj().T

    top = ascend(lambda x: (np.vdot(x, matrix @ x).real, 2 * matrix @ x), start, np.zeros(8, int), 200, 1e-12)

    expected = np.linalg.eigvalsh(matrix)[-1] * np.vdot(start, start).real
    assert np.vdot(top, matrix @ top).real == pytest.approx(expected)


def test_the_strongest_phases_beat_a_grid_search(rng):
    channels = complex_normal(rng, 2, 4, 3)
    grid = np.stack(np.meshgrid(*3 * [np.exp(2j * np.pi * np.arange(24) / 24)]), axis=-1).reshape(-1, 3)

    def gain(phases):
        return (np.abs(channels[:, :1] + phases @ channels[:, 1:]) ** 2).sum(axis=(0, 2))

    assert gain(strongest_phases(channels)[None])[0] >= gain(grid).max()


def test_the_first_precoder_delivers_the_most_power():
    problem = drawn(SNR)
    start = paper_start(Scaled.of(problem))
    rows = np.vstack(
        [problem.channels.user_matrix(start.phases), problem.channels.target.transmit.at(start.phases)]
    )

    assert np.linalg.norm(rows @ start.precoder) / np.linalg.norm(rows, 2) == pytest.approx(1)
