"""An AD936x's analogue baseband filters, as Analog Devices' driver (no-OS, ad9361.c) tunes them."""

from functools import lru_cache

import numpy as np
from scipy import fft

from controller.shapes import ComplexArray, RealArray

# For receiving and for transmitting: the corners of a third-order Butterworth filter and of one further pole,
# in baseband bandwidths, and the range to which that bandwidth is clamped.
_CORNERS = ((1.4, 2.5), (1.6, 5.0))
_RANGES_HZ = ((200e3, 28e6), (625e3, 20e6))
TAPS = 7
_FITTED = np.linspace(0, 0.35, 36)  # cycles a sample; the chip's FIR filter ends the band soon after


def _corners(transmit: bool, bandwidth_hz: float, rate_hz: float) -> tuple[float, float]:
    low, high = _RANGES_HZ[transmit]
    baseband = min(max(bandwidth_hz / 2, low), high) / rate_hz
    return _CORNERS[transmit][0] * baseband, _CORNERS[transmit][1] * baseband


def response(
    cycles: RealArray, transmit: bool, bandwidth_hz: float, first_hz: float, rate_hz: float
) -> ComplexArray:
    """Return the gain at frequencies in cycles a sample.

    The delay of the board's first chip, whose bandwidth is `first_hz`, is left out: no capture has a known start.
    """
    butterworth, pole = _corners(transmit, bandwidth_hz, rate_hz)
    first_butterworth, first_pole = _corners(transmit, first_hz, rate_hz)
    s = 1j * cycles / butterworth
    advance = np.exp(1j * cycles * (2 / first_butterworth + 1 / first_pole))
    return np.asarray(advance / ((1 + s) * (1 + s + s * s) * (1 + 1j * cycles / pole)))


def transmitted(period: ComplexArray, bandwidth_hz: float, first_hz: float, rate_hz: float) -> ComplexArray:
    """Return a repeating signal after the transmit filters."""
    return np.asarray(fft.ifft(fft.fft(period) * _on_grid(len(period), bandwidth_hz, first_hz, rate_hz)))


@lru_cache(maxsize=16)
def _on_grid(length: int, bandwidth_hz: float, first_hz: float, rate_hz: float) -> ComplexArray:
    return response(fft.fftfreq(length), True, bandwidth_hz, first_hz, rate_hz)


def received(stream: ComplexArray, bandwidth_hz: float, first_hz: float, rate_hz: float) -> ComplexArray:
    """Return a stream after the receive filters, which is TAPS − 1 samples shorter."""
    taps = _taps(bandwidth_hz, first_hz, rate_hz)
    filtered = np.empty(len(stream) - TAPS + 1, complex)
    filtered.real, filtered.imag = (np.convolve(part, taps, "valid") for part in (stream.real, stream.imag))
    return filtered


@lru_cache(maxsize=16)
def _taps(bandwidth_hz: float, first_hz: float, rate_hz: float) -> RealArray:
    wanted = response(_FITTED, False, bandwidth_hz, first_hz, rate_hz)
    basis = np.exp(-2j * np.pi * np.outer(_FITTED, np.arange(TAPS) - TAPS // 2))
    taps = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.r_[wanted.real, wanted.imag])[0]
    return np.asarray(taps)
