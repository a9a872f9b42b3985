"""The one channel type, h(φ) = h_d + Cᵀφ, and the set of channels that a design needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.errors import InputError
from controller.model.arrays import Grid
from controller.shapes import ComplexArray, IntArray


@dataclass(frozen=True, eq=False)
class Cascade:
    """The channel between the BS's M antennas and one point, directly and by way of N elements.

    Attributes:
        direct: h_d, shape (M,).
        reflected: C = diag(h_r) G, shape (N, M).
    """

    direct: ComplexArray
    reflected: ComplexArray

    def __post_init__(self) -> None:
        for name in ("direct", "reflected"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=np.complex128))
        if self.reflected.ndim != 2 or self.direct.shape != self.reflected.shape[1:]:
            raise InputError(
                f"A cascade needs shapes (M,) and (N, M), got {self.direct.shape} and {self.reflected.shape}."
            )
        if not (np.isfinite(self.direct).all() and np.isfinite(self.reflected).all()):
            raise InputError("A channel holds NaN or infinity; every entry must be finite.")

    def at(self, phases: ComplexArray) -> ComplexArray:
        """Return h(φ), shape (M,); or one row a pattern for phases of shape (P, N)."""
        return self.direct + phases @ self.reflected

    def scaled(self, factor: complex) -> "Cascade":
        return Cascade(self.direct * factor, self.reflected * factor)

    def grouped(self, groups: IntArray) -> "Cascade":
        """Return the channel in terms of one φ a group, given each element's group."""
        summed = np.zeros((int(groups.max()) + 1, self.direct.size), dtype=np.complex128)
        np.add.at(summed, groups, self.reflected)
        return Cascade(self.direct, summed)


@dataclass(frozen=True, eq=False)
class Bearing:
    """The target's angles in radians, and how its channels change with them.

    In `transmit` and `receive`, `direct` is ∂h_d/∂θ1 and `reflected` is ∂C/∂θ2.
    """

    theta1: float
    theta2: float
    transmit: Cascade
    receive: Cascade


@dataclass(frozen=True, eq=False)
class Target:
    """The echo is H_t = h_rx h_txᵀ. The two are equal in the paper, and differ by the RF chains on a bench."""

    transmit: Cascade
    receive: Cascade
    bearing: Bearing | None = None

    @property
    def silent(self) -> bool:
        """Whether there is no echo under any φ, because one side's channel is all zeros."""
        return not all(side.direct.any() or side.reflected.any() for side in (self.transmit, self.receive))

    def echo(self, phases: ComplexArray) -> ComplexArray:
        """Return H_t(φ), shape (M, M)."""
        return np.outer(self.receive.at(phases), self.transmit.at(phases))

    def located(
        self, theta1: float, theta2: float, antennas: Grid, surface: Grid, elevation: float = 0.0
    ) -> "Target":
        """Return the target with the derivatives that these azimuths give at the two arrays."""
        at_bs = antennas.azimuth_slope(theta1)
        at_surface = surface.azimuth_slope(theta2, elevation)[:, None]
        transmit, receive = (
            Cascade(at_bs * side.direct, at_surface * side.reflected)
            for side in (self.transmit, self.receive)
        )
        return replace(self, bearing=Bearing(theta1, theta2, transmit, receive))


@dataclass(frozen=True, eq=False)
class Channels:
    """Every channel of one scene, in linear amplitudes.

    Attributes:
        users: One cascade for each user. A radar alone has none.
        target: None for a plain link.
        self_interference: The residual H_SI, shape (M, M), or None where it is cancelled.
    """

    users: tuple[Cascade, ...]
    target: Target | None = None
    self_interference: ComplexArray | None = None

    def __post_init__(self) -> None:
        if not self._cascades:
            raise InputError("The channels need at least one user, or a target.")
        shapes = {part.reflected.shape for part in self._cascades}
        if len(shapes) > 1:
            raise InputError(f"All channels must share one (N, M), got {sorted(shapes)}.")
        if self.self_interference is not None:
            leak = np.ascontiguousarray(self.self_interference, dtype=np.complex128)
            if leak.shape != (self.antennas,) * 2 or not np.isfinite(leak).all():
                raise InputError(f"H_si must be a finite {self.antennas}×{self.antennas} matrix.")
            object.__setattr__(self, "self_interference", leak)

    @property
    def _cascades(self) -> list[Cascade]:
        pairs = [pair for pair in (self.target, self.bearing) if pair is not None]
        return [*self.users, *(side for pair in pairs for side in (pair.transmit, pair.receive))]

    @property
    def bearing(self) -> Bearing | None:
        """The target's angles; None if there is no target, or if they are not known."""
        return None if self.target is None else self.target.bearing

    @property
    def required_target(self) -> Target:
        """The target, for a calculation that has no meaning without one."""
        if self.target is None:
            raise InputError("These channels have no target.")
        return self.target

    @property
    def precoder_shape(self) -> tuple[int, int]:
        """(M, K + M): a column of W for each user, and then one for each of the radar's waveforms."""
        return self.antennas, len(self.users) + self.antennas

    @property
    def antennas(self) -> int:
        return self._cascades[0].direct.size

    @property
    def elements(self) -> int:
        return len(self._cascades[0].reflected)

    def user_matrix(self, phases: ComplexArray) -> ComplexArray:
        """Return H(φ), shape (K, M), whose row k is h_k(φ)ᵀ."""
        return np.array([user.at(phases) for user in self.users] or np.zeros((0, self.antennas), complex))

    def grouped(self, groups: IntArray) -> "Channels":
        """Return the channels in terms of one φ a group."""
        return self.mapped(lambda part: part.grouped(groups))

    def mapped(self, change: Callable[[Cascade], Cascade]) -> "Channels":
        """Return the channels with one linear change made to every cascade, the derivatives included."""
        target, bearing = self.target, self.bearing
        if bearing is not None:
            bearing = replace(bearing, transmit=change(bearing.transmit), receive=change(bearing.receive))
        if target is not None:
            target = Target(change(target.transmit), change(target.receive), bearing)
        return Channels(tuple(map(change, self.users)), target, self.self_interference)

    @classmethod
    def from_links(
        cls,
        G: ComplexArray,
        h_d: ComplexArray,
        h_r: ComplexArray,
        h_dt: ComplexArray | None = None,
        h_rt: ComplexArray | None = None,
        theta1: float | None = None,
        theta2: float | None = None,
        H_si: ComplexArray | None = None,
    ) -> "Channels":
        """Build the cascades from the paper's separate links (Liu et al., Sec. II).

        The shapes are (N, M), (K, M), (K, N), (M,) and (N,). The angles, in radians, are needed for the
        CRB only, and mean line arrays at half a wavelength. Without `h_dt` and `h_rt` there is no target.
        """
        G = np.asarray(G)
        h_d, h_r = np.atleast_2d(h_d, h_r)
        if (h_dt is None) != (h_rt is None):
            raise InputError("A target needs both h_dt and h_rt. For a path that is blocked, give zeros.")
        if G.ndim != 2:
            raise InputError(f"G must have shape (N, M), got {G.shape}.")
        (n, m), k = G.shape, len(h_d)
        expected = {"h_d": (h_d, (k, m)), "h_r": (h_r, (k, n)), "h_dt": (h_dt, (m,)), "h_rt": (h_rt, (n,))}
        for name, (value, shape) in expected.items():
            if value is not None and (got := np.shape(value)) != shape:
                raise InputError(f"{name} must have shape {shape} to go with G {G.shape}, got {got}.")
        users = tuple(Cascade(direct, link[:, None] * G) for direct, link in zip(h_d, h_r, strict=True))
        if h_dt is None or h_rt is None:
            return cls(users, None, H_si)
        echo = Cascade(h_dt, np.asarray(h_rt)[:, None] * G)
        target = Target(echo, echo)
        if theta1 is not None and theta2 is not None:
            target = target.located(float(theta1), float(theta2), Grid(1, m), Grid(1, n))
        return cls(users, target, H_si)
