"""The design problem: channels, a power budget, noise, and what sensing must achieve."""

import math
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.model.channels import Channels
from controller.model.units import from_db
from controller.shapes import ComplexArray, IntArray, RealArray

NO_TARGET_REMEDY = 'To design for the users alone, set design.sensing = "none".'


def _require_positive(name: str, value: float) -> None:
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive, finite number, got {value}.")


@dataclass(frozen=True)
class Radar:
    """What the radar's metrics need besides the channels.

    Attributes:
        noise_power_w: σ_r², at each antenna.
        samples: L, the symbols that the matched filter sums.
        target_gain: σ_t², which is also |α_t|² in the CRB.
        printed_si: Use the paper's printed SINR, whose self-interference term lacks a factor L.
    """

    noise_power_w: float = 1e-12
    samples: int = 1024
    target_gain: float = 1.0
    printed_si: bool = False

    def __post_init__(self) -> None:
        for name in ("noise_power_w", "samples", "target_gain"):
            _require_positive(f"The radar's {name}", getattr(self, name))

    @property
    def si_weight(self) -> float:
        """The factor on |uᴴ vec(H_SI W)|² beside σ_r² ‖u‖² in the SINR's denominator."""
        return 1.0 if self.printed_si else float(self.samples)


@dataclass(frozen=True)
class MinSnr:
    """The radar's output SNR must be at least this linear ratio, Γ_t."""

    ratio: float

    def __post_init__(self) -> None:
        _require_positive("The least radar SNR", self.ratio)

    def tightened(self, margin_db: float) -> "MinSnr":
        return MinSnr(self.ratio * from_db(margin_db))


@dataclass(frozen=True)
class MaxCrb:
    """The CRB, summed over both angles, must be at most this many rad², ε."""

    rad2: float

    def __post_init__(self) -> None:
        _require_positive("The greatest CRB", self.rad2)

    def tightened(self, margin_db: float) -> "MaxCrb":
        return MaxCrb(self.rad2 / from_db(margin_db))


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the sum-rate under ‖W‖_F² ≤ `power_w` and the requirement (Liu et al., Secs. IV and V).

    With no users, the aim is the best sensing: the least CRB under a CRB bound, and otherwise the highest SNR.

    Attributes:
        user_noise_w: σ_k², one value for all users or one each.
    """

    channels: Channels
    power_w: float
    requirement: MinSnr | MaxCrb | None = None
    user_noise_w: float | RealArray = 1e-12
    radar: Radar = Radar()

    def __post_init__(self) -> None:
        _require_positive("The power", self.power_w)
        if np.size(self.user_noise_w) not in (1, len(self.channels.users)):
            raise InputError("Give one noise power for all users, or one for each.")
        for noise in self.noise_powers_w:
            _require_positive("A user's noise power", float(noise))
        if self.requirement is not None and self.channels.target is None:
            raise InputError(
                "A sensing bound is set, but there is no target in these channels.", NO_TARGET_REMEDY
            )
        if isinstance(self.requirement, MaxCrb) and self.channels.bearing is None:
            raise InputError(
                "A CRB bound needs the target's angles, and these channels have none.",
                "Add theta1 and theta2, in radians, to the channels.",
            )

    @property
    def noise_powers_w(self) -> RealArray:
        """σ_k² for each user, shape (K,)."""
        return np.broadcast_to(np.asarray(self.user_noise_w, dtype=float), len(self.channels.users))


@dataclass(frozen=True, eq=False)
class Board:
    """What the surface can really do.

    Attributes:
        states: The complex reflection of each state, or None for any unit-modulus φ.
        groups: For each element, the group whose φ it shares, counted from 0; None for no groups.
    """

    states: ComplexArray | None = None
    groups: IntArray | None = None


def ideal_states(bits: int) -> ComplexArray:
    """Return exp(j2πi/2^bits) for each state i."""
    return np.asarray(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits))
