import csv
import math
import re

import numpy as np
import pytest

from controller.cli.main import execute
from controller.config import assembly
from controller.design.result import SolverOptions
from controller.design.solve import solve
from controller.model.problem import MaxCrb
from controller.study.figures import beam_map
from controller.study.figures.comparison import published_gain, published_points, size_gain
from controller.study.figures.plan import CurvePoint, figure_plan, gain_plan
from controller.study.sweep_store import open_sweep
from controller.study.trial import Outcome, job_json, run_job, trial_channels


@pytest.fixture(scope="module")
def plan():
    return figure_plan()


def problem_at(plan, *point):
    config = plan.cases[plan.case_of[CurvePoint(*point)]].config
    return assembly.problem(config, trial_channels(config, 0))


def test_each_point_has_the_papers_settings(plan):
    detection = problem_at(plan, "6a", "paper", True, 4)
    assert (detection.requirement.ratio, detection.power_w) == pytest.approx((4, 1))
    assert detection.radar.printed_si and abs(
        detection.channels.self_interference[0, 0]
    ) ** 2 == pytest.approx(1e-11)
    assert problem_at(plan, "6a", "paper", False, 0).requirement is None
    estimation = problem_at(plan, "5b", "joint", False, 24)
    assert (estimation.requirement, estimation.channels.elements) == (MaxCrb(0.02), 24)
    assert estimation.channels.self_interference is None
    assert (
        plan.case_of[CurvePoint("4b", "paper", False, 30)]
        == plan.case_of[CurvePoint("6b", "paper", False, 0.02)]
    )
    assert not any(case.config.design.polish for case in plan.cases if case.scheme != "joint")


def test_every_published_point_is_drawn_and_gives_the_papers_claim(plan):
    assert len(published := published_points()) == 168 and published.keys() <= plan.case_of.keys()
    assert [round(published_gain(panel, False).share, 2) for panel in ("5a", "5b")] == [0.40, 0.76]


def test_the_bundled_points_agree_with_their_source(reference_data):
    rows = csv.DictReader((reference_data / "paper" / "published_curves.csv").read_text().splitlines())
    names = {"Proposed": "paper", "BF only": "bf_only", "Comm only": "comm_only", "Separate": "separate"}
    source = {
        (
            row["figure"],
            names[row["scheme"].removesuffix(" w/ SI")],
            "SI" in row["scheme"],
            float(row["x"]),
        ): float(row["y"])
        for row in rows
    }
    assert published_points() == source


def test_the_separate_design_lands_on_its_published_point(plan):
    """It has no iterations to tune, so it checks the scenario, the plan and the published table together."""
    point = CurvePoint("6a", "separate", False, 4)
    case = plan.cases[plan.case_of[point]]
    rates = [Outcome.from_json(run_job(job_json(case, trial))).sum_rate for trial in range(30)]
    assert np.mean(rates) == pytest.approx(published_points()[point], abs=0.5)


def test_the_gains_interval_covers_as_often_as_it_claims():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(600):
        shared = rng.normal(0, 2, 12)
        sizes = {24: 20 + shared + rng.normal(0, 1, 12), 64: 30 + shared + rng.normal(0, 1, 12)}
        results = {
            CurvePoint("5a", "paper", False, n): [Outcome("solved", r) for r in sizes[n]] for n in sizes
        }
        gain = size_gain(results, "5a", "paper", False)
        covered += abs(gain.share - 0.5) <= gain.half_width
    assert 0.92 < covered / 600 < 0.98


def test_the_beam_map_shows_at_each_user_the_power_that_it_receives():
    problem = beam_map.beam_problem()
    design = solve(problem, SolverOptions(polish=False))
    received_w = (abs(problem.channels.user_matrix(design.phases) @ design.precoder) ** 2).sum(axis=1)
    levels = beam_map.received_dbm([design], np.array([-6.0, 6.0]), np.array([-2.0]))
    np.testing.assert_allclose(levels[0, 0], 10 * np.log10(received_w) + 30)


def test_reproduce_draws_and_compares_the_stored_designs(plan, tmp_path, capsys, monkeypatch):
    """Made-up outcomes, 1.5 times the published points, stand in for minutes of solving."""
    monkeypatch.setattr(beam_map, "_STEP_M", 2.0)
    published = published_points()
    rates = {number: 1.5 * published[point] for point, number in plan.case_of.items() if point in published}
    with open_sweep(tmp_path, plan.cases, 2, resume=False) as store:
        for number in range(len(plan.cases)):
            rate = rates.get(number, 10.0)
            for trial, step in enumerate((-0.5, 0.5)):
                store.add((number, trial), Outcome("solved", rate + step, history=(1.0, rate)[: trial + 1]))
        store.add((plan.case_of[CurvePoint("5b", "joint", False, 24)], 0), Outcome("infeasible"))

    assert execute(["reproduce", "--figure", "2,3,5", "--out", str(tmp_path), "--resume"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"5b +24 +17.5 +26.3 +\(1\) 5.2", out)
    assert re.search(r"estimation \(CRB\) +76% +76% ± \d+", out)
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == ["fig2", "fig3", "fig5"]
    rows = csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines())
    differences = [float(row["difference_percent"]) for row in rows if row["scheme"] == "paper"]
    assert len(differences) == 24 and all(math.isclose(value, 50) for value in differences)


def test_the_gain_figure_repeats_the_designs_of_fig_5_at_the_papers_bounds(plan):
    gains = gain_plan()
    for panel, name, bound in (("5a", "snr, N = 24", 10**0.7), ("5b", "crb, N = 24", 0.02)):
        ours = gains.cases[gains.case_of[CurvePoint(name, "paper", False, bound)]]
        assert ours.config == plan.cases[plan.case_of[CurvePoint(panel, "paper", False, 24)]].config


def test_reproduce_gives_the_gain_under_each_bound(tmp_path, capsys):
    """In these made-up outcomes the large surface gives 30, and the small one less as the CRB bound tightens."""
    cases = gain_plan().cases
    with open_sweep(tmp_path, figure_plan().cases, 2, resume=False):
        pass
    with open_sweep(tmp_path / "gain", cases, 2, resume=False) as store:
        for number, case in enumerate(cases):
            small = 25 - 0.05 / case.values.get("design.max_crb_rad2", math.inf)
            for trial in range(2):
                store.add(
                    (number, trial), Outcome("solved", small if case.values["surface.columns"] == 24 else 30)
                )

    assert execute(["reproduce", "--figure", "gain", "--out", str(tmp_path), "--resume"]) == 0

    assert re.search(r"CRB, rad² +0.005 +joint +15.0 +30.0 +100%", capsys.readouterr().out)
    rows = list(csv.DictReader((tmp_path / "gain.csv").read_text().splitlines()))
    found = {(row["sensing"], float(row["bound"])): row for row in rows if row["scheme"] == "paper"}
    assert [float(found["crb", bound]["gain_percent"]) for bound in (0, 0.01)] == pytest.approx([20, 50])
    assert {
        key[0]: round(float(row["published_gain_percent"]))
        for key, row in found.items()
        if row["published_gain_percent"]
    } == {"snr": 40, "crb": 76}
    assert (tmp_path / "gain.png").exists()
