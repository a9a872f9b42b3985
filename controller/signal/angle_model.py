"""The echo as a function of the target's two angles, and of the ratio between its two paths."""

import math
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.model.channels import Bearing, Cascade, Target
from controller.shapes import ComplexArray, RealArray

_STEPS_A_BEAM = 8
_LEAST_STEPS = 8


def azimuth_slopes(target: Target) -> tuple[ComplexArray, ComplexArray]:
    """Return (∂h/∂θ1) / h for each antenna, and (∂C/∂θ2) / C for each element."""
    if target.bearing is None:
        raise InputError("Estimating angles needs the channels' derivatives, and these have none.")

    def ratio(slope: ComplexArray, value: ComplexArray) -> ComplexArray:
        power = (np.abs(value) ** 2).sum(axis=1)
        return np.asarray(1j * (value.conj() * slope).imag.sum(axis=1) / np.where(power > 0, power, 1.0))

    own, slope = target.transmit, target.bearing.transmit
    return ratio(slope.direct[:, None], own.direct[:, None]), ratio(slope.reflected, own.reflected)


@dataclass(frozen=True, eq=False)
class PathModel:
    """One path's share of h_rx and of Wᵀh_tx, against the sine of its angle.

    Attributes:
        places: The distinct places along the array, in wavelengths, shape (P,).
        terms: What each place adds at a sine of 0: h_rx, then Wᵀh_tx. The shape is (P, 2M + K).
        assumed: The sine at which the channels were given.
    """

    places: RealArray
    terms: ComplexArray
    assumed: float

    @classmethod
    def of(cls, slopes: ComplexArray, terms: ComplexArray, angle: float) -> "PathModel":
        places = -slopes.imag / (2 * np.pi * math.cos(angle))
        _, first, place_of = np.unique(np.round(places, 6), return_index=True, return_inverse=True)
        summed = np.zeros((first.size, terms.shape[1]), dtype=complex)
        np.add.at(summed, place_of, terms * np.exp(2j * np.pi * places * math.sin(angle))[:, None])
        return cls(places[first], summed, math.sin(angle))

    @property
    def period(self) -> float:
        """Sines this far apart give the same channels."""
        return 1 / float(np.median(np.diff(self.places))) if self.places.size > 1 else math.inf

    def at(self, sines: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the path's share, and its derivative in the sine; a row for each sine."""
        rates = -2j * np.pi * self.places
        turns = np.exp(rates * sines[:, None])
        return turns @ self.terms, (rates * turns) @ self.terms

    def grid(self, most: int) -> RealArray:
        """Return sines that cover all that the array can tell apart: with a wide pitch, one grating lobe."""
        width = min(self.period, 2.0)
        count = min(max(math.ceil(_STEPS_A_BEAM * float(np.ptp(self.places)) * width), _LEAST_STEPS), most)
        # The window moves by whole steps, so that no sine of the grid depends on the assumed one.
        step, room = width / count, 1 - width / 2
        middle = round(min(max(self.assumed, -room), room) / step)
        return np.asarray(step * (middle + np.arange(count) - (count - 1) / 2))

    def angles(self, sines: RealArray) -> RealArray:
        """Return these sines' angles. Of a wide pitch's grating lobes, the one nearest the assumed is taken."""
        if math.isfinite(period := self.period):
            sines = sines - period * np.round((sines - self.assumed) / period)
            other = sines - period * np.sign(sines)
            sines = np.where((np.abs(sines) > 1) & (np.abs(other) <= 1), other, sines)
        return np.asarray(np.arcsin(np.clip(sines, -1.0, 1.0)))


def path_models(target: Target, phases: ComplexArray, precoder: ComplexArray) -> tuple[PathModel, PathModel]:
    """Return the direct path against sin θ1, and the surface's against sin θ2."""
    at_bs, at_surface = azimuth_slopes(target)
    assert target.bearing is not None
    receive, transmit = target.receive, target.transmit
    direct = np.hstack([np.diag(receive.direct), transmit.direct[:, None] * precoder])
    reflected = phases[:, None] * np.hstack([receive.reflected, transmit.reflected @ precoder])
    return (
        PathModel.of(at_bs, direct, target.bearing.theta1),
        PathModel.of(at_surface, reflected, target.bearing.theta2),
    )


def corrected_at_the_surface(sounded: Target, effective: Target, phases: ComplexArray) -> Target:
    """Return the sounded target with `effective`'s channels at φ, the difference put in the surface's path.

    That path sums the errors of all of the sounding's groups, so the difference is mostly its own. It must not
    turn with the direct path when the target moves.
    """
    at_bs, at_surface = azimuth_slopes(sounded)
    assert sounded.bearing is not None
    shares = phases.conj() / np.vdot(phases, phases).real
    transmit, receive = (
        Cascade(old.direct, old.reflected + np.outer(shares, new.at(phases) - old.at(phases)))
        for old, new in ((sounded.transmit, effective.transmit), (sounded.receive, effective.receive))
    )
    slopes = (
        Cascade(at_bs * side.direct, at_surface[:, None] * side.reflected) for side in (transmit, receive)
    )
    return Target(transmit, receive, Bearing(sounded.bearing.theta1, sounded.bearing.theta2, *slopes))
