"""What can go wrong with the emulated flowgraph: the config's [sim.faults.zmq] table."""

import math
import threading
import time

from pydantic import Field

from controller.config.section import Section

IN_FLIGHT_SAMPLES = 4096
"""The old samples that the emulated flowgraph admits to holding ahead of each sink."""


class ZeromqFaults(Section):
    stale_samples: int = Field(IN_FLIGHT_SAMPLES, ge=0, le=2**22)
    """Old samples that each new subscriber gets first. More than the default outlast the drivers' flush."""
    split_messages: bool = True
    """Whether a stream comes in messages of uneven length."""
    lose_every: int = Field(0, ge=0)
    """Every so many messages of a stream, one is lost, as at a PUB sink's high-water mark."""
    overflow_every: int = Field(0, ge=0)
    """Every so many messages, the radio overflows: samples are lost, and only an rx_time tag says so."""
    pass_tags: bool = True
    """With false, the stream blocks have Pass Tags off."""
    old_replies: bool = False
    """Whether the reply to the previous command comes again before each reply."""
    late_s: float = Field(0.0, ge=0, le=60)
    """How long new weights or samples take to reach the air."""
    early_reply: bool = False
    """Whether they are confirmed before they have, as with too small a --latency-samples."""
    ignore_every: int = Field(0, ge=0)
    """Every so many sends, one is ignored without a word, as a matrix of the wrong shape is."""
    keep_old_every: int = Field(0, ge=0)
    """Every so many sends, one is answered while the old signal stays on air."""
    silent: list[str] = Field(default_factory=list)
    """The devices that never answer."""
    drop_after: int | None = Field(None, ge=0)
    """The whole flowgraph stops once, after this many sends. It comes back as if just started."""
    down_s: float = Field(0.5, ge=0, le=1e6)
    """How long it stays away."""
    carrier_error_hz: float = 0.0
    """The flowgraph reports a carrier this far from the config's."""
    gain_error_db: float = Field(0.0, ge=-100, le=100)
    """Its transmit gain is this far from the config's, and it says so."""
    real_gnuradio: bool = False
    """Run the software-channel flowgraph under GNU Radio in place of the emulator, with no other faults."""


class Condition:
    """The faults in force, which all parts of one emulated flowgraph share."""

    def __init__(self, faults: ZeromqFaults) -> None:
        self.faults = faults
        self.stopping = threading.Event()
        self._left_at = -math.inf

    def drop_out(self) -> None:
        self._left_at = time.monotonic()

    def answers(self, device: str) -> bool:
        return device not in self.faults.silent and time.monotonic() >= self._left_at + self.faults.down_s


def due(count: int, every: int) -> bool:
    """Return whether a fault that strikes `every` so many times (never, for 0) strikes this time."""
    return every > 0 and count % every == 0
