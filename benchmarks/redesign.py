"""A warm one-bit redesign against a cold one, on `lab`'s true channels while the target moves.

    python benchmarks/redesign.py [--seeds 4]

Each time is the processor time of a whole call to `solve`, on one core. Each warm design starts from the one
before it, so that any loss of rate adds up along the track.
"""

import argparse
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from controller.config import assembly
from controller.config.loading import load_config, with_values
from controller.design.result import SolverOptions
from controller.design.solve import solve
from sim.room import Room

JOINT = SolverOptions(method="joint")
STEP_DEG, STEPS, COMPARED_EVERY = 0.3, 30, 5
LEAST_SPEEDUP, LEAST_RATE_SHARE = 10, 0.98


def timed(*arguments):
    began = time.process_time()
    design = solve(*arguments)
    return design, time.process_time() - began


def track(seed):
    for step in range(STEPS + 1):
        config = with_values(
            load_config("lab"), {"run.seed": seed, "indoor.target_angle_deg": step * STEP_DEG}
        )
        yield assembly.problem(config, Room(config).known()[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=4)
    board, warm_s, cold_s, shares = assembly.board(load_config("lab")), [], [], []
    for seed in range(1, parser.parse_args().seeds + 1):
        first, *later = track(seed)
        design = solve(first, JOINT, board)
        for step, problem in enumerate(later, 1):
            design, seconds = timed(problem, JOINT, board, design)
            warm_s.append(seconds)
            if step % COMPARED_EVERY == 0:
                cold, seconds = timed(problem, JOINT, board)
                cold_s.append(seconds)
                shares.append(design.sum_rate / cold.sum_rate)

    speedup, share = np.mean(cold_s) / np.mean(warm_s), np.mean(shares)
    print(f"One-bit designs for lab (M = 4, K = 2, 64 groups), the target moving {STEP_DEG}° a step:")
    print(
        f"  cold {np.mean(cold_s) * 1e3:.1f} ms, warm {np.mean(warm_s) * 1e3:.1f} ms; worst rate {min(shares):.1%}"
    )
    figures = [
        ("warm: times faster", speedup, LEAST_SPEEDUP),
        ("  its rate over the cold", share, LEAST_RATE_SHARE),
    ]
    for name, value, target in figures:
        print(f"  {name:46}{value:9.4g}   target > {target:<6g}{'met' if value >= target else 'MISSED'}")
    return int(any(value < target for _, value, target in figures))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
