from dataclasses import astuple, replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.special import stdtrit

from controller.cli.main import execute
from controller.model.scenario import complex_normal
from controller.model.units import to_db
from controller.records.evidence import Ratios
from controller.records.links.comparison import judged, level_against
from controller.records.point import LinkResult, Point
from controller.records.store import open_run
from controller.records.verdict import check_run
from controller.signal.radar import Clutter, FilterOutput, measure_radar_snr
from tests.controller.records.synthetic import infeasible_point, light_point, measured_link, stored, writer


def failed(folder, points, *tolerance, **options):
    verdict = check_run(stored(folder, points, **options), *tolerance)
    return {finding.name: finding for finding in verdict.findings if finding.passed is False}


def with_link(point, link):
    return replace(point, links=tuple(link if old.link == link.link else old for old in point.links))


def averages(rng, count, spread, frames=16, truth=1.0):
    powers = truth * rng.gamma(spread**-2, spread**2, (count, frames))
    mean, half = powers.mean(axis=1), stdtrit(frames - 1, 0.975) * powers.std(axis=1, ddof=1) / frames**0.5
    return Ratios(mean, np.maximum(mean - half, 0), mean + half, np.full(count, 0.95), np.full(count, frames))


@pytest.mark.parametrize("count", [1, 10, 200])
@pytest.mark.parametrize("spread", [0.1, 0.5])
def test_false_alarms_do_not_grow_with_the_number_of_points(count, spread):
    """Every truth lies exactly on the limit, which is the worst case."""
    rng = np.random.default_rng(count)
    results = (averages(rng, count, spread).outside(1, np.inf, 0.05) for _ in range(300))
    alarms = np.mean([each.any() or mean for each, mean in results])
    assert 0 < alarms < 0.07


@pytest.mark.parametrize("frames", [4, 64])
@pytest.mark.parametrize("fluctuating", [False, True])
@pytest.mark.slow
def test_the_loops_own_radar_intervals_raise_no_more_alarms_than_stated(frames, fluctuating):
    rng, snr = np.random.default_rng(frames), 5.0

    def measured():
        echo = snr**0.5 * (complex_normal(rng, frames) if fluctuating else 1)
        output = FilterOutput(echo + complex_normal(rng, frames), complex_normal(rng, frames, 128))
        found = measure_radar_snr(output, Clutter(), fluctuating, 0.95)
        link = LinkResult("radar", None, *(to_db(x) if x > 0 else None for x in astuple(found)))
        return level_against(Point(0, {}, (), values={"frames": frames}), link, to_db(snr), fluctuating)

    alarms = [any(judged([measured() for _ in range(20)], 1, np.inf, 0.05)) for _ in range(200)]
    assert np.mean(alarms) < 0.07


def test_a_gap_too_uncertain_to_fail_is_said_to_be(tmp_path):
    point = with_link(light_point(0), LinkResult("user1", 18, 16, 13, 17.8))
    verdict = check_run(stored(tmp_path, [point]))
    assert verdict.passed
    assert ["too uncertain" in finding.summary for finding in verdict.findings[2:5]] == [True, False, False]


def test_a_clean_run_passes_though_half_its_points_measure_below_the_threshold(tmp_path):
    points = [light_point(index) for index in range(200)]
    assert sum(point.links[-1].high_db < 7 for point in points) >= 2
    assert not failed(tmp_path, points)


@pytest.mark.parametrize("error_db", [-3, 3])
def test_a_gap_at_one_point_of_many_fails_and_is_named(tmp_path, error_db):
    failures = failed(tmp_path, (light_point(i, error_db=error_db * (i == 57)) for i in range(100)))
    assert set(failures) == {"gap user1", "gap user2", "gap radar"} | (
        {"radar SNR"} if error_db < 0 else set()
    )
    assert [line.partition(":")[0] for line in failures["gap user1"].details] == ["point 57"]


def test_a_steady_loss_too_noisy_for_any_one_point_fails_on_their_mean(tmp_path):
    rng = np.random.default_rng(0)
    points = (with_link(light_point(i), measured_link(rng, "user1", 9, -2.5, 0.7, 8)) for i in range(60))
    points = (replace(point, values={**point.values, "frames": 8}) for point in points)
    (detail,) = failed(tmp_path, points)["gap user1"].details
    assert detail.startswith("all 60 points together")


def test_the_tolerance_widens_the_gap_but_not_the_snr_constraint(tmp_path):
    assert set(failed(tmp_path, [light_point(0, error_db=-3)], 4)) == {"radar SNR"}


@pytest.mark.parametrize("values", [{"sensing": "none"}, {"scheme": "comm_only"}])
def test_a_design_without_a_constraint_is_not_held_to_one(tmp_path, values):
    verdict = check_run(stored(tmp_path, [light_point(0, min_snr_db=40, **values)]))
    assert verdict.passed
    assert (verdict.findings[-1].name, verdict.findings[-1].passed) == ("sensing", None)


@pytest.mark.parametrize(("error", "expected"), [(0.024, set()), (0.08, {"angle error"})])
def test_a_crb_run_is_checked_on_its_measured_error(tmp_path, error, expected):
    values = {"measured_mse_rad2": error, "mse_low_rad2": 0.9 * error, "mse_high_rad2": 1.1 * error}
    point = light_point(0, sensing="crb", max_crb_rad2=0.02, predicted_crb_rad2=0.02, **values)
    assert set(failed(tmp_path, [point])) == expected


@pytest.mark.parametrize(("scatter", "expected"), [(0.3, set()), (1.0, {"free-ratio scatter"})])
def test_the_free_ratio_estimator_is_checked_against_its_own_bound(tmp_path, scatter, expected):
    values = {"variance_low_rad2": 0.9 * scatter, "variance_high_rad2": 1.1 * scatter}
    values |= {"free_ratio_variance_rad2": scatter, "free_ratio_crb_rad2": 0.3, "measured_mse_rad2": 0.02}
    assert set(failed(tmp_path, [light_point(0, sensing="crb", max_crb_rad2=0.02, **values)])) == expected


@pytest.mark.parametrize(
    ("point", "words"),
    [
        (light_point(1, flags=("clipped: user1",)), "1 clipped"),
        (infeasible_point(1), "1 infeasible"),
        (with_link(light_point(1), LinkResult("user1", 18, None)), "1 lost_measurement"),
        (with_link(light_point(1), LinkResult("radar", 7, np.nan)), "1 lost_measurement"),
        (replace(light_point(1), links=()), "1 lost_measurement"),
        (light_point(1, sensing="crb", max_crb_rad2=0.02), "1 lost_measurement"),
    ],
)
def test_a_doubtful_point_fails_the_run(tmp_path, point, words):
    (finding,) = failed(tmp_path, [light_point(0), point]).values()
    assert words in finding.summary
    assert finding.details[0].startswith("point 1")


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        (LinkResult("user1", None, None), set()),
        (LinkResult("user1", -9, None, None, -8), set()),
        (LinkResult("user1", 18, None, None, -8), {"gap user1"}),
        (LinkResult("user1", 18, -40, None, -8), {"gap user1"}),
        (LinkResult("user1", 18, np.inf, np.inf, np.inf), {"gap user1"}),
        (LinkResult("user1", 18, 15), {"gap user1"}),
    ],
)
def test_a_link_without_a_plain_measurement_is_judged_on_what_it_has(tmp_path, link, expected):
    assert set(failed(tmp_path, [with_link(light_point(0), link)])) == expected


def test_an_empty_unfinished_or_running_run_fails(tmp_path):
    assert set(failed(tmp_path / "empty", [])) == {"progress", "doubtful points"}
    assert "1 of 2" in failed(tmp_path / "short", [light_point(0)], planned=2)["progress"].summary
    with writer(tmp_path, planned=1) as run:
        run.add_point(light_point(0))
        assert not check_run(open_run(tmp_path)).passed


@pytest.mark.parametrize(("error_db", "status", "failures"), [(0, 0, 0), (-3, 1, 4)])
def test_the_command_sets_its_status_and_writes_junit(tmp_path, capsys, error_db, status, failures):
    stored(tmp_path, [light_point(0, error_db=error_db)])
    assert execute(["check", str(tmp_path), "--junit", str(tmp_path / "ci" / "check.xml")]) == status
    assert capsys.readouterr().out.count("FAIL ") == failures
    suite = ElementTree.parse(tmp_path / "ci" / "check.xml").find("testsuite")
    assert int(suite.get("tests")) == len(suite.findall("testcase")) == 6
    assert int(suite.get("failures")) == len(suite.findall("testcase/failure")) == failures


def test_junit_stays_well_formed_whatever_a_device_said(tmp_path):
    stored(tmp_path, [light_point(0, flags=("lost_frame: <\x00&\x1b]]>",))])
    execute(["check", str(tmp_path), "--junit", str(tmp_path / "check.xml")])
    assert ElementTree.parse(tmp_path / "check.xml").find(".//failure").text.endswith("<\ufffd&\ufffd]]>")


@pytest.mark.parametrize("option", ["--tolerance-db=nan", "--tolerance-db=-1", "--junit={}/run.sqlite"])
def test_a_bad_option_exits_2_and_harms_nothing(tmp_path, option):
    stored(tmp_path, [light_point(0)])
    assert execute(["check", str(tmp_path), option.format(tmp_path)]) == 2
    assert open_run(tmp_path).finished_points == 1
