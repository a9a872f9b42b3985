"""What the loop's steps likely take on real devices."""

from controller.config.schema import Config
from controller.signal.frame import Frame

# Besides the samples' own time.
PATTERN_S, SEND_S, CAPTURE_S, DESIGN_S = 0.025, 0.02, 0.02, 1.0


def frames_seconds(config: Config, frame: Frame, frames: int) -> float:
    return frames * frame.period / config.radio.sample_rate_hz


def exchange_seconds(config: Config, frame: Frame, receivers: int, frames: int) -> float:
    """Return the time to set a pattern, send, and capture this many frames at each receiver in turn."""
    return PATTERN_S + SEND_S + receivers * (CAPTURE_S + frames_seconds(config, frame, frames + 1))
