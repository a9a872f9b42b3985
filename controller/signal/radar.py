"""The radar filter's output, its SNR and its detections, all from what that output does from frame to frame."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import gammaincinv, ndtri

from controller.model.disturbance import as_complex, as_real
from controller.model.radar_filter import RadarFilter
from controller.shapes import ComplexArray
from controller.signal.reception import Reception
from controller.signal.snr import Estimate

_DOPPLER_WIDTHS = (64, 16, 4)
_TREND_TERMS = 3
_TOLD_APART = 16.0
"""An echo must have this many times the power of the empty room's error."""


@dataclass(frozen=True, eq=False)
class FilterOutput:
    """uᴴ vec(Y Sᴴ) / L for each frame (Liu et al., Sec. III-B).

    Attributes:
        cells: The same filter at small Doppler shifts, where there is no echo, shape (frames, cells). They show
            the noise far more precisely than the frames do, if it is the same there.
    """

    values: ComplexArray
    cells: ComplexArray

    @property
    def mean(self) -> complex:
        return complex(self.values.mean())

    @property
    def scatter(self) -> float:
        return float(self.values.var(ddof=1))

    @property
    def cell_noise(self) -> float:
        return float(np.mean(np.abs(self.cells) ** 2))

    @property
    def trend(self) -> float:
        """The variance that a slow drift over the frames adds, if one stands out."""
        count = len(self.values)
        slowest = np.abs(fft.dct(self.values, norm="ortho")[1 : 1 + min(_TREND_TERMS, count // 16)]) ** 2
        if not slowest.size or slowest.mean() < self.cell_noise * _spread(slowest.size, 0.97):
            return 0.0
        return float((slowest - self.cell_noise).sum()) / (count - 1)

    @property
    def steady(self) -> bool:
        """Whether the frames scatter no more than the cells and a small trend explain."""
        explained = self.cell_noise + min(self.trend, self.cell_noise / 2)
        return self.scatter <= explained * _spread(len(self.values) - 1, 0.998)

    @property
    def noise(self) -> float:
        """The variance of one frame's output."""
        return self.cell_noise + self.trend if self.steady else self.scatter

    @property
    def trials(self) -> ComplexArray:
        """Outputs with no echo in them, and with that variance."""
        count = len(self.values)
        if self.steady:
            return self.cells.ravel() * math.sqrt(self.noise / self.cell_noise)
        return (self.values - self.mean) * math.sqrt(count / (count - 1))

    @property
    def mean_variance(self) -> float:
        return self.noise / len(self.values) + self.trend / 2


def _spread(samples: float, share: float) -> float:
    """Return the quantile of the mean power of this many independent CN(0, 1) samples."""
    return float(gammaincinv(samples, share)) / samples


def filter_output(reception: Reception, receive_filter: RadarFilter | ComplexArray) -> FilterOutput:
    """Apply a filter, or the paper's u, to each frame."""
    frame, left = reception.frame, reception.fresh_residual
    if not isinstance(receive_filter, RadarFilter):
        receive_filter = RadarFilter.of(receive_filter, left.shape[1])
    parts = receive_filter.parts
    if reception.cancelling is not None:
        # The cancelling weighs the samples too, so it is part of the filter that the noise goes through.
        parts = as_complex(as_real(parts) @ reception.cancelling.noise_gain, left.shape[1])
    replicas = (parts @ frame.payload).conj()
    real, imaginary = np.einsum("fal,pal->pfl", left, replicas).real
    terms, replica = real + 1j * imaginary, replicas[0]

    shifts = np.arange(1, min(_DOPPLER_WIDTHS[0], frame.symbols // 2 - 1) + 1)
    # Each cell gets back the noise that the fit of the streams took from it.
    overlap = (np.abs(fft.fft(replica[:, None] * frame.payload)) ** 2).sum(axis=(0, 1))
    kept = 1 - overlap / (frame.symbols * np.vdot(replica, replica).real)
    scale = np.sqrt((1 - frame.streams / frame.symbols) / (kept[shifts] + kept[-shifts])) / frame.symbols
    spectrum = fft.fft(terms)
    above, below = spectrum[:, shifts] * scale, spectrum[:, -shifts] * scale
    # Weighting by a cosine or a sine keeps the output's shape, which phase noise makes other than round.
    cells = np.stack([above + below, 1j * (above - below)], axis=-1)
    return FilterOutput(receive_filter(reception.gains), _nearest_alike(cells))


def _nearest_alike(cells: ComplexArray) -> ComplexArray:
    """Return the widest band of cells whose power agrees with each narrower band's, as under white noise."""
    bands = [cells[:, :width].reshape(len(cells), -1) for width in _DOPPLER_WIDTHS]
    powers = [float(np.mean(np.abs(band) ** 2)) for band in bands]

    def agrees(wide: int, narrow: int) -> bool:
        samples = (len(cells) - 1) * bands[narrow].shape[1]
        return (
            _spread(samples, 5e-4) * powers[wide]
            <= powers[narrow]
            <= _spread(samples, 1 - 5e-4) * powers[wide]
        )

    return next(
        band for wide, band in enumerate(bands) if all(agrees(wide, n) for n in range(wide + 1, len(bands)))
    )


@dataclass(frozen=True)
class Clutter:
    """The filter's output with no target, as measured.

    Attributes:
        variance: Of the error in `mean`.
        cancelled: Whether the radar subtracts it, as it does a sounded empty room. If not, it is the
            paper's residual self-interference, and counts against the SINR.
    """

    mean: complex = 0j
    variance: float = 0.0
    cancelled: bool = True

    @property
    def interference(self) -> float:
        return 0.0 if self.cancelled else abs(self.mean) ** 2 - self.variance

    def hides(self, output: FilterOutput) -> bool:
        """Whether what is left after subtracting it could be its own error, and yet would pass the detector."""
        return self.cancelled and abs(output.mean - self.mean) ** 2 < _TOLD_APART * (
            self.variance - output.noise
        )


def measure_radar_snr(
    output: FilterOutput, clutter: Clutter, fluctuating: bool, confidence: float
) -> Estimate:
    """Return the output SINR of one frame, averaged over the frames.

    Only the frames themselves can rule out noise that is slower than a frame. So the interval's lower end
    follows from their scatter, and is far from the value when they are few.
    """
    count, tail = len(output.values), (1 - confidence) / 2
    noise = output.cell_noise if fluctuating else output.noise
    unwanted = max(noise + clutter.interference, noise / 2)
    if fluctuating:
        # Each frame's power is exponential, so their sum has a gamma distribution.
        power = float((np.abs(output.values - clutter.mean) ** 2).mean())
        levels = power, power / _spread(count, 1 - tail), power / _spread(count, tail)
        return Estimate(*((level - noise - clutter.variance) / unwanted for level in levels))

    variance = output.mean_variance + clutter.variance
    echo = abs(output.mean - clutter.mean) ** 2 - variance
    # The echo's amplitude is Rician, and so close to normal where its power is not.
    amplitude = math.sqrt(max(echo + variance / 2, 0.0))
    half = float(ndtri(1 - tail)) * math.sqrt(variance / 2)
    leak = (
        0.0
        if clutter.cancelled
        else 2 * max(clutter.interference, 0.0) * clutter.variance + clutter.variance**2
    )

    def end(sign: int, measured: float, samples: float) -> float:
        """Add the echo's and the noise's errors in quadrature, as shares of the amplitude."""
        middle = max(measured + clutter.interference, measured / 2)
        bound = middle + measured * (1 / _spread(samples, 0.5 + sign * (0.5 - tail)) - 1)
        share = math.hypot(
            math.sqrt(middle / bound) - 1, float(ndtri(1 - tail)) * math.sqrt(leak) / (2 * middle)
        )
        return max(amplitude + sign * math.hypot(half, share * amplitude), 0.0) ** 2 / middle

    precise = (count - 1) * (1 if not output.steady else 4 if output.trend else output.cells.shape[1])
    low = min(end(-1, output.scatter, count - 1), end(-1, noise, precise))
    return Estimate(echo / unwanted, low, end(1, noise, precise))


@dataclass(frozen=True)
class Detections:
    """The share of trials over the threshold, with a target and without.

    Attributes:
        threshold: On the output's squared magnitude.
    """

    threshold: float
    detected: float
    trials: int
    false_alarms: float
    empty_trials: int


def _threshold(trials: ComplexArray, added: float, false_alarm: float) -> float:
    """Return the power that Gaussian noise like these trials', round or not, passes so often."""
    power, flat = float(np.mean(np.abs(trials) ** 2)), float(abs(np.mean(trials**2)))
    flat = math.sqrt(max(flat**2 - 2 * power**2 / trials.size, 0.0))
    shape = 1 + flat / (power + added) * np.cos(np.pi * (np.arange(32) + 0.5) / 32)
    most = -2.5 * math.log(false_alarm) + 1
    return (power + added) * float(brentq(lambda t: np.mean(np.exp(-t / shape)) - false_alarm, 0.0, most))


def detect(
    output: FilterOutput, clutter: Clutter, false_alarm: float, fluctuating: bool = False
) -> Detections:
    """Run the Neyman-Pearson detector (Sec. III-B) on each frame, and on outputs that hold no echo."""
    trials = output.cells.ravel() if fluctuating else output.trials
    threshold = _threshold(trials, max(clutter.interference, 0.0), false_alarm)
    left = 0j if clutter.cancelled else clutter.mean
    hits = np.abs(output.values - clutter.mean + left) ** 2 > threshold
    alarms = np.abs(trials + left) ** 2 > threshold
    return Detections(threshold, float(hits.mean()), hits.size, float(alarms.mean()), alarms.size)
