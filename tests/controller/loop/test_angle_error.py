"""CRB-constrained runs on the lab bench, whose channels are sounded."""

import numpy as np
import pytest

from controller.cli.main import execute
from controller.config.assembly import antenna_grid, surface_grid
from controller.config.loading import with_values
from controller.errors import InputError
from controller.files.channels import read_channels
from controller.model.units import to_db
from controller.signal.angles import estimate_angles
from sim.room import Room
from tests.controller.loop.runs import gaps, lab, run


def true_angles_deg(config):
    bearing = Room(config).known()[0].bearing
    return np.degrees([bearing.theta1, bearing.theta2])


def surveyed(**values):
    theta1, theta2 = true_angles_deg(lab()).tolist()
    survey = {"calibration__theta1_deg": theta1, "calibration__theta2_deg": theta2}
    return lab(**survey, design__max_crb_rad2=1e-6, frame__average=128, sim__dead_elements=0, **values)


def assert_meets_both_bounds(point):
    values = point.values
    assert values["predicted_crb_rad2"] <= 1.1e-6
    assert values["free_ratio_crb_rad2"] > 2 * values["predicted_crb_rad2"]
    scatter = point.arrays["angle_estimates"].var(axis=0, ddof=1).sum()
    assert abs(to_db(scatter / values["predicted_crb_rad2"])) < 2
    # The pilots' own noise offsets all frames alike, which the paper's bound leaves out.
    assert 0.6 < values["measured_mse_rad2"] / values["predicted_crb_rad2"] < 8
    assert abs(to_db(values["free_ratio_variance_rad2"] / values["free_ratio_crb_rad2"])) < 2
    assert max(np.abs(gaps([point]))) < 1


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crb")
    return folder, run(surveyed(), folder)[0]


def test_a_crb_run_is_refused_until_the_bench_is_calibrated(tmp_path):
    with pytest.raises(InputError, match=r"lacks calibration\.theta1_deg, calibration\.theta2_deg"):
        run(lab(design__sensing="crb"), tmp_path)
    assert not list(tmp_path.iterdir())


def test_each_estimator_meets_its_own_bound(still, capsys):
    folder, point = still
    assert_meets_both_bounds(point)
    execute(["check", str(folder)])
    assert "free-ratio scatter" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.libiio
def test_they_do_on_the_emulators_too(tmp_path):
    assert_meets_both_bounds(run(surveyed(), tmp_path, "emulated")[0])


def test_the_sounding_locates_a_moved_target_only_with_the_ratio_free(still):
    folder, point = still
    sounded = read_channels(folder / "channels-0.npz").channels.target
    sounded = sounded.located(*np.radians(true_angles_deg(lab())), antenna_grid(lab()), surface_grid(lab()))
    moved, phases, precoder = surveyed(indoor__target_angle_deg=1.0), point.arrays["phi"], point.arrays["W"]
    echoes = (Room(moved).truth().echo(phases) @ precoder)[None]

    found = [estimate_angles(echoes, sounded, phases, precoder, known, 1.0)[0] for known in (True, False)]

    known, free = np.abs(np.degrees(found) - true_angles_deg(moved))
    assert free[0] < 0.6 and free[1] < 0.2
    assert known.max() > 2


def test_a_run_shows_a_move_since_its_sounding(still, tmp_path):
    reused = {"channels.source": "file", "channels.file": str(still[0] / "channels-0.npz")}

    before, after = still[1], run(with_values(surveyed(indoor__target_angle_deg=0.5), reused), tmp_path)[0]

    assert abs(before.values["theta2_offset_deg"]) < 0.15 < abs(after.values["theta2_offset_deg"])
