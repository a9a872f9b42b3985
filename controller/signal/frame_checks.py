"""Whether a capture holds the transmission that is on air, and that alone."""

import cmath
import math

import numpy as np

from controller.shapes import ComplexArray
from controller.signal.frame import Frame

_MOST_TURN_DEG = 20.0


class FrameError(Exception):
    """The capture does not hold this transmission, and it alone."""


def refuse_an_offset(rows: ComplexArray, period: int) -> None:
    """An offset too small to hide the pilot still spoils the far longer payload."""
    turn = complex(np.vdot(rows[:, :-period], rows[:, period:]))
    if (
        abs(turn) > np.vdot(rows, rows).real / 4
        and abs(degrees := math.degrees(cmath.phase(turn))) > _MOST_TURN_DEG
    ):
        raise FrameError(f"the signal turns by {degrees:.0f}° from frame to frame, so the oscillators differ")


def _beyond_noise(dimensions: int) -> float:
    """Return the energy, in units of the noise, that this many dimensions of noise alone all but never reach."""
    return dimensions + 6 * math.sqrt(dimensions) + 25


def verify_pilot(frame: Frame, weights: ComplexArray, preambles: ComplexArray) -> None:
    """Split each preamble's energy into this pilot, any other pilot, and noise."""
    count, rows, _ = preambles.shape
    coded = preambles @ frame.pilot_codes.conj().T / math.sqrt(frame.preamble)
    pilot = weights[:, frame.streams :]
    own_part = coded @ (pilot / np.linalg.norm(pilot, axis=1, keepdims=True)).conj().T
    total, in_codes, own = ((np.abs(part) ** 2).sum(axis=(1, 2)) for part in (preambles, coded, own_part))
    other = in_codes - own
    noise = max(float((total - in_codes).mean()), 0.0) / (rows * (frame.preamble - frame.codes))
    own_size, other_size = rows * frame.antennas, rows * (frame.codes - frame.antennas)

    old_in_one = (other > noise * _beyond_noise(other_size) + own / 4).any()
    if old_in_one or other.sum() > noise * _beyond_noise(count * other_size) + own.sum() / 4:
        raise FrameError("the capture holds an earlier measurement's pilot")
    if own.sum() <= noise * _beyond_noise(count * own_size):
        raise FrameError("no pilot stands above the noise")
    if own.max() > 4 * noise * _beyond_noise(own_size) and own.min() < own.max() / 4:
        raise FrameError("the pilot is missing from part of the capture")
