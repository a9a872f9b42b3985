"""Finding whole frames in a capture that shares no start time, and perhaps no oscillator, with the transmitter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from controller.shapes import AnyArray, ComplexArray, IntArray, RealArray
from controller.signal.frame import Frame
from controller.signal.frame_checks import FrameError, refuse_an_offset, verify_pilot

_FOLDS_ON_AN_OWN_CLOCK = 8  # over more, the clock's error smears the frames
_LEAST_SLIP, _MOST_SLIP = (
    0.004,
    0.5,
)  # symbols a frame: what is worth undoing, and what one derivative can undo


@dataclass(frozen=True, eq=False)
class Frames:
    """The whole frames of a capture, each from its very start.

    Attributes:
        spectra: Shape (frames, antennas, T), in single precision, which is good to −130 dB and twice as quick.
        level: What the spectra must be multiplied by to be in √W.
        offset: The frequency offset that was taken out, in cycles a sample.
        delay: The part of a sample's time by which all frames were moved, in symbols; 0 on an own clock.
    """

    spectra: ComplexArray
    level: float
    offset: float = 0.0
    delay: float = 0.0


@dataclass(frozen=True, eq=False)
class Sent:
    """One transmission: a frame under weights from `Frame.weights`."""

    frame: Frame
    weights: ComplexArray

    @cached_property
    def scale(self) -> float:
        return float(np.linalg.norm(self.weights))

    @cached_property
    def spectra(self) -> ComplexArray:
        """Each antenna's spectrum over `scale`, shape (M, length)."""
        return np.asarray(self.weights / self.scale @ self.frame.spectra)

    @cached_property
    def templates(self) -> ComplexArray:
        """The conjugate of an orthonormal basis of the antennas' spectra; any receiver hears a mix of them."""
        spectra = self.spectra
        basis = np.linalg.inv(np.linalg.cholesky(spectra @ spectra.conj().T)) @ spectra
        return np.asarray(basis.conj(), np.complex64)


def aligned_frames(frame: Frame, samples: ComplexArray, count: int) -> Frames:
    """Return the first frames of a capture that is known to start with one."""
    rows, level = _single(frame, samples)
    return Frames(fft.fft(_periods(frame, rows, 0, count)), level)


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
    frame, templates, period = sent.frame, sent.templates, sent.frame.period
    rows, level = _single(frame, samples if loopback is None else np.vstack([samples, loopback]))
    guide = slice(None) if loopback is None else slice(-1, None)
    count = samples.shape[1] // period - 1
    fraction, searches, folds = 0.0, [np.zeros(1, int)], count + 1
    if max_offset:
        # The receiver's DC does not turn with the frames, so it must go before they are turned back.
        rows -= rows.mean(axis=1, keepdims=True)
        # The frame repeats, so one period's turn gives the offset, up to a whole number of spectral lines.
        fraction = float(np.angle(np.vdot(rows[guide, :-period], rows[guide, period:]))) / (2 * np.pi)
        reach = min(math.ceil(max_offset * period) + 1, period // 2)
        searches, folds = [np.arange(-reach, reach + 1)], min(folds, _FOLDS_ON_AN_OWN_CLOCK)
        if expected_offset is not None:
            searches.insert(0, np.array([round(expected_offset * period - fraction)]))
    else:
        refuse_an_offset(rows[guide, : 3 * period], period)

    turns = _phasors(-fraction * np.arange(folds)) / folds
    folded = fft.fft(
        _turned(turns @ _periods(frame, rows[guide], 0, folds).swapaxes(0, 1), fraction / period)
    )
    failure = FrameError()
    for lines in searches:
        line, start = _search(frame, folded, templates, lines)
        offset = (line + fraction) / period
        if max_offset:
            spectra, delay = _on_an_own_clock(sent, _turned(rows, offset), guide, start, count), 0.0
        else:
            spectra, delay = _on_the_same_clock(sent, rows, guide, start, count)
        try:
            verify_pilot(
                frame, sent.weights, fft.ifft(in_band(frame, spectra[:, guide]))[..., : frame.preamble]
            )
        except FrameError as error:
            failure = error
        else:
            return Frames(spectra[:, : len(samples)], level, offset, delay)
    raise failure


def _single(frame: Frame, samples: ComplexArray) -> tuple[ComplexArray, float]:
    level = float(np.abs(samples[:, : frame.period * 2 : 7]).max()) or 1.0
    return np.multiply(samples, 1 / level, dtype=np.complex64, casting="same_kind"), level


def _on_the_same_clock(
    sent: Sent, rows: ComplexArray, guide: slice, start: float, count: int
) -> tuple[ComplexArray, float]:
    """Return the spectra of frames that all begin near `start` symbols into a period, and `Frames.delay`."""
    frame = sent.frame
    first = round(start * frame.oversampling)
    spectra = fft.fft(_periods(frame, rows, first % frame.period, count))
    mean = in_band(frame, spectra[:, guide].mean(axis=0, keepdims=True))
    delay = _refine(frame, mean, sent.templates, np.array([start - first / frame.oversampling]))
    spectra *= _advance(frame, _all_bins(frame), delay)
    return spectra, float(delay[0])


def _on_an_own_clock(sent: Sent, rows: ComplexArray, guide: slice, start: float, count: int) -> ComplexArray:
    """Return the spectra of frames that a sample clock of its own has stretched.

    Each frame gets its own delay. The first few give the stretch, which says where the later ones begin.
    """
    frame, period = sent.frame, sent.frame.period
    windows = sliding_window_view(rows, period, axis=1)
    origin, slip, known = start * frame.oversampling, 0.0, 0
    while known < count:
        known = min(max(4 * known, 4), count)
        numbers = np.arange(known)
        expected = origin + numbers * (period + slip)
        firsts = np.clip(np.rint(expected).astype(int), 0, windows.shape[1] - 1)
        spectra = fft.fft(windows[:, firsts].swapaxes(0, 1))
        guesses = (expected - firsts) / frame.oversampling
        delays = _refine(frame, in_band(frame, spectra[:, guide]), sent.templates, guesses)
        if known > 1:
            slip, origin = np.polyfit(numbers, firsts + delays * frame.oversampling - numbers * period, 1)
    bins = _all_bins(frame)
    spectra *= _advance(frame, bins, delays)
    if _LEAST_SLIP < abs(slip) / frame.oversampling < _MOST_SLIP:
        late = slip * (np.arange(period) - frame.payload_span.stop * frame.oversampling / 2) / period
        slope = fft.ifft(spectra * (2j * np.pi * bins / period).astype(np.complex64))
        spectra += fft.fft(slope * late.astype(np.float32))
    return np.asarray(spectra)


def _periods(frame: Frame, samples: ComplexArray, first: int, count: int) -> ComplexArray:
    return samples[:, first : first + count * frame.period].reshape(len(samples), count, -1).swapaxes(0, 1)


def delaying(frame: Frame, delay: float) -> ComplexArray:
    """Return what delays a period's spectrum by this many symbols."""
    return np.asarray(_advance(frame, _all_bins(frame), np.array([-delay]))[0, 0])


def _all_bins(frame: Frame) -> RealArray:
    return np.asarray(fft.fftfreq(frame.period) * frame.period)


def in_band(frame: Frame, spectra: ComplexArray) -> ComplexArray:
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


def _advance(frame: Frame, bins: AnyArray, delays: RealArray) -> ComplexArray:
    """Return what undoes each frame's delay, in symbols, at these lines: shape (frames, 1, lines)."""
    return _phasors(bins / frame.length * delays[:, None, None])


def _search(
    frame: Frame, folded: ComplexArray, templates: ComplexArray, lines: IntArray
) -> tuple[int, float]:
    """Return the frequency line, and the start to half a symbol, at which the correlation peaks."""
    best = (-1.0, 0, 0.0)
    padded = np.zeros((len(folded), len(templates), 2 * frame.length), np.complex64)
    below = frame.length // 2
    for line in lines:
        products = in_band(frame, np.roll(folded, -line, axis=1))[:, None] * templates
        padded[..., : frame.length - below], padded[..., -below:] = (
            products[..., :-below],
            products[..., -below:],
        )
        correlation = fft.ifft(padded).reshape(-1, 2 * frame.length)
        power = (correlation.real**2 + correlation.imag**2).sum(axis=0)
        best = max(best, (float(power.max()), int(line), int(power.argmax()) / 2))
    return best[1:]


def _refine(frame: Frame, spectra: ComplexArray, templates: ComplexArray, start: RealArray) -> RealArray:
    """Return each frame's delay in symbols, by Newton's method on the log of its correlation power."""
    products = (spectra[:, :, None] * templates).reshape(len(spectra), -1, frame.length)
    slope = 2j * np.pi * frame.bins / frame.length
    orders = np.column_stack([np.ones_like(slope), slope, slope**2]).astype(np.complex64)
    delays = start.copy()
    for _ in range(8):
        value, first, second = np.moveaxis(
            ((products * _advance(frame, frame.bins, delays)) @ orders).astype(complex), -1, 0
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
