"""The tutorial works as it is printed, and the manual's links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest

import risloop
from controller.cli.main import execute

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
NEEDS_LIBIIO = "### With two Pluto radios"


def follow(text):
    """Save each script under the name that stands before it, and type each command."""
    for block in FENCED.finditer(text):
        if block[1] == "python":
            name = re.findall(r"Save it as\s+`(\S+)`", text[: block.start()])[-1]
            Path(name).write_text(block[2], encoding="utf-8")
        else:
            for line in block[2].replace("\\\n", " ").splitlines():
                type_in(line)


def type_in(line):
    match shlex.split(line):
        case ["make", "run", variable]:
            assert "\t$(BIN)/risloop run $(ARGS)\n" in (ROOT / "Makefile").read_text()
            type_in("risloop run " + variable.removeprefix("ARGS="))
        case ["source", ".venv/bin/activate"]:
            pass
        case ["python", script]:
            runpy.run_path(script)
        case ["risloop", *words]:
            assert "hardware" not in words and (words[0] != "doctor" or "emulated" in words), (
                "it would open devices"
            )
            assert execute(words) == 0, line
        case _:
            pytest.fail(f"unknown command: {line}")


@pytest.fixture
def tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start, _, rest = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8").partition(NEEDS_LIBIIO)
    return start, rest


@pytest.mark.slow
def test_the_tutorial_runs_as_printed_and_gives_what_it_says(tutorial, capsys):
    follow(tutorial[0])
    assert "PASSED" in capsys.readouterr().out
    for name in ("first/report.html", "first/results.mat", "meter/gain.png"):
        assert Path("runs", name).is_file()
    first = risloop.open_run("runs/first").point(0).values
    assert first["min_snr_db"] == 55
    assert first["measured_rate"] > max(first["uniform_rate"], first["random_rate"])
    assert {"W", "u", "phi"} <= set(np.load("designs/room.npz"))
    points = {point.values["method"]: point for point in risloop.open_run("runs/compare").points()}
    assert points["joint"].values["measured_rate"] > points["own"].values["measured_rate"]
    assert (points["joint"].flag_kinds, points["own"].flag_kinds) == ("", "constraint_missed")
    assert risloop.open_run("runs/meter").finished_points == 64


@pytest.mark.libiio
def test_the_tutorial_rehearses_two_plutos(tutorial):
    follow(tutorial[1])
    run = risloop.open_run("runs/pluto")
    assert run.backend == "emulated"
    assert not run.point(0).flags


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """Yield the file and the anchor of each relative link or image."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if not re.match(r"https?://", target):
            path, _, anchor = unquote(target).partition("#")
            yield (page.parent / path).resolve() if path else page.resolve(), anchor


def anchors(page):
    """Return the anchors as GitHub makes them, where a repeated heading gets a number."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    names = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{name}-{seen}" if (seen := names[:i].count(name)) else name for i, name in enumerate(names)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    listed = {file for file, anchor in links(PAGES[0]) if not anchor}
    assert not [page.name for page in PAGES[1:] if page.resolve() not in listed]


def test_every_page_that_the_code_names_exists():
    for package in ("risloop", "controller", "drivers", "sim", "configs"):
        for source in (*(ROOT / package).rglob("*.py"), *(ROOT / package).rglob("*.toml")):
            for name, anchor in re.findall(
                r"(docs/[\w-]+\.md)#?([\w-]*)", source.read_text(encoding="utf-8")
            ):
                assert (ROOT / name).is_file(), f"{source.name} names {name}"
                assert not anchor or anchor in anchors(ROOT / name), f"{source.name} names {name}#{anchor}"
