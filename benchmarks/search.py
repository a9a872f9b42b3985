"""How near `risloop search` comes to the best pattern, for 256 one-bit elements and 0.3 dB of meter noise.

python benchmarks/search.py [--rooms 20] [--only sight,wide,small,rich256,rich1024] [--first-seed 1000]

The rooms are the simulator's, with walls, coupling, dead elements and true states off the table, each with its
own distances and angles. A pattern is judged by the room's true response, never by a reading or by the model.
`wide` uses the rooms of search_rooms.py. Its seeds below 1000 were used in development, and the others were not.
`small` uses rooms that share no code with the simulator, with more kinds of surface and of meter.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.search_rooms import WideRoom
from controller.config.loading import load_config
from controller.config.searching import METHOD_NAMES
from controller.search.space import SearchSpace
from sim.room import Room
from tests.controller.search.rooms import SmallRoom, best_of
from tests.controller.search.searching import searched, space_of

READING_S = 0.2


class SimulatedRoom:
    def __init__(self, seed, blockage_db, rician_db):
        rng = np.random.default_rng([seed, 12])
        angle = rng.uniform(-60, 60)
        values = {
            "run.seed": seed,
            "indoor.bs_distance_m": rng.uniform(0.6, 3),
            "indoor.bs_angle_deg": rng.uniform(-55, 55),
            "indoor.tx_height_m": rng.uniform(-0.4, 0.4),
            "indoor.user_distance_m": rng.uniform(1, 4),
            "indoor.user_sector_deg": [angle - 1, angle + 1],
            "indoor.user_blockage_db": blockage_db,
            "indoor.rician_factor_db": rician_db,
        }
        config = load_config("meter", values=values)
        self.room, self.space = Room(config), SearchSpace.of(config)

    def field(self, states, index=None):
        self.room.set_states(states)
        return complex(self.room.response("user1")[0, 0])

    def dbm(self, states):
        return 20 * np.log10(np.abs([self.field(row) for row in np.atleast_2d(states)]))

    def best_dbm(self):
        gains = self.room.known()[0].users[0].reflected[:, 0]
        return best_of(self.dbm, gains, self.space.reflections, np.arange(len(gains)))


def shortfalls(room, space, field, best_dbm, seed, **settings):
    """Return each method's dB under the best pattern, the doubtful readings, and the time over the readings'."""
    began = time.process_time()
    course = searched(space, field, seed, **settings)
    share = (time.process_time() - began) / (READING_S * settings.get("readings", 64))
    found = {result.method: room.dbm(result.states[space.groups]).item() for result in course.results}
    doubtful = sum(bool(entry.flags) for entry in course.logbook.entries)
    return {name: best_dbm - level for name, level in found.items()}, doubtful, share


def report(label, rows, target_db=None):
    losses = np.array([row[0]["fitted"] for row in rows])
    verdict = "" if target_db is None else "met" if losses.max() <= target_db else "MISSED"
    print(
        f"{label:44}{np.median(losses):6.2f} ({losses.max():5.2f}) {np.sum(losses <= 1):3}/{len(rows)}"
        f"{sum(row[1] for row in rows):6}{max(row[2] for row in rows):8.2f}  {verdict}",
        flush=True,
    )


def line_of_sight(rooms):
    for label, blockage_db in (("blocked", 60.0), ("open", 0.0)):
        rows = []
        for seed in range(rooms):
            room = SimulatedRoom(seed, blockage_db, 12.0)
            rows.append(shortfalls(room, room.space, room.field, room.best_dbm(), seed))
        report(f"line of sight, direct path {label}", rows, target_db=1.0)


def wide_rooms(rooms, first_seed):
    for band, direct_db in enumerate(((-30, -15), (-15, 5), (5, 10), (10, 15))):
        rows = []
        for seed in range(first_seed + band * rooms, first_seed + (band + 1) * rooms):
            room = WideRoom.drawn(seed, direct_db)
            rows.append(shortfalls(room, room.space, room.field, room.best_dbm(), seed))
        report("wide: direct path {:+} to {:+} dB".format(*direct_db), rows, target_db=1.0)
        if missed := [(row[0]["fitted"], row[1]) for row in rows if row[0]["fitted"] > 1]:
            print("  missed by (doubtful readings):", ", ".join(f"{db:.2f} dB ({n})" for db, n in missed))


def rich_scattering(rooms, readings):
    benches = [SimulatedRoom(seed, 60.0 * (seed % 2), -10.0) for seed in range(rooms)]
    bests = [room.best_dbm() for room in benches]
    rows = [
        shortfalls(room, room.space, room.field, best, seed, methods=list(METHOD_NAMES), readings=readings)
        for seed, (room, best) in enumerate(zip(benches, bests, strict=True))
    ]
    report(f"rich scattering, {readings} readings", rows)
    for name in METHOD_NAMES[1:]:
        losses = [row[0][name] for row in rows]
        print(f"  {name:42}{np.median(losses):6.2f} ({max(losses):5.2f})")
    behind = max(row[0]["fitted"] - min(row[0][name] for name in METHOD_NAMES[1:]) for row in rows)
    print(
        f"  fitted less the best baseline, at worst: {-behind:+.2f} dB  {'met' if behind <= 0.5 else 'MISSED'}"
    )


def small_rooms(rooms):
    cases = {
        "blocked": ({}, {}),
        "direct path 10 dB over a random pattern": ({"direct_db": 10}, {}),
        "direct path 25 dB over": ({"direct_db": 25}, {}),
        "3 dB of drift": ({}, {"drift_db": 3}),
        "two bits": ({"bits": 2}, {}),
        "tiles of 2×2": ({}, {"tile": (2, 2)}),
        "a VNA": ({}, {"phase": True}),
        "Rician factor 7 dB": ({"rician_db": 7}, {}),
    }
    for label, (kind, options) in cases.items():
        rows = []
        for seed in range(rooms):
            room = SmallRoom.drawn(seed, **{"rician_db": 12, **kind})
            space, drift_db = space_of(room, options.get("tile", (1, 1))), options.get("drift_db", 0)

            def field(states, index, room=room, drift_db=drift_db):
                return room.field(states) * 10 ** (drift_db * index / 64 / 20)

            best_dbm = room.best_dbm(space.groups)
            rows.append(shortfalls(room, space, field, best_dbm, seed, phase="phase" in options))
        report(f"small: {label}", rows)


def main():
    parts = {"sight": line_of_sight, "small": small_rooms}
    parts["wide"] = lambda rooms: wide_rooms(rooms, arguments.first_seed)
    parts |= {f"rich{count}": partial(rich_scattering, readings=count) for count in (256, 1024)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000, help="of the wide rooms")
    parser.add_argument("--only", default=",".join(parts))
    arguments = parser.parse_args()
    print(
        "dB under the best pattern: median (worst); rooms within 1 dB; doubtful readings; CPU over readings' time"
    )
    for name in arguments.only.split(","):
        parts[name](arguments.rooms)


if __name__ == "__main__":
    main()
