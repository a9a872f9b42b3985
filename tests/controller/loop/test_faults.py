"""A fault on the bench is flagged, with its true cause. The operator goes by the hardware backend's prompts."""

from pathlib import Path

import numpy as np
import pytest

from controller.cli.main import execute
from controller.config.loading import load_config, with_values
from controller.errors import InfeasibleError
from controller.files.arrays import write_arrays
from controller.loop.campaign import Campaign
from controller.loop.plan import Plan
from controller.records.store import open_run
from tests.controller.loop.runs import dotted, links
from tests.fixtures.release_0_1.make import SMALL as AS_RELEASED
from tests.soak.judge import of_a_run
from tests.soak.rig import Rig
from tests.soak.trials import COARSE

RELEASED = Path(__file__).parents[2] / "fixtures" / "release_0_1" / "lab_run" / "channels-0.npz"
FOUR_GROUPS = {"surface__group_columns": 4, "design__sensing": "none"}
MISHAPS = {
    "the target has fallen": {"target": "fallen"},
    "transmit chain 2 has died": {"dead_ports": ["tx2"]},
    "receive chain 3 has died": {"dead_ports": ["rx3"]},
    "user1 and user2 were swapped": {"swapped_users": True},
    "transmit chain 1 has changed by -6": {"loose_ports": ["tx1"]},
    "user2's link has changed by -6": {"loose_ports": ["user2"]},
    "user1 no longer heard the BS": {"dead_ports": ["user1"]},
}


def bench(name="lab", **values):
    return with_values(load_config(name), COARSE | {"run.points": 1} | dotted(values))


def tried(config, folder, mishap=None, stage=None, calls=0, designer=None, prepare=lambda room: None):
    """Run with a mishap that strikes so many device calls into a stage. Return the points and the rig."""
    job = Campaign(Plan(config, designer))
    with Rig(job.bench(0)) as rig:
        countdown = iter(range(calls, -(10**9), -1))

        def strike():
            if rig.step.stage == stage and next(countdown) == 0:
                rig.room.inject(**mishap)

        rig.before_call, rig.wrong = strike, []
        rig.after_point = lambda point: (
            point.flags or rig.wrong.extend(of_a_run(rig.config, point, rig.moments))
        )
        prepare(rig.room)
        try:
            rig.run(job, folder)
        except InfeasibleError:
            assert open_run(folder).status == "infeasible"
    return list(open_run(folder).points()), rig


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Return a function that gives the bench with its saved sounding, and the point that was sounded."""
    folder = tmp_path_factory.mktemp("office")
    (point,), rig = tried(bench("office"), folder)
    assert not point.flags and "survey_doubt" not in point.values
    assert ["away" in text for text, _ in rig.prompts] == [True, False]
    return lambda **values: bench("office", channels__file=str(folder / "channels-0.npz"), **values), point


def assert_no_echo(point):
    assert links(point)["radar"].measured_db is None and "measured_pd" not in point.values


def test_a_saved_sounding_finds_no_echo_in_an_empty_room(saved, tmp_path):
    (point,), _ = tried(saved[0](indoor__target_rcs_m2=1e-12, design__sensing="none"), tmp_path)
    assert_no_echo(point)
    assert point.flag_kinds == "no_echo" and "the target is missing" in point.flags[0]
    assert execute(["check", str(tmp_path)]) == 1


def test_nor_does_the_sounding_of_the_first_release(tmp_path):
    gone = ["run.points=1", "run.baselines=false", "design.sensing=none", "indoor.target_rcs_m2=1e-12"]
    (point,), _ = tried(load_config("lab", [*AS_RELEASED, f"channels.file={RELEASED}", *gone]), tmp_path)
    assert_no_echo(point)
    assert "the target is missing" in point.flags[0]


@pytest.mark.parametrize(("cause", "mishap"), MISHAPS.items(), ids=list(MISHAPS))
def test_a_point_spoiled_during_its_measurement_names_the_cause(saved, tmp_path, cause, mishap):
    (point,), _ = tried(saved[0](), tmp_path, mishap, "measure", 3)
    assert [flag for flag in point.flags if flag.startswith("changed") and cause in flag]
    assert "no_echo" not in point.flag_kinds


@pytest.mark.parametrize("cause", ["transmit chain 2 has died", "user1 and user2 were swapped"])
def test_a_mishap_since_a_saved_sounding_is_named(saved, tmp_path, cause):
    (point,), _ = tried(saved[0](), tmp_path, MISHAPS[cause], "probe")
    assert cause in point.flags[0]


def test_without_the_check_for_a_spoiled_point_the_soaks_judge_finds_it_wrong(saved, tmp_path, monkeypatch):
    monkeypatch.setattr("controller.loop.doubts.spoiled", lambda *_: [])
    (point,), rig = tried(saved[0](), tmp_path, {"swapped_users": True}, "measure", 3)
    assert not point.flags and "user1 was spoiled" in " ".join(rig.wrong)


def test_a_mishap_during_the_baselines_flags_the_point(saved, tmp_path):
    (point,), _ = tried(saved[0](run__baselines=True), tmp_path, {"dead_ports": ["rx1"]}, "baseline", 20)
    assert "receive chain 1 has died" in point.flags[0]


def test_own_designs_get_the_same_checks(saved, tmp_path):
    reuse, first = saved
    precoder, phases = first.arrays["W"], first.arrays["phi"]
    write_arrays(tmp_path / "design.npz", {"W": precoder, "phi": phases})
    from_file = reuse(design__file=str(tmp_path / "design.npz"))
    (played,), _ = tried(from_file, tmp_path / "file", {"swapped_users": True}, "measure")
    assert "swapped" in played.flags[0]

    def designer(problem):
        return precoder, np.full(phases.size, problem.states[0])

    (point,), _ = tried(
        reuse(sim__target="absent", design__sensing="none"), tmp_path / "f", designer=designer
    )
    assert_no_echo(point)
    assert "the target is missing" in point.flags[0]


def test_on_channels_taken_on_trust_a_gap_is_a_result(tmp_path):
    config = bench(channels__source="known", design__sensing="none")
    (point,), _ = tried(config, tmp_path, {"loose_ports": ["user1"]}, "measure")
    assert not point.flags
    assert links(point)["user1"].measured_db < links(point)["user1"].predicted_db - 3


@pytest.mark.parametrize(("name", "operator"), [("office", "inverts"), ("lab", "ignores")])
def test_a_target_left_in_the_empty_room_is_never_an_echo(tmp_path, name, operator):
    (point,), _ = tried(bench(name, sim__operator=operator, **FOUR_GROUPS), tmp_path)
    assert_no_echo(point)
    assert "should have been empty" in point.flags[0]


def test_a_target_that_is_not_there_at_the_start_is_asked_for(tmp_path):
    (point,), rig = tried(bench(**FOUR_GROUPS), tmp_path, prepare=lambda room: room.set_target(False))
    assert not point.flags and links(point)["radar"].measured_db > 30
    assert not any(on_air for _, on_air in rig.prompts)


def test_a_dead_chain_and_a_mirrored_surface_are_mentioned_from_the_start(tmp_path):
    (point,), rig = tried(bench("office", sim__dead_ports=["rx2"], sim__mounting="mirrored"), tmp_path)
    assert "receive chain 2 is dead" in point.flags[0]
    assert "mirrored" in point.values["survey_doubt"] and point.values["survey_doubt"] in rig.notices


def test_a_pass_that_a_mishap_spoils_is_repeated(tmp_path):
    (point,), rig = tried(bench(**FOUR_GROUPS), tmp_path, {"swapped_users": True}, "sound", 90)
    assert "swapped" in rig.notices[0] and not point.flags


def test_a_target_that_falls_while_it_is_sounded_is_named(tmp_path):
    (point,), _ = tried(bench(design__sensing="none"), tmp_path, {"target": "fallen"}, "sound", 110)
    assert_no_echo(point)
    assert "the target fell" in point.flags[0]


@pytest.mark.slow
def test_someone_who_moves_is_not_taken_for_drift(tmp_path):
    (point,), _ = tried(bench("office", indoor__bystander_rcs_m2=0.5, sounding__max_error_db=-30.0), tmp_path)
    assert [flag for flag in point.flags if "someone or something moves" in flag]


@pytest.mark.slow
def test_a_room_that_was_sounded_with_a_dead_chain_is_not_used_again(tmp_path):
    config = bench(run__points=2, sim__dead_ports=["tx2"], **FOUR_GROUPS)
    (first, second), rig = tried(config, tmp_path, {"dead_ports": []}, "measure")
    assert "transmit chain 2 is dead" in first.flags[0] and "come back to life" in first.flags[-1]
    assert not second.flags and len(rig.prompts) == 4
