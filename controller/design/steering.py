"""Improving W where the noise itself depends on W.

The solvers take the noise as white and fixed. On real radios a user's distortion grows with what each chain
sends to that user, and the radar's with the leakage. From a solver's W, this climbs the sum-rate under the
measured model of both, which turns W away from the leakage where that pays.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from controller.model.disturbance import Disturbance, as_complex, as_real
from controller.model.radar_noise import RadarNoise
from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray, RealArray

Smooth = Callable[[ComplexArray], tuple[float, ComplexArray]]
"""A real function of W, and its gradient g with df = Re tr(gᴴ dW)."""

_STEPS = 80
_HIGH_FLOOR, _FLOOR_PRICE = (
    math.log(10**0.55),
    1.0,
)  # past 5.5 dB, a dB of floor is worth a dB of one user's SINR
_INSIDE = 2e-3  # the solver may end this far outside its constraint, in nepers


@dataclass(frozen=True, eq=False)
class UserLinks:
    """The users under one φ. `channels` has shape (K, M)."""

    channels: ComplexArray
    disturbances: Sequence[Disturbance]

    def log_rate(self, precoder: ComplexArray) -> tuple[float, ComplexArray]:
        """Return Σ ln(1 + SINR_k), and its gradient."""
        rate, slope = 0.0, np.zeros_like(precoder)
        for index, (channel, disturbance) in enumerate(zip(self.channels, self.disturbances, strict=True)):
            heard = channel @ precoder
            everything = np.outer(channel.conj(), heard)
            rise = (1 + disturbance.distortion) * everything
            if disturbance.phase_noise is not None:
                rise = rise + channel.conj()[:, None] * (
                    disturbance.phase_noise @ (channel[:, None] * precoder)
                )
            total = float(np.vdot(heard, heard).real) + disturbance.at_a_user(channel, precoder)
            unwanted = total - abs(heard[index]) ** 2
            rate += math.log(total / unwanted)
            slope += 2 * rise * (1 / total - 1 / unwanted)
            slope[:, index] += 2 * everything[:, index] / unwanted
        return rate, slope


class _Coordinates:
    """W at full power as a real vector, scaled so that a unit step costs about as much in every direction."""

    def __init__(self, users: UserLinks, start: ComplexArray, power_w: float) -> None:
        self._amplitude, self._antennas = math.sqrt(power_w), len(start)
        forms = np.tile(np.eye(len(start), dtype=complex), (start.shape[1], 1, 1))
        for index, (channel, disturbance) in enumerate(zip(users.channels, users.disturbances, strict=True)):
            harm = np.outer(channel.conj(), channel) * power_w / disturbance.at_a_user(channel, start)
            forms[np.arange(len(forms)) != index] += harm / 4
        strength, axes = np.linalg.eigh(forms)
        self._scales = axes / np.sqrt(strength)[:, None] @ axes.conj().mT / 3

    def of(self, precoder: ComplexArray) -> RealArray:
        return as_real(np.linalg.solve(self._scales, precoder.T[..., None])[..., 0].T / self._amplitude)

    def _unscaled(self, point: RealArray) -> ComplexArray:
        return np.asarray(np.einsum("smn,ns->ms", self._scales, as_complex(point, self._antennas)))

    def precoder(self, point: RealArray) -> ComplexArray:
        unscaled = self._unscaled(point)
        return np.asarray(unscaled * self._amplitude / np.linalg.norm(unscaled))

    def function(
        self, smooth: Smooth, sign: float, shift: float = 0.0
    ) -> Callable[[RealArray], tuple[float, RealArray]]:
        """Return sign · (f − shift) in these coordinates."""
        smooth = _remembered(smooth)

        def at(point: RealArray) -> tuple[float, RealArray]:
            precoder = self.precoder(point)
            value, slope = smooth(precoder)
            slope = slope - precoder * np.vdot(precoder, slope).real / self._amplitude**2
            slope *= sign * self._amplitude / np.linalg.norm(self._unscaled(point))
            return sign * (value - shift), as_real(np.einsum("smn,ns->ms", self._scales, slope))

        return at


def steered(
    users: UserLinks, radar: RadarNoise | None, least_snr: float | None, start: ComplexArray, power_w: float
) -> ComplexArray:
    """Return the best W found near `start`. If none reaches `least_snr`, it is the one with the highest SNR.

    With no users, the aim is that SNR.
    """
    # A stream that is off has no gradient, though turning it on may help.
    nudge = 0.02 * math.sqrt(power_w / start.size) * complex_normal(np.random.default_rng(0), *start.shape)
    space = _Coordinates(users, start, power_w)
    point = space.of(start) + as_real(nudge) * 3 / math.sqrt(power_w)
    if radar is None or (least_snr is None and len(users.channels)):
        found = _climb(space.function(users.log_rate, -1), point)
        return max([space.precoder(found), start], key=lambda precoder: users.log_rate(precoder)[0])

    bound = math.log(least_snr or 1.0)
    log_snr = _remembered(radar.log_snr)
    slack, merit = space.function(log_snr, 1, bound + _INSIDE), _rate_less_a_high_floor(users, radar, log_snr)
    candidates = [start]
    if len(users.channels):
        candidates.append(space.precoder(_climb(space.function(merit, -1), point, slack)))
    if not len(users.channels) or radar.log_snr(candidates[-1])[0] < bound:
        loose = _Coordinates(UserLinks(users.channels[:0], ()), start, power_w)
        strongest = loose.precoder(_climb(loose.function(radar.log_snr, -1), loose.of(start + nudge)))
        if not len(users.channels) or radar.log_snr(strongest)[0] < bound:
            return max([*candidates, strongest], key=lambda precoder: radar.log_snr(precoder)[0])
        again = _climb(space.function(merit, -1), space.of(strongest), slack)
        candidates += [strongest, space.precoder(again)]
    feasible = [precoder for precoder in candidates if radar.log_snr(precoder)[0] >= bound]
    return max(feasible, key=lambda precoder: merit(precoder)[0])


def _rate_less_a_high_floor(users: UserLinks, radar: RadarNoise, log_snr: Smooth) -> Smooth:
    """Return the rate, less a price on a radar floor that is far above thermal noise.

    Under such a W the filter leans on deep nulls, and small errors of the model then move the SNR a lot.
    """

    def merit(precoder: ComplexArray) -> tuple[float, ComplexArray]:
        (rate, rise), (snr, snr_rise) = users.log_rate(precoder), log_snr(precoder)
        matched, matched_rise = radar.log_matched_snr(precoder)
        excess = max(matched - snr - _HIGH_FLOOR, 0.0)
        rounded = math.hypot(excess, 0.1)
        return rate - _FLOOR_PRICE * rounded, rise - _FLOOR_PRICE * excess / rounded * (
            matched_rise - snr_rise
        )

    return merit


def _remembered(smooth: Smooth) -> Smooth:
    """The solver asks for each value and each gradient apart, and at the same W for its cost and its bound."""
    last: dict[bytes, tuple[float, ComplexArray]] = {}

    def at(precoder: ComplexArray) -> tuple[float, ComplexArray]:
        if (key := precoder.tobytes()) not in last:
            last.clear()
            last[key] = smooth(precoder)
        return last[key]

    return at


def _climb(
    cost: Callable[[RealArray], tuple[float, RealArray]],
    point: RealArray,
    slack: Callable[[RealArray], tuple[float, RealArray]] | None = None,
) -> RealArray:
    """Return the point of least cost among those tried that have no negative slack; the last, if there is none."""
    best = math.inf, point

    def remember(tried: RealArray) -> None:
        nonlocal best
        value = cost(tried)[0] if slack is None or slack(tried)[0] >= -_INSIDE / 2 else math.inf
        if value <= best[0] and np.isfinite(tried).all():
            best = value, tried.copy()

    bounds = (
        []
        if slack is None
        else [{"type": "ineq", "fun": lambda x: slack(x)[0], "jac": lambda x: slack(x)[1]}]
    )
    options = {"maxiter": _STEPS, "ftol": 1e-4}
    remember(
        minimize(
            cost, point, jac=True, method="SLSQP", constraints=bounds, callback=remember, options=options
        ).x
    )
    return best[1]
