import numpy as np
import pytest

from controller.cli.main import execute
from controller.config.loading import load_config
from controller.errors import DeviceError, InputError
from controller.jobs.observer import Observer
from controller.jobs.runner import run_job
from controller.locate.job import Locate
from controller.records.report.page import write_report
from controller.records.run import open_run
from sim.backend import SimReceiver, SimSurface
from sim.room import Room
from tests.controller.locate.benches import QUICK, flags_of, located

AT_20 = {"indoor.target_angle_deg": 20.0}


def scanned(folder, settings):
    """The job alone, without the plot that `risloop.locate` adds."""
    run_job(Locate(load_config("small", values=QUICK | AT_20 | settings)), folder, "sim", Observer())
    return open_run(folder).point(0)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return located(tmp_path_factory.mktemp("first"), settings=AT_20)


def test_a_target_is_found_in_64_patterns_and_reported(first):
    point = first.point(0)
    assert point.values["azimuth_low_deg"] < 20 < point.values["azimuth_high_deg"]
    assert point.values["azimuth_deg"] == pytest.approx(20, abs=0.7)
    assert (point.flags, point.values["patterns"]) == ((), 32)
    assert execute(["check", str(first.folder)]) == 0
    write_report(first, figures=False)
    assert "The scan says: target at" in (first.folder / "report.html").read_text()


def test_a_stored_empty_room_spares_clearing_the_scene(first, tmp_path, monkeypatch):
    asked, real = [], Room.set_target
    monkeypatch.setattr(
        Room, "set_target", lambda room, present: (asked.append(present), real(room, present))
    )
    point = scanned(tmp_path, {"locate.file": str(first.folder), "indoor.target_angle_deg": 41.0})
    assert (point.values["azimuth_deg"], point.flags) == (pytest.approx(41, abs=1), ())
    assert all(asked)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"radio.carrier_hz": 5.6e9}, "carrier_hz was"),
        ({"design.power_dbm": -25.0}, "gain_db was"),
        ({"radio.antennas": 3}, "radio.antennas was 2"),
        ({"locate.sector_deg": [-80.0, 80.0]}, "is now wider"),
    ],
)
def test_an_empty_room_of_another_bench_is_refused(first, tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        scanned(tmp_path, {"locate.file": str(first.folder)} | settings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "newer format"),
        ({"facts": "{}"}, "not a whole"),
        ({"response": np.ones(3)}, "not a whole"),
    ],
)
def test_a_damaged_empty_room_is_named(first, tmp_path, change, words):
    np.savez(tmp_path / "room.npz", **dict(np.load(first.folder / "empty-room.npz")) | change)
    with pytest.raises(InputError, match=words):
        scanned(tmp_path / "run", {"locate.file": str(tmp_path / "room.npz")})


def test_an_empty_room_has_no_target_and_no_flag(tmp_path):
    point = scanned(tmp_path, {"sim.target": "absent"})
    assert ("azimuth_deg" in point.values, point.flags) == (False, ())


@pytest.mark.parametrize(
    ("settings", "kind", "words"),
    [
        ({"sim.operator": "ignores"}, "room_not_empty", "left in"),
        ({"sim.dead_ports": ["tx2"]}, "dead_chain", "transmit antenna 2"),
        ({"sim.mounting": "upside_down"}, "survey", "upside down"),
        ({"sim.radar_full_scale_dbm": -58.0}, "clipped", "radar"),
    ],
)
def test_a_spoiled_scan_is_flagged_with_its_cause(tmp_path, settings, kind, words):
    assert words in " ".join(flags_of(scanned(tmp_path, settings), kind))


def test_a_target_that_stood_elsewhere_in_the_empty_room_is_flagged(tmp_path):
    scanned(tmp_path / "a", {"sim.operator": "ignores", "indoor.target_angle_deg": 0.0})
    point = scanned(tmp_path / "b", {"locate.file": str(tmp_path / "a"), "indoor.target_angle_deg": 35.0})
    assert "has changed too" in " ".join(flags_of(point, "room_not_empty"))


def test_a_surface_that_does_not_switch_is_not_called_an_empty_room(tmp_path, monkeypatch):
    monkeypatch.setattr(SimSurface, "apply", lambda surface, pattern: None)
    point = scanned(tmp_path, {})
    assert flags_of(point, "no_response")


def test_lost_frames_are_left_out_and_flagged(tmp_path, monkeypatch):
    count, real = iter(range(1000)), SimReceiver.capture

    def capture(receiver, samples):
        found = real(receiver, samples)
        found.samples[:] *= not 40 <= next(count) < 48
        return found

    monkeypatch.setattr(SimReceiver, "capture", capture)
    point = scanned(tmp_path, {})
    assert flags_of(point, "lost_frame")
    assert (point.values["patterns"], point.values["azimuth_deg"]) == (30, pytest.approx(20, abs=1))


def test_a_resumed_run_asks_for_both_moves_again(tmp_path, monkeypatch):
    asked, real = [], Room.set_target

    def set_target(room, present):
        asked.append(present)
        if len(asked) == 2:
            raise DeviceError("The cable came out.")
        real(room, present)

    monkeypatch.setattr(Room, "set_target", set_target)
    config = load_config("small", values=QUICK | AT_20 | {"run.reconnects": 0})
    with pytest.raises(DeviceError):
        run_job(Locate(config), tmp_path, "sim", Observer())
    run_job(Locate(config), tmp_path, "sim", Observer(), resume=True)
    assert asked == [False, True, False, True]
    assert open_run(tmp_path).point(0).values["azimuth_deg"] == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["lab"], "calibration.bs_distance_m"),
        (["pluto"], "no radar"),
        (["--track", "0"], "locate.track_s"),
        (["--track", "5", "--set", "design.max_crb_rad2=0.1"], "not the CRB"),
        (["office", "--scan", "scan.npz"], "--to"),
        (["office", "--scan", "scan.npz", "--to", "a.csv", "--track", "5"], "takes no --track"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_sent(
    tmp_path, monkeypatch, capsys, words, complaint
):
    monkeypatch.chdir(tmp_path)
    assert execute(["locate", *words]) == 2
    assert complaint in " ".join(capsys.readouterr().err.split())
    assert not list(tmp_path.iterdir())
