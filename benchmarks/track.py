"""How well `risloop locate --track` follows a target in the simulated `office`.

    python benchmarks/track.py [--seeds 3] [--seconds 20] [--cases arc,line] [--speeds 0.2,0.4] [--backend sim]

The target goes to and fro along each path, and the room's clock has the devices' delays. The BS stands off its
surveyed place by 1 cm rms. The still target's rate is that of `run`'s design on the true channels, at places along
the path, with no time lost. The controller's time is processor time, over the room's time.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.config import assembly
from controller.config.designers import designer_for
from controller.config.loading import load_config, with_values
from controller.errors import InfeasibleError
from controller.jobs.observer import Observer
from controller.jobs.runner import run_job
from controller.locate.job import Track
from controller.loop.designing import Designing
from controller.model.radar_filter import RadarFilter
from controller.records.locate.summary import TrackSeries, radar_levels
from controller.records.run import open_run

STILL_PLACES = 4


def path(shape, start, end):
    keys = (
        "target_path",
        "target_angle_deg",
        "target_distance_m",
        "target_end_angle_deg",
        "target_end_distance_m",
    )
    return {f"indoor.{key}": value for key, value in zip(keys, (shape, *start, *end), strict=True)}


ARC, LINE = path("arc", (0.0, 1.2), (40.0, 1.2)), path("line", (5.0, 1.3), (40.0, 1.05))
# On the arc the range never changes, so the echo has no Doppler shift.
CASES = {
    "arc": ("office", ARC),
    "line": ("office", LINE),
    "default": ("office", {}),
    "still": ("office", {"indoor.target_speed_m_s": 0.0}),
    "near the BS": ("office", path("line", (-10.0, 1.0), (25.0, 1.2))),
    "far": ("office", path("line", (10.0, 2.0), (45.0, 1.6)) | {"design.min_snr_db": 46.0}),
    "extended": ("office", LINE | {"indoor.target_scatterers": 4, "design.min_snr_db": 50.0}),
    "bystander": ("office", LINE | {"indoor.bystander_rcs_m2": 0.5}),
    "small": ("small", LINE | {"design.min_snr_db": 42.0}),
    "one antenna": ("small", LINE | {"radio.antennas": 1, "design.min_snr_db": 25.0}),
}


class JudgedTrack(Track):
    """Notes the room's truth after each point. The track itself never sees it."""

    def __init__(self, config, still_places):
        super().__init__(config)
        self.truths, self.still_rates = [], []
        self._still_s = list(np.linspace(0, config.locate.track_s, 2 * still_places + 1)[1::2])

    def point(self, session, index, previous):
        if (point := super().point(session, index, previous)) is not None:
            room = session.devices.scene
            self.truths.append((room.truth().azimuth_deg, room.truth().range_m, true_snr_db(room, point)))
            if self._still_s and point.values["time_s"] > self._still_s[0]:
                self._still_s.pop(0)
                self.still_rates.append(self._still_rate(room))
            self.follower.stopwatch.lap()
        return point

    def _still_rate(self, room):
        config, (channels, empty) = with_values(self.config, {"design.method": "joint"}), room.known()
        model = self.follower.bench.model(channels.users, None, empty.static)
        model = replace(model, stated=assembly.problem(config, channels), background=empty, seconds=0.0)
        try:
            return (
                Designing(config, designer_for(config, None), assembly.board(config)).design(model).sum_rate
            )
        except InfeasibleError:
            return np.nan


def true_snr_db(room, point):
    """Return the true echo through the last filter, over the measured noise, while the design was held."""
    if "radar_outputs" not in point.arrays:
        return np.nan
    W, u, v, outputs = (point.arrays[name] for name in ("W", "u", "v", "radar_outputs"))
    noise = np.mean(abs(outputs) ** 2) / (10 ** (radar_levels(point)[1] / 10) + 1)
    times = room.now() - point.values["duration_s"] * np.linspace(0, 0.6, 4)
    echoes = np.array([room.truth(time_s).echo() for time_s in times]) @ W
    return 10 * np.log10(np.mean(abs(RadarFilter.of(u, len(W), v)(echoes)) ** 2) / noise)


def track(case, seed, speed, options, still_places):
    name, settings = CASES[case]
    room, (along, across) = load_config(name).indoor, np.random.default_rng([13, seed]).normal(0, 0.01, 2)
    truth = {
        "run.seed": seed,
        "locate.track_s": options.seconds,
        "indoor.target_speed_m_s": speed,
        "indoor.bs_distance_m": room.bs_distance_m + along,
        "indoor.bs_angle_deg": room.bs_angle_deg + np.degrees(across / room.bs_distance_m),
    }
    job = JudgedTrack(load_config(name, options.set, truth | settings), still_places)
    with tempfile.TemporaryDirectory() as folder:
        run_job(job, Path(folder), options.backend, Observer())
        series = TrackSeries.of(open_run(folder).points(arrays=False))
    azimuths, ranges, snr_db = np.array(job.truths).T
    return series.columns | {"azimuth": azimuths, "range": ranges, "true_db": snr_db}, job.still_rates


def report(case, speed, options, still_places):
    runs, still = zip(
        *(track(case, seed, speed, options, still_places) for seed in range(options.seeds)), strict=True
    )
    every = TrackSeries({name: np.concatenate([run[name] for run in runs]) for name in runs[0]})
    updates, errors = every["update"] == 1, every["azimuth_deg"] - every["azimuth"]
    worst = max(np.sqrt(np.nanmean((run["azimuth_deg"] - run["azimuth"]) ** 2)) for run in runs)
    held = (every["azimuth_low_deg"] <= every["azimuth"]) & (every["azimuth"] <= every["azimuth_high_deg"])
    truly = np.mean((every["true_db"] >= every["min_snr_db"])[updates])
    print(
        f"{case} at {speed:g} m/s: {np.sqrt(np.nanmean(errors**2)):.2f}° rms (worst seed {worst:.2f}°; target 2); "
        f"intervals hold in {held.sum() / np.isfinite(errors).sum():.0%}; "
        f"range off by {np.nanmedian(abs(every['range_m'] / every['range'] - 1)):.0%}; "
        f"lost {int(every['lost'].sum())} times; {every.scanning_s / every.seconds:.0%} of the time in scans\n"
        f"  bound met in {every.bound_share:.0%} as measured (worst seed "
        f"{min(TrackSeries(run).bound_share for run in runs):.0%}; target 90), and {truly:.0%} by the true echo; "
        f"measured less true {np.sqrt(np.nanmean((every['measured_db'] - every['true_db']) ** 2)):.1f} dB rms\n"
        f"  an update takes {np.mean(every['duration_s'][updates]):.2f} s, and the controller "
        f"{every.controller_share:.0%} of it (target: under 25)",
        flush=True,
    )
    if still_places:
        allowed = np.nanmean(still)
        scans_only = np.nansum(every["measured_rate"] * every["duration_s"]) / every.seconds
        print(
            f"  sum-rate {scans_only / allowed:.0%} of a still target's {allowed:.1f} bit/s/Hz, counting scans "
            f"(target 80); {every.mean_rate / allowed:.0%} counting the switching too",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--speeds", default="0.3,0.6", help="further speeds, on the line")
    parser.add_argument("--backend", default="sim")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    for case in filter(None, options.cases.split(",")):
        report(case, 0.1, options, STILL_PLACES)
    for speed in filter(None, options.speeds.split(",")):
        report("line", float(speed), options, 0)


if __name__ == "__main__":
    main()
