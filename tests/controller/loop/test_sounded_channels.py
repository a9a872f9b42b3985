"""The whole loop on the lab bench, whose channels and impairments the controller is not told."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from controller.cli.main import execute
from controller.config import assembly
from controller.config.loading import load_config
from controller.design.result import evaluate
from controller.errors import DeviceError, InfeasibleError, InputError
from controller.files.channels import read_channels
from controller.jobs.observer import Observer
from controller.loop.echo_measurement import EchoMeter
from controller.loop.knowledge import Knowledge
from controller.loop.pilots import refresh
from controller.loop.sounding import sound
from controller.model.metrics import radar_snr
from controller.model.radar_filter import RadarFilter
from controller.model.units import to_db
from controller.records.store import open_run
from sim.room import Room
from tests.controller.loop.runs import gaps, in_the_room, lab, links, run


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    return folder, run(lab(run__points=2), folder)


@pytest.mark.slow
def test_the_bundled_bench_meets_its_targets(tmp_path):
    points = run(load_config("lab", ["run.points=1"]), tmp_path / "sounded")
    told = run(
        load_config("lab", ["run.points=1", "channels.source=known", "run.baselines=false"]),
        tmp_path / "known",
    )
    values, radar = points[0].values, links(points[0])["radar"]
    assert not points[0].flags
    assert max(np.abs(gaps(points))) < 0.5
    assert values["measured_rate"] > 0.9 * told[0].values["measured_rate"]
    assert values["measured_rate"] > max(values["random_rate"], values["uniform_rate"]) + 3
    assert values["continuous_rate"] > values["refitted_rate"] > values["quantized_rate"]
    assert radar.predicted_db == pytest.approx(values["min_snr_db"] + values["margin_db"], abs=0.05)
    assert radar.measured_db > radar.random_db + 10


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_measured_echo_is_the_targets_and_not_the_rooms(tmp_path, seed):
    # With ideal converters, the true noise is the config's.
    config = lab(run__seed=seed, sim__converter_bits=0, frame__average=48)
    point, (channels, _) = run(config, tmp_path)[0], Room(config).known()
    radar = assembly.problem(config, channels).radar
    truth = radar_snr(channels, point.arrays["W"], point.arrays["phi"], radar, point.arrays["u"])
    assert links(point)["radar"].measured_db == pytest.approx(to_db(truth), abs=0.25)


def test_without_the_target_the_echo_is_gone_even_hours_later(first_run):
    folder, points = first_run
    arrays, (_, air) = points[0].arrays, in_the_room(lab())
    known = Knowledge.from_file(read_channels(folder / "channels-0.npz"), "")
    air.point = 1000
    air.begin("measure")
    air.set_target(False)
    refreshed = refresh(air, known.model(air.config, air.frame), known.sounding, arrays["phi"])
    assert refreshed.target_gone
    meter = EchoMeter(air, refreshed, arrays["phi"], arrays["W"])
    meter.hear_the_room_before()
    air.send(arrays["phi"], arrays["W"])
    echo = meter.measured(air.receive("radar", 16), arrays["W"], RadarFilter.of(arrays["u"], 4))
    assert echo.hidden
    assert to_db(echo.snr.high) < links(points[0])["radar"].measured_db - 15


def test_the_prediction_includes_the_distortion(tmp_path):
    config = lab(sim__phase_noise_deg=5.0)
    point = run(config, tmp_path)[0]
    channels, _ = Room(config).known()
    noise_alone = evaluate(assembly.problem(config, channels), point.arrays["W"], point.arrays["phi"])
    assert to_db(noise_alone.sinr.max()) > max(link.measured_db for link in point.links[:-1]) + 3
    assert max(np.abs(gaps([point]))) < 0.7


def test_a_sounding_is_reused_from_its_file_until_a_setting_voids_it(first_run, tmp_path):
    folder, points = first_run
    reuse = {"channels__file": str(folder / "channels-0.npz")}
    again = run(lab(**reuse), tmp_path / "same")
    assert not open_run(tmp_path / "same").events
    assert again[0].values["measured_rate"] == pytest.approx(points[0].values["measured_rate"], abs=0.2)
    changes = {
        r"carrier_hz was 5500000000.0, and is now 5520000000.0": {"radio__carrier_hz": 5.52e9},
        "sample_rate_hz": {"radio__sample_rate_hz": 2e6},
        r"transmitter.gain_db was -20.0": {"design__power_dbm": -18.0},
        r"user1.gain_db": {"sim__user_full_scale_dbm": -45.0},
    }
    for number, (reason, change) in enumerate(changes.items()):
        with pytest.raises(InputError, match=reason):
            run(lab(**reuse, **change), tmp_path / str(number))


def test_a_file_from_another_room_flags_its_points(first_run, tmp_path):
    config = lab(channels__file=str(first_run[0] / "channels-0.npz"), run__seed=9, design__sensing="none")
    assert "off its sounding" in run(config, tmp_path)[0].flags[0]


@pytest.mark.parametrize("clutter_db", [-52.0, -47.0, -40.0])
def test_walls_that_changed_since_the_sounding_never_pass_for_the_target(first_run, tmp_path, clutter_db):
    folder, points = first_run
    moved = {"channels__file": str(folder / "channels-0.npz"), "sim__clutter_db": clutter_db}
    present = run(lab(**moved), tmp_path / "present")[0]
    assert not present.flags
    assert links(present)["radar"].measured_db == pytest.approx(
        links(points[0])["radar"].measured_db, abs=0.5
    )
    gone = run(lab(**moved, indoor__target_rcs_m2=1e-6, design__sensing="none"), tmp_path / "gone")[0]
    assert links(gone)["radar"].high_db < links(present)["radar"].measured_db - 15
    with pytest.raises(InfeasibleError):
        run(lab(**moved, indoor__target_rcs_m2=1e-6), tmp_path / "constrained")


def test_a_loss_since_a_saved_sounding_fails_the_check(first_run, tmp_path):
    run(lab(channels__file=str(first_run[0] / "channels-0.npz"), sim__tx_loss_db=3.0), tmp_path)
    assert execute(["check", str(first_run[0])]) == 0
    assert execute(["check", str(tmp_path)]) == 1


def test_a_loss_after_the_last_sounding_shows_and_is_then_sounded(tmp_path):
    config = lab(run__points=3, sim__tx_loss_db=3.0, sim__tx_loss_from_point=1, design__min_snr_db=48.0)
    points = run(config, tmp_path)
    assert [round(gaps([point])[-1]) for point in points] == [0, -3, 0]
    assert [point.values["sounded_at"] for point in points] == [0, 0, 2]
    assert "drifted apart at point 1" in open_run(tmp_path).events[1].text


def test_channels_that_moved_are_sounded_again_before_the_point_is_measured(tmp_path):
    drifting = {"sim__drift_deg_per_minute": 0.5, "sim__point_interval_s": 0.0}

    class PowerCycle(Observer):
        def finished(self, point):
            room._propagation._chains = room._propagation._chains * np.exp(2j * np.arange(8).reshape(2, 4))

    with pytest.MonkeyPatch.context() as patch:
        room = Room(lab(**drifting))
        patch.setattr("sim.backend.Room", lambda _: room)
        cleared = []
        set_target = room.set_target
        patch.setattr(room, "set_target", lambda present: (cleared.append(not present), set_target(present)))
        points = run(lab(**drifting, run__points=2), tmp_path, observer=PowerCycle())
    assert [point.values["sounded_at"] for point in points] == [0, 1]
    assert [away for away, _ in groupby(cleared)] == [False, True, False]
    assert not points[1].flags
    assert points[1].values["measured_rate"] == pytest.approx(points[0].values["measured_rate"], rel=0.05)


def test_a_resumed_run_needs_no_new_sounding_and_gives_the_same_numbers(first_run, tmp_path):
    class Stop(Observer):
        def finished(self, point):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(lab(run__points=2), tmp_path, observer=Stop())
    resumed = run(lab(run__points=2), tmp_path, resume=True)
    assert [point.links for point in resumed] == [point.links for point in first_run[1]]
    assert len(open_run(tmp_path).events) == 1


def test_a_direct_path_that_defeats_the_sounding_is_named_with_what_to_change():
    _, air = in_the_room(lab(indoor__user_blockage_db=-45.0, design__power_dbm=-55.0))
    flags = sound(air, Observer(), "sim", {}).sounding.flags
    assert any(re.search("user1.*direct path is.*larger groups", flag.detail) for flag in flags)


def test_a_probe_receiver_can_stand_in_for_the_targets_transmit_channel(tmp_path):
    point = run(lab(sounding__probe=True), tmp_path)[0]
    assert point.values["sounding_error_db"] < -10
    assert max(np.abs(gaps([point]))) < 0.5


def test_clipping_is_flagged_on_the_point(tmp_path):
    point = run(lab(channels__source="known", sim__user_full_scale_dbm=-80.0), tmp_path)[0]
    assert any(flag.startswith("clipped: user") for flag in point.flags)


def test_a_lost_frame_is_flagged_and_has_no_measurement(tmp_path):
    point = run(lab(channels__source="known", radio__max_frequency_offset_hz=0.0), tmp_path)[0]
    assert re.match("lost_frame: user1; .*turns by", point.flags[0])
    assert links(point)["user2"].measured_db is None
    assert links(point)["radar"].measured_db is not None


def test_a_receiver_that_hears_nothing_stops_the_sounding_early_with_a_remedy(tmp_path):
    with pytest.raises(
        DeviceError, match=r"(?s)user1 found the frame under only 0 of 8.*max_frequency_offset_hz"
    ):
        run(lab(radio__max_frequency_offset_hz=0.0, run__reconnects=0), tmp_path)


def test_damaged_sounding_arrays_are_named(first_run):
    stored = read_channels(first_run[0] / "channels-0.npz")
    for key, value in {"sounding_bounce": np.zeros(3), "sounding_facts": np.array("{")}.items():
        with pytest.raises(InputError, match=r"old\.npz: its sounding_ arrays are incomplete or damaged"):
            Knowledge.from_file(replace(stored, extras={**stored.extras, key: value}), "old.npz")
    with pytest.raises(InputError, match="newer format 3"):
        Knowledge.from_file(replace(stored, extras={"sounding_facts": np.array('{"format": 3}')}), "new.npz")
