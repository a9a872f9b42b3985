"""The `pluto` bench against the room's best pattern: python benchmarks/pluto.py [--seeds 20] [--backend sim].

Each seed is a whole run, from the sounding to the measurement, with one antenna and a receiver on its own clock.
The loss is the true power under the best pattern, over that under the pattern which the run chose. The best is
searched for in the simulated room itself, with its coupling and its wrong states, and with the run's groups. The
loss of a random pattern shows what there was to lose.
"""

import argparse
import tempfile

import numpy as np

import risloop
from controller.config.assembly import board, surface_grid
from controller.config.loading import load_config
from controller.design.one_antenna import strongest_states
from controller.model.units import to_db
from sim.room import Room

BLOCKAGES_DB = {"blocked": 25.0, "open": 0.0}


def losses_db(config, chosen):
    """Return the loss of the chosen states, and that of random ones."""
    room, table = Room(config), board(config).states
    groups = surface_grid(config).tiles(config.surface.group_rows, config.surface.group_columns)
    count, truth = groups.max() + 1, room.truth()

    def power(states):
        return np.abs(truth.users(table[states[..., groups]])[..., 0, 0]) ** 2

    def climbed(states):
        """Change one group at a time, for as long as that gains."""
        while True:
            near = np.tile(states, (count, len(table), 1))
            near[np.arange(count), :, np.arange(count)] = np.arange(len(table))
            near = near.reshape(-1, count)
            if (powers := power(near)).max() <= power(states) * (1 + 1e-9):
                return power(states)
            states = near[powers.argmax()]

    linear = room.known()[0].users[0].grouped(groups)
    chosen = chosen[np.unique(groups, return_index=True)[1]]
    starts = (
        strongest_states(linear.direct[0], linear.reflected[:, 0], table),
        chosen,
        len(table) - 1 - chosen,
    )
    best = max(map(climbed, starts))
    random = power(np.random.default_rng(0).integers(len(table), size=(64, count))).mean()
    return to_db(best / power(chosen)), to_db(best / random)


def trial(backend, seed, blockage_db, overrides):
    settings = {
        "run.seed": seed,
        "run.points": 1,
        "run.baselines": False,
        "indoor.user_blockage_db": blockage_db,
    }
    settings |= overrides
    with tempfile.TemporaryDirectory() as folder:
        point = risloop.run("pluto", folder, backend=backend, settings=settings).point(0)
    config = load_config("pluto", [f"{key}={str(value).lower()}" for key, value in settings.items()])
    link = point.links[0]
    gap_db = abs(link.measured_db - link.refitted_db)
    return (
        *losses_db(config, point.arrays["states"]),
        point.values["sounding_error_db"],
        gap_db,
        bool(point.flags),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--backend", nargs="+", default=["sim", "emulated"])
    parser.add_argument("--bits", type=int, default=1)
    arguments, met = parser.parse_args(), True
    for backend in arguments.backend:
        for name, blockage_db in BLOCKAGES_DB.items():
            seeds, bits = range(1, arguments.seeds + 1), {"surface.bits": arguments.bits}
            loss, random, error, gap, flagged = np.transpose(
                [trial(backend, s, blockage_db, bits) for s in seeds]
            )
            print(f"pluto on {backend}, direct path {name}, {arguments.seeds} seeds: median (worst)")
            rows = [
                ("loss against the best pattern", loss, "target 1"),
                ("loss of a random pattern", random, ""),
                ("the sounding's error", error, "target -10"),
                ("|measured - refitted|", gap, ""),
            ]
            for label, values, target in rows:
                print(f"  {label:<32}{np.median(values):7.2f} ({values.max():.2f}) dB  {target}")
            print(f"  {'flagged':<32}{flagged.sum():7.0f}", flush=True)
            met &= loss.max() <= 1 and error.max() <= -10 and not flagged.any()
    print("met" if met else "NOT met")
    raise SystemExit(not met)


if __name__ == "__main__":
    main()
