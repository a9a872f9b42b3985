"""How the time of a sounding's fit grows with the groups, in one run on one core.

    python benchmarks/sounding_fit.py [--groups 64 640]

The whole fit is that of the `lab` bench: the empty room, two users and the echo, with 4 antennas and 4 patterns a
group. The fit of a link with one antenna has 8 patterns a group. The captures have noise 20 dB below the surface's
part, and the users' have unknown phases. Ten times the groups may cost 30 times the processor time, or else a tenth
of the time that the patterns take on a real board.
"""

import argparse
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from controller.model.channels import Cascade, Target
from controller.model.scenario import complex_normal
from controller.model.units import from_db, to_db
from controller.signal.cascade_fit import fit_cascade
from controller.signal.echo_fit import fit_echo
from controller.signal.empty_room import fit_background

STATES = np.array([0.55 * np.exp(-2.97j), 0.81 * np.exp(0.16j)])
PATTERN_S = 0.1
NOISE_DB, MOST_ERROR_DB = -20.0, -10.0


def channel(rng, groups, antennas):
    return Cascade(complex_normal(rng, antennas), complex_normal(rng, groups, antennas))


def noisy(rng, clean):
    return clean + np.std(clean, axis=0).mean() * from_db(NOISE_DB / 2) * complex_normal(rng, *clean.shape)


def timed(fit, *arguments):
    """Return the seconds that a fit took, and its error in dB if it states one."""
    start = time.process_time()
    found = fit(*arguments)
    return time.process_time() - start, to_db(found.error) if hasattr(found, "error") else -np.inf


def user(rng, phases, antennas):
    captures = noisy(rng, channel(rng, phases.shape[1], antennas).at(phases))
    return timed(fit_cascade, phases, captures * np.exp(2j * np.pi * rng.random((len(phases), 1))), rng)


def link(rng, groups):
    phases = rng.choice(STATES, (8 * (groups + 1), groups))
    return len(phases), {"user": user(rng, phases, 1)}


def lab(rng, groups):
    reference, *_ = phases = rng.choice(STATES, (4 * (groups + 1), groups))
    bounces = noisy(rng, np.tensordot(phases - reference, complex_normal(rng, groups, 4, 4), 1))
    target = Target(channel(rng, groups, 4), channel(rng, groups, 4))
    echoes = noisy(rng, np.array([target.echo(pattern) for pattern in phases]) - target.echo(reference))
    return 2 * len(phases), {
        "empty room": timed(fit_background, phases, bounces, reference, complex_normal(rng, 4, 4)),
        "user 1": user(rng, phases, 4),
        "user 2": user(rng, phases, 4),
        "echo": timed(fit_echo, phases, echoes),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", type=int, nargs=2, default=[64, 640])
    sizes, rng, met = parser.parse_args().groups, np.random.default_rng(1), True
    for name, bench in (("one antenna", link), ("lab", lab)):
        bench(rng, 8)
        totals = []
        for groups in sizes:
            patterns, parts = bench(rng, groups)
            totals.append(sum(seconds for seconds, _ in parts.values()))
            error_db = max(error for _, error in parts.values())
            shares = ", ".join(f"{part} {seconds:.2f} s" for part, (seconds, _) in parts.items())
            print(f"{name}, {groups} groups: {shares}; worst error {error_db:.1f} dB")
            met &= error_db < MOST_ERROR_DB
        growth, share = totals[1] / totals[0], totals[1] / (patterns * PATTERN_S)
        print(f"  {growth:.0f} times the time (target 30), {share:.1%} of the patterns' time (or else 10%)")
        met &= growth <= 30 or share < 0.1
    print("met" if met else "NOT met")
    return int(not met)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
