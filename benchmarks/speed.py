"""The solvers' speed and memory against their targets, in one run on one core.

    python benchmarks/speed.py [--draws 8] [--crb-draws 3]

Every time is the processor time of whole calls to `solve`, checks included, on the same draws of the paper's
scenario. Each solver first runs once untimed, so that imports and loading compiled code count for none.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from controller.design.result import SolverOptions
from controller.design.solve import solve
from controller.model.arrays import Grid
from controller.model.channels import Cascade
from controller.model.problem import MaxCrb, MinSnr, Problem
from controller.model.scenario import Scenario, complex_normal
from controller.model.units import dbm_to_watts, from_db

CVXPY = SolverOptions(polish=False, subsolver="cvxpy")
FAST = SolverOptions(polish=False)
JOINT = SolverOptions(method="joint")
SNR, CRB = MinSnr(from_db(7.0)), MaxCrb(0.02)
DRIFT_DB = -30.0
LEAST_TIMED_S, TURNS = 2.0, 5
# "No loss of rate", allowing for the solvers' own stopping rules.
SAME_RATE = 0.995


def draw(count, elements=48, requirement=SNR):
    rng = np.random.default_rng(1)
    return [
        Problem(Scenario().draw(rng, Grid(1, 6), Grid(1, elements), 4), dbm_to_watts(32.0), requirement)
        for _ in range(count)
    ]


def drifted(problem, rng):
    """Add an independent error of DRIFT_DB to every entry of every channel."""

    def shaken(values):
        return values * (1 + from_db(DRIFT_DB / 2) * complex_normal(rng, *values.shape))

    channels = problem.channels.mapped(lambda path: Cascade(shaken(path.direct), shaken(path.reflected)))
    return replace(problem, channels=channels)


class Case:
    """One solver on some problems, and the time that it has taken. An infeasible one ends the benchmark."""

    def __init__(self, name, problems, options, starts=None):
        self.name, self.options = name, options
        self.tasks = list(zip(problems, starts or [None] * len(problems), strict=True))
        self.spent_s, self.designs, self.rate = 0.0, 0, 0.0

    def run_until(self, total_s):
        while self.spent_s < total_s:
            began = time.process_time()
            found = [solve(problem, self.options, start=start) for problem, start in self.tasks]
            self.spent_s += time.process_time() - began
            self.designs += len(found)
            self.rate = float(np.mean([design.sum_rate for design in found]))

    @property
    def seconds(self):
        return self.spent_s / self.designs


def peak_megabytes(elements, requirement, options):
    with threadpool_limits(1):
        solve(draw(1, elements, requirement)[0], options)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def in_new_process(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(peak_megabytes, arguments)


def memory_figures():
    in_new_process(8, None, JOINT)  # compiles, if need be
    return [
        ("joint, N = 4,096: peak MB", in_new_process(4096, SNR, JOINT), "<", 1000),
        ("Algorithm 2, N = 256: peak MB", in_new_process(256, CRB, FAST), "<", 1000),
    ]


def speed_figures(draws, crb_draws):
    for options in (CVXPY, FAST, JOINT):
        solve(draw(1, 4, None)[0], options)
    problems, bounded = draw(draws), draw(crb_draws, requirement=CRB)
    rng, earlier = np.random.default_rng(2), [solve(problem, JOINT) for problem in problems]
    later = [drifted(problem, rng) for problem in problems]
    cases = [
        baseline := Case("Algorithm 1, cvxpy (the baseline)", problems, CVXPY),
        fast := Case("Algorithm 1, fast", problems, FAST),
        Case("Algorithm 1, fast, polished (the default)", problems, SolverOptions()),
        joint := Case("joint", problems, JOINT),
        warm := Case(f"joint, warm, after a drift of {DRIFT_DB:g} dB", later, JOINT, earlier),
        cold := Case("joint, cold, after that drift", later, JOINT),
        small := Case("joint, N = 100", draw(draws, 100), JOINT),
        large := Case("joint, N = 1,000", draw(draws, 1000), JOINT),
        slow_crb := Case("Algorithm 2, cvxpy", bounded, CVXPY),
        fast_crb := Case("Algorithm 2, fast", bounded, FAST),
        Case("joint, CRB", bounded, JOINT),
    ]
    # In turns, so that a change in the machine's pace falls on all alike.
    for total_s in np.linspace(0, LEAST_TIMED_S, TURNS + 1)[1:]:
        for case in cases:
            case.run_until(total_s)
    print(
        f"Mean of one design (M = 6, K = 4, N = 48, 32 dBm; 7 dB on {draws} draws, 0.02 rad² on {crb_draws}):"
    )
    for case in cases:
        print(f"  {case.name:42}{case.seconds * 1e3:10.2f} ms{case.rate:8.2f} bit/s/Hz")
    return [
        ("Algorithm 1, fast: times faster", baseline.seconds / fast.seconds, ">", 30),
        ("  its rate over the baseline's", fast.rate / baseline.rate, ">", SAME_RATE),
        ("Algorithm 2, fast: times faster than cvxpy", slow_crb.seconds / fast_crb.seconds, ">", 5),
        ("  its rate over cvxpy's", fast_crb.rate / slow_crb.rate, ">", SAME_RATE),
        ("joint: times faster", baseline.seconds / joint.seconds, ">", 300),
        ("  its rate over the baseline's", joint.rate / baseline.rate, ">", SAME_RATE),
        ("joint, warm: times faster", baseline.seconds / warm.seconds, ">", 1000),
        ("  its rate over a cold design's", warm.rate / cold.rate, ">", SAME_RATE),
        ("joint, N = 1,000: times slower than N = 100", large.seconds / small.seconds, "<", 15),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--crb-draws", type=int, default=3)
    arguments = parser.parse_args()
    print("Measuring; the cvxpy baselines take about a minute.", flush=True)
    # A child process inherits its parent's peak, so memory is measured while this one is small.
    memory = memory_figures()
    with threadpool_limits(1):
        figures = speed_figures(arguments.draws, arguments.crb_draws) + memory
    print("Against the targets:")
    missed = 0
    for name, value, side, target in figures:
        met = value >= target if side == ">" else value <= target
        missed += not met
        print(f"  {name:46}{value:9.4g}   target {side} {target:<6g}{'met' if met else 'MISSED'}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
