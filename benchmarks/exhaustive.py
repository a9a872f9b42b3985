"""The discrete design against exhaustive search, on surfaces small enough to try every pattern.

python benchmarks/exhaustive.py [--draws 10]
"""

import argparse
import itertools
from dataclasses import replace

import numpy as np

from controller.design.result import SolverOptions
from controller.design.solve import refit, solve
from controller.errors import InfeasibleError
from controller.files.states import read_states
from controller.model.arrays import Grid
from controller.model.problem import Board, MaxCrb, MinSnr, Problem, ideal_states
from controller.model.scenario import Scenario
from controller.model.units import dbm_to_watts

JOINT = SolverOptions(method="joint")
MEASURED = read_states("opensourceris", 5.5e9)
# Name, elements, states, kind of requirement.
CASES = [
    ("1 bit, SNR", 10, ideal_states(1), MinSnr),
    ("measured 1 bit, SNR", 10, MEASURED, MinSnr),
    ("2 bits, SNR", 5, ideal_states(2), MinSnr),
    ("1 bit, CRB", 8, ideal_states(1), MaxCrb),
]
# Nearer than in the paper, so that a surface of ten elements decides the rate and the echo.
SCENE = Scenario(bs_distance_m=20.0, user_distance_m=2.0, target_distance_m=0.5, bs_target_exponent=2.8)
SHARE = 0.5


def binding_problem(rng, elements, board, kind):
    """Draw a problem that asks for SHARE of the best sensing that the board can give."""
    free = Problem(SCENE.draw(rng, Grid(1, 4), Grid(1, elements), users=3), dbm_to_watts(10.0))
    try:
        solve(replace(free, requirement=MinSnr(1e30) if kind is MinSnr else MaxCrb(1e-30)), JOINT, board)
    except InfeasibleError as error:
        return replace(free, requirement=kind(error.best * SHARE ** (1 if kind is MinSnr else -1)))
    raise AssertionError("a requirement beyond all reach was met")


def every_rate(problem, states):
    """Return each pattern's rate with W refitted; 0 where no W meets the requirement."""
    rates = []
    for pattern in itertools.product(states, repeat=problem.channels.elements):
        try:
            rates.append(refit(problem, np.array(pattern), JOINT).sum_rate)
        except InfeasibleError:
            rates.append(0.0)
    return np.array(rates)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    draws = parser.parse_args().draws
    print(f"M = 4, K = 3, {draws} draws a case. Gaps are in percent of the exhaustive optimum.")
    print(
        f"{'case':22}{'N':>3}{'feasible':>10}{'optimum':>9}{'found':>8}{'mean gap':>10}{'worst':>7}{'hits':>7}"
    )
    for name, elements, states, kind in CASES:
        rng, board = np.random.default_rng(1), Board(states)
        problems = [binding_problem(rng, elements, board, kind) for _ in range(draws)]
        found = np.array([solve(problem, JOINT, board).sum_rate for problem in problems])
        rates = np.array([every_rate(problem, states) for problem in problems])
        best = rates.max(axis=1)
        gaps = 100 * np.maximum(1 - found / best, 0)  # two refits of one pattern differ in the last digits
        print(
            f"{name:22}{elements:3}{(rates > 0).mean():10.0%}{best.mean():9.2f}{found.mean():8.2f}"
            f"{gaps.mean():10.2f}{gaps.max():7.2f}{(gaps < 0.05).sum():4}/{draws}",
            flush=True,
        )


if __name__ == "__main__":
    main()
