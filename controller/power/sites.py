"""A reading's noise, and the linear stand-in that takes the reading's place in a Gaussian fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.power.belief import Fields
from controller.shapes import AnyArray, ComplexArray, RealArray


@dataclass(frozen=True)
class Noise:
    """A reading's variance is `relative` times its power, as of a meter, plus `fixed`, as of noise and coupling."""

    relative: float
    fixed: float

    def variance(self, power: RealArray) -> RealArray:
        return self.relative * power + self.fixed


@dataclass(frozen=True, eq=False)
class Sites:
    """Linear stand-ins for the readings: Re(conj(direction) z) = value, with an error of this variance.

    Each array has shape (2, T). The first row is along the field. The second, across it, has an infinite
    variance unless the reading shows that part too.
    """

    direction: ComplexArray
    value: RealArray
    variance: RealArray

    @classmethod
    def of(cls, values: AnyArray, fields: Fields, noise: Noise, anchored: bool = True) -> Self:
        amplitudes = abs(values)
        variance = noise.variance(amplitudes**2)
        unit = np.exp(1j * np.angle(values if np.iscomplexobj(values) else fields.mean))
        whole = cls(
            np.array([unit, 1j * unit]), np.array([amplitudes, 0 * amplitudes]), np.array([variance] * 2)
        )
        if np.iscomplexobj(values):
            return whole
        slope = fields.slope
        direction = np.array([slope, 1j * unit])
        value = np.array([amplitudes - fields.amplitude + (slope.conj() * fields.mean).real, 0 * amplitudes])
        errors = np.array([variance + fields.bend, np.full(len(values), np.inf)])
        # A reading far smaller than the doubt about its field says that both parts are near zero.
        null = amplitudes**2 < 0.3 * fields.along(1j * unit)
        direction[0, null], value[0, null] = unit[null], 0.0
        errors[:, null] = variance[null] + amplitudes[null] ** 2 / 2
        if anchored:  # a common phase cannot be measured, so the strongest reading's is fixed where it is
            top = amplitudes.argmax()
            direction[0, top], value[0, top], errors[:, top] = unit[top], amplitudes[top], variance[top]
        return cls(direction, value, errors)

    def removed_from(self, fields: Fields, anchor: int | None) -> Fields:
        """Return each field as it would be believed without its own reading. The anchor keeps its phase."""
        mean, total, skew = fields.mean, fields.total, fields.skew
        variances = self.variance.copy()
        if anchor is not None:
            variances[1, anchor] = np.inf
        for direction, value, variance in zip(self.direction, self.value, variances, strict=True):
            gain = (total * direction + skew * direction.conj()) / 2
            weight = 1 / np.maximum(variance - (direction.conj() * gain).real, 1e-7 * variance)
            mean = mean - weight * gain * (value - (direction.conj() * mean).real)
            total, skew = total + weight * abs(gain) ** 2, skew + weight * gain**2
        return Fields(mean, total, skew)
