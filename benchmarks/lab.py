"""The `lab` bench over many seeds: python benchmarks/lab.py [--seeds 20] [--backend sim|emulated]."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from controller.config.loading import load_config
from controller.loop.campaign import run_campaign
from controller.loop.observer import Observer
from controller.loop.plan import Plan
from controller.records.store import open_run


def points_of(backend, *overrides):
    with tempfile.TemporaryDirectory() as folder:
        run_campaign(Plan(load_config("lab", overrides)), Path(folder), backend, Observer())
        return list(open_run(folder).points(arrays=False))


def mean_of(points, key):
    return np.mean([point.values[key] for point in points])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--backend", default="sim")
    arguments = parser.parse_args()

    gaps, sinr, shares, gains, unaided, errors, flagged = [], [], [], [], [], [], 0
    for seed in range(1, arguments.seeds + 1):
        same_room = (f"run.seed={seed}", "run.points=2")
        sounded = points_of(arguments.backend, *same_room)
        told = (*same_room, "channels.source=known", "run.baselines=false")
        known = points_of(arguments.backend, *told)
        free = points_of("sim", *told, "design.sensing=none", "run.points=1")
        links = [link for point in sounded for link in point.links]
        gaps += [abs(link.measured_db - link.predicted_db) for link in links]
        sinr += [link.measured_db for link in links if link.link != "radar"]
        shares.append(mean_of(sounded, "measured_rate") / mean_of(known, "measured_rate"))
        gains.append(mean_of(sounded, "measured_rate") - mean_of(sounded, "random_rate"))
        unaided.append(free[0].links[-1].measured_db - mean_of(sounded, "min_snr_db"))
        errors.append(mean_of(sounded, "sounding_error_db"))
        flagged += sum(bool(point.flags) for point in sounded)
        print(
            f"seed {seed}: largest gap {max(gaps[-len(links) :]):.2f} dB, rate {shares[-1]:.1%}", flush=True
        )

    rows = [
        ("median |measured - predicted|, dB", np.median(gaps), "<=", 0.5),
        ("its 95th percentile, dB", np.percentile(gaps, 95), "<=", 1.5),
        ("rate against true channels, worst seed", min(shares), ">=", 0.9),
        ("rate against true channels, mean", np.mean(shares), ">=", 0.9),
        ("median user SINR, dB", np.median(sinr), ">=", 15),
        ("rate over a random pattern, worst seed", min(gains), ">=", 3),
        ("rate over a random pattern, mean", np.mean(gains), ">=", 3),
        ("unconstrained radar SNR less the bound, dB", max(unaided), "<=", 0),
        ("worst sounding error, dB", max(errors), "<=", -10),
        ("flagged points", flagged, "<=", 0),
    ]
    met = [value <= target if sign == "<=" else value >= target for _, value, sign, target in rows]
    print(f"\nlab on the {arguments.backend} backend, {arguments.seeds} seeds")
    for (name, value, sign, target), ok in zip(rows, met, strict=True):
        print(f"  {name:<44} {value:8.3f}  {sign} {target:<5} {'ok' if ok else 'MISSED'}")
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
