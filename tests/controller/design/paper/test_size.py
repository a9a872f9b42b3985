import tracemalloc

import numpy as np
import pytest

from controller.design.joint.search import JointSearch
from controller.design.paper import pieces
from controller.design.paper.size import working_bytes
from controller.design.solve import refit, solve
from controller.errors import InputError
from controller.model.channels import Cascade, Channels, Target
from controller.model.problem import MinSnr, Problem
from controller.model.scenario import complex_normal
from tests.controller.design.scenes import JOINT, PAPER, bench_problem


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def largest(elements=16_384):
    path = Cascade(np.ones(64), np.ones((elements, 64)))
    return Problem(Channels((path,) * 64, Target(path, path)), 1.0, MinSnr(1.0))


def test_the_largest_problem_is_refused_before_anything_large_is_allocated():
    problem = largest()

    def attempts():
        for attempt in (lambda: solve(problem), lambda: refit(problem, np.ones(16_384), PAPER)):
            with pytest.raises(InputError, match=r"(?s)GB for 64 antennas.*Use the joint method"):
                attempt()

    assert peak_bytes(attempts) < 50e6


def test_the_estimate_of_memory_covers_what_algorithm_1_allocates(monkeypatch):
    monkeypatch.setattr("controller.design.paper.algorithm1.MAX_ITERATIONS", 2)
    problem = bench_problem(0, antennas=12, users=12, elements=600)
    assert 0.3 < peak_bytes(lambda: solve(problem, PAPER)) / working_bytes(problem, True) < 1


def test_the_joint_solver_holds_one_copy_of_the_channels():
    solve(bench_problem(0), JOINT)
    problem = largest(1024)
    assert peak_bytes(lambda: JointSearch(problem, None).rates_alone(None)) < 1.2 * 16 * 66 * 64 * 1024


def test_the_joint_solver_names_the_memory_that_it_cannot_get(monkeypatch):
    def refuse(*_, **__):
        raise MemoryError

    problem = largest()
    monkeypatch.setattr(np, "empty", refuse)
    with pytest.raises(InputError, match=r"needs 1\.1 GB"):
        JointSearch(problem, None)


@pytest.mark.parametrize("rank", [37, 5])
def test_work_in_pieces_gives_what_lapack_gives_whole(monkeypatch, rank):
    monkeypatch.setattr(pieces, "PIECE", 8)
    monkeypatch.setattr(pieces, "_MOST_PRODUCTS", 1)
    rng = np.random.default_rng(0)
    tall = complex_normal(rng, 50, rank) @ complex_normal(rng, rank, 37)
    gram = tall.conj().T @ tall
    root = pieces.square_factor(tall)
    np.testing.assert_allclose(root.conj().T @ root, gram, atol=1e-7)
    positive, right = gram.real + np.eye(37), rng.standard_normal((37, 2))
    np.testing.assert_allclose(positive @ pieces.solve_positive(positive, right), right, atol=1e-7)
    value, vector = pieces.leading(tall)
    assert value == pytest.approx(np.linalg.eigvalsh(gram)[-1])
    np.testing.assert_allclose(gram @ vector, value * vector, atol=1e-6 * value)
