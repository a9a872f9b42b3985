"""What the flaws of `office` cost the simulator: its CPU time for one exchange, over that of `lab`."""

import statistics
import time

import numpy as np

from controller.bench.interfaces import Pattern
from controller.config.loading import load_config
from controller.signal.frame import Frame
from sim.backend import sim_devices
from sim.room import Room

ROUNDS = 15


def exchange_s(name: str, frames: int) -> float:
    """Return the time for a new pattern, a send, and a capture by each receiver."""
    config, frame, rng = load_config(name), Frame(4, 6, 1024, 128, 2), np.random.default_rng(0)
    devices = sim_devices(config, Room(config))
    assert devices.transmitter is not None
    for device in devices.named.values():
        device.open()
    weights, times = frame.weights(frame.sounding_precoder(1e-5), rng), []
    for _ in range(9):
        start = time.process_time()
        devices.surface.apply(Pattern(np.ones(256, complex), rng.integers(2, size=256)))
        devices.transmitter.send(weights, frame.waveforms)
        for receiver in devices.receivers.values():
            receiver.capture((frames + 1) * frame.period)
        times.append(time.process_time() - start)
    return statistics.median(times)


def main() -> None:
    for purpose, frames in (("a sounding's 2 frames", 2), ("a measurement's 16 frames", 16)):
        ratios = [exchange_s("office", frames) / exchange_s("lab", frames) for _ in range(ROUNDS)]
        print(f"sim, {purpose}: office takes {statistics.median(ratios):.2f} times as long as lab")


if __name__ == "__main__":
    main()
