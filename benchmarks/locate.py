"""How well `risloop locate` finds a target in simulated rooms, and a receiver in measured scans.

    python benchmarks/locate.py [--trials N] [--cases office,small] [--scans FOLDER]

Each trial is a new room, with the target anywhere from −10° to 45° and 1 to 2 m out. The BS stands off its
surveyed place by 1 cm rms in each direction. The whole job runs, from samples, and is told nothing of the target.
FOLDER holds OpenRIS's scans (J. Rains, doi 10.5281/zenodo.7415741) as openris_scan_bs30.npz and _bs0.npz.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from controller.config.loading import load_config, overridden
from controller.jobs.observer import Observer
from controller.jobs.runner import run_job
from controller.locate.job import Locate
from controller.locate.saved import receiver_places
from controller.records.run import open_run

# For each case: its config, its settings, and the targets for the median error and the 95th percentile.
CASES = {
    "office": ("office", {}, "0.7, 2"),
    "extended": ("office", {"indoor.target_scatterers": 4}, "1.2"),
    "weak": ("office", {"indoor.target_rcs_m2": 0.1}, ""),
    "bystander": ("office", {"indoor.bystander_rcs_m2": 0.5}, ""),
    "small": ("small", {}, ""),
    "one antenna": ("small", {"radio.antennas": 1}, ""),
}
OPENRIS = {
    "radio": {"carrier_hz": 3.58e9},
    "surface": {"rows": 16, "columns": 16, "pitch_across_m": 0.03, "pitch_down_m": 0.03, "bits": 1},
}


def trial(name, settings, seed):
    """Return the target's true azimuth and range, and the job's point."""
    rng, room = np.random.default_rng([13, seed]), load_config(name).indoor
    azimuth, distance, (along, across, up) = rng.uniform(-10, 45), rng.uniform(1, 2), rng.normal(0, 0.01, 3)
    truth = {
        "run.seed": seed,
        "indoor.target_angle_deg": azimuth,
        "indoor.target_distance_m": distance,
        "indoor.bs_distance_m": room.bs_distance_m + along,
        "indoor.bs_angle_deg": room.bs_angle_deg + np.degrees(across / room.bs_distance_m),
        "indoor.tx_height_m": room.tx_height_m + up,
        "indoor.rx_height_m": room.rx_height_m + up,
    }
    with tempfile.TemporaryDirectory() as folder:
        run_job(Locate(load_config(name, values=truth | settings)), Path(folder), "sim", Observer())
        return azimuth, distance, open_run(folder).point(0)


def column(rows, name):
    return np.array([row.get(name, np.nan) for row in rows], float)


def held(rows, name, unit, truth):
    """Return the share of the intervals that hold the truth, of those that were given."""
    low, high = (column(rows, f"{name}_{end}_{unit}") for end in ("low", "high"))
    return ((low <= truth) & (truth <= high)).sum() / max(np.isfinite(low).sum(), 1)


def flag_counts(points):
    kinds = [point.flag_kinds for point in points if point.flags]
    return ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds)) or "none"


def targets(case, trials):
    name, settings, aim = CASES[case]
    azimuths, distances, points = zip(*(trial(name, settings, seed) for seed in range(trials)), strict=True)
    rows = [point.values for point in points]
    errors = np.nan_to_num(abs(column(rows, "azimuth_deg") - azimuths), nan=180)
    width = np.nanmedian(column(rows, "azimuth_high_deg") - column(rows, "azimuth_low_deg"))
    ranges = abs(column(rows, "range_m") / distances - 1)
    print(
        f"{case}: median error {np.median(errors):.2f}°, 95th percentile {np.percentile(errors, 95):.2f}°"
        f"{f' (targets: {aim})' * bool(aim)}; missed {(errors == 180).sum()} of {trials}; "
        f"{2 * rows[0]['patterns']} patterns; flags: {flag_counts(points)}\n"
        f"  azimuth interval {width:.1f}° wide, holds the truth in {held(rows, 'azimuth', 'deg', azimuths):.0%}; "
        f"range given in {np.isfinite(ranges).mean():.0%}, median error {np.nanmedian(ranges):.0%}, "
        f"its interval holds in {held(rows, 'range', 'm', distances):.0%}",
        flush=True,
    )


def empty_rooms(trials):
    """A target is declared where `chance` is at most the false-alarm rate, so one run shows every rate."""
    points = [trial("office", {"sim.target": "absent"}, seed)[2] for seed in range(1000, 1000 + trials)]
    chances = column([point.values for point in points], "chance")
    counts = ", ".join(f"{(chances <= rate).sum()} at {rate:.0%}" for rate in (0.01, 0.1, 0.2))
    print(f"empty: false alarms in {trials} rooms: {counts}; flags: {flag_counts(points)}", flush=True)


def measured(label, path, bs_angle_deg, truth):
    survey = {"calibration": {"bs_distance_m": 8.3, "bs_angle_deg": bs_angle_deg}}
    rows = list(receiver_places(overridden(OPENRIS | survey, [], label), path))
    errors, others = (abs(column(rows, name) - truth) for name in ("azimuth_deg", "other_azimuth_deg"))
    either = np.fmin(errors, others)
    print(
        f"{label}: median error {np.median(errors):.2f}°, 90th percentile {np.percentile(errors, 90):.1f}°; "
        f"two answers at {np.isfinite(others).sum()} of {len(rows)} positions; the nearer answer "
        f"{np.median(either):.2f}°, {np.percentile(either, 90):.1f}°; "
        f"intervals hold in {held(rows, 'azimuth', 'deg', truth):.0%}"
    )


def measured_scans(folder):
    oblique, normal = (folder / f"openris_scan_bs{angle}.npz" for angle in (30, 0))
    if not (oblique.exists() and normal.exists()):
        print(f"measured: skipped, as {folder} does not hold the scans")
        return
    scan, truth = np.load(oblique), np.load(normal)["true_azimuth_deg"]
    measured("transmitter at 30° (targets: 1.25, 4)", oblique, 30.0, scan["true_azimuth_deg"])
    with tempfile.TemporaryDirectory() as scratch:
        powers = Path(scratch) / "powers.npz"
        np.savez(powers, states=scan["states"], power_dbm=20 * np.log10(abs(scan["response"])))
        measured("the same, power only", powers, 30.0, scan["true_azimuth_deg"])
    measured("transmitter at 0°", normal, 0.0, truth)
    # Its measured lobes lie symmetrically about −3°. This row uses the true angles to say so, and is no result.
    measured("the same, if the transmitter stood at 3°", normal, 3.0, truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=24)
    parser.add_argument("--cases", default=",".join([*CASES, "empty", "measured"]))
    parser.add_argument("--scans", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    options = parser.parse_args()
    for case in options.cases.split(","):
        if case == "measured":
            measured_scans(options.scans)
        elif case == "empty":
            empty_rooms(options.trials)
        else:
            targets(case, options.trials)


if __name__ == "__main__":
    main()
