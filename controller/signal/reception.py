"""From a capture's frames to clean symbols, and what they show of the channel."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from controller.model.disturbance import Jitter, chain_parts, modes_of
from controller.shapes import ComplexArray, RealArray
from controller.signal.equaliser import equalised
from controller.signal.frame import Frame
from controller.signal.phase_noise import PhaseMoments, cancelled
from controller.signal.sync import Frames, Sent, delaying, in_band

_LEARNING_FRAMES = 16
_FRAMES_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Cancelling:
    """How phase noise was taken out of a reception.

    Attributes:
        covariance: Of the chains' phases, as learnt.
        noise_gain: `Jitter.noise_gain`.
    """

    covariance: RealArray
    noise_gain: RealArray


@dataclass(frozen=True, eq=False)
class Reception:
    """One receiver's synchronised and equalised symbols, shape (frames, antennas, length).

    Attributes:
        converter_w: The converter's rounding noise in one symbol, if its steps show in the samples.
    """

    frame: Frame
    symbols: ComplexArray
    cancelling: Cancelling | None = None
    converter_w: float = 0.0

    @property
    def payload(self) -> ComplexArray:
        return self.symbols[..., self.frame.payload_span]

    @cached_property
    def gains(self) -> ComplexArray:
        """Y Sᴴ / L for each frame, shape (frames, antennas, streams): the channel times W, in noise."""
        return self.payload @ self.frame.payload.conj().T / self.frame.symbols

    @cached_property
    def residual(self) -> ComplexArray:
        """The payload less all that was sent, scaled up by the share of the noise that the fit took."""
        frame = self.frame
        left = self.payload - self.gains @ frame.payload
        return left * math.sqrt(frame.symbols / (frame.symbols - frame.streams))

    @cached_property
    def residual_power_w(self) -> float:
        return _mean_power(self.residual)

    @cached_property
    def fresh_residual(self) -> ComplexArray:
        """The residual less what repeats in every frame, which a coherent receiver can subtract."""
        return _fresh(self.residual)

    @cached_property
    def gain_variance(self) -> float:
        """The variance of an entry of the coherent `mean_gains` that the white noise causes."""
        gain = 1.0 if self.cancelling is None else float(np.median(self.cancelling.noise_gain.diagonal()))
        return gain * self.floor_w(coherent=True) / (self.frame.symbols * len(self.symbols))

    @cached_property
    def distortion(self) -> float:
        """What repeats in every frame besides the streams, over their power: mostly the radios' nonlinearity."""
        repeating = _mean_power(self.residual.mean(axis=0)) - _mean_power(self.fresh_residual) / len(
            self.symbols
        )
        return max(repeating, 0.0) / (_mean_power(self.gains) * self.frame.streams or 1.0)

    def floor_w(self, coherent: bool) -> float:
        """Return the noise with nothing on air, from the frames' silent gap."""
        gap = self.symbols[..., self.frame.gap_span]
        return _mean_power(_fresh(gap) if coherent else gap)

    def mean_gains(self, coherent: bool) -> ComplexArray:
        """Average the frames. Unless they are coherent, first turn each to the phase of the first."""
        if coherent:
            return np.asarray(self.gains.mean(axis=0))
        overlap = np.einsum("fas,as->f", self.gains.conj(), self.gains[0])
        return np.asarray((self.gains * np.exp(1j * np.angle(overlap))[:, None, None]).mean(axis=0))

    def constellation(self, stream: int, count: int = 256) -> ComplexArray:
        """Return the first symbols of a user's stream, equalised, around the points of the QPSK scrambler."""
        sent = self.frame.payload[:, :count]
        return np.asarray(self.payload[0, 0, :count] / self.gains[0, 0, stream] * sent[0] / sent[stream])


def user_reception(sent: Sent, frames: Frames) -> Reception:
    return Reception(sent.frame, _symbols(sent.frame, equalised(sent, frames, False)[0], frames.level))


def radar_reception(sent: Sent, frames: Frames, learnt: PhaseMoments, converter_w: float = 0.0) -> Reception:
    """Equalise, and cancel the phase noise. That comes before the matched filter, which would smear it.

    Args:
        learnt: What earlier captures showed of the phase noise. This one adds to it, until that is enough.
    """
    frame = sent.frame
    spectra, responses = equalised(sent, frames, True)
    if not frame.cancellable or len(spectra) < 2:
        return Reception(frame, _symbols(frame, spectra, frames.level), None, converter_w)
    # Phase noise is a real factor only at the instants that were sampled, so the model is moved to those.
    late = delaying(frame, frames.delay)
    streams = fft.ifft(frame.padded_spectra[: frame.streams] * late)
    on_air = fft.ifft(sent.weights / sent.scale @ frame.padded_spectra * late)
    response, first, step = (
        responses.mean(axis=0),
        fft.ifft(spectra[:_LEARNING_FRAMES] * late),
        frame.oversampling,
    )
    span = slice(frame.payload_span.start * step, frame.payload_span.stop * step)
    if learnt.samples < (_LEARNING_FRAMES - 1) * frame.symbols * step or len(first) == _LEARNING_FRAMES:
        left = first - (first @ streams.conj().T / (frame.symbols * step)) @ streams
        parts = chain_parts(response * frames.level, on_air[:, span])
        learnt.add(parts, (left - left.mean(axis=0))[..., span] * frames.level, len(first) - 1)
    if (covariance := learnt.modes) is None:
        return Reception(frame, _symbols(frame, spectra, frames.level), None, converter_w)

    gap = first[..., frame.gap_span.start * step : frame.gap_span.stop * step]
    # Rounding in single precision is the noise of last resort.
    jitter = Jitter(modes_of(covariance), response, on_air, streams, _mean_power(_fresh(gap)) + 1e-9)
    for start in range(0, len(spectra), _FRAMES_AT_ONCE):
        some = spectra[start : start + _FRAMES_AT_ONCE]
        some[:] = fft.fft(cancelled(fft.ifft(some * late), jitter)) * late.conj()
    cancelling = Cancelling(covariance, jitter.noise_gain)
    return Reception(frame, _symbols(frame, spectra, frames.level), cancelling, converter_w)


def rounding_noise_w(samples: ComplexArray) -> float:
    """Return the noise of a converter whose steps show in the samples; 0 if they do not."""
    steps = np.diff(np.unique(samples[0, :4096].real))
    if steps.size < 2:
        return 0.0
    counts = steps / steps.min()
    whole = np.abs(counts - np.rint(counts)).max() < 0.05 and np.median(counts) < 10
    return float(steps.min() ** 2 / 6) if whole else 0.0


def _symbols(frame: Frame, spectra: ComplexArray, level: float) -> ComplexArray:
    return np.asarray(fft.ifft(in_band(frame, spectra)) * np.float64(level / frame.oversampling))


def _fresh(frames: ComplexArray) -> ComplexArray:
    return np.asarray((frames - frames.mean(axis=0)) * math.sqrt(len(frames) / max(len(frames) - 1, 1)))


def _mean_power(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real / values.size)
