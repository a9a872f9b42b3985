import csv

import numpy as np
import pytest
from scipy.io import savemat

from controller.cli.main import execute
from tests.controller.position.rooms import WAVELENGTH, Room, place

AZIMUTHS = np.array([-41.0, -8.0, 17.0, 52.0])


def config_text(carrier_hz, rows, across_m, down_m, distance_m, angle_deg, extra=""):
    return (
        f"[radio]\ncarrier_hz = {carrier_hz}\n[surface]\nrows = {rows}\ncolumns = 16\npitch_across_m = {across_m}\n"
        f"pitch_down_m = {down_m}\n{extra}\n[calibration]\nbs_distance_m = {distance_m}\nbs_angle_deg = {angle_deg}\n"
    )


def scan(levels=4, direct=5.0, distance_m=3.0, bs_deg=-25.0, bs_m=1.5):
    room = Room(0, 1, scatter=0.05)
    states = np.tile(room.rng.integers(levels, size=(40, 16)), 4)
    paths = np.array([room.link(place(at, distance_m)) * room.link(place(bs_deg, bs_m)) for at in AZIMUTHS])
    return states, 1e-4 * (direct + paths @ np.exp(2j * np.pi * states / levels).T)


def located(tmp_path, arrays, *more, extra="bits = 2", survey=(1.5, -25.0), name="scan.npz"):
    (tmp_path / "c.toml").write_text(config_text(299792458 / WAVELENGTH, 4, 0.02, 0.03, *survey, extra))
    savemat(tmp_path / name, arrays) if name.endswith(".mat") else np.savez(tmp_path / name, **arrays)
    return rows_of(tmp_path, tmp_path / name, *more)


def rows_of(tmp_path, file, *more):
    to = tmp_path / "out.csv"
    status = execute(["locate", str(tmp_path / "c.toml"), "--scan", str(file), "--to", str(to), *more])
    return status or list(csv.DictReader(to.read_text().splitlines()))


def azimuths(rows):
    return np.array([float(row["azimuth_deg"]) for row in rows])


@pytest.mark.parametrize("direct", [0.0, 10j, -300.0])
@pytest.mark.parametrize("key", ["response", "power_dbm"])
def test_a_receiver_is_found_with_or_without_the_phase(tmp_path, key, direct):
    states, response = scan(direct=direct)
    readings = response if key == "response" else 20 * np.log10(abs(response))
    np.testing.assert_allclose(
        azimuths(located(tmp_path, {"states": states, key: readings})), AZIMUTHS, atol=0.7
    )


def test_matlabs_ways_of_saving_give_the_same_answer(tmp_path):
    states, response = scan(levels=2)
    plain = located(tmp_path, {"states": states, "response": response}, extra="")
    saved = {"states": states.reshape(40, 4, 16) + 1.0, "response": response.T, "notes": "bench 2"}
    assert located(tmp_path, saved, extra="bits = 1", name="scan.mat") == plain
    one = located(tmp_path, {"states": states.T.astype(bool), "response": response[2]}, extra="")
    assert azimuths(one) == azimuths(plain)[2]


def test_a_mirror_lobe_is_reported_and_a_narrower_sector_settles_it(tmp_path):
    states, response = scan(levels=2, distance_m=500.0, bs_deg=0.0, bs_m=500.0)
    arrays = {"states": states, "power_dbm": 20 * np.log10(abs(response))}
    rows = located(tmp_path, arrays, extra="", survey=(500.0, 0.0))
    both = np.sort([azimuths(rows), [float(row["other_azimuth_deg"]) for row in rows]], axis=0)
    np.testing.assert_allclose(both, [-abs(AZIMUTHS), abs(AZIMUTHS)], atol=1)
    assert all("mirror lobe" in row["note"] for row in rows)
    narrowed = located(tmp_path, arrays, "--set", "locate.sector_deg=[0,70]", extra="", survey=(500.0, 0.0))
    assert (azimuths(narrowed)[3], narrowed[3]["note"]) == (pytest.approx(52, abs=1), "")


def test_a_position_that_heard_nothing_has_no_azimuth(tmp_path):
    states, response = scan()
    response[1] = 0
    rows = located(tmp_path, {"states": states, "response": response})
    assert [bool(row["azimuth_deg"]) for row in rows] == [True, False, True, True]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s, r: {"states": s, "s21": r}, "found states, s21"),
        (lambda s, r: {"states": s[:, :60], "response": r}, "patterns × 64"),
        (lambda s, r: {"states": s + 1, "response": r}, "Count them from 0"),
        (lambda s, r: {"states": s * 0.3, "response": r}, "whole numbers"),
        (lambda s, r: {"states": s, "response": r[:, 1:]}, "positions × 40"),
        (lambda s, r: {"states": s[:4], "response": r[:, :4]}, "at least 6"),
        (lambda s, r: {"states": s, "response": abs(r)}, "no phase"),
        (lambda s, r: {"states": s, "power_dbm": abs(r) ** 2}, "watts"),
        (lambda s, r: {"states": s, "response": r * np.nan}, "NaN"),
        (lambda s, r: {"states": s, "response": r, "format": 2}, "newer format"),
    ],
)
def test_a_wrong_scan_file_is_named(tmp_path, capsys, change, words):
    assert located(tmp_path, change(*scan())) == 2
    error = capsys.readouterr().err
    assert "scan.npz" in error
    assert words in error
    assert not (tmp_path / "out.csv").exists()


def test_a_measured_scan_is_located(tmp_path, reference_data):
    scan = reference_data / "data" / "openris_scan_bs30.npz"
    (tmp_path / "c.toml").write_text(config_text(3.58e9, 16, 0.03, 0.03, 8.3, 30.0, "bits = 1"))
    errors = abs(azimuths(rows_of(tmp_path, scan)) - np.load(scan)["true_azimuth_deg"])
    assert np.median(errors) <= 1.25
    assert np.percentile(errors, 90) <= 4
