"""The loop on `office` over many seeds, judged against the simulated room's truth.

    python benchmarks/lab.py [--seeds 20] [--backend sim|emulated] [--set KEY=VALUE ...] [--quick]

Each seed is a new room, sounded and measured at one point. That point's W, φ and filter are then sent again on a
freshly opened bench. "A detector gets" is the room's true echo through that filter, over the scatter of the
filter's output in 384 new frames. So it shares no samples with the point, and no estimate of the echo. With 10 dB
more leakage, the receiver's gain is 5 dB lower, so that it does not clip, and the bound is 52 dB.
"""

import argparse
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from controller.bench.reservation import built_devices
from controller.bench.session import Bench
from controller.config.loading import load_config
from controller.errors import InfeasibleError
from controller.jobs.observer import Observer
from controller.loop.air import Air
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.model.radar_filter import RadarFilter
from controller.model.units import dbm_to_watts, from_db, to_db
from controller.records.point import Point
from controller.records.run import open_run
from controller.signal.snr import Estimate, measure_sinr

FRAMES = 384
MORE_LEAKAGE = ("sim.leakage_db=-30", "sim.radar_full_scale_dbm=-35", "devices.radar.gain_db=35")


@dataclass
class Judged:
    """A point beside the truth: each link's SNR, the radar's in thermal noise alone, and the real P_FA."""

    point: Point
    truth: dict
    thermal_db: float
    false_alarms: float

    @property
    def radar(self):
        return self.point.links[-1]

    @property
    def detector_db(self):
        return to_db(self.truth["radar"].value)


def points_of(backend, *overrides, name="office"):
    config = load_config(name, ["run.baselines=false", *overrides])
    with tempfile.TemporaryDirectory() as folder:
        with suppress(InfeasibleError):
            run_campaign(Plan(config), Path(folder), backend, Observer())
        return config, list(open_run(folder).points())


def judged(config, backend, point):
    setting, arrays, count = Plan(config).setting(0), point.arrays, config.frame.average
    taps = RadarFilter.of(arrays["u"], config.radio.antennas, arrays["v"])
    with threadpool_limits(1), built_devices(setting.config, backend, print) as devices, Bench(devices):
        air = Air(devices, setting.config, setting.frame, setting.board, point.index, 0)
        air.begin("measure")
        air.send(arrays["phi"], arrays["W"])
        echo = devices.scene.truth().echo() @ arrays["W"]
        # The users' SINR drifts, so they are heard again at about the same time. Each capture has new noise.
        for link in ["radar", *air.users]:
            air.receive(link, 2)
        outputs = [taps(air.receive("radar", count).gains)]
        heard = {link: air.receive(link, count) for link in air.users}
        outputs += [taps(air.receive("radar", count).gains) for _ in range(FRAMES // count - 1)]
    # The room is subtracted anew in each measurement, so only what changes within one counts.
    noise = np.abs(outputs - np.mean(outputs, axis=1, keepdims=True)) ** 2 * count / (count - 1)
    snr, error = abs(taps(echo)) ** 2 / noise.mean(), 1.96 / np.sqrt(noise.size)
    truth = {link: measure_sinr(heard[link], k, 0.95) for k, link in enumerate(heard) if heard[link]}
    truth["radar"] = Estimate(snr, snr * (1 - error), snr * (1 + error))
    thermal = config.frame.symbols * np.linalg.norm(echo) ** 2 / dbm_to_watts(config.radio.radar_noise_dbm)
    alarms = float(np.mean(noise > point.values.get("radar_threshold", np.inf)))
    return Judged(point, truth, to_db(thermal), alarms)


def judged_run(backend, *overrides):
    config, points = points_of(backend, *overrides)
    return points, [judged(config, backend, point) for point in points if point.links]


def gaps(found, reference, radar):
    links = [link for each in found for link in each.point.links if (link.link == "radar") == radar]
    pairs = [(link.measured_db, getattr(link, reference)) for link in links]
    return [abs(measured - level) for measured, level in pairs if measured is not None and level is not None]


def covers(link, truth):
    """The truth is itself measured, so its own error is added in quadrature."""
    low, measured, high = (
        from_db(level or -300.0) for level in (link.low_db, link.measured_db, link.high_db)
    )
    own = high - measured if truth.value > measured else measured - low
    return abs(truth.value - measured) <= np.hypot(own, truth.high - truth.value)


def coverage(found, radar):
    links = [(link, each) for each in found for link in each.point.links if link.high_db is not None]
    return np.mean(
        [covers(link, each.truth[link.link]) for link, each in links if (link.link == "radar") == radar]
    )


def radar_rows(found, label=""):
    found = [each for each in found if each.radar.measured_db is not None]
    errors = [abs(each.radar.measured_db - each.detector_db) for each in found]
    losses = [each.thermal_db - each.radar.measured_db for each in found]
    return [
        (f"{label}radar against a detector, median, dB", np.median(errors), "<=", 1),
        (f"{label}radar against a detector, worst, dB", max(errors), "<=", 1),
        (f"{label}radar under thermal noise alone, median, dB", np.median(losses), "<=", 7),
        (f"{label}radar under thermal noise alone, worst, dB", max(losses), "<=", 7),
    ]


def line(points, found):
    cells = [
        " ".join(
            f"{link.measured_db or np.nan:.1f}/{link.predicted_db or np.nan:.1f}/{link.refitted_db:.1f}"
            for link in each.point.links
        )
        + f" detector {each.detector_db:.1f} thermal {each.thermal_db:.1f}"
        for each in found[:1]
    ]
    flags = {flag[:120] for point in points for flag in point.flags}
    return "; ".join([*cells, f"error {points[0].values.get('sounding_error_db', np.nan):.1f}", *flags])


def report(title, rows):
    met = [value <= target if sign == "<=" else value >= target for _, value, sign, target in rows]
    print(f"\n{title}")
    for (name, value, sign, target), ok in zip(rows, met, strict=True):
        print(f"  {name:<64} {value:8.3f}  {sign} {target:<5.3g} {'ok' if ok else 'MISSED'}")
    return all(met)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--backend", default="sim")
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    parser.add_argument(
        "--quick", action="store_true", help="leave out the true channels and the higher leakage"
    )
    arguments = parser.parse_args()
    backend, found, leaky, shares, good, binding = arguments.backend, [], [], [], 0, 0

    print("Each link: measured/predicted/refitted, in dB")
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        room = (f"run.seed={seed}", "run.points=1", *arguments.overrides)
        points, now = judged_run(backend, *room)
        found += now
        users = [link.measured_db or -np.inf for point in points for link in point.links[:-1]]
        good += not any(point.flags for point in points) and min(users) > 25
        print(f"seed {seed}: {line(points, now)}", flush=True)
        if arguments.quick:
            continue
        told = points_of(backend, *room, "channels.source=known")[1][0]
        shares.append(
            np.mean([p.values.get("measured_rate", 0) for p in points]) / told.values["measured_rate"]
        )
        free = points_of("sim", *room, "channels.source=known", "design.sensing=none")[1][0]
        binding += free.links[-1].refitted_db < told.values["min_snr_db"] + told.values["margin_db"]
        points, now = judged_run(backend, *room, *MORE_LEAKAGE, "design.min_snr_db=52")
        leaky += now
        print(f"  with 10 dB more leakage: {line(points, now)}", flush=True)

    asked = found[0].point.values["false_alarm"]
    real = np.mean([each.false_alarms for each in found]) / asked
    logged = np.mean([each.point.values.get("measured_pfa", np.nan) for each in found]) / asked
    rows = [
        ("share of seeds with no flag and both users above 25 dB", good / arguments.seeds, ">=", 0.95),
        *radar_rows(found),
        ("P_FA in new frames, against that asked for, as a factor", max(real, 1 / real), "<=", 2),
        ("P_FA as logged, likewise", max(logged, 1 / logged), "<=", 2),
    ]
    for name, radar in (("users", False), ("radar", True)):
        rows += [
            (f"{name}: share of the 95% intervals that cover", coverage(found, radar), ">=", 0.875),
            (
                f"{name}: median |measured - predicted|, dB",
                np.median(gaps(found, "predicted_db", radar)),
                "<=",
                0.3,
            ),
            (
                f"{name}: median |measured - refitted|, dB",
                np.median(gaps(found, "refitted_db", radar)),
                "<=",
                0.7,
            ),
        ]
    if not arguments.quick:
        rows += [
            ("rate against the true channels, mean", np.mean(shares), ">=", 0.9),
            ("rate against the true channels, worst seed", min(shares), ">=", 0.9),
            ("share of seeds in which the bound binds", binding / arguments.seeds, ">=", 0.9),
            *radar_rows(leaky, "10 dB more leakage: "),
        ]
        print(f"With 10 dB more leakage, {sum(not each.point.flags for each in leaky)} seeds have no flag.")
    raise SystemExit(not report(f"office on the {backend} backend, {arguments.seeds} seeds", rows))


if __name__ == "__main__":
    main()
