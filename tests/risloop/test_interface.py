import re
from pathlib import Path

import numpy as np
import pytest

import risloop
from controller.cli.main import execute


def test_the_manuals_examples_run_and_give_what_it_says(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert (names["W"].shape, names["u"].shape) == ((6, 10), (60,))
    np.testing.assert_allclose(names["phi"] ** 4, 1)
    assert names["design"].performance.radar_snr >= 10**0.7 * (1 - 1e-9)
    assert "is the best found" in capsys.readouterr().out
    assert names["arrays"]["measured_db"].shape == (2, 5)
    assert np.isfinite(np.loadtxt("pattern.csv", delimiter=",")).sum() == 2 * 13
    assert names["board"].rows == [[1] * 16] * 8


def test_the_manuals_designer_runs_as_it_shows_and_is_sent_as_given(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/own-algorithm.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0])
    command = re.findall(r"^risloop (run .*)", page, re.MULTILINE)[0].split()
    assert execute([*command, "--out", "run", "--set", "run.points=1", "--set", "frame.average=16"]) == 0
    (point,) = risloop.open_run("run").points()
    assert not point.arrays["W"][:, 4:].any()
    # Zero-forcing with the plain pseudo-inverse gives every user the same SINR.
    assert np.ptp([link.measured_db for link in point.links[:4]]) < 0.5


def test_numpy_values_and_paths_serve_as_settings():
    channels = risloop.draw_channels(0, settings={"surface.columns": np.int64(8)})
    design = risloop.design(
        channels, power_dbm=np.float32(20), method="joint", settings={"design.sensing": "none"}
    )
    assert np.linalg.norm(design.precoder) ** 2 == pytest.approx(0.1, rel=1e-4)


def test_wrong_arguments_are_input_errors():
    with pytest.raises(risloop.InputError, match="exclude each other"):
        risloop.design(risloop.draw_channels(0), min_snr_db=1, max_crb=1)
    with pytest.raises(risloop.InputError, match=r"h_r must have shape \(1, 3\)"):
        risloop.Channels.from_links(np.ones((3, 2)), np.ones(2), np.ones(4), np.ones(2), np.ones(3))


def test_the_time_to_track_is_checked_like_its_config_key(tmp_path):
    with pytest.raises(risloop.InputError, match=r"locate\.track_s should be greater than 0"):
        risloop.locate("office", tmp_path, track=-1)
