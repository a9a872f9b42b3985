"""Injects faults of every kind at random moments, into every job, and judges each point against the room's truth.

    python benchmarks/soak.py [--faults 1000] [--seed 0] [--only lab,iio]

docs/faults.md gives the method. The exit status is 1 if any target is missed.
"""

import argparse
import sys
import time

from tests.soak.trials import SCENARIOS, Tally, soak

HEAD = (
    "scenario        job     path    faults   good flagged resumed warned | wrong  lost on air broken   CPU s"
)


def row(name: str, job: str, path: str, tally: Tally, seconds: float) -> str:
    counts = [tally.struck.total(), *(tally.counts[key] for key in ("good", "flagged", "resumed", "warned"))]
    misses = map(len, (tally.wrong, tally.lost, tally.on_air, tally.broken))
    form = "{:15} {:7} {:7} {:6} {:6} {:7} {:7} {:6} | {:5} {:5} {:6} {:6} {:7.0f}"
    return form.format(name, job, path, *counts, *misses, seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=1000, help="over all scenarios; each has its share")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default=",".join(SCENARIOS), help="scenarios, with commas between")
    options, total = parser.parse_args(), Tally()
    names = options.only.split(",")
    if unknown := set(names) - set(SCENARIOS):
        parser.error(f"{', '.join(unknown)} is no scenario; choose from {', '.join(SCENARIOS)}")
    print(HEAD)
    for name in names:
        scenario, start = SCENARIOS[name], time.process_time()
        tally = soak(name, round(scenario.faults * options.faults / 1000), 1000 * options.seed)
        line = row(name, scenario.job, scenario.path, tally, time.process_time() - start)
        print(line, *(f"    {failure}" for failure in tally.failures[:20]), sep="\n", flush=True)
        total.add(tally)
    print(row("all", "", "", total, time.process_time()))
    print("Kinds:", ", ".join(f"{kind} {count}" for kind, count in total.struck.most_common()))
    print(
        "The target is none wrong, lost, on air or broken. Every radio and instrument was simulated or emulated."
    )
    return int(bool(total.failures))


if __name__ == "__main__":
    sys.exit(main())
