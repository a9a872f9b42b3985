"""The loop through pyserial and pyadi-iio against the in-process simulator, on the same rooms.

Prints how far apart their measured SNRs are, and how much processor time the emulated run takes.
"""

import sys
import tempfile
import time
from pathlib import Path

from controller.config.loading import load_config
from controller.jobs.observer import Observer
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.records.store import open_run

TARGET_DB = 0.5
SEEDS = (1, 2, 3)
BENCHES = {
    "lab": ["run.baselines=false"],
    # With 256 frames, two measurements of this 7 dB echo differ by 0.25 dB rms through noise alone.
    # So many need a radio whose kernel has been given longer blocks.
    "paper": [
        "surface.bits=2",
        "frame.average=2048",
        f"devices.radar.max_block_bytes={2**27}",
        f"sim.faults.radar.max_block_bytes={2**27}",
    ],
}


class Quiet(Observer):
    def notice(self, text: str) -> None:
        pass


def measure(name: str, seed: int, backend: str) -> tuple[dict[str, float], float]:
    """Return each served link's measured SNR in dB, and the run's processor time."""
    plan = Plan(load_config(name, [*BENCHES[name], "run.points=1", f"run.seed={seed}"]))
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        run_campaign(plan, Path(folder, "run"), backend, Quiet())
        spent_s = time.process_time() - start
        links = open_run(Path(folder, "run")).point(0).links
    return {link.link: link.measured_db for link in links if link.measured_db is not None}, spent_s


def main() -> int:
    worst_db = 0.0
    for name in BENCHES:
        for seed in SEEDS:
            (simulated, sim_s), (emulated, emulated_s) = (measure(name, seed, b) for b in ("sim", "emulated"))
            apart = {link: emulated.get(link, float("inf")) - snr for link, snr in simulated.items()}
            worst_db = max(worst_db, *map(abs, apart.values()))
            gaps = ", ".join(f"{link} {gap:+.2f}" for link, gap in apart.items())
            print(f"{name}, seed {seed}: emulated - sim: {gaps} dB; {emulated_s / sim_s:.1f} times the time")
    print(f"Largest difference: {worst_db:.2f} dB (target: at most {TARGET_DB})")
    return int(worst_db > TARGET_DB)


if __name__ == "__main__":
    sys.exit(main())
