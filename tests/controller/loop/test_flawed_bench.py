"""The whole loop on radios and rooms with real flaws, and on benches that lack a part."""

from dataclasses import replace

import numpy as np
import pytest

import risloop
from controller.bench.interfaces import Step
from controller.cli.main import execute
from controller.errors import InfeasibleError
from controller.files.channels import read_channels, write_channels
from controller.loop.knowledge import Knowledge
from controller.model.channels import Cascade
from controller.model.radar_filter import RadarFilter
from controller.model.scenario import complex_normal
from controller.model.units import dbm_to_watts, to_db
from sim.room import Room
from tests.controller.loop.runs import bundled, gaps, links, office, run


@pytest.fixture(scope="module")
def sounded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("office")
    return folder, run(office(frame__average=200), folder)[0]


def test_the_radars_figure_is_what_a_detector_gets_from_the_true_echo(sounded):
    point, room = sounded[1], Room(office())
    room.begin(Step(0, 0, "measure"))
    arrays, radar, values = point.arrays, links(point)["radar"], point.values
    echo = room.truth().echo(arrays["phi"]) @ arrays["W"]
    outputs, wanted = arrays["radar_outputs"], RadarFilter.of(arrays["u"], 4, arrays["v"])(echo)
    assert not point.flags
    assert outputs.shape == (200,)
    assert outputs.mean() == pytest.approx(wanted, rel=0.08)
    assert radar.measured_db == pytest.approx(to_db(abs(wanted) ** 2 / outputs.var()), abs=1)
    thermal_db = to_db(256 * np.linalg.norm(echo) ** 2 / dbm_to_watts(-107))
    assert thermal_db - 7 < radar.measured_db < thermal_db - 1
    assert values["radar_floor_db"] == pytest.approx(thermal_db - radar.measured_db, abs=1)
    assert sum(value for name, value in values.items() if name.startswith("budget_")) == pytest.approx(1)
    assert values["budget_phase_noise"] > 0.15
    assert values["budget_converter"] / values["budget_thermal"] == pytest.approx(0.1, abs=0.04)
    assert max(np.abs(gaps([point]))) < 0.7
    assert max(np.abs(gaps([point])[:2])) < 0.3


def test_only_the_model_gap_shows_a_model_that_is_wrong(sounded, tmp_path):
    stored, rng = read_channels(sounded[0] / "channels-0.npz"), np.random.default_rng(0)
    users = tuple(
        Cascade(
            user.direct,
            user.reflected + 0.5 * user.reflected.std() * complex_normal(rng, 16, 4)[np.arange(256) % 16],
        )
        for user in stored.channels.users
    )
    write_channels(tmp_path / "wrong.npz", replace(stored, channels=replace(stored.channels, users=users)))
    config = office(
        channels__file=str(tmp_path / "wrong.npz"), sounding__resound_gap_db=50, design__sensing="none"
    )
    point = run(config, tmp_path / "run")[0]
    assert max(np.abs(gaps([point])[:2])) < 0.6
    assert max(abs(link.measured_db - link.refitted_db) for link in point.links[:2]) > 1.2
    assert execute(["check", str(tmp_path / "run")]) == 0
    assert execute(["check", str(tmp_path / "run"), "--model-tolerance-db", "0.8"]) == 1


@pytest.mark.parametrize(
    ("flaws", "limit", "helps"),
    [
        ({"sim__synthesiser_noise_deg": 0.0, "sim__chain_walk_deg": 0.0}, "Thermal noise", "More power"),
        ({"sim__synthesiser_noise_deg": 0.0, "sim__radar_full_scale_dbm": -25.0}, "converter", "gain"),
        ({"radio__antennas": 1, "radio__users": 1}, "Phase noise on the leakage", "Isolate"),
    ],
)
def test_a_bound_out_of_reach_is_blamed_on_its_true_cause(tmp_path, flaws, limit, helps):
    with pytest.raises(InfeasibleError, match=f"{limit}.* limits the radar.*{helps}") as caught:
        run(office(channels__source="known", design__min_snr_db=90.0, **flaws), tmp_path)
    assert ("More power" in str(caught.value)) == (helps == "More power")


def test_a_campaign_has_the_empty_room_recorded_under_each_design_with_two_prompts(tmp_path, monkeypatch):
    moves = []
    set_target = Room.set_target
    monkeypatch.setattr(
        Room, "set_target", lambda room, there: (moves.append(there), set_target(room, there))
    )
    points = run(office(campaign={"design.min_snr_db": [44.0, 50.0]}, frame__average=16), tmp_path)
    assert np.count_nonzero(np.diff(moves)) == 2
    assert not np.array_equal(points[0].arrays["phi"], points[1].arrays["phi"])
    background = Knowledge.from_file(read_channels(tmp_path / "channels-0.npz"), "").background
    for point in points:
        assert not point.flags
        assert background.has_recorded(point.arrays["phi"])


def test_a_link_without_a_radar_needs_no_target_and_no_operator(tmp_path, monkeypatch):
    monkeypatch.delattr(Room, "set_target")
    config = bundled(
        "pluto", surface__group_rows=8, frame__symbols=256, frame__average=8, run__baselines=True
    )
    point = run(config, tmp_path / "first")[0]
    (link,) = point.links
    assert not point.flags
    assert abs(link.measured_db - link.refitted_db) < 1
    assert link.measured_db > link.uniform_db + 3
    assert not {"u", "radar_outputs", "channel_C_t"} & point.arrays.keys()
    again = config.model_copy(
        update={"channels": office(channels__file=str(tmp_path / "first/channels-0.npz")).channels}
    )
    assert run(again, tmp_path / "again")[0].links[0].measured_db == pytest.approx(link.measured_db, abs=0.5)
    assert [execute([command, str(tmp_path / "first")]) for command in ("check", "report")] == [0, 0]


def test_a_radar_without_users_gets_the_highest_snr(sounded, tmp_path):
    point = run(office(radio__users=0, frame__average=16), tmp_path)[0]
    assert not point.flags
    assert [link.link for link in point.links] == ["radar"]
    assert point.links[0].measured_db > links(sounded[1])["radar"].measured_db + 2
    assert execute(["check", str(tmp_path)]) == 0


def zero_forcing(problem):
    phases = problem.states[np.arange(problem.channels.elements) // 2 % 2]
    precoder = np.zeros(problem.channels.precoder_shape, complex)
    precoder[:, :2] = np.linalg.pinv(problem.channels.user_matrix(phases))
    return precoder * np.sqrt(problem.power_w) / np.linalg.norm(precoder), phases


def test_an_own_design_is_sent_as_given_flagged_for_its_bound_and_compared(sounded, tmp_path):
    given = []

    def designer(problem):
        given.append(zero_forcing(problem))
        return given[-1]

    settings = office(channels__file=str(sounded[0] / "channels-0.npz"), frame__average=16).model_dump()
    keys = {
        f"{table}.{key}": settings[table][key]
        for table in ("run", "surface", "frame")
        for key in settings[table]
    }
    keys |= {
        "channels.file": settings["channels"]["file"],
        "design.min_snr_db": settings["design"]["min_snr_db"],
    }
    keys = {key: value for key, value in keys.items() if value not in (None, {}, 0) or value is False}
    ours, theirs = risloop.run(
        "office", tmp_path, settings=keys | {"campaign.design.method": ["joint"]}, designer=designer
    ).points()
    assert len(given) == 1
    np.testing.assert_allclose(theirs.arrays["W"], given[0][0])
    np.testing.assert_allclose(theirs.arrays["phi"], given[0][1])
    assert any(flag.startswith("constraint_missed") and "your own" in flag for flag in theirs.flags)
    assert not ours.flags
    assert ours.values["measured_rate"] > theirs.values["measured_rate"] > 5
