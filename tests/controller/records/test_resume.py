"""`risloop run` killed at random moments, or out of space, and then resumed."""

import re
import time
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest

from controller.cli.main import execute
from controller.errors import InputError
from controller.records.store import open_run
from tests.controller.records.processes import kill, limit_file_size, needs_fork, start, wait

pytestmark = [pytest.mark.slow, needs_fork]

KILLS = 20
QUICK = ["design.method=joint", "design.starts=1", "frame.symbols=128", "frame.average=4"]
SETTINGS = {
    # A campaign, with new channels at each point.
    "paper": [
        *QUICK,
        *("radio.antennas=3", "radio.users=2", "surface.columns=12", "design.min_snr_db=-15"),
        *("run.points=25", "sim.redraw=true", "campaign.design.power_dbm=[30, 32]"),
    ],
    # A drifting room that is sounded at the start, and again after a loss.
    "lab": [
        *QUICK,
        *("surface.group_rows=16", "surface.group_columns=4", "design.min_snr_db=10", "run.baselines=false"),
        *("run.points=30", "sim.tx_loss_db=6", "sim.tx_loss_from_point=3", "run.keep_iq=true"),
    ],
}


def run(name, folder, *more):
    return execute(["run", name, f"--out={folder}", *(f"--set={x}" for x in SETTINGS[name]), *more])


def numbers(folder):
    arrays = open_run(folder).arrays()
    return {name: array for name, array in arrays.items() if name != "time" and "seconds_" not in name}


def points_in(folder):
    """Export the finished points and return their numbers; a run killed as it began may not exist yet."""
    database = folder / "run.sqlite"
    if execute(["export", str(folder), str(folder / "so_far.csv")]):
        assert not database.exists() or not database.stat().st_size
        return []
    return [(point.links, point.flags) for point in open_run(folder).points()]


@pytest.fixture(scope="module", params=SETTINGS)
def unbroken(request, tmp_path_factory):
    """The config's name, and a run of it that also warms this process for its forks."""
    folder = tmp_path_factory.mktemp("unbroken")
    assert run(request.param, folder) == 0
    return request.param, folder


def wait_for_point(folder, count):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        with suppress(InputError):
            if open_run(folder).finished_points >= count:
                return
        time.sleep(0.005)
    pytest.fail(f"The run never finished {count} points.")


def test_twenty_kills_at_random_moments_change_no_number(unbroken, tmp_path):
    name, reference = unbroken
    expected, whole = points_in(reference), open_run(reference)
    times = [datetime.fromisoformat(point.time).timestamp() for point in whole.points(arrays=False)]
    takes_s, rng, kills = np.diff(times), np.random.default_rng(0), 0
    # On a busy machine a run can outpace its kills, and then another is begun.
    for folder in (tmp_path / str(number) for number in range(KILLS)):
        kept = 0
        while kills < KILLS and kept < len(takes_s):
            child = start(lambda folder=folder: run(name, folder, "--resume"))
            try:
                # A third fall about the opening of the run, and the rest anywhere in a point or its commit.
                if kills % 3:
                    wait_for_point(folder, kept + 1)
                time.sleep(rng.uniform(0, takes_s[kept] if kills % 3 else 0.1))
            finally:
                kill(child)
            found = points_in(folder)
            assert found == expected[: len(found)] and len(found) >= kept
            kept = len(found)
            kills += kept < len(expected)
        assert run(name, folder, "--resume") == 0
        np.testing.assert_equal(numbers(folder), numbers(reference))
        if kills == KILLS:
            break
    assert kills == KILLS
    assert (folder / "results.csv").read_bytes() == (reference / "results.csv").read_bytes()
    if name == "lab":
        assert len(set(numbers(folder)["sounded_at"])) > 1
        for recording in (reference / "iq").glob("*.sigmf-data"):
            assert (folder / "iq" / recording.name).read_bytes() == recording.read_bytes()


def test_a_disk_that_fills_exits_4_and_the_run_resumes_to_the_same_numbers(unbroken, tmp_path, capfd):
    name, reference = unbroken

    def run_out_of_space():
        limit_file_size(int(0.8 * (reference / "run.sqlite").stat().st_size))
        return run(name, tmp_path)

    assert wait(start(run_out_of_space)) == 4
    assert "--resume" in capfd.readouterr().err
    found = points_in(tmp_path)
    assert 0 < len(found) < open_run(reference).finished_points
    assert open_run(tmp_path).status == "failed"
    assert run(name, tmp_path, "--resume") == 0
    np.testing.assert_equal(numbers(tmp_path), numbers(reference))


def test_a_finished_run_resumes_with_status_0_unless_its_config_has_changed(unbroken, capsys):
    name, folder = unbroken
    before = (folder / "run.sqlite").read_bytes()
    assert run(name, folder, "--resume", "--set=run.seed=2") == 2
    assert "run.seed was 1, and is now 2" in capsys.readouterr().err
    assert run(name, folder) == 2
    assert run(name, folder, "--resume") == 0
    assert (folder / "run.sqlite").read_bytes() == before


def test_check_passes_a_clean_run_and_names_the_point_at_which_a_hidden_loss_began(unbroken, capsys):
    name, folder = unbroken
    assert execute(["check", str(folder)]) == (name == "lab")
    assert set(re.findall(r"point (\d+): changed", capsys.readouterr().out)) == (
        {"3"} if name == "lab" else set()
    )
