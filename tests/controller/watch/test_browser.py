"""The page in Chromium, while a real run writes its folder."""

import shutil
import subprocess
import sys

import pytest

from controller.records.store import open_run
from controller.watch.server import serving
from tests.controller.records.synthetic import full_point, writer

pytestmark = [pytest.mark.slow, pytest.mark.browser]

NASTY = '</script><img src=x onerror="window.ran=1"> $$x$$ {{7*7}}'
DRAWN = """name => [...panels.get(name).document.all_models]
    .filter(model => model.name?.startsWith("layer")).map(source => Array.from(source.data.y ?? []))"""


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def tab(browser):
    """A narrow tab, which must raise no error and ask nothing of any other host."""
    page, faults = browser.new_page(viewport={"width": 380, "height": 800}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "console",
        lambda line: line.type == "error" and "net::ERR" not in line.text and faults.append(line.text),
    )
    page.on("request", lambda it: it.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(it.url))
    yield page
    page.close()
    assert not faults


def test_the_page_follows_a_run_from_before_it_begins_to_its_end(tmp_path, tab):
    # The run waits before each point, until the page has shown the one before.
    script = """
import sys, risloop
from controller.records.store import RunWriter
commit = RunWriter.add_point
RunWriter.add_point = lambda *arguments: (input(), commit(*arguments))
risloop.run("paper", out=sys.argv[1], settings={"run.points": 2, "frame.average": 4, "design.sensing": "none"})
"""
    with serving(tmp_path / "run") as url:
        tab.goto(url)
        tab.wait_for_selector("#status[data-status=waiting]")
        with subprocess.Popen([sys.executable, "-c", script, tmp_path / "run"], stdin=subprocess.PIPE) as run:
            for index in range(2):
                tab.wait_for_selector("#status[data-status=running]")
                run.stdin.write(b"\n")
                run.stdin.flush()
                tab.wait_for_selector(f"body[data-point='{index}']")
        assert run.returncode == 0
        tab.wait_for_selector("#status[data-status=finished]")

        links = [point.links[0] for point in open_run(tmp_path / "run").points()]
        drawn = tab.evaluate(DRAWN, "levels")
        for level in ("measured_db", "predicted_db", "refitted_db"):
            assert pytest.approx([getattr(link, level) for link in links], abs=1e-3) in drawn
        assert "sim" in tab.inner_text("#backend")
        for name in ("levels", "gaps", "pattern", "room", "constellation0"):
            assert tab.locator(f"[data-chart={name}] canvas").first.bounding_box()["width"] > 250
        assert tab.evaluate("document.documentElement.scrollWidth") <= 380

        tab.fill("#slider", "0")
        tab.wait_for_selector("body[data-point='0']")
        assert f"{links[0].measured_db:.1f}".replace("-", "−") in tab.inner_text("#tiles")
    tab.wait_for_selector("#offline")


def test_a_users_text_stays_text(tmp_path, tab):
    folder = tmp_path / "<b>run"
    with writer(folder, backend=NASTY) as run:
        run.add_point(full_point(0, users=1, flags=(NASTY,), settings={NASTY: NASTY}))
        run.note_event(NASTY)
        run.finish("failed", NASTY)
    with serving(folder) as url:
        tab.goto(url)
        tab.wait_for_selector("body[data-point='0']")
        for part in ("#backend", "#alerts", "#remarks", "#events"):
            assert NASTY in tab.inner_text(part)
        assert tab.inner_text("#folder").endswith("<b>run")
        assert tab.evaluate("[window.ran, document.images.length, document.scripts.length]") == [None, 0, 2]
