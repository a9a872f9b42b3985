"""Rician channels drawn from the paper's geometry (Liu et al., Secs. II and VII).

The text leaves out or misstates some of what its published curves rest on; docs/algorithms.md lists those facts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.model.units import from_db
from controller.shapes import ComplexArray

_GAIN_AT_ONE_METRE = 1e-3


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Draw CN(0, 1) values."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


def rician(rng: np.random.Generator, line_of_sight: ComplexArray, factor_db: float) -> ComplexArray:
    """Mix a line-of-sight channel with Rayleigh scatter, keeping each entry's mean power."""
    scatter_share = 1 / (1 + from_db(factor_db))
    scatter = np.abs(line_of_sight) * complex_normal(rng, *line_of_sight.shape)
    return np.asarray(math.sqrt(1 - scatter_share) * line_of_sight + math.sqrt(scatter_share) * scatter)


def path_amplitude(distance_m: float, exponent: float) -> float:
    """Return the amplitude of a link whose power gain is 10⁻³ d^(−exponent)."""
    return math.sqrt(_GAIN_AT_ONE_METRE * distance_m**-exponent)


@dataclass(frozen=True)
class Scenario:
    """The RIS is at the origin and the BS at 45° behind its left; a point at (d, t) is at (d sin t, −d cos t).

    Attributes:
        user_angles_deg: Fixed angles at the RIS, one a user; empty to draw them uniformly on 0 to 90°.
        self_interference_db: The power of each entry of H_SI, or None for none.
    """

    bs_distance_m: float = 50.0
    user_distance_m: float = 8.0
    user_angles_deg: tuple[float, ...] = ()
    target_distance_m: float = 3.0
    target_angle_deg: float = 45.0
    rician_factor_db: float = 3.0
    bs_ris_exponent: float = 2.2
    ris_user_exponent: float = 2.3
    ris_target_exponent: float = 2.2
    bs_user_exponent: float = 3.5
    bs_target_exponent: float = 2.4
    self_interference_db: float | None = None

    def seen_from_bs(self, distance_m: float, angle: float) -> tuple[float, float]:
        """Return the range, and the angle from the x axis, at the BS of a point given from the RIS."""
        offset = self.bs_distance_m / math.sqrt(2)
        x, y = distance_m * math.sin(angle) + offset, offset - distance_m * math.cos(angle)
        return math.hypot(x, y), math.atan2(y, x)

    def bs_to_surface(self, antennas: Grid, surface: Grid) -> ComplexArray:
        """Return the line-of-sight G, shape (N, M)."""
        gain = path_amplitude(self.bs_distance_m, self.bs_ris_exponent) / math.sqrt(antennas.size)
        return gain * np.outer(surface.steering(math.pi / 4), antennas.steering(-math.pi / 4))

    def links_to(
        self, distance_m: float, angle: float, antennas: Grid, surface: Grid, target: bool = False
    ) -> tuple[ComplexArray, ComplexArray]:
        """Return the line-of-sight channels from the BS and from the RIS to a user, or to the target."""
        from_bs = self.bs_target_exponent if target else self.bs_user_exponent
        from_surface = self.ris_target_exponent if target else self.ris_user_exponent
        range_m, bs_angle = self.seen_from_bs(distance_m, angle)
        return (
            path_amplitude(range_m, from_bs) / math.sqrt(antennas.size) * antennas.steering(bs_angle),
            path_amplitude(distance_m, from_surface) * surface.steering(angle),
        )

    def draw(self, rng: np.random.Generator, antennas: Grid, surface: Grid, users: int) -> Channels:
        """Draw one trial's channels."""
        angles = np.radians(self.user_angles_deg or rng.uniform(0, 90, users))
        links = [self.links_to(self.user_distance_m, angle, antennas, surface) for angle in angles]
        h_d, h_r = (
            rician(
                rng, np.array([link[side] for link in links]).reshape(-1, grid.size), self.rician_factor_db
            )
            for side, grid in enumerate((antennas, surface))
        )
        G = rician(rng, self.bs_to_surface(antennas, surface), self.rician_factor_db)

        theta2 = math.radians(self.target_angle_deg)
        _, theta1 = self.seen_from_bs(self.target_distance_m, theta2)
        h_dt, h_rt = self.links_to(self.target_distance_m, theta2, antennas, surface, target=True)
        leak = None
        if self.self_interference_db is not None:
            turns = rng.random((antennas.size, antennas.size))
            leak = math.sqrt(from_db(self.self_interference_db)) * np.exp(-2j * np.pi * turns)
        channels = Channels.from_links(G, h_d, h_r, h_dt, h_rt, H_si=leak)
        return replace(channels, target=channels.required_target.located(theta1, theta2, antennas, surface))
