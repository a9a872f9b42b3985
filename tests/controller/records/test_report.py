import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from controller.cli.main import execute
from controller.records.figures import agreement, detail, style
from controller.records.figures.campaign import campaign_curves
from controller.records.levels import Levels
from controller.records.links import tables
from controller.records.links.campaign import by_setting
from controller.records.links.steps import step_means
from controller.records.point import LinkResult, Point
from controller.records.summary import write_summary
from tests.controller.records.synthetic import (
    CONFIG,
    full_point,
    infeasible_point,
    light_point,
    stored,
    writer,
)

MARKUP = "<script>document.title='$^$'</script>"
FIGURES = {"measured_vs_predicted", "gap_steps", "trend", "campaign", "surface_pattern", "beam_pattern"}
FIGURES |= {"constellations", "angle_estimates", "convergence"}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The report of a campaign in progress, with markup wherever a user's text can be."""
    folder = tmp_path_factory.mktemp("run")
    with writer(folder, 9, CONFIG | {"unknown": {MARKUP: MARKUP}}, "emulated") as run:
        run.note_devices({"radar": {"name": MARKUP}})
        run.note_event(MARKUP)
        run.add_point(full_point(0, users=1, settings={"radio.users": 1, "x": MARKUP}))
        run.add_point(full_point(1, settings={"radio.users": 2, "x": MARKUP}, stop_reason=MARKUP))
        run.add_point(full_point(2, settings={"radio.users": 2, "x": MARKUP}, flags=(f"clipped: {MARKUP}",)))
        run.add_point(infeasible_point(3, {"radio.users": 3, "x": MARKUP}))
        assert execute(["report", str(folder)]) == 0
    return folder / "report.html"


def test_the_page_of_a_run_in_progress_is_self_contained(page):
    html = page.read_text(encoding="utf-8")
    assert set(re.findall(r'<img id="(\w+)"', html)) == FIGURES
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', html))
    for words in ("Backend: emulated", "in progress", "Point 1 in detail", "power_dbm", "&lt;script&gt;"):
        assert words in html
    assert "<script" not in html


def test_each_figure_is_saved_as_pdf_and_png(page):
    folder = page.with_name("report_figures")
    for name in FIGURES:
        pdf = (folder / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
        assert imread(folder / f"{name}.png").std() > 0.03


@pytest.mark.browser
def test_a_browser_shows_every_figure_within_the_window(page, tmp_path):
    shutil.copy(page, tmp_path)
    (tmp_path / "probe.html").write_text(
        """<iframe src="report.html" width="420" height="800"></iframe><script>onload = () => {
        const page = frames[0].document, root = page.documentElement;
        document.body.textContent = JSON.stringify({
            title: page.title, overflow: root.scrollWidth - root.clientWidth,
            shown: [...page.images].filter(i => i.naturalWidth && i.clientWidth > 300).map(i => i.id),
            dead: [...page.links].filter(a => !page.querySelector(a.hash)).length,
            styled: frames[0].getComputedStyle(page.querySelector("nav")).position});
        }</script>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    output = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    ).stdout
    seen = json.loads(re.search(r"<body>(\{.*\})", output)[1])
    assert set(seen["shown"]) == FIGURES
    assert (seen["overflow"], seen["dead"], seen["styled"]) == (0, 0, "sticky")
    assert seen["title"].endswith("on emulated · risloop")


@pytest.mark.parametrize("points", [[], [infeasible_point(0)]])
def test_a_run_with_nothing_measured_still_has_a_page(tmp_path, points):
    stored(tmp_path / "run", points)
    assert execute(["report", str(tmp_path / "run"), "--out", str(tmp_path / "a.html"), "--no-figures"]) == 0
    html = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Failed" in html
    assert not re.search(r"\bnan\b|<img", html)


@pytest.mark.parametrize(("option", "words"), [("--point=1", "points 0 to 0"), ("--out=x.pdf", ".html")])
def test_a_bad_option_exits_2(tmp_path, capsys, option, words):
    stored(tmp_path, [light_point(0)])
    assert execute(["report", str(tmp_path), option]) == 2
    assert words in capsys.readouterr().err


def test_the_summary_is_written_even_when_every_frame_was_lost(tmp_path):
    stored(tmp_path, [Point(0, {}, (LinkResult("radar", 7, None),), ("lost_frame: radar",))])
    table, plot = write_summary(tmp_path)
    assert table.read_text().splitlines()[1].startswith("0,radar,7.0,,")
    assert imread(plot).shape[1] > 1000


def test_the_plot_has_measured_upwards_rings_the_doubtful_and_names_its_backend():
    points = [light_point(0, error_db=-3), light_point(1, flags=("clipped: radar",))]
    figure = agreement.measured_against_predicted(Levels.of(points), "hardware")
    direct, gap, _ = ({line.get_label(): line.get_xydata() for line in axes.lines} for axes in figure.axes)
    np.testing.assert_allclose(direct["radar"], [[7, 4], [7, 7]], atol=0.3)
    np.testing.assert_allclose(gap["radar"][:, 1], [-3, 0], atol=0.3)
    np.testing.assert_equal(direct["doubtful"], direct["radar"][1:])
    assert "Backend: hardware" in figure.get_supxlabel()


def test_the_pattern_is_drawn_row_by_row_from_the_top_left():
    states = np.array([0, 1, 0, 0, 0, 0, 0, 0])
    point = Point(0, {}, (), arrays={"states": states, "phi": np.exp(1j * np.pi * states)})
    with style.styled():
        figure = detail.surface_pattern(point, {"surface.rows": 2, "surface.columns": 4}, "sim")
        image = imread(io.BytesIO(style.rendered(figure, "png")))
    box = figure.axes[0].get_position()
    rows = (1 - box.y1 + box.height * (np.arange(2) + 0.5) / 2) * image.shape[0]
    columns = (box.x0 + box.width * (np.arange(4) + 0.5) / 4) * image.shape[1]
    np.testing.assert_equal(image[rows.astype(int)][:, columns.astype(int), 0] < 0.5, states.reshape(2, 4))


def test_the_steps_are_averaged_over_the_same_good_points():
    points = [
        Point(0, {}, (LinkResult("user1", 10, 9, continuous_db=12, random_db=1),)),
        Point(1, {}, (LinkResult("user1", 30, 30),)),
        Point(2, {}, (LinkResult("user1", 0, 0, continuous_db=0),), ("clipped: user1",)),
        Point(3, {}, (LinkResult("user1", 20, 20, continuous_db=-300),)),
    ]
    expected = {"continuous_db": 12, "predicted_db": 10, "measured_db": 9, "random_db": 1}
    assert step_means(Levels.of(points)) == expected


def test_a_design_that_misses_the_bound_is_compared_and_marked():
    missed, link = "constraint_missed: by design", LinkResult("user1", predicted_db=10.0, measured_db=10.0)
    cases = [("joint", 5.0, ()), ("joint", 9.0, (missed,)), ("own", 7.0, (missed,))]
    cases += [("own", 1.0, (missed, "clipped: user1"))]
    points = [
        replace(
            light_point(index),
            settings={"design.method": method},
            links=(link,),
            values={"measured_rate": rate},
            flags=flags,
        )
        for index, (method, rate, flags) in enumerate(cases)
    ]
    settings, series = by_setting(points), tables.series_of(points, 4)
    rows = tables.campaign_table(settings, series, ["measured"]).rows
    assert [row[1:] for row in rows] == [["1 of 2", "5.00"], ["0 of 2, bound missed", "7.00"]]
    ring = campaign_curves(settings, series, "sim").axes[0].lines[-1]
    assert (ring.get_label(), ring.get_xydata().tolist()) == ("misses the sensing bound", [[1, 7]])


def test_a_campaigns_means_leave_out_doubtful_points_and_count_them():
    cases = [("paper", 10, ()), ("paper", 12, ()), ("joint", 20, ()), ("joint", 0, ("clipped: user1",))]
    points = [
        light_point(index, settings={"design.method": method}, flags=flags, measured_rate=rate)
        for index, (method, rate, flags) in enumerate(cases)
    ]
    settings, series = by_setting(points), tables.series_of(points, 4)
    rows = tables.campaign_table(settings, series).rows
    assert [(row[1], row[3]) for row in rows] == [("2 of 2", "11.00"), ("1 of 2", "20.00")]
    figure = campaign_curves(settings, series, "sim")
    assert figure.axes[0].lines[1].get_ydata().tolist() == [11, 20]
    assert "without 1 infeasible or doubtful" in figure.get_supxlabel()


def test_detection_trials_are_pooled_by_their_number():
    first = light_point(0, predicted_pd=0.5, measured_pd=1.0, pd_trials=10)
    second = replace(first, index=1, values={**first.values, "measured_pd": 0.0, "pd_trials": 30})
    rows = tables.sensing_table(tables.series_of([first, second], 2)).rows
    assert rows == [["Probability of detection", "0.500", "0.250", "40"]]
