import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import sigmf
from scipy.io import loadmat

from controller.cli.main import execute
from controller.errors import InputError, StorageError
from controller.records.export import export_run
from controller.records.iq import write_iq
from controller.records.point import LinkResult
from tests.controller.records.processes import limit_file_size, needs_fork, start, wait
from tests.controller.records.synthetic import CONFIG, full_point, infeasible_point, light_point, stored

POINTS = [
    full_point(0, users=1, settings={"radio.users": 1}, method="paper", seconds_design=0.25),
    infeasible_point(1, {"radio.users": 2}),
    full_point(2, users=2, settings={"radio.users": 2}, flags=("clipped: user1", "poor_fit: −3 dB")),
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("run"), POINTS, backend="emulated")


def rows_of(run, path):
    export_run(run, path)
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_csv_has_a_row_for_each_point_and_link(run, tmp_path):
    rows = rows_of(run, tmp_path / "new folder" / "out.CSV")
    assert list(rows[0])[:4] == ["point", "link", "predicted_db", "measured_db"]
    assert [(row["point"], row["link"], row["good"]) for row in rows] == [
        *[("0", link, "1") for link in ("user1", "radar")],
        ("1", "radar", "0"),
        *[("2", link, "0") for link in ("user1", "user2", "radar")],
    ]
    assert float(rows[4]["measured_db"]) == POINTS[2].links[1].measured_db
    assert (rows[2]["measured_db"], rows[2]["best_found"]) == ("", "12.5")
    assert (rows[3]["flags"], rows[3]["radio.users"]) == ("clipped: user1; poor_fit: −3 dB", "2")
    assert {row["backend"] for row in rows} == {"emulated"}
    assert "seconds_design" not in rows[0]


def test_a_user_who_is_not_served_has_empty_cells(tmp_path):
    point = replace(
        light_point(0), links=(LinkResult("user1", None, None), LinkResult("radar", -3.5, np.nan))
    )
    rows = rows_of(stored(tmp_path, [point]), tmp_path / "out.csv")
    assert [(row["predicted_db"], row["measured_db"]) for row in rows] == [("", ""), ("-3.5", "")]


def test_text_is_never_a_spreadsheets_formula(tmp_path):
    settings = {"a": "=1+1", "b": -3, "c": 'say "hi",\nthen', "=d": [1, 2]}
    row = rows_of(stored(tmp_path, [light_point(0, settings=settings)]), tmp_path / "out.csv")[0]
    assert [row[key] for key in ("a", "b", "c", "'=d")] == ["'=1+1", "-3", settings["c"], "[1, 2]"]


def test_arrays_are_stacked_by_point_and_padded_where_shapes_differ(run):
    arrays = run.arrays()
    assert list(arrays["link"]) == ["user1", "user2", "radar"]
    np.testing.assert_equal(arrays["predicted_db"], [[18, np.nan, 7], [np.nan] * 3, [18, 21, 7]])
    np.testing.assert_equal(arrays["W"][0, :, :4], POINTS[0].arrays["W"])
    np.testing.assert_equal(arrays["W"][2], POINTS[2].arrays["W"])
    assert np.isnan(arrays["W"][0, :, 4]).all() and np.isnan(arrays["W"][1]).all()
    assert (arrays["states"][1] == -1).all()
    assert arrays["good"].tolist() == [True, False, False]
    assert arrays["set_radio_users"].tolist() == [1, 2, 2]
    assert arrays["method"].tolist() == ["paper", "", ""]


def test_only_the_arrays_named_are_returned(run):
    assert list(run.arrays("phi", "measured_db")) == ["phi", "measured_db"]
    with pytest.raises(InputError, match=r"(?s)has no Phi.*phi"):
        run.arrays("Phi")
    with pytest.raises(IndexError):
        run.point(3)


def test_the_npz_holds_the_arrays_without_pickle(run, tmp_path):
    export_run(run, tmp_path / "out.npz")
    saved = dict(np.load(tmp_path / "out.npz", allow_pickle=False))
    np.testing.assert_equal({name: saved[name] for name in run.arrays()}, run.arrays())
    assert (saved["backend"], json.loads(str(saved["config_json"]))) == ("emulated", CONFIG)


def test_the_mat_has_doubles_cells_and_names_that_matlab_accepts(run, tmp_path):
    export_run(run, tmp_path / "out.mat")
    saved = {key: value for key, value in loadmat(tmp_path / "out.mat").items() if not key.startswith("__")}
    assert set(run.arrays()) < set(saved)
    assert all(name.isidentifier() and name.isascii() and len(name) < 64 for name in saved)
    np.testing.assert_equal(saved["W"], run.arrays()["W"])
    assert (saved["point"].dtype, saved["point"].shape) == (float, (3, 1))
    assert [cell[0] for cell in saved["link"][:, 0]] == ["user1", "user2", "radar"]


@pytest.mark.parametrize("ending", ["csv", "mat", "npz"])
def test_a_run_with_no_points_exports(tmp_path, ending, capsys):
    stored(tmp_path, [])
    assert execute(["export", str(tmp_path), str(tmp_path / f"out.{ending}")]) == 0
    assert "0 of 1 points on sim, interrupted" in capsys.readouterr().out
    assert (tmp_path / f"out.{ending}").stat().st_size


def test_an_unknown_ending_exits_2(run, tmp_path, capsys):
    assert execute(["export", str(run.folder), str(tmp_path / "out.xlsx")]) == 2
    assert ".csv, .mat or .npz" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@needs_fork
@pytest.mark.parametrize("name", ["out.csv", "out.mat", "out.npz"])
def test_an_export_that_runs_out_of_space_leaves_the_old_file(run, tmp_path, name):
    export_run(run, tmp_path / name)
    earlier = (tmp_path / name).read_bytes()

    def export():
        limit_file_size(500)
        with pytest.raises(StorageError, match=name):
            export_run(run, tmp_path / name)

    assert wait(start(export)) == 0
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: earlier}


@pytest.mark.parametrize("antennas", [1, 4])
def test_sigmf_validates_the_recording_and_reads_back_each_antenna(tmp_path, antennas):
    samples = 1e-6 * np.exp(1j * np.arange(antennas * 50).reshape(antennas, 50))
    path = write_iq(
        tmp_path, point=3, link="radar", samples=samples, sample_rate_hz=1e6, carrier_hz=5.5e9, backend="sim"
    )
    sigmf.validate.main([str(path)])
    recording = sigmf.fromfile(path)
    recording.validate()
    np.testing.assert_allclose(recording.read_samples().reshape(50, antennas).T, samples, rtol=1e-6)
    assert recording.get_captures()[0]["core:frequency"] == 5.5e9
    assert "sim" in recording.get_global_field("core:hw")
