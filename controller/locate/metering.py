"""Measuring a track's links from received samples. Nothing here knows what was predicted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from controller.model.metrics import sum_rate
from controller.model.radar_filter import RadarFilter
from controller.position.looks import NEW_PRECODER, jitter
from controller.shapes import ComplexArray
from controller.signal.radar import filter_output
from controller.signal.reception import Reception
from controller.signal.snr import Estimate


def rate_of(estimates: Mapping[str, Estimate]) -> float:
    return sum_rate(np.array([max(estimate.value, 0.0) for estimate in estimates.values()]))


@dataclass(frozen=True, eq=False)
class EchoOutput:
    """The radar filter's output in each frame of one capture, less the still room.

    Attributes:
        noise: Its variance. The echo's phase turns from frame to frame, so this comes from the Doppler cells.
        room_error: The variance of the room's error in it, which is the same in every frame.
    """

    values: ComplexArray
    noise: float
    room_error: float

    @classmethod
    def of(
        cls,
        reception: Reception,
        taps: RadarFilter,
        precoder: ComplexArray,
        still: ComplexArray,
        error: ComplexArray,
    ) -> Self:
        """`still` is the room's response as it was known before this design was sent, and `error` its covariance."""
        output, weights = filter_output(reception, taps), (taps.parts @ precoder.conj().T).reshape(2, -1)
        room_error = (
            float(np.einsum("pi,ij,pj", weights.conj(), error + jitter(still, NEW_PRECODER), weights).real)
            / 2
        )
        return cls(output.values - taps(still @ precoder), output.cell_noise, room_error)


def moving_echo_snr(outputs: Sequence[EchoOutput], confidence: float) -> Estimate:
    """Return the radar's output SNR in one frame, as a mean of the frames' powers."""
    values = np.concatenate([each.values for each in outputs])
    noise, room_error = np.mean([(each.noise, each.room_error) for each in outputs], axis=0).tolist()
    power = float(np.mean(np.abs(values) ** 2)) - noise
    amplitude = math.sqrt(max(power, 0.0))
    half = float(ndtri((1 + confidence) / 2)) * math.sqrt((room_error + noise / values.size) / 2)
    return Estimate(power / noise, max(amplitude - half, 0.0) ** 2 / noise, (amplitude + half) ** 2 / noise)


class Service:
    """Counts the users' bits for each hertz. Nobody is served while the surface or the transmitter is changing.

    Attributes:
        rate: The sum-rate that was last measured of what is on air.
    """

    def __init__(self) -> None:
        self.rate = self._bits = self._since_s = 0.0

    def resume(self, now_s: float) -> None:
        self._since_s = now_s

    def pause(self, now_s: float) -> None:
        self._bits += self.rate * (now_s - self._since_s)

    def collect(self, now_s: float) -> float:
        """Return the bits since the last call."""
        self.pause(now_s)
        bits, self._bits, self._since_s = self._bits, 0.0, now_s
        return bits
