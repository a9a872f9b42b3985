"""Finding whole frames in a capture that shares no start time, and perhaps no oscillator, with the transmitter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from controller.shapes import ComplexArray, IntArray, RealArray
from controller.signal.frame import Frame


class FrameError(Exception):
    """The capture does not hold this transmission, and it alone."""


@dataclass(frozen=True, eq=False)
class Frames:
    """Symbols of shape (frames, antennas, length), and the frequency offset taken out, in cycles a sample."""

    symbols: ComplexArray
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Sent:
    """One transmission: a frame under weights from `Frame.weights`."""

    frame: Frame
    weights: ComplexArray

    @cached_property
    def templates(self) -> ComplexArray:
        """The conjugate of an orthonormal basis of the antennas' spectra; any receiver hears a mix of them."""
        spectra = self.weights @ self.frame.spectra
        basis = np.linalg.inv(np.linalg.cholesky(spectra @ spectra.conj().T)) @ spectra
        return np.asarray(basis.conj(), np.complex64)


def aligned_frames(frame: Frame, samples: ComplexArray, count: int) -> Frames:
    """Return the first frames of a capture that is known to start with one."""
    periods = _periods(frame, samples, 0, count)
    if frame.oversampling == 1:
        return Frames(periods)
    return Frames(fft.ifft(_in_band(frame, fft.fft(periods))) / frame.oversampling)


def find_frames(
    sent: Sent,
    samples: ComplexArray,
    loopback: ComplexArray | None = None,
    max_offset: float = 0.0,
    expected_offset: float | None = None,
) -> Frames:
    """Return every whole frame in a capture of at least two periods.

    Args:
        loopback: A strong copy of the transmission in which to look, where the samples are too weak.
        max_offset: The greatest frequency offset to search, in cycles a sample; 0 for a shared oscillator.
        expected_offset: Where to look first.

    Raises:
        FrameError: If this transmission's pilot is missing from any frame, or another's is present.
    """
    rows = samples if loopback is None else np.vstack([samples, loopback])
    # Single precision is good to −130 dB, far beyond any converter, and takes half the time.
    level = float(np.abs(rows[:, : sent.frame.period * 2 : 7]).max()) or 1.0
    rows = np.multiply(rows, 1 / level, dtype=np.complex64, casting="same_kind")
    guide = slice(None) if loopback is None else slice(-1, None)
    frame, templates, period = sent.frame, sent.templates, sent.frame.period
    fraction, searches = 0.0, [np.zeros(1, int)]
    if max_offset:
        # The frame repeats, so one period's turn gives the offset, up to a whole number of spectral lines.
        fraction = float(np.angle(np.vdot(rows[guide, :-period], rows[guide, period:]))) / (2 * np.pi)
        reach = min(math.ceil(max_offset * period) + 1, period // 2)
        searches = [np.arange(-reach, reach + 1)]
        if expected_offset is not None:
            searches.insert(0, np.array([round(expected_offset * period - fraction)]))

    whole = samples.shape[1] // period
    turns = _phasors(-fraction * np.arange(whole)) / whole
    folded = fft.fft(
        _turned(turns @ _periods(frame, rows[guide], 0, whole).swapaxes(0, 1), fraction / period)
    )
    failure = FrameError()
    for lines in searches:
        line, start = _search(frame, folded, templates, lines)
        offset = (line + fraction) / period
        first = round(start * frame.oversampling)
        periods = _periods(frame, _turned(rows, offset), first % period, whole - 1)
        spectra = _in_band(frame, fft.fft(periods))
        # A receiver on its own oscillator has its own sample clock too, so each frame gets its own delay.
        watched = spectra[:, guide] if max_offset else spectra[:, guide].mean(axis=0, keepdims=True)
        delays = _refine(frame, watched, templates, start - first / frame.oversampling)
        symbols = fft.ifft(spectra * _advance(frame, delays)) * np.float64(level / frame.oversampling)
        try:
            _verify(frame, sent.weights, symbols[:, guide, : frame.preamble])
        except FrameError as error:
            failure = error
        else:
            return Frames(symbols[:, : len(samples)], offset)
    raise failure


def _periods(frame: Frame, samples: ComplexArray, first: int, count: int) -> ComplexArray:
    return samples[:, first : first + count * frame.period].reshape(len(samples), count, -1).swapaxes(0, 1)


def _in_band(frame: Frame, spectra: ComplexArray) -> ComplexArray:
    """Return the lines of `frame.bins`, by slices, which are far quicker than a list of indices."""
    below = frame.length // 2
    return np.concatenate([spectra[..., : frame.length - below], spectra[..., -below:]], axis=-1)


def _phasors(cycles: RealArray) -> ComplexArray:
    """Return exp(j2π·cycles). Single-precision sines are many times quicker than np.exp."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real, values.imag = np.cos(angle), np.sin(angle)
    return values


def _turned(samples: ComplexArray, offset: float) -> ComplexArray:
    return samples * _phasors(-offset * np.arange(samples.shape[1])) if offset else samples


def _advance(frame: Frame, delays: RealArray) -> ComplexArray:
    """Return what undoes each frame's delay in its spectrum, shape (frames, 1, length)."""
    return _phasors(frame.bins / frame.length * delays[:, None, None])


def _search(
    frame: Frame, folded: ComplexArray, templates: ComplexArray, lines: IntArray
) -> tuple[int, float]:
    """Return the frequency line, and the start to half a symbol, at which the correlation peaks."""
    best = (-1.0, 0, 0.0)
    padded = np.zeros((len(folded), len(templates), 2 * frame.length), np.complex64)
    below = frame.length // 2
    for line in lines:
        products = _in_band(frame, np.roll(folded, -line, axis=1))[:, None] * templates
        padded[..., : frame.length - below], padded[..., -below:] = (
            products[..., :-below],
            products[..., -below:],
        )
        correlation = fft.ifft(padded).reshape(-1, 2 * frame.length)
        power = (correlation.real**2 + correlation.imag**2).sum(axis=0)
        best = max(best, (float(power.max()), int(line), int(power.argmax()) / 2))
    return best[1:]


def _refine(frame: Frame, spectra: ComplexArray, templates: ComplexArray, start: float) -> RealArray:
    """Return each frame's delay in symbols, by Newton's method on the log of its correlation power."""
    products = (spectra[:, :, None] * templates).reshape(len(spectra), -1, frame.length)
    slope = 2j * np.pi * frame.bins / frame.length
    orders = np.column_stack([np.ones_like(slope), slope, slope**2]).astype(np.complex64)
    delays = np.full(len(spectra), start)
    for _ in range(8):
        value, first, second = np.moveaxis(
            ((products * _advance(frame, delays)) @ orders).astype(complex), -1, 0
        )
        power = (np.abs(value) ** 2).sum(axis=1) + np.finfo(float).tiny
        gradient = 2 * (value.conj() * first).real.sum(axis=1) / power
        curvature = 2 * (np.abs(first) ** 2 + (value.conj() * second).real).sum(axis=1) / power - gradient**2
        step = np.clip(gradient / np.maximum(-curvature, 1.0), -0.2, 0.2)
        delays += step
        # Newton's next step is about the square of this one, or less.
        if np.abs(step).max() < 1e-3:
            break
    return delays


def _beyond_noise(dimensions: int) -> float:
    """Return the energy, in units of the noise, that this many dimensions of noise alone all but never reach."""
    return dimensions + 6 * math.sqrt(dimensions) + 25


def _verify(frame: Frame, weights: ComplexArray, preambles: ComplexArray) -> None:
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
