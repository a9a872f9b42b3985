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
LEAST_TIMED_S = 1.0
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


def timed(name, problems, options, starts=None):
    """Return the mean seconds and the mean rate of a design. An infeasible one ends the benchmark."""
    starts = starts or [None] * len(problems)
    passes, began = 0, time.process_time()
    while time.process_time() - began < LEAST_TIMED_S:
        rates = [solve(p, options, start=start).sum_rate for p, start in zip(problems, starts, strict=True)]
        passes += 1
    seconds = (time.process_time() - began) / (passes * len(problems))
    print(f"  {name:42}{seconds * 1e3:10.2f} ms{np.mean(rates):8.2f} bit/s/Hz", flush=True)
    return seconds, float(np.mean(rates))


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
    print(
        f"Mean of one design (M = 6, K = 4, N = 48, 32 dBm; 7 dB on {draws} draws, 0.02 rad² on {crb_draws}):"
    )
    baseline, baseline_rate = timed("Algorithm 1, cvxpy (the baseline)", problems, CVXPY)
    fast, fast_rate = timed("Algorithm 1, fast", problems, FAST)
    timed("Algorithm 1, fast, polished (the default)", problems, SolverOptions())
    joint, joint_rate = timed("joint", problems, JOINT)
    rng, earlier = np.random.default_rng(2), [solve(problem, JOINT) for problem in problems]
    later = [drifted(problem, rng) for problem in problems]
    warm, warm_rate = timed(f"joint, warm, after a drift of {DRIFT_DB:g} dB", later, JOINT, earlier)
    _, cold_rate = timed("joint, cold, after that drift", later, JOINT)
    small, _ = timed("joint, N = 100", draw(draws, 100), JOINT)
    large, _ = timed("joint, N = 1,000", draw(draws, 1000), JOINT)
    slow_crb, slow_crb_rate = timed("Algorithm 2, cvxpy", bounded, CVXPY)
    fast_crb, fast_crb_rate = timed("Algorithm 2, fast", bounded, FAST)
    timed("joint, CRB", bounded, JOINT)
    return [
        ("Algorithm 1, fast: times faster", baseline / fast, ">", 30),
        ("  its rate over the baseline's", fast_rate / baseline_rate, ">", SAME_RATE),
        ("Algorithm 2, fast: times faster than cvxpy", slow_crb / fast_crb, ">", 5),
        ("  its rate over cvxpy's", fast_crb_rate / slow_crb_rate, ">", SAME_RATE),
        ("joint: times faster", baseline / joint, ">", 300),
        ("  its rate over the baseline's", joint_rate / baseline_rate, ">", SAME_RATE),
        ("joint, warm: times faster", baseline / warm, ">", 1000),
        ("  its rate over a cold design's", warm_rate / cold_rate, ">", SAME_RATE),
        ("joint, N = 1,000: times slower than N = 100", large / small, "<", 15),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--crb-draws", type=int, default=3)
    arguments = parser.parse_args()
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
