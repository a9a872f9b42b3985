"""The mean sum-rates of the paper's algorithms and baselines, against their targets and the published points.

python benchmarks/paper_rates.py [--draws 30] [--all]
"""

import argparse
import math
import sys

import numpy as np
from threadpoolctl import threadpool_limits

from controller.design.paper.schemes import solve_paper
from controller.errors import InfeasibleError
from controller.model.arrays import Grid
from controller.model.problem import MaxCrb, MinSnr, Problem, Radar
from controller.model.scenario import Scenario
from controller.model.units import dbm_to_watts, from_db
from controller.study.figures.comparison import published_points
from controller.study.figures.plan import Point

# Name, elements, power in dBm, requirement, the published panel and x, and the target for the paper's design.
CASES = [
    ("7 dB, N = 48, 32 dBm", 48, 32, MinSnr(from_db(7)), "5a", 48, 25.5),
    ("ε = 0.02, N = 49, 30 dBm", 49, 30, MaxCrb(0.02), "6b", 0.02, 23.5),
    ("ε = 0.005, N = 49, 30 dBm", 49, 30, MaxCrb(0.005), "6b", 0.005, 9.5),
]
OTHERS = [(scheme, si) for scheme in ("proposed", "bf_only", "separate") for si in (False, True)][1:]


def rates(draws, elements, power_dbm, requirement, scheme, si):
    """Return each draw's sum-rate, NaN where it is infeasible."""
    scenario, found = Scenario(self_interference_db=-110.0 if si else None), np.full(draws, np.nan)
    for seed in range(draws):
        channels = scenario.draw(np.random.default_rng(seed), Grid(1, 6), Grid(1, elements), users=4)
        problem = Problem(channels, dbm_to_watts(power_dbm), requirement, radar=Radar(printed_si=True))
        try:
            found[seed] = solve_paper(problem, scheme).sum_rate
        except InfeasibleError:
            continue
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--all", action="store_true", help="add the baselines and self-interference")
    arguments = parser.parse_args()
    if arguments.draws < 2:
        parser.error("--draws must be at least 2")
    schemes = [("proposed", False), *([*OTHERS, ("comm_only", False)] if arguments.all else [])]
    published, missed = published_points(), False

    print("Mean sum-rate in bit/s/Hz ± its standard error. An infeasible draw counts as 0.")
    print(f"{'case':27}{'scheme':16}{'mean':>13}{'infeasible':>12}{'published':>11}  target")
    for name, elements, power_dbm, requirement, panel, x, target in CASES:
        for scheme, si in schemes:
            found = rates(arguments.draws, elements, power_dbm, requirement, scheme, si)
            failed, found = int(np.isnan(found).sum()), np.nan_to_num(found)
            error = found.std(ddof=1) / math.sqrt(found.size)
            reference = published[Point(panel, "paper" if scheme == "proposed" else scheme, si, x)]
            row = f"{name:27}{scheme + ' + SI' * si:16}{found.mean():6.2f} ± {error:.2f}{failed:12}{reference:11.2f}"
            if (scheme, si) == schemes[0]:
                met = found.mean() >= target and not failed
                missed |= not met
                row += f"  ≥ {target}: {'met' if met else 'MISSED'}"
            print(row, flush=True)
    return int(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
