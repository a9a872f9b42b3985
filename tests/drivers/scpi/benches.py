"""Small benches with instruments, and a stranger's mock that shares nothing with the emulator."""

import socketserver
import threading
from contextlib import closing, contextmanager, suppress

import numpy as np

from controller.bench.registry import build_device
from controller.config.loading import overridden
from tests.sim.benches import dotted

PLAIN = {"query": "READ?"}
ANALYSER = {
    "setup": ["FREQ:CENT {carrier_hz}", "INIT:CONT OFF"],
    "trigger": "INIT;*OPC?",
    "query": "FORM REAL,32;:TRAC? TRACE1",
    "restore": ["INIT:CONT ON"],
}
VNA = {
    "setup": ["FORM REAL,64", "FORM:BORD SWAP"],
    "trigger": "SENS:SWE:MODE SING;*OPC?",
    "query": "CALC:DATA? SDATA",
    "values": "complex",
    "block": "float64_le",
    "trace": "mean",
    "source": {"frequency": "SENS:FREQ:CW", "output": "OUTP"},
}


def bench_of(meter=PLAIN, generator=None, **values):
    """A 4 × 4 surface with these tables. A keyword's double underscores stand for dots."""
    devices = {
        "surface": {"driver": "serial", "reply": "OK\n", "boot_s": 0.0},
        "meter": {"driver": "scpi", "timeout_s": 2.0, **meter},
    }
    if generator is not None:
        devices["generator"] = {"driver": "scpi", "timeout_s": 2.0, **generator}
    table = {
        "radio": {"antennas": 1, "users": 1, "user_noise_dbm": -170.0},
        "surface": {"rows": 4, "columns": 4, "bits": 1},
        "design": {"power_dbm": 5.0},
        "sim": {"room": "indoor"},
        "devices": devices,
    }
    return overridden(table, (), "the test's bench", dotted(values))


def shuffled(room, seed):
    """Put a random pattern on the surface, and return the true S21."""
    room.set_states(np.random.default_rng(seed).integers(2, size=16))
    return complex(room.response("user1")[0, 0])


def dbm(response, power_dbm=5.0):
    return power_dbm + 20 * np.log10(abs(response))


@contextmanager
def meter_on_mock(answer, **table):
    """Yield an open meter on a server that sends `answer(line)` for each line, and hangs up on False."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                for line in self.rfile:
                    if (reply := answer(line.strip())) is False:
                        return
                    self.wfile.write(reply or b"")

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        resource = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        try:
            with closing(build_device(bench_of({**PLAIN, "resource": resource, **table}), "meter")) as meter:
                meter.open()
                yield meter
        finally:
            server.shutdown()
