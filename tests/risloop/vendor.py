"""A lab's own wrappers, on a link that shares nothing with risloop's simulator."""

import numpy as np

CONFIG = """
[radio]
antennas = 2
users = 1
radar = false
[surface]
rows = 2
columns = 4
bits = 1
[design]
power_dbm = 0.0
method = "joint"
[frame]
symbols = 256
average = 8
[channels]
source = "sounded"
[run]
points = 2
reconnect_wait_s = 0.0
[safety]
max_power_dbm = 0.0
band_hz = [5.4e9, 5.6e9]
"""
NOISE_W = 1e-11


class Radio:
    """One SDR that both sends and receives, and that may be opened only once.

    Attributes:
        faults: By method, a function that is called first.
    """

    def __init__(self):
        self._rng = np.random.default_rng(3)
        self._paths = 1e-3 * (self._rng.standard_normal((9, 2, 2)) @ [1, 1j])
        self.states, self.on_air, self.is_open, self.faults = np.zeros(8, int), None, False, {}

    def channel(self, states):
        return self._paths[0] + (-1.0) ** np.asarray(states) @ self._paths[1:]

    def board(self, pattern):
        self.states = pattern.states

    def _enter(self, name):
        self.faults.get(name, lambda: None)()
        assert self.is_open == (name != "open"), f"{name} at the wrong time"

    def open(self):
        self._enter("open")
        self.is_open = True

    def close(self):
        self._enter("close")
        self.is_open = False

    def send(self, weights, waveforms):
        self._enter("send")
        self.on_air = weights @ waveforms

    def silence(self):
        self._enter("silence")
        self.on_air = None

    def capture(self, count):
        self._enter("capture")
        times = self._rng.integers(10_000) + np.arange(count + 100)
        signal = (self.channel(self.states) @ self.on_air).take(times, mode="wrap")
        noise = self._rng.standard_normal((len(times), 2)) @ [1, 1j] * np.sqrt(NOISE_W / 2)
        return (signal + noise).astype(np.complex64)

    @property
    def devices(self):
        return {"surface": self.board, "transmitter": self, "user1": self}
