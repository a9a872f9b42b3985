import numpy as np
import pytest

from controller.cli.main import execute
from controller.config.loading import load_config
from controller.errors import DeviceError
from controller.jobs.observer import Observer
from controller.jobs.runner import run_job
from controller.locate.job import Track
from controller.model.radar_filter import RadarFilter
from controller.records.locate.summary import TrackSeries
from controller.records.report.page import write_report
from controller.records.run import open_run
from sim.room import Room
from tests.controller.locate.benches import QUICK, flags_of

# On an arc the range never changes, so the echo has no Doppler shift to be told by.
MOVING = QUICK | {
    "indoor.target_angle_deg": 5.0,
    "indoor.target_end_angle_deg": 40.0,
    "indoor.target_path": "arc",
    "indoor.target_speed_m_s": 0.1,
    "design.min_snr_db": 32.0,
    "run.reconnect_wait_s": 0.0,
}


class Watched(Track):
    """Notes the truth after each point, and lets a test meddle with the room before it."""

    def __init__(self, config, meddle):
        super().__init__(config)
        self.azimuths, self.echoes, self._meddle = [], [], meddle

    def point(self, session, index, previous):
        room = session.devices.scene
        self._meddle(room, index)
        if (point := super().point(session, index, previous)) is not None:
            self.azimuths.append(room.truth().azimuth_deg)
            self.echoes.append(room.truth().echo())
        return point


def tracked(folder, seconds, settings=(), meddle=lambda room, index: None, config="small", backend="sim"):
    job = Watched(load_config(config, values=MOVING | {"locate.track_s": seconds} | dict(settings)), meddle)
    run_job(job, folder, backend, Observer())
    points = list(open_run(folder).points())
    series = TrackSeries.of(points)
    return job, points, series, series["azimuth_deg"] - job.azimuths


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.fixture(scope="module")
def track(tmp_path_factory):
    folder = tmp_path_factory.mktemp("track")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Room, "set_target", lambda room, present: pytest.fail("A track needs no empty room."))
        return folder, *tracked(folder, 8.0, {"design.min_snr_db": 44.0}, config="office")


def test_a_moving_target_is_followed_while_the_users_are_served(track):
    _, job, points, series, errors = track
    assert np.ptp(job.azimuths) > 15
    assert rms(errors) < 1.5
    assert series.bound_share >= 0.9
    assert 8 <= series.seconds < 9
    assert series.scanning_s < 2
    assert 0.7 * np.nanmean(series["measured_rate"]) < series.mean_rate < np.nanmean(series["measured_rate"])
    users = [link for point in points for link in point.links if link.link != "radar" and link.predicted_db]
    assert np.median([link.measured_db for link in users]) > 15
    assert np.median([abs(link.measured_db - link.predicted_db) for link in users]) < 1


def test_the_measured_echo_is_the_true_one(track):
    _, job, points, _, _ = track
    gaps_db = []
    for point, echo in zip(points[1:], job.echoes[1:], strict=True):
        W, u, v, outputs = (point.arrays[name] for name in ("W", "u", "v", "radar_outputs"))
        gaps_db.append(20 * np.log10(abs(outputs[-1] / RadarFilter.of(u, len(W), v)(echo @ W))))
    assert np.median(np.abs(gaps_db)) < 2


def test_a_track_is_checked_and_reported(track, capsys):
    assert execute(["check", str(track[0])]) == 0
    assert "of the updates" in capsys.readouterr().out
    write_report(open_run(track[0]), figures=False)
    assert "The track" in (track[0] / "report.html").read_text()


def test_a_lost_track_is_flagged_and_found_again(tmp_path):
    def vanish(room, index):
        room.inject(target="absent" if 3 <= index < 7 else "standing")

    _, points, series, errors = tracked(tmp_path, 11.0, meddle=vanish)
    lost = next(point.index for point in points if flags_of(point, "lost_track"))
    assert 3 <= lost <= 5
    assert (points[lost + 1].values["stage"], "azimuth_deg" in points[lost + 1].values) == ("scan", False)
    assert points[lost + 2].values["measured_rate"] > 5
    assert not series["bound_met"][lost + 2]
    assert abs(errors[-1]) < 3
    assert execute(["check", str(tmp_path)]) == 1


@pytest.mark.slow
def test_a_radar_alone_flags_a_bound_out_of_reach_keeps_the_target_in_view_and_repeats(tmp_path):
    settings = {"design.min_snr_db": 80.0, "radio.users": 0}
    (_, points, series, errors), again = (tracked(tmp_path / name, 3.0, settings) for name in "ab")
    np.testing.assert_array_equal(series["azimuth_deg"], again[2]["azimuth_deg"])
    assert all("no design reaches" in flags_of(point, "constraint_missed")[0] for point in points[1:])
    assert series.bound_share == 0
    assert abs(errors[-1]) < 3


@pytest.mark.slow
def test_a_track_goes_on_after_a_reconnection(tmp_path):
    failures = [DeviceError("The cable came out.")]

    def fail(room, index):
        if index == 2 and failures:
            raise failures.pop()

    _, points, series, errors = tracked(tmp_path, 5.0, meddle=fail)
    assert [point.values["stage"] for point in points[:4]] == ["scan", "update", "scan", "update"]
    np.testing.assert_allclose(np.cumsum(series["duration_s"]), series["time_s"])
    assert abs(errors[-1]) < 3


@pytest.mark.libiio
def test_a_target_is_followed_through_the_real_drivers(tmp_path):
    _, _, series, errors = tracked(tmp_path, 3.5, backend="emulated")
    assert series.updates >= 2
    assert abs(errors[-1]) < 3
    assert np.nanmin(series["measured_rate"]) > 5
