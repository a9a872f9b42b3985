"""Measuring SINR, radar SNR and detections from received symbols, each with its uncertainty."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import chdtri, gammaincinv, ndtri, stdtrit

from controller.shapes import ComplexArray, RealArray
from controller.signal.reception import Reception

_FALSE_ALARM_CELLS = 64


@dataclass(frozen=True)
class Estimate:
    """A linear value and its confidence interval. An unbiased estimate of a weak signal can be negative."""

    value: float
    low: float
    high: float


def ratio_of_means(above: RealArray, below: RealArray, confidence: float) -> Estimate:
    """Return mean(above) / mean(below), with Student's interval from the scatter between the frames."""
    count = len(above)
    value = float(above.mean() / below.mean())
    error = float((above - value * below).std(ddof=1) / below.mean()) / math.sqrt(count)
    half = float(stdtrit(count - 1, (1 + confidence) / 2)) * error
    return Estimate(value, value - half, value + half)


def measure_sinr(reception: Reception, stream: int, confidence: float) -> Estimate:
    """Return a user's SINR: its own stream's power over all else in the payload, distortion included."""
    symbols, streams = reception.frame.symbols, reception.frame.streams
    left = (np.abs(reception.residual[:, 0]) ** 2).mean(axis=1)
    powers = np.abs(reception.gains[:, 0]) ** 2 - left[:, None] / symbols
    others = powers[:, np.arange(streams) != stream].sum(axis=1)
    return ratio_of_means(powers[:, stream], others + left, confidence)


@dataclass(frozen=True, eq=False)
class FilterOutput:
    """uᴴ vec(Y Sᴴ) / L for each frame (Liu et al., Sec. III-B).

    Attributes:
        cells: The same filter at Doppler shifts that no echo has, shape (frames, cells): trials of H0.
        noise: The variance of one output, from the payload's residual.
        noise_samples: The independent samples behind that variance.
    """

    values: ComplexArray
    cells: ComplexArray
    noise: float
    noise_samples: float

    @property
    def mean(self) -> complex:
        return complex(self.values.mean())

    @property
    def mean_variance(self) -> float:
        """The variance of `mean`: from the noise, unless the frames plainly scatter more than it explains."""
        count = len(self.values)
        scatter = float(self.values.var(ddof=1))
        plausible = self.noise * float(chdtri(2 * (count - 1), 0.001)) / (2 * (count - 1))
        return (scatter if scatter > plausible else self.noise) / count


def _empty_cells(reception: Reception, replica: ComplexArray) -> ComplexArray:
    """Filter the residual at other Doppler shifts, restoring to each the noise that the streams' fit took."""
    frame, shifts = reception.frame, slice(1, 1 + _FALSE_ALARM_CELLS)
    cells = fft.fft(np.einsum("fal,al->fl", reception.residual, replica))[:, shifts]
    overlap = (np.abs(fft.fft(replica[:, None] * frame.payload)[..., shifts]) ** 2).sum(axis=(0, 1))
    kept = 1 - overlap / (frame.symbols * np.vdot(replica, replica).real)
    return np.asarray(cells * np.sqrt((1 - frame.streams / frame.symbols) / kept) / frame.symbols)


def filter_output(reception: Reception, receive_filter: ComplexArray) -> FilterOutput:
    frame, residual = reception.frame, reception.residual
    taps = receive_filter.reshape((-1, frame.streams), order="F").conj()
    covariance = (residual @ residual.conj().mT).mean(axis=0) / frame.symbols
    # The filter looks in these directions of the array, and each gives its own samples of the noise.
    shares = np.linalg.eigvalsh(taps.T @ covariance @ taps.conj())
    directions = float(shares.sum() ** 2 / ((shares**2).sum() or math.inf))
    return FilterOutput(
        np.einsum("fas,as->f", reception.gains, taps),
        _empty_cells(reception, taps @ frame.payload.conj()),
        float(shares.sum()) / frame.symbols,
        max(directions, 1.0) * len(residual) * (frame.symbols - frame.streams),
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


def measure_radar_snr(
    output: FilterOutput, clutter: Clutter, fluctuating: bool, confidence: float
) -> Estimate:
    """Return the output SINR of one frame, averaged over the frames."""
    unwanted = max(output.noise + clutter.interference, output.noise / 2)
    unwanted_variance = output.noise**2 / output.noise_samples
    if not clutter.cancelled:
        unwanted_variance += 2 * max(clutter.interference, 0.0) * clutter.variance + clutter.variance**2
    tail = (1 - confidence) / 2

    if fluctuating:
        # Each frame's power is exponential, so their sum has a gamma distribution.
        count = len(output.values)
        power = float((np.abs(output.values - clutter.mean) ** 2).mean())
        low, high = (power * count / float(gammaincinv(count, share)) for share in (1 - tail, tail))
        return Estimate(
            *((level - output.noise - clutter.variance) / unwanted for level in (power, low, high))
        )

    variance = output.mean_variance + clutter.variance
    value = (abs(output.mean - clutter.mean) ** 2 - variance) / unwanted
    # The echo's amplitude is Rician, and so close to normal where its power is not.
    amplitude = math.sqrt(max(value + variance / (2 * unwanted), 0.0))
    error = math.sqrt(variance / (2 * unwanted) + amplitude**2 * unwanted_variance / (4 * unwanted**2))
    half = float(ndtri(1 - tail)) * error
    return Estimate(value, max(amplitude - half, 0.0) ** 2, (amplitude + half) ** 2)


@dataclass(frozen=True)
class Detections:
    """The share of trials over the threshold, with a target and without."""

    detected: float
    trials: int
    false_alarms: float
    empty_trials: int


def detect(output: FilterOutput, clutter: Clutter, false_alarm: float) -> Detections:
    """Run the Neyman-Pearson detector, |y|² ≷ −η0 ln P_FA, on each frame and on each empty cell (Sec. III-B)."""
    threshold = -(output.noise + max(clutter.interference, 0.0)) * math.log(false_alarm)
    left = 0j if clutter.cancelled else clutter.mean
    hits = np.abs(output.values - clutter.mean + left) ** 2 > threshold
    alarms = np.abs(output.cells + left) ** 2 > threshold
    return Detections(float(hits.mean()), hits.size, float(alarms.mean()), alarms.size)
