"""How much faster a sweep runs on two cores than on one: the whole command, on an otherwise idle machine.

python benchmarks/sweep_scaling.py [--trials 60]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from controller.study.local_workers import usable_cores

TARGET = 1.7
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
        (one_s, one), (two_s, two) = (timed_sweep(Path(scratch, str(n)), trials, n) for n in (1, 2))
    print(f"{len(one.splitlines()) - 1} designs: {one_s:.1f} s on one worker, {two_s:.1f} s on two")
    print(
        f"speed-up {one_s / two_s:.2f} (target {TARGET}); results {'identical' if one == two else 'DIFFER'}"
    )
    sys.exit(one_s / two_s < TARGET or one != two)


if __name__ == "__main__":
    main()
