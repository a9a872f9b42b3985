"""How much faster a sweep runs on two cores than on one: the whole command, on an otherwise idle machine.

python benchmarks/sweep_scaling.py [--trials 60]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from controller.study.local_workers import usable_cores

TARGET = 1.7
REPEATS = 5
SWEEP = ["--vary", "design.power_dbm=27,28,29,30,31,32", "--scheme", "paper,bf_only,joint"]


def timed_sweep(folder, trials, workers):
    """Return the wall-clock seconds, and every design's figures."""
    options = ["--trials", str(trials), "--workers", str(workers), "--out", str(folder)]
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "risloop", "sweep", *SWEEP, *options], check=True, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - began, (folder / "trials.csv").read_text()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    trials = parser.parse_args().trials
    if usable_cores() < 2:
        sys.exit("This benchmark needs two cores.")
    with tempfile.TemporaryDirectory() as scratch:
        timed_sweep(Path(scratch, "compile"), 1, 1)
        # A shared machine's speed wanders, so the pair is timed several times in turn.
        ratios, results = [], set()
        for repeat in range(REPEATS):
            (one_s, one), (two_s, two) = (
                timed_sweep(Path(scratch, f"{repeat}-{n}"), trials, n) for n in (1, 2)
            )
            print(f"{len(one.splitlines()) - 1} designs: {one_s:.1f} s on one worker, {two_s:.1f} s on two")
            ratios.append(one_s / two_s)
            results |= {one, two}
    ratio, same = statistics.median(ratios), len(results) == 1
    print(f"median speed-up {ratio:.2f} (target {TARGET}); results {'identical' if same else 'DIFFER'}")
    sys.exit(ratio < TARGET or not same)


if __name__ == "__main__":
    main()
