"""The joint solver's rates at its default effort, on files of reference cases and on fresh draws.

    python benchmarks/solver_cases.py [FOLDER] [--draws 16]

Each .npz in FOLDER holds a channel file's keys with the draw as first axis, `power_dbm`, `bits`, `min_snr_db`
or `max_crb`, and `reference_rate`. Fresh draws have no reference, so they are held to the best of far more
starts, under other seeds.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.design.result import SolverOptions
from controller.design.solve import solve
from controller.errors import InfeasibleError
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.model.problem import Board, MaxCrb, MinSnr, Problem, ideal_states
from controller.model.scenario import Scenario
from controller.model.units import dbm_to_watts, from_db

JOINT = SolverOptions(method="joint")
THOROUGH = [replace(JOINT, starts=32, seed=seed) for seed in (101, 102)]
LINKS = ("G", "h_d", "h_r", "h_dt", "h_rt", "theta1", "theta2")
TARGET = 0.985
# Name, M, K, N, dBm, requirement, self-interference in dB, bits.
FRESH = [
    ("7 dB, N = 24", 6, 4, 24, 32, MinSnr(from_db(7)), None, 0),
    ("7 dB, N = 48", 6, 4, 48, 32, MinSnr(from_db(7)), None, 0),
    ("10 dB, N = 49", 6, 4, 49, 30, MinSnr(from_db(10)), None, 0),
    ("0.02 rad², N = 24", 6, 4, 24, 32, MaxCrb(0.02), None, 0),
    ("0.005 rad², N = 49", 6, 4, 49, 30, MaxCrb(0.005), None, 0),
    ("no constraint", 6, 4, 49, 30, None, None, 0),
    ("7 dB, SI", 6, 4, 49, 32, MinSnr(from_db(7)), -110, 0),
    ("0.02 rad², SI", 6, 4, 49, 32, MaxCrb(0.02), -110, 0),
    ("3 dB, M = 3, K = 6", 3, 6, 32, 32, MinSnr(from_db(3)), None, 0),
    ("7 dB, N = 64, 1 bit", 6, 4, 64, 32, MinSnr(from_db(7)), None, 1),
]


def board_of(bits):
    return Board(ideal_states(bits) if bits else None)


def rates(problems, board, options):
    """Return each design's rate, or 0 where none was found. `solve` returns none that breaks a constraint."""
    found = np.zeros(len(problems))
    for index, problem in enumerate(problems):
        try:
            found[index] = solve(problem, options, board).sum_rate
        except InfeasibleError:
            continue
    return found


def read_cases(path):
    with np.load(path) as file:
        arrays = dict(file)
    if "max_crb" in arrays:
        requirement = MaxCrb(float(arrays["max_crb"]))
    else:
        requirement = MinSnr(from_db(float(arrays["min_snr_db"])))
    power_w = dbm_to_watts(float(arrays["power_dbm"]))
    draws = zip(*(arrays[key] for key in LINKS), strict=True)
    problems = [Problem(Channels.from_links(*links), power_w, requirement) for links in draws]
    return problems, int(arrays["bits"]), arrays["reference_rate"]


def compare(name, problems, board, reference, target):
    began = time.process_time()
    found = rates(problems, board, JOINT)
    milliseconds = 1e3 * (time.process_time() - began) / len(problems)
    ratio, lost = found.mean() / reference.mean(), int(((found == 0) & (reference > 0)).sum())
    met = ratio >= target and not lost
    print(
        f"  {name:24}{found.mean():7.2f}{reference.mean():11.2f}{ratio:9.1%}{target:9.1%}"
        f"{(found == 0).sum():12}{milliseconds:8.1f}  {'met' if met else 'MISSED'}",
        flush=True,
    )
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=16, help="fresh draws a case; 0 for none")
    arguments = parser.parse_args()
    files = sorted(arguments.folder.glob("*.npz")) if arguments.folder else []
    if arguments.folder and not files:
        parser.error(f"{arguments.folder} holds no .npz file")
    rng, results = np.random.default_rng(2026), []
    solve(Problem(Scenario().draw(rng, Grid(1, 2), Grid(1, 4), 1), 1.0), JOINT, board_of(1))  # loads the code
    print(
        f"  {'mean bit/s/Hz':24}{'joint':>7}{'reference':>11}{'ratio':>9}{'target':>9}{'infeasible':>12}{'ms':>8}"
    )
    for path in files:
        problems, bits, reference = read_cases(path)
        results.append(compare(path.stem, problems, board_of(bits), reference, 1.0 if bits else TARGET))
    for name, antennas, users, elements, dbm, requirement, leak_db, bits in FRESH if arguments.draws else ():
        scenario, grids = Scenario(self_interference_db=leak_db), (Grid(1, antennas), Grid(1, elements))
        problems = [
            Problem(scenario.draw(rng, *grids, users), dbm_to_watts(dbm), requirement)
            for _ in range(arguments.draws)
        ]
        reference = np.max([rates(problems, board_of(bits), options) for options in THOROUGH], axis=0)
        results.append(compare(name, problems, board_of(bits), reference, TARGET))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
