"""The radar's predicted SNR where phase noise and drift ride on all that the BS hears of itself."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.model.disturbance import (
    Disturbance,
    Jitter,
    as_complex,
    as_real,
    mode_slopes,
    modes_of,
    real_inner,
)
from controller.model.radar_filter import RadarFilter
from controller.shapes import ComplexArray, RealArray

_DRIFT_CAUTION = 4.0


@dataclass(frozen=True, eq=False)
class RadarNoise:
    """The noise at the BS under one φ, for any W.

    Y Sᴴ / L, as a real vector, has the covariance R = (σ² / 2L) N + Σ d dᵀ. N is what the cancelling of fast phase
    noise costs. Each d is the change of the leakage H W under one slow mode of the chains' phases.

    Attributes:
        response: H, all that the BS hears of itself, and `echo` the target's part of it. Both are M×M.
        streams: Typical samples of the streams, shape (K + M, T), with unit power and exactly orthogonal.
        seconds: The length of a measurement, over which the chains drift.
    """

    disturbance: Disturbance
    response: ComplexArray
    echo: ComplexArray
    streams: ComplexArray
    symbols: int
    oversampling: int
    seconds: float

    @cached_property
    def _fast(self) -> RealArray:
        covariance = self.disturbance.phase_noise
        return np.zeros((0, 2 * len(self.response))) if covariance is None else modes_of(covariance)

    @cached_property
    def _slow_slopes(self) -> ComplexArray:
        # A random walk's variance about its own mean is a sixth of that at its end.
        walk = self.disturbance.drift * self.seconds / 6 * np.eye(2 * len(self.response))
        return mode_slopes(modes_of(self.disturbance.slow * self._fast.T @ self._fast + walk), self.response)

    @cached_property
    def _wary(self) -> "RadarNoise":
        """What the filter is made for. One stretch of a random walk is often far worse than the average one."""
        return replace(self, seconds=_DRIFT_CAUTION * self.seconds)

    def _terms(self, precoder: ComplexArray) -> tuple[Jitter, float, RealArray, RealArray]:
        """Return the cancelling, σ² / 2L, each d, and R."""
        noise_w = self.disturbance.noise_w * self.oversampling
        jitter = Jitter(self._fast, self.response, precoder @ self.streams, self.streams, noise_w)
        white = self.disturbance.white_w(self.response @ precoder) / (2 * self.symbols)
        slow = as_real(self._slow_slopes @ precoder)
        return jitter, white, slow, white * jitter.noise_gain + slow.T @ slow

    def snr(self, precoder: ComplexArray, receive_filter: RadarFilter) -> float:
        parts = as_real(receive_filter.parts)
        noise = float(np.trace(parts @ self._terms(precoder)[3] @ parts.T))
        return float(abs(receive_filter(self.echo @ precoder)) ** 2 / noise)

    def _best(self, precoder: ComplexArray, covariance: RealArray) -> tuple[RealArray, RealArray]:
        """Return the filter that estimates the echo's complex size best, and that estimate's 2×2 covariance."""
        echo = self.echo @ precoder
        echoes = as_real(np.array([echo, 1j * echo]))
        weighted = np.linalg.solve(covariance, echoes.T).T
        errors = np.linalg.inv(echoes @ weighted.T + 1e-100 * np.eye(2))
        return errors @ weighted, errors

    def best_filter(self, precoder: ComplexArray) -> tuple[RadarFilter, float]:
        """Return the best filter, scaled so that ‖u‖ = 1, and its SNR."""
        parts, _ = self._best(precoder, self._wary._terms(precoder)[3])
        found = RadarFilter(as_complex(parts, len(self.response)))
        if not (norm := np.linalg.norm(found.u)):
            return RadarFilter.of(np.full(precoder.size, precoder.size**-0.5, complex), len(precoder)), 0.0
        found = RadarFilter(found.parts / norm)
        return found, self.snr(precoder, found)

    def log_matched_snr(self, precoder: ComplexArray) -> tuple[float, ComplexArray]:
        """Return the log of the SNR that thermal noise alone would allow, and its gradient likewise."""
        echo = self.echo @ precoder
        power = float(np.vdot(echo, echo).real) + 1e-100
        return float(
            np.log(power * self.symbols / self.disturbance.thermal_w)
        ), 2 * self.echo.conj().T @ echo / power

    def log_snr(self, precoder: ComplexArray) -> tuple[float, ComplexArray]:
        """Return the log of the best filter's SNR, and its gradient g in W, with df = Re tr(gᴴ dW).

        It is the SNR in the drift that the filter is made for, and so a little low. The filter is the best one,
        so its own change does not count.
        """
        jitter, white, slow, covariance = self._wary._terms(precoder)
        (filters, errors), antennas = self._best(precoder, covariance), len(self.response)
        parts, weighted = as_complex(filters, antennas), filters @ jitter.noise_gain
        by_echo = self.echo.conj().T @ np.tensordot(errors @ np.array([1, -1j]), parts, 1)
        by_slow = self._wary._slow_slopes.conj().mT @ np.tensordot(slow @ filters.T, parts, 1)
        level = (
            float(np.vdot(filters, weighted)) * self.disturbance.distortion / (2 * self.symbols * antennas)
        )
        by_level = level * self.response.conj().T @ self.response @ precoder

        replicas, directions = as_complex(weighted, antennas) @ self.streams, jitter.directions[:, None]
        passed = replicas - (real_inner(directions, replicas)[:, :, None] * directions).sum(axis=0)
        angles = real_inner((jitter.slopes @ jitter.sent)[:, None], passed)
        by_fast = jitter.slopes.conj().mT @ (
            (angles[:, :, None] * passed).sum(axis=1) @ self.streams.conj().T
        )

        rise = by_slow.sum(axis=0) + by_level + by_fast.sum(axis=0) * white / jitter.stream_energy - by_echo
        variance = float(np.trace(errors))
        return -float(np.log(variance)), -2 * rise / variance
