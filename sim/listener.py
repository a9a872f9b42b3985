"""What reaches one receiver's converter: the delayed signal, on the receiver's own oscillator, in noise."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray, RealArray
from sim import band
from sim.chains import CHAINS_ON_A_CHIP, Synthesisers
from sim.samples import phasors
from sim.tuner import Tuner

_PHASE_NOISE_PERIOD = 2**15
_LONGEST_PIECE = 2**15
_SHORTEST_PIECE = 64
_MOST_SLIP = 0.04  # of a sample, between two knots: a straight line between them is then good to −70 dB


@dataclass(frozen=True, eq=False)
class Arrival:
    """What is on air, as it reaches a receiver.

    Attributes:
        spectrum: Gives one period's, so many samples after the stream began; shape (parts, chips, rows, T).
            A second part, if any, is multiplied by a new CN(0, 1) value in each period.
        steady_for: The number of samples over which it changes along a straight line.
    """

    spectrum: Callable[[float], ComplexArray]
    parts: int
    period: int
    steady_for: float = math.inf


class Listener:
    """A contiguous stream of one receiver's samples, in √W."""

    def __init__(
        self,
        arrival: Callable[[], Arrival | None],
        tuner: Tuner,
        rng: np.random.Generator,
        aligned: bool,
        on_first_read: Callable[[int], None],
    ) -> None:
        self._arrival, self._tuner, self._rng, self._on_first_read = arrival, tuner, rng, on_first_read
        start, fraction, phase = rng.integers(2**30), rng.random(), 2 * np.pi * rng.random()
        self._start, self._fraction = (0, 0.0) if aligned else (int(start), fraction)
        self._phase = phase if tuner.unknown_phase else 0.0
        self._taken = 0
        self._jitter: RealArray | None = None
        self._synthesisers: Synthesisers | None = None
        self._alpha = complex(complex_normal(rng, 1)[0])

    def read(self, count: int) -> ComplexArray:
        """Return the next samples, shape (rows, count), of whatever is on air now."""
        tuner, arrival = self._tuner, self._arrival()
        if not self._taken:
            self._on_first_read(count)
        samples = tuner.noise(self._rng, count)
        if arrival is not None and count:
            alphas = self._alphas(count, arrival.period) if arrival.parts > 1 else None
            oscillator = self._oscillator(count)
            for span, parts in self._pieces(arrival, count):
                signal = self._mixed(parts[0] if alphas is None else parts[0] + parts[1] * alphas[span])
                samples[:, span] += signal if oscillator is None else signal * oscillator[span]
        tuner.chains.compress(samples)
        tuner.chains.mix(samples)
        self._taken += count
        return samples.astype(np.complex128, copy=False)

    def _pieces(self, arrival: Arrival, count: int) -> Iterator[tuple[slice, ComplexArray]]:
        """Yield the signal piece by piece. What changes slowly is exact at their ends, and linear between."""
        slip = abs(self._tuner.clock_error)
        held = not slip and count < arrival.steady_for / 2
        steady_for = max(min(arrival.steady_for, _MOST_SLIP / slip if slip else math.inf), _SHORTEST_PIECE)
        pieces = math.ceil(count / min(steady_for, _LONGEST_PIECE))
        before = self._period(arrival, count / 2 if held else 0)
        for start, stop in itertools.pairwise(count * number // pieces for number in range(pieces + 1)):
            piece = self._repeated(before, start, stop)
            if not held:
                after = self._period(arrival, stop)
                change = self._repeated(after - before, start, stop)
                change *= np.arange(stop - start, dtype=np.float32) / (stop - start)
                piece, before = piece + change, after
            yield slice(start, stop), piece

    def _period(self, arrival: Arrival, offset: float) -> ComplexArray:
        elapsed = self._taken + offset
        spectrum = arrival.spectrum(elapsed)
        whole, fraction = divmod(self._fraction + self._tuner.clock_error * elapsed, 1)
        turns = band.lines(arrival.period) * (2 * np.pi * fraction)
        advance = phasors(turns) if spectrum.dtype == np.complex64 else np.exp(1j * turns)
        spectrum *= self._tuner.passband(arrival.period) * advance
        period = fft.ifft(spectrum, overwrite_x=True)
        return np.asarray(np.roll(period, -int(whole), axis=-1) if whole else period)

    def _repeated(self, period: ComplexArray, start: int, stop: int) -> ComplexArray:
        length = period.shape[-1]
        first = (self._start + self._taken + start) % length
        repeats, last = divmod(first + stop - start, length)
        if not repeats:
            return period[..., first:last]
        return np.concatenate([period[..., first:], *[period] * (repeats - 1), period[..., :last]], axis=-1)

    def _mixed(self, signal: ComplexArray) -> ComplexArray:
        """Return the sum over the transmitter's chips, with the noise of the synthesisers at both ends."""
        tuner, (chips, rows, count) = self._tuner, signal.shape
        if not tuner.synthesiser_noise_rad:
            return np.asarray(signal[0])
        if self._synthesisers is None:
            number = chips + -(-rows // CHAINS_ON_A_CHIP)
            self._synthesisers = Synthesisers(number, tuner.synthesiser_noise_rad, tuner.corner, self._rng)
        oscillators = self._synthesisers.read(count)
        total = signal[0] * oscillators[0]
        for chip in range(1, chips):
            total += signal[chip] * oscillators[chip]
        for chip, oscillator in enumerate(oscillators[chips:]):
            total[chip * CHAINS_ON_A_CHIP : (chip + 1) * CHAINS_ON_A_CHIP] *= oscillator
        return np.asarray(total)

    def _alphas(self, count: int, length: int) -> ComplexArray:
        first = (self._start + self._taken) % length
        periods = (first + np.arange(count)) // length
        values = complex_normal(self._rng, int(periods[-1]) + 1)
        if first:
            values[0] = self._alpha
        self._alpha = complex(values[-1])
        return np.asarray(values[periods])

    def _oscillator(self, count: int) -> ComplexArray | None:
        """Return a user's LO against the BS's."""
        tuner = self._tuner
        if not (tuner.frequency_offset or tuner.phase_noise_rad or self._phase):
            return None
        times = self._taken + np.arange(count)
        angle = self._phase + 2 * np.pi * tuner.frequency_offset * times
        if tuner.phase_noise_rad:
            if self._jitter is None:
                self._jitter = self._draw_jitter(min(_PHASE_NOISE_PERIOD, fft.next_fast_len(count + 4096)))
            angle = angle + self._jitter[times % self._jitter.size]
        return phasors(angle - 2 * np.pi * np.rint(angle / (2 * np.pi)))

    def _draw_jitter(self, length: int) -> RealArray:
        shape = 1 / np.hypot(1, fft.rfftfreq(length) / self._tuner.corner)
        jitter = fft.irfft(shape * complex_normal(self._rng, shape.size), length)
        return np.asarray(jitter * self._tuner.phase_noise_rad / jitter.std())
