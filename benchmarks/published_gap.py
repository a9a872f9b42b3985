"""Why Algorithm 2's rates differ from the published ones: the draws of `reproduce`, with its changes undone in turn.

python benchmarks/published_gap.py [--trials 25]
"""

import argparse
from contextlib import ExitStack
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from controller.config import assembly
from controller.design.paper import algorithm2, schemes
from controller.design.paper.progress import Progress
from controller.errors import InfeasibleError
from controller.study.figures.comparison import published_points
from controller.study.figures.plan import CurvePoint, figure_plan
from controller.study.trial import trial_channels

POINTS = [
    CurvePoint("5b", "paper", False, 24),
    CurvePoint("5b", "paper", False, 64),
    CurvePoint("6b", "paper", False, 0.005),
]


class QuitsAtTheBound(Progress):
    """Keeps nothing from the first iterate outside the bound on, as in the runs behind the published curves."""

    has_quit = False

    def offer(self, point, rate=None):
        self.has_quit = self.has_quit or self.scaled.margin(point) < 1
        return not self.has_quit and super().offer(point, rate)


# Each variant keeps the replacements of those before it. Without Newton steps, φ moves only if its copies are loose.
VARIANTS = {
    "from the paper's start": [(schemes, "serving_start", lambda scaled, start: start)],
    "and with the MM step alone": [
        (algorithm2, "newton_phases", lambda _, phases: phases),
        (algorithm2, "_RHO2", 100.0),
    ],
    "and quitting at the bound": [(algorithm2, "Progress", QuitsAtTheBound)],
}


def figures(problem):
    """Return the sum-rate, and the number of users above 0 dB."""
    try:
        design = schemes.solve_paper(problem)
    except InfeasibleError:
        return 0.0, 0
    return design.sum_rate, (design.performance.sinr > 1).sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=25)
    trials = parser.parse_args().trials
    plan, published = figure_plan(), published_points()
    for point in POINTS:
        config = plan.cases[plan.case_of[point]].config
        problems = [assembly.problem(config, trial_channels(config, trial)) for trial in range(trials)]
        print(f"Fig. {point.panel} at {point.x:g}: published {published[point]}")
        with ExitStack() as replaced:
            for name, replacements in VARIANTS.items():
                for replacement in replacements:
                    replaced.enter_context(mock.patch.object(*replacement))
                rate, served = np.mean([figures(problem) for problem in problems], axis=0)
                print(f"  {name:28} {rate:5.1f} bit/s/Hz, {served:.1f} users served", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
