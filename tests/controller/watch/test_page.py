"""What the page holds for each job, against what was stored."""

import json
import math
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import risloop
from controller.records.point import LinkResult, Point
from controller.records.store import RunWriter, open_run
from controller.watch.drawing import bokeh_figure
from controller.watch.page import LivePage
from tests.controller.records.synthetic import full_point, infeasible_point, stored

FIXTURES = Path(__file__).parents[2] / "fixtures"
DRAWN = {}
SURVEY = {"calibration": {"bs_angle_deg": -30.0, "bs_distance_m": 2.0}}


def contents(folder, index=None):
    """Return the page and its charts by name, as strict JSON carries them. Bokeh must take each kind of chart."""
    with closing(LivePage(folder)) as live:
        page = json.loads(json.dumps(live.contents(index), allow_nan=False))
        for chart, backend in live.frames.values():
            if chart.name not in DRAWN:
                DRAWN[chart.name] = json.dumps(bokeh_figure(chart, backend), allow_nan=False)
    for chart in page.get("charts", ()):
        assert all(len({len(column) for column in layer.values()}) == 1 for layer in chart["layers"])
    return page, {chart["name"]: chart["layers"] for chart in page.get("charts", ())}


def written(folder, job, values, config):
    with RunWriter.create(folder, config=config, backend="sim", planned_points=len(values), job=job) as run:
        for index, these in enumerate(values):
            run.add_point(Point(index, {}, (), values=these))


@pytest.mark.parametrize("database", sorted(FIXTURES.rglob("run.sqlite")), ids=lambda path: path.parent.name)
def test_a_run_of_the_release_is_shown(database):
    page, charts = contents(database.parent)
    run = open_run(database.parent)
    assert (page["job"], page["status"], page["finished"]) == ("run", run.status, run.finished_points)
    assert {"levels", "gaps"} <= charts.keys()


def test_both_gaps_and_the_pattern_are_those_stored(tmp_path):
    point = stored(tmp_path, [full_point(0), full_point(1, error_db=2)]).point(1)
    _, charts = contents(tmp_path)
    link, last = point.links[0], [layer["y"][-1] for layer in charts["gaps"] if layer["y"]]
    assert pytest.approx(link.measured_db - link.predicted_db, abs=1e-3) in last
    assert pytest.approx(link.measured_db - link.refitted_db, abs=1e-3) in last

    (cells,) = charts["pattern"]
    reading_order = np.lexsort((cells["left"], np.negative(cells["top"])))
    darkness = np.array([-int(colour[1:3], 16) for colour in cells["fill_color"]])[reading_order]
    assert (darkness == darkness.max()).tolist() == (point.arrays["states"] == 1).tolist()


def test_points_that_lack_things_leave_the_rest_of_the_page(tmp_path):
    lost = replace(
        full_point(2), links=(LinkResult("user1", None, None), LinkResult("radar", 7, None, None, math.inf))
    )
    odd = replace(full_point(3), arrays={**full_point(3).arrays, "W": np.ones((7, 2))})
    stored(tmp_path, [infeasible_point(0), full_point(1, users=12), lost, odd, infeasible_point(4)])
    pages = [contents(tmp_path, index) for index in range(5)]
    assert ["levels" in charts for _, charts in pages] == [False, True, True, True, True]
    assert "infeasible" in pages[0][0]["alerts"][0]
    assert [tile["value"] for tile in pages[2][0]["tiles"][1:]] == ["not served", "in noise"]
    assert "A chart is left out" in pages[3][0]["alerts"][0]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("PRAGMA user_version = 99", "Upgrade risloop"),
        ("DELETE FROM points WHERE point = 0", "missing"),
        ("UPDATE arrays SET data = x'00'", "checksum"),
    ],
)
def test_a_run_that_cannot_be_read_says_why(tmp_path, change, said):
    stored(tmp_path, map(full_point, range(2)))
    with closing(sqlite3.connect(tmp_path / "run.sqlite", isolation_level=None)) as database:
        database.execute(change)
    page, _ = contents(tmp_path)
    assert page["status"] == "unreadable"
    assert said in page["alerts"][0]


def test_the_room_puts_a_positive_azimuth_on_the_left_and_keeps_the_last_range(tmp_path):
    track = [
        {"stage": "scan", "time_s": 0.0},
        {"stage": "scan", "time_s": 1.0, "azimuth_deg": 0.0, "range_m": 1.5},
        {"stage": "update", "time_s": 2.0, "azimuth_deg": 30.0},
    ]
    written(tmp_path, "locate", track, SURVEY)
    assert contents(tmp_path, 0)[0]["tiles"][0]["value"] == "no target"
    places = [(layer.get("x"), layer.get("y")) for layer in contents(tmp_path)[1]["room"]]
    assert ([1.0], [1.7321]) in places
    assert ([None, 0.0, -0.75], [None, 1.5, 1.299]) in places


def test_a_real_search_shows_each_result_and_the_pattern_that_it_left(tmp_path):
    run = risloop.search(
        "meter", tmp_path, settings={"search.methods": ["fitted", "greedy"], "search.readings": 32}
    )
    ends = {point.values["method"]: point for point in map(run.point, (31, 63))}
    page, charts = contents(tmp_path)
    assert not page["alerts"]
    for tile, point in zip(page["tiles"], ends.values(), strict=True):
        gain_db = point.values["best_gain_db"]
        assert float(tile["value"].replace("−", "-")) == pytest.approx(gain_db, abs=0.051)
        assert {"x": [32], "y": [pytest.approx(gain_db, abs=1e-3)]} in charts["gains"]
    left = ends[run.point(-1).values["left_on_surface"]].arrays["best_states"]
    colours = np.array(charts["pattern"][0]["fill_color"])
    assert (colours == colours[0]).tolist() == (left == left[0]).tolist()
    for index in (0, 1, 20):
        page, charts = contents(tmp_path, index)
        assert not page["alerts"]
        assert "so far" in page["tiles"][0]["note"]


def test_a_real_track_is_drawn_with_its_beam_and_its_users(tmp_path):
    walk = {"indoor.target_speed_m_s": 0.1, "indoor.target_end_angle_deg": 30}
    quick = {"surface.group_rows": 16, "frame.symbols": 256}
    last = risloop.locate("office", tmp_path, settings=walk | quick, track=3).point(-1)
    page, charts = contents(tmp_path)
    assert {
        "room",
        "azimuths",
        "map",
        "levels",
        "gaps",
        "rates",
        "pattern",
        "constellation0",
    } <= charts.keys()
    assert " of 3 s" in page["count"]
    lobe, *_, estimate = charts["room"]
    assert len(lobe["x"]) > len(last.arrays["beam_db"])
    drawn_deg = math.degrees(math.atan2(-estimate["x"][0], estimate["y"][0]))
    assert drawn_deg == pytest.approx(last.values["azimuth_deg"], abs=0.01)
