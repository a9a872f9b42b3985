"""What adds to a received signal: noise, distortion, and the phase noise of each RF chain.

A chain's phase error θ(t) adds θ(t) b(t) to the samples, where b is j times the part of the signal that went
through that chain. θ is real, so at each sample the errors lie in a few real directions, and a receiver with
several antennas can estimate them and take them out. Matrices of gains, shape (A, streams), are written as real
vectors here by `as_real`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.shapes import AnyArray, ComplexArray, RealArray


@dataclass(frozen=True, eq=False)
class Disturbance:
    """One link's unwanted power, as measured.

    Attributes:
        noise_w: With nothing on air, in the band of the symbols, at one antenna.
        distortion: What else adds, over the power received. It is below 0 where the rest overstates the harm.
        phase_noise: The covariance of the chains' phases in rad²: the M transmit chains', and then for the radar
            the M receive chains'. None if there is none to be seen.
        slow: For the radar, the variance of those phases' mean over one frame, over their variance.
        drift: For the radar, how fast each chain's phase walks, in rad² a second.
        converter_w: The part of `noise_w` that is the converter's rounding.
    """

    noise_w: float
    distortion: float = 0.0
    phase_noise: RealArray | None = None
    slow: float = 0.0
    drift: float = 0.0
    converter_w: float = 0.0

    @property
    def thermal_w(self) -> float:
        return max(self.noise_w - self.converter_w, self.noise_w / 100)

    def white_w(self, received: ComplexArray) -> float:
        """Return the noise and the distortion at one antenna, given H W."""
        added_w = self.distortion * float(np.vdot(received, received).real) / len(received)
        return max(self.noise_w + added_w, self.noise_w / 4)

    def at_a_user(self, channel: ComplexArray, precoder: ComplexArray) -> float:
        """Return all that disturbs a user with the channel h, shape (M,), besides the other streams."""
        power_w = self.white_w((channel @ precoder)[None])
        if self.phase_noise is not None:
            by_chain = channel[:, None] * precoder
            power_w += max(float(np.vdot(by_chain, self.phase_noise @ by_chain).real), 0.0)
        return power_w


def as_real(matrices: ComplexArray) -> RealArray:
    """Return each matrix row by row, with each entry's real part followed by its imaginary part."""
    flat = np.ascontiguousarray(matrices, np.complex128).reshape(
        *matrices.shape[:-2], matrices.shape[-2] * matrices.shape[-1]
    )
    return flat.view(np.float64)


def as_complex(vectors: RealArray, rows: int) -> ComplexArray:
    return np.ascontiguousarray(vectors).view(np.complex128).reshape(*vectors.shape[:-1], rows, -1)


def chain_parts(response: ComplexArray, sent: ComplexArray, receive: bool = True) -> ComplexArray:
    """Return how H X changes with the phase of each transmit chain, and then of each receive chain.

    Args:
        response: H, shape (A, M).
        sent: X, shape (M, T): samples, or a precoder.
    """
    parts = 1j * response.T[:, :, None] * sent[:, None]
    if not receive:
        return np.asarray(parts)
    return np.concatenate([parts, np.eye(len(response), dtype=parts.dtype)[:, :, None] * parts.sum(axis=0)])


def modes_of(covariance: RealArray) -> RealArray:
    """Return rows whose mix, with independent weights of unit variance, has this covariance."""
    strength, axes = np.linalg.eigh(covariance)
    kept = strength > 1e-9 * max(strength[-1], 0.0)
    return np.asarray((axes[:, kept] * np.sqrt(strength[kept])).T)


def mode_slopes(modes: RealArray, response: ComplexArray) -> ComplexArray:
    """Return how each mode of the 2M chains' phases changes the BS's response, shape (modes, M, M)."""
    antennas = len(response)
    return np.asarray(1j * (modes[:, antennas:, None] + modes[:, None, :antennas]) * response)


def real_inner(first: AnyArray, second: AnyArray) -> AnyArray:
    """Return Re(firstᴴ second) over the antennas, which are the last axis but one, at each sample."""
    return np.asarray((first.conj() * second).real.sum(axis=-2))


@dataclass(frozen=True, eq=False)
class Jitter:
    """The directions in which phase noise moves each sample of one transmission.

    Attributes:
        modes: From `modes_of`, shape (modes, 2M).
        sent: What each antenna sends, shape (M, T).
        noise_w: The white noise in one sample.
    """

    modes: RealArray
    response: ComplexArray
    sent: ComplexArray
    streams: ComplexArray
    noise_w: float

    @cached_property
    def slopes(self) -> ComplexArray:
        """How each mode changes the response, in units of the noise in one real dimension."""
        return np.asarray(mode_slopes(self.modes, self.response) / np.sqrt(self.noise_w / 2))

    @cached_property
    def directions(self) -> ComplexArray:
        """β, shape (modes, M, T). The best estimate of the phase noise in a sample r is Σ β Re(βᴴ r)."""
        parts = self.slopes @ self.sent
        # Gram-Schmidt on each part joined to a unit vector, which stands for the prior.
        priors = np.repeat(np.eye(len(parts))[:, :, None], parts.shape[2], axis=2)
        for index, (part, prior) in enumerate(zip(parts, priors, strict=True)):
            for earlier, its_prior in zip(parts[:index], priors[:index], strict=True):
                share = real_inner(earlier, part) + (its_prior * prior).sum(axis=0)
                part -= share * earlier
                prior -= share * its_prior
            scale = (real_inner(part, part) + (prior**2).sum(axis=0)) ** -0.5
            part *= scale
            prior *= scale
        return np.asarray(parts)

    @cached_property
    def overlaps(self) -> RealArray:
        """Re(βᴴ G s) as a linear map of the gains G, shape (modes × T, 2 M streams)."""
        products = self.directions.swapaxes(1, 2)[..., None] * self.streams.T.conj()[:, None]
        return as_real(products).reshape(-1, 2 * len(self.response) * len(self.streams))

    @cached_property
    def stream_energy(self) -> float:
        return float(np.vdot(self.streams[0], self.streams[0]).real)

    @cached_property
    def noise_gain(self) -> RealArray:
        """The covariance of the gains' best estimate, over what it would be with no phase noise."""
        kept = np.eye(self.overlaps.shape[1]) - self.overlaps.T @ self.overlaps / self.stream_energy
        return np.asarray(np.linalg.inv(kept + 1e-9 * np.eye(len(kept))))
