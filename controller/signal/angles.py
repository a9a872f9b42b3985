"""The maximum-likelihood estimate of θ1 and θ2 from one frame's echo (Liu et al., Sec. III-C)."""

import math

import numpy as np
from scipy.ndimage import maximum_filter

from controller.errors import InputError
from controller.model.channels import Cascade, Target
from controller.shapes import ComplexArray, RealArray

_STEPS_A_BEAM = 8
_MOST_CELLS = 200_000
_PEAKS = 3


class _Manifold:
    """The echo as a function of sin θ1 and sin θ2, in which each antenna's and element's phase is linear."""

    def __init__(self, target: Target, phases: ComplexArray, precoder: ComplexArray) -> None:
        bearing = target.bearing
        if bearing is None:
            raise InputError("Estimating angles needs the channels' derivatives, and these have none.")
        self._target, self._phases, self._precoder = target, phases, precoder
        angles = np.array([bearing.theta1, bearing.theta2])
        self.origin = np.sin(angles)
        own, slope = target.transmit, bearing.transmit
        self.rates = (
            _ratio(slope.direct[:, None], own.direct[:, None]) / math.cos(angles[0]),
            _ratio(slope.reflected, own.reflected) / math.cos(angles[1]),
        )

    def paths(self, side: Cascade, first: RealArray, second: RealArray, order: int = 0) -> list[ComplexArray]:
        """Return the direct and the reflected part of one channel, or with order 1 their derivatives."""
        turns = [
            rate**order * np.exp(rate * (sine[:, None] - origin))
            for rate, sine, origin in zip(self.rates, (first, second), self.origin, strict=True)
        ]
        return [turns[0] * side.direct, turns[1] * self._phases @ side.reflected]

    def on_grid(self, first: RealArray, second: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """Return h_rx and Wᵀh_tx at every pair of sines."""
        receive, transmit = (
            direct[:, None] + reflected
            for direct, reflected in (
                self.paths(side, first, second) for side in (self._target.receive, self._target.transmit)
            )
        )
        return receive, transmit @ self._precoder

    def with_slopes(self, sines: RealArray) -> ComplexArray:
        """Return H_t W and its two derivatives, flattened, for each row of sines: shape (rows, entries, 3)."""
        sides = []
        for side in (self._target.receive, self._target.transmit):
            direct, reflected = self.paths(side, sines[:, 0], sines[:, 1])
            sides.append([direct + reflected, *self.paths(side, sines[:, 0], sines[:, 1], 1)])
        receive = [part[:, :, None] for part in sides[0]]
        transmit = [(part @ self._precoder)[:, None] for part in sides[1]]
        parts = [
            receive[0] * transmit[0],
            *(receive[i] * transmit[0] + receive[0] * transmit[i] for i in (1, 2)),
        ]
        return np.stack(parts, axis=-1).reshape(len(sines), -1, 3)


def _ratio(slope: ComplexArray, value: ComplexArray) -> ComplexArray:
    power = (np.abs(value) ** 2).sum(axis=1)
    return np.asarray((value.conj() * slope).sum(axis=1) / np.where(power > 0, power, 1.0))


def _axis(rates: ComplexArray, origin: float, most: int) -> RealArray:
    """Return a grid of sines over all that the array can tell apart: a wide pitch repeats its beams."""
    places = np.unique(np.round(rates.imag / (2 * np.pi), 6))
    pitch = float(np.median(np.diff(places))) if places.size > 1 else 0.5
    reach = 2.0 if pitch <= 0.5001 else 1 / (2 * pitch)
    low, high = max(origin - reach, -1.0), min(origin + reach, 1.0)
    count = min(max(math.ceil(_STEPS_A_BEAM * float(np.ptp(places)) * (high - low)), 8), most)
    return low + (high - low) * (np.arange(count) + 0.5) / count


def estimate_angles(
    echoes: ComplexArray, target: Target, phases: ComplexArray, precoder: ComplexArray
) -> RealArray:
    """Return (θ1, θ2) in radians for each frame, with α unknown.

    The whole field of view is searched, so at a low SNR the error shows the outliers that the CRB leaves out.

    Args:
        echoes: Y Sᴴ / L less the empty room, shape (frames, M, K + M).
    """
    manifold = _Manifold(target, phases, precoder)
    first = _axis(manifold.rates[0], manifold.origin[0], 400)
    second = _axis(manifold.rates[1], manifold.origin[1], _MOST_CELLS // first.size)
    receive, transmit = (
        part.conj() / (np.linalg.norm(part, axis=-1, keepdims=True) + np.finfo(float).tiny)
        for part in manifold.on_grid(first, second)
    )
    starts = []
    for echo in echoes:
        match = np.abs(np.einsum("ijs,ijs->ij", receive @ echo, transmit))
        peaks = np.where(match == maximum_filter(match, 3), match, 0.0)
        rows, columns = np.unravel_index(np.argpartition(peaks, -_PEAKS, axis=None)[-_PEAKS:], match.shape)
        # A CRB design may put the target beside a null, where the peak is narrower than any grid; so the
        # angles that it was made for are a candidate too. The likelihood alone picks among the candidates.
        starts.append(np.vstack([np.column_stack([first[rows], second[columns]]), manifold.origin]))

    reach = np.array([first[1] - first[0], second[1] - second[0]])
    observed = np.repeat(echoes.reshape(len(echoes), -1), _PEAKS + 1, axis=0)
    sines, misfit = _gauss_newton(manifold, observed, np.concatenate(starts), reach)
    best = misfit.reshape(len(echoes), -1).argmin(axis=1) + (_PEAKS + 1) * np.arange(len(echoes))
    return np.asarray(np.arcsin(sines[best]))


def _gauss_newton(
    manifold: _Manifold, observed: ComplexArray, sines: RealArray, reach: RealArray
) -> tuple[RealArray, RealArray]:
    """Climb to each start's own peak. Return the best sines seen, and the energy that they leave unexplained."""
    best, least = sines.copy(), np.full(len(sines), np.inf)
    for _ in range(20):
        parts = manifold.with_slopes(sines)
        echo, slopes = parts[..., :1], parts[..., 1:]
        dual = echo.conj() / ((np.abs(echo) ** 2).sum(axis=1, keepdims=True) + np.finfo(float).tiny)
        alpha = (dual * observed[..., None]).sum(axis=1, keepdims=True)
        residual = observed[..., None] - alpha * echo
        misfit = (np.abs(residual) ** 2).sum(axis=(1, 2))
        better = misfit < least
        best[better], least[better] = sines[better], misfit[better]

        jacobian = alpha * (slopes - echo * (dual * slopes).sum(axis=1, keepdims=True))
        adjoint = jacobian.conj().swapaxes(1, 2)
        step = (np.linalg.pinv((adjoint @ jacobian).real) @ (adjoint @ residual).real)[..., 0]
        longest = np.abs(step / reach).max(axis=1, keepdims=True)
        if longest.max() < 1e-7:
            break
        sines = np.clip(sines + step / np.maximum(longest, 1.0), -1.0, 1.0)
    return best, least
