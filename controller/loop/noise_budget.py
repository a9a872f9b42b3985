"""What the radar's noise is made of, and what would lower it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from controller.config.parts import RADAR
from controller.loop.bench_model import BenchModel
from controller.model.units import to_db
from controller.shapes import ComplexArray
from controller.signal.radar import FilterOutput


class NoiseCause(StrEnum):
    THERMAL = "thermal"
    CONVERTER = "converter"
    PHASE_NOISE = "phase_noise"
    DRIFT = "drift"
    OTHER = "other"


_ADVICE = {
    NoiseCause.THERMAL: "Thermal noise limits the radar. More power, a longer frame or a larger target would help.",
    NoiseCause.CONVERTER: (
        "The converter's rounding limits the radar. Raise the receiver's gain until the leakage nearly clips; if "
        "it already does, isolate the transmit antennas better from the receive antennas."
    ),
    NoiseCause.PHASE_NOISE: (
        "Phase noise on the leakage limits the radar, and it grows with the power. Isolate the transmit antennas "
        "better from the receive antennas, feed all chains from one LO, or use a longer frame or a larger target."
    ),
    NoiseCause.DRIFT: (
        "Drift of the leakage, or something that moves in the room, limits the radar, and it grows with the power. "
        "Let the radios warm up, keep cables and people still, isolate the antennas better, or lower frame.average."
    ),
    NoiseCause.OTHER: (
        "Noise that comes with the signal limits the radar, so more power would not help. Look for an overdriven "
        "amplifier or receiver, or another transmitter, and isolate the antennas better."
    ),
}


@dataclass(frozen=True)
class NoiseBudget:
    """Each cause's part of 1 / SNR, in units of thermal noise's own under the matched filter.

    Attributes:
        surprise: The noise that was measured, over what the model foresaw.
    """

    parts: Mapping[NoiseCause, float]
    surprise: float = 1.0

    @property
    def floor(self) -> float:
        return sum(self.parts.values())

    @property
    def limit(self) -> NoiseCause:
        """The largest part. Those that grow with the leakage count together, as they have one remedy."""
        riding = NoiseCause.PHASE_NOISE, NoiseCause.DRIFT
        together = sum(self.parts[cause] for cause in riding)
        return max(
            self.parts,
            key=lambda cause: (together if cause in riding else self.parts[cause], self.parts[cause]),
        )

    @property
    def advice(self) -> str:
        return _ADVICE[self.limit]

    def values(self) -> dict[str, float | str]:
        shares = {f"budget_{cause}": part / self.floor for cause, part in self.parts.items()}
        return {
            "radar_floor_db": to_db(self.floor),
            "radar_limit": str(self.limit),
            "radar_advice": self.advice,
            **shares,
        }

    def as_measured(self, output: FilterOutput, predicted_noise: float) -> "NoiseBudget":
        """Correct what rides on the leakage, so that the parts add up to the noise of this output."""
        cells, whole = (self.floor * noise / predicted_noise for noise in (output.cell_noise, output.noise))
        parts = dict(self.parts)
        fast = NoiseCause.PHASE_NOISE if parts[NoiseCause.PHASE_NOISE] else NoiseCause.OTHER
        parts[fast] = max(parts[fast] + cells - self.floor, 0.0)
        parts[NoiseCause.DRIFT] += whole - cells
        return NoiseBudget(parts, output.noise / predicted_noise)


def noise_budget(model: BenchModel, phases: ComplexArray, precoder: ComplexArray) -> NoiseBudget | None:
    """Return the model's budget for the best filter, by adding one cause at a time; None if it has no noise."""
    disturbance = model.disturbances.get(RADAR)
    if (
        disturbance is None
        or model.stated.channels.target is None
        or not np.any(model.echo(phases) @ precoder)
    ):
        return None
    thermal_w = disturbance.thermal_w
    still = replace(model, disturbances={**model.disturbances, RADAR: replace(disturbance, drift=0.0)})
    steady_w, whole_w = (each.problem_at(phases, precoder).radar.noise_power_w for each in (still, model))
    parts = dict.fromkeys(NoiseCause, 0.0) | {
        NoiseCause.THERMAL: thermal_w,
        NoiseCause.CONVERTER: disturbance.noise_w - thermal_w,
        NoiseCause.OTHER if disturbance.phase_noise is None else NoiseCause.PHASE_NOISE: steady_w
        - disturbance.noise_w,
        NoiseCause.DRIFT: whole_w - steady_w,
    }
    return NoiseBudget({cause: max(part, 0.0) / thermal_w for cause, part in parts.items()})
