import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import risloop
from controller.cli.main import execute

SAVED = Path(__file__).parent / "round_trip"
BENCH = {
    "surface.rows": 8,
    "surface.columns": 8,
    "design.sensing": "none",
    "design.method": "joint",
    "run.points": 1,
    "frame.average": 32,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds a run and its exported channels."""
    folder = tmp_path_factory.mktemp("matlab")
    risloop.run("lab", folder / "sounded", settings=BENCH)
    assert execute(["export", str(folder / "sounded"), str(folder / "channels.mat"), "--channels"]) == 0
    return folder


def sinr_db(exported, precoder, phases):
    gains = abs((exported["h_d"] + phases.ravel() @ exported["C"]) @ precoder) ** 2
    wanted = gains.diagonal()
    return 10 * np.log10(wanted / (gains.sum(axis=1) - wanted + exported["user_noise_w"].ravel()))


def test_the_export_has_all_that_is_needed_to_predict_a_measurement(folder):
    exported, point = loadmat(folder / "channels.mat"), risloop.open_run(folder / "sounded").point(0)
    predicted_db = sinr_db(exported, point.arrays["W"], point.arrays["phi"])
    assert predicted_db == pytest.approx([link.measured_db for link in point.links[:2]], abs=1)
    assert (abs(point.arrays["W"]) ** 2).sum() == pytest.approx(exported["power_w"].item(), rel=1e-3)
    assert exported["states"].ravel()[point.arrays["states"]] == pytest.approx(point.arrays["phi"])
    assert exported["backend"].item() == "sim"


def test_the_export_replaces_only_its_own_kind(folder, capsys):
    run, sounding = str(folder / "sounded"), folder / "sounded" / "channels-0.npz"
    before = sounding.read_bytes()
    assert execute(["export", run, str(folder / "channels.mat"), "--channels", "--point", "0"]) == 0
    assert execute(["export", run, str(sounding), "--channels"]) == 2
    assert execute(["export", run, str(folder / "channels.mat")]) == 2
    assert execute(["export", run, str(folder / "other.mat"), "--channels", "--point", "1"]) == 2
    assert "points 0 to 0, not 1" in capsys.readouterr().err
    assert sounding.read_bytes() == before


def test_a_design_that_octave_wrote_is_sent_as_given_and_measures_as_the_export_predicts(folder):
    """design.m wrote it, in Octave 7.3."""
    design = loadmat(SAVED / "octave_design.mat")
    files = {"channels.file": folder / "channels.mat", "design.file": SAVED / "octave_design.mat"}
    point = risloop.run("lab", folder / "measured", settings=BENCH | files).point(0)
    assert not point.flags
    np.testing.assert_array_equal(point.arrays["W"], design["W"])
    np.testing.assert_allclose(point.arrays["phi"], design["phi"].ravel())
    predicted_db = sinr_db(loadmat(folder / "channels.mat"), design["W"], design["phi"])
    assert [link.measured_db for link in point.links[:2]] == pytest.approx(predicted_db, abs=1)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_reads_the_export_as_python_does(folder):
    subprocess.run(["octave", "--no-gui", "-q", SAVED / "design.m"], cwd=folder, check=True, timeout=120)
    design = loadmat(folder / "design.mat")
    in_python = sinr_db(loadmat(folder / "channels.mat"), design["W"], design["phi"])
    assert design["snr_db"].ravel() == pytest.approx(in_python)
