"""What reaches one receiver's converter: the delayed signal, on the receiver's own oscillator, in noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray, RealArray

# The PLL's loop bandwidth: phase noise is flat below it, and falls by 20 dB a decade above.
_PHASE_NOISE_BANDWIDTH_HZ = 30e3
_PHASE_NOISE_PERIOD = 2**15


@dataclass(frozen=True, eq=False)
class Arrival:
    """One period of what is on air, as it reaches a receiver. Both parts have shape (rows, T).

    Attributes:
        fluctuating: The part that is multiplied by a new CN(0, 1) value in each period, if any.
    """

    steady: ComplexArray
    fluctuating: ComplexArray | None = None


@dataclass(frozen=True)
class FrontEnd:
    """A receiver's analogue flaws. Frequencies are in cycles a sample."""

    rows: int
    noise_power_w: float
    sample_rate_hz: float
    frequency_offset: float = 0.0
    phase_noise_rad: float = 0.0
    unknown_phase: bool = False
    unknown_start: bool = True


class Listener:
    """A contiguous stream of one receiver's samples, in √W."""

    def __init__(
        self, arrival: Callable[[], Arrival | None], front_end: FrontEnd, rng: np.random.Generator
    ) -> None:
        self._arrival, self._front_end, self._rng = arrival, front_end, rng
        start, fraction, phase = rng.integers(2**30), rng.random(), 2 * np.pi * rng.random()
        self._start, self._fraction = (int(start), fraction) if front_end.unknown_start else (0, 0.0)
        self._phase = phase if front_end.unknown_phase else 0.0
        self._taken = 0
        self._jitter: RealArray | None = None
        self._alpha = complex(complex_normal(rng, 1)[0])

    def read(self, count: int) -> ComplexArray:
        """Return the next samples, shape (rows, count), of whatever is on air now."""
        front_end, arrival = self._front_end, self._arrival()
        samples = complex_normal(self._rng, front_end.rows, count) * math.sqrt(front_end.noise_power_w)
        if arrival is not None and count:
            position = self._start + self._taken
            signal = self._repeated(arrival.steady, position, count)
            if arrival.fluctuating is not None:
                echo = self._repeated(arrival.fluctuating, position, count)
                signal = signal + echo * self._alphas(position, count, arrival.steady.shape[1])
            samples += signal * self._oscillator(count)
        self._taken += count
        return samples

    def _repeated(self, period: ComplexArray, position: int, count: int) -> ComplexArray:
        length = period.shape[1]
        if self._fraction:
            period = fft.ifft(fft.fft(period) * np.exp(2j * np.pi * fft.fftfreq(length) * self._fraction))
        first = position % length
        return np.tile(period, -(-(first + count) // length))[:, first : first + count]

    def _alphas(self, position: int, count: int, length: int) -> ComplexArray:
        periods = (position % length + np.arange(count)) // length
        values = complex_normal(self._rng, int(periods[-1]) + 1)
        if position % length:
            values[0] = self._alpha
        self._alpha = complex(values[-1])
        return np.asarray(values[periods])

    def _oscillator(self, count: int) -> ComplexArray | float:
        front_end = self._front_end
        if not (front_end.frequency_offset or front_end.phase_noise_rad or self._phase):
            return 1.0
        times = self._taken + np.arange(count)
        angle = self._phase + 2 * np.pi * front_end.frequency_offset * times
        if front_end.phase_noise_rad:
            if self._jitter is None:
                self._jitter = self._draw_jitter(min(_PHASE_NOISE_PERIOD, fft.next_fast_len(count + 4096)))
            angle = angle + self._jitter[times % self._jitter.size]
        # Single precision is good to −130 dB, and far quicker.
        single = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))).astype(np.float32)
        return np.asarray(np.cos(single) + 1j * np.sin(single))

    def _draw_jitter(self, length: int) -> RealArray:
        frequency_hz = fft.rfftfreq(length, 1 / self._front_end.sample_rate_hz)
        shape = 1 / np.hypot(1, frequency_hz / _PHASE_NOISE_BANDWIDTH_HZ)
        jitter = fft.irfft(shape * complex_normal(self._rng, shape.size), length)
        return np.asarray(jitter * self._front_end.phase_noise_rad / jitter.std())
