"""A run stored by release 0.1.0, which every later release must read. Never regenerate it: add another.

It is `lab` on sim with an 8×8 surface, at two powers; results.csv is what that release wrote from it.
"""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import risloop
from controller.cli.main import execute
from controller.files.channels import channels_from_arrays

ROOT = Path(__file__).resolve().parents[3]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "run_v1", tmp_path / "runs" / "first")


def test_format_1_gives_the_numbers_that_it_was_written_with(folder):
    run = risloop.open_run(folder)
    assert (run.backend, run.status, run.seed, run.config["surface"]["rows"]) == ("sim", "finished", 1, 8)
    data = run.arrays()
    np.testing.assert_allclose(
        data["measured_db"], [[22.68, 24.03, 45.42], [25.44, 26.80, 48.09]], atol=0.005
    )
    np.testing.assert_allclose(
        data["predicted_db"], [[22.72, 24.20, 45.03], [25.28, 26.79, 48.04]], atol=0.005
    )
    assert data["set_design_power_dbm"].tolist() == [-18, -15]
    np.testing.assert_allclose(10 * np.log10((abs(data["W"]) ** 2).sum(axis=(1, 2))) + 30, [-18, -15])
    arrays = {name.removeprefix("channel_"): array for name, array in run.point(1).arrays.items()}
    channels = channels_from_arrays(arrays, "the stored run")
    assert (channels.antennas, channels.elements, len(channels.users)) == (4, 64, 2)


def test_format_1_exports_every_cell_that_it_did(folder):
    assert execute(["export", str(folder), str(folder / "today.csv")]) == 0
    then, today = (
        list(csv.DictReader((folder / name).read_text(encoding="utf-8").splitlines()))
        for name in ("results.csv", "today.csv")
    )
    assert len(then) == 6
    assert all(old.items() <= new.items() for old, new in zip(then, today, strict=True))


def test_format_1_is_checked_and_reported(folder):
    assert execute(["check", str(folder)]) == 0
    assert execute(["check", str(folder), "--tolerance-db=0"]) == 1
    assert execute(["report", str(folder), "--no-figures"]) == 0
    html = (folder / "report.html").read_text(encoding="utf-8")
    assert "48.09 (48.04)" in html
    assert html.count("<img") == 8


def test_the_documented_python_call_runs(folder, monkeypatch):
    monkeypatch.chdir(folder.parents[1])
    manual, names = (ROOT / "docs" / "records.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    assert (names["gap_db"].shape, names["precoders"].shape) == ((2, 3), (2, 4, 6))
