"""A scene built from the paper's separate links, with none of the model's own code in its formulas."""

from dataclasses import dataclass, replace

import numpy as np

from controller.model.arrays import Grid
from controller.model.channels import Cascade, Channels, Target
from controller.model.scenario import complex_normal

ANTENNAS, USERS = 3, 2
THETA1, THETA2 = 0.4, -0.7


def plane_wave(grid, azimuth, elevation=0.0):
    return np.array(
        [
            np.exp(-2j * np.pi * column * grid.pitch_across * np.sin(azimuth) * np.cos(elevation))
            * np.exp(-2j * np.pi * row * grid.pitch_down * np.sin(elevation))
            for row in range(grid.rows)
            for column in range(grid.columns)
        ]
    )


@dataclass(frozen=True)
class Scene:
    surface: Grid
    elevation: float
    G: np.ndarray
    h_d: np.ndarray
    h_r: np.ndarray
    chains: np.ndarray
    leak: np.ndarray | None
    precoder: np.ndarray
    phases: np.ndarray

    @classmethod
    def drawn(cls, seed, surface=None, elevation=0.0, unequal=False, leaky=False):
        rng, surface = np.random.default_rng(seed), surface or Grid(1, 6)
        return cls(
            surface,
            elevation,
            G=0.4 * complex_normal(rng, surface.size, ANTENNAS),
            h_d=complex_normal(rng, USERS, ANTENNAS),
            h_r=complex_normal(rng, USERS, surface.size),
            chains=complex_normal(rng, ANTENNAS) if unequal else np.ones(ANTENNAS),
            leak=0.5 * complex_normal(rng, ANTENNAS, ANTENNAS) if leaky else None,
            precoder=0.3 * complex_normal(rng, ANTENNAS, USERS + ANTENNAS),
            phases=np.exp(2j * np.pi * rng.random(surface.size)),
        )

    def users(self):
        return self.h_d + self.h_r @ np.diag(self.phases) @ self.G

    def echo(self, theta1=THETA1, theta2=THETA2, ratio=1.0):
        by_surface = self.G.T @ np.diag(self.phases) @ plane_wave(self.surface, theta2, self.elevation)
        h = ratio * plane_wave(Grid(1, ANTENNAS), theta1) + by_surface
        return np.diag(self.chains) @ np.outer(h, h)

    def channels(self):
        h_dt, h_rt = plane_wave(Grid(1, ANTENNAS), THETA1), plane_wave(self.surface, THETA2, self.elevation)
        channels = Channels.from_links(self.G, self.h_d, self.h_r, h_dt, h_rt, H_si=self.leak)
        sent = channels.target.transmit
        target = Target(sent, Cascade(sent.direct * self.chains, sent.reflected * self.chains))
        located = target.located(THETA1, THETA2, Grid(1, ANTENNAS), self.surface, self.elevation)
        return replace(channels, target=located)


def orthogonal_symbols(samples):
    """Return S with SSᴴ = L·I exactly."""
    return np.exp(2j * np.pi * np.outer(np.arange(USERS + ANTENNAS), np.arange(samples)) / samples)
