"""The matched filter, and what it shows of the channel, the noise and the distortion."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.shapes import ComplexArray
from controller.signal.frame import Frame


@dataclass(frozen=True)
class Disturbance:
    """What adds to a received signal: noise, and distortion in proportion to the power received."""

    noise_w: float
    distortion: float = 0.0

    def power_w(self, received_w: float) -> float:
        return self.noise_w + self.distortion * received_w


@dataclass(frozen=True, eq=False)
class Reception:
    """One receiver's synchronised symbols, shape (frames, antennas, length)."""

    frame: Frame
    symbols: ComplexArray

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
        return float(np.vdot(self.residual, self.residual).real / self.residual.size)

    def mean_gains(self, coherent: bool) -> ComplexArray:
        """Average the frames. Unless they are coherent, first turn each to the phase of the first."""
        if coherent:
            return np.asarray(self.gains.mean(axis=0))
        overlap = np.einsum("fas,as->f", self.gains.conj(), self.gains[0])
        return np.asarray((self.gains * np.exp(1j * np.angle(overlap))[:, None, None]).mean(axis=0))

    def disturbance(self) -> Disturbance:
        """The gap holds noise alone; what the payload's residual holds beyond that is distortion."""
        gap = self.symbols[..., self.frame.gap_span]
        noise_w = float((np.abs(gap) ** 2).mean())
        if self.residual_power_w < noise_w * (1 + 3 / math.sqrt(gap.size)):
            return Disturbance(self.residual_power_w)
        received_w = float((np.abs(self.gains) ** 2).sum(axis=-1).mean())
        return Disturbance(noise_w, (self.residual_power_w - noise_w) / received_w)

    def constellation(self, stream: int, count: int = 256) -> ComplexArray:
        """Return the first symbols of a user's stream, equalised, around the points of the QPSK scrambler."""
        sent = self.frame.payload[:, :count]
        return np.asarray(self.payload[0, 0, :count] / self.gains[0, 0, stream] * sent[0] / sent[stream])
