"""The angle estimators on `lab`, for a target that is moved after its sounding.

    python benchmarks/moved_target.py [--seeds 8] [--set KEY=VALUE]

Each seed has one run, with the target still. The target is then moved in the simulated room, which traces its echo
under that run's W and φ, without noise. The estimators get that echo, and the run's sounding as their model.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from controller.config.assembly import antenna_grid, surface_grid
from controller.config.loading import load_config, with_values
from controller.files.channels import read_channels
from controller.jobs.observer import Observer
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.records.store import open_run
from controller.signal.angles import estimate_angles
from sim.room import Room

MOVES_DEG = (0.0, 0.19, 1.0, 3.0)
CRB_RUN = ["run.points=1", "run.baselines=false", "design.method=joint"]
CRB_RUN += ["design.max_crb_rad2=2e-7", "frame.average=48"]


def true_angles(config):
    bearing = Room(config).known()[0].bearing
    return np.degrees([bearing.theta1, bearing.theta2])


def sounded_run(config):
    """Return a run's point, and the target as it was sounded and surveyed."""
    with tempfile.TemporaryDirectory() as folder:
        run_campaign(Plan(config), Path(folder), "sim", Observer())
        point = next(iter(open_run(folder).points()))
        target = read_channels(Path(folder, "channels-0.npz")).channels.target
    survey = np.radians([config.calibration.theta1_deg, config.calibration.theta2_deg])
    return point, target.located(*survey, antenna_grid(config), surface_grid(config))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    errors, still = {move: [] for move in MOVES_DEG}, []
    for seed in range(1, arguments.seeds + 1):
        config = load_config("lab", [*CRB_RUN, f"run.seed={seed}", *arguments.set])
        theta1, theta2 = true_angles(config).tolist()
        config = with_values(config, {"calibration.theta1_deg": theta1, "calibration.theta2_deg": theta2})
        point, sounded = sounded_run(config)
        still.append(point.values)
        phases, precoder = point.arrays["phi"], point.arrays["W"]
        for move in MOVES_DEG:
            moved = with_values(config, {"indoor.target_angle_deg": theta2 + move})
            echoes = (Room(moved).truth().echo(phases) @ precoder)[None]
            given = echoes, sounded, phases, precoder
            found = [estimate_angles(*given)[0], estimate_angles(*given, False, config.target.gain**0.5)[0]]
            errors[move].append(np.abs(np.degrees(found) - true_angles(moved)))

    print(f"lab on the sim backend, {arguments.seeds} seeds. The target still: median (least to greatest)")
    for above, below in (
        ("measured_mse_rad2", "predicted_crb_rad2"),
        ("free_ratio_crb_rad2", "predicted_crb_rad2"),
        ("free_ratio_variance_rad2", "free_ratio_crb_rad2"),
    ):
        ratios = [values[above] / values[below] for values in still]
        print(f"  {above} / {below}: {np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
    print("Error in degrees, median (worst): ratio known θ1, θ2; ratio unknown θ1, θ2")
    for move, found in errors.items():
        cells = (f"{np.median(column):6.2f} ({column.max():5.2f})" for column in np.reshape(found, (-1, 4)).T)
        print(f"  moved by {move:4}°:", *cells)


if __name__ == "__main__":
    main()
