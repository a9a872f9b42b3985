"""Why our rates differ from the published ones: the same draws, with one thing changed at a time.

python benchmarks/published_gap.py [--trials 30]
"""

import argparse
from dataclasses import replace
from unittest import mock

import numpy as np

from controller.config import assembly
from controller.design.paper import algorithm2, schemes, start
from controller.design.paper.feasibility import nearest_within_bound
from controller.design.paper.progress import Progress
from controller.design.paper.scaled import Scaled
from controller.design.solve import solve
from controller.errors import InfeasibleError
from controller.model.problem import MaxCrb
from controller.study.figures.comparison import published_points
from controller.study.figures.plan import CurvePoint, figure_plan
from controller.study.trial import trial_channels

POINTS = [
    CurvePoint("5a", "paper", False, 48),
    CurvePoint("5a", "bf_only", False, 64),
    CurvePoint("5b", "paper", False, 24),
    CurvePoint("5b", "paper", True, 24),
    CurvePoint("5b", "paper", False, 64),
    CurvePoint("6b", "paper", False, 0.005),
    CurvePoint("6b", "bf_only", False, 0.005),
]


class QuitsAtTheBound(Progress):
    """Keeps nothing from the first iterate outside the bound on, as in the runs behind the published curves."""

    has_quit = False

    def offer(self, point, rate=None):
        self.has_quit = self.has_quit or self.scaled.margin(point) < 1
        return not self.has_quit and super().offer(point, rate)


def quitting(problem, options):
    with mock.patch.object(algorithm2, "Progress", QuitsAtTheBound):
        return solve(problem, options)


def from_zero_forcing(problem, options):
    scaled = Scaled.of(problem)
    first = start.paper_start(scaled)
    precoder = start.zero_forcing(scaled.user_matrix(first.phases))[0]
    first = nearest_within_bound(scaled, replace(first, precoder=precoder), options.scheme != "bf_only")
    with mock.patch.object(schemes, "paper_start", return_value=first):
        return solve(problem, options)


def joint(problem, options):
    return solve(problem, replace(options, method="joint"))


def figures(variant, problem, options):
    """Return the sum-rate, and the number of users above 0 dB."""
    try:
        design = variant(problem, options)
    except InfeasibleError:
        return 0.0, 0
    return design.sum_rate, (design.performance.sinr > 1).sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    trials = parser.parse_args().trials
    plan, published = figure_plan(), published_points()
    for point in POINTS:
        config = plan.cases[plan.case_of[point]].config
        problems = [assembly.problem(config, trial_channels(config, trial)) for trial in range(trials)]
        variants = {"as implemented": solve, "from zero-forcing": from_zero_forcing, "joint solver": joint}
        if isinstance(problems[0].requirement, MaxCrb):
            variants["quitting at the bound"] = quitting
        print(
            f"Fig. {point.panel}, {point.scheme}{', SI' * point.si}, {point.x:g}: published {published[point]}"
        )
        options = assembly.solver_options(config)
        for name, variant in variants.items():
            rate, served = np.mean([figures(variant, problem, options) for problem in problems], axis=0)
            print(f"  {name:22} {rate:5.1f} bit/s/Hz, {served:.1f} users served", flush=True)


if __name__ == "__main__":
    main()
