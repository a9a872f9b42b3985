"""The bundled GNU Radio bench, sounded in full, through serial and ZeroMQ against the in-process simulator.

python benchmarks/zeromq.py [--seeds 1]
"""

import argparse
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.config.loading import load_config, overridden
from controller.jobs.observer import Observer
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.records.run import open_run

TARGET_DB = 0.5
# The software channel is a matrix, with no oscillators, so the simulator goes without them too.
ONE_CLOCK = ["sim.phase_noise_deg=0", "sim.frequency_offset_hz=0"]
# In `lab`'s room, whose radios hold still, a difference comes from the drivers and not from drift.
BENCH = load_config("gnuradio").model_dump() | load_config("lab").model_dump(include={"sim", "indoor"})


class Quiet(Observer):
    def notice(self, text):
        pass


def measured_db(backend, overrides):
    with TemporaryDirectory() as folder:
        run_campaign(
            Plan(overridden(BENCH, overrides, "the benchmark")), Path(folder, "run"), backend, Quiet()
        )
        points = list(open_run(Path(folder, "run")).points(arrays=False))
    return [link.measured_db for point in points for link in point.links]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    seeds = range(1, parser.parse_args().seeds + 1)
    peers = {"emulator": ([], [])}
    if shutil.which("grcc"):
        peers["GNU Radio"] = (ONE_CLOCK, ["sim.faults.zmq.real_gnuradio=true"])
    else:
        print("GNU Radio is not installed, so only the emulator runs.")
    worst = 0.0
    for peer, (room, flowgraph) in peers.items():
        for seed in seeds:
            common = [*room, f"run.seed={seed}", "run.baselines=false"]
            reference = measured_db("sim", common)
            for mode in ("stream", "weights"):
                found = measured_db("emulated", [*common, *flowgraph, f"devices.transmitter.mode={mode}"])
                gap = max(abs(a - b) for a, b in zip(found, reference, strict=True))
                worst = max(worst, gap)
                print(f"{peer}, {mode}, seed {seed}: {gap:.2f} dB from sim (target {TARGET_DB})", flush=True)
    return worst > TARGET_DB


if __name__ == "__main__":
    sys.exit(main())
