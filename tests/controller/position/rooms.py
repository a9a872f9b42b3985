"""A room written from absolute coordinates, with physics that the estimators do not assume."""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.model.arrays import Grid
from controller.model.problem import Board
from controller.model.scenario import complex_normal
from controller.position.geometry import Region, Survey
from controller.position.patterns import scan_patterns
from controller.position.scan import Scan

WAVELENGTH = 0.0545
BOARD = Board(np.array([-0.55 - 0.1j, 0.8 + 0.13j]))
REGION = Region(-0.9, 0.9, 0.64)


def survey_of(antennas, angle_deg=-25.0, distance_m=1.5, rows=4):
    surface, line = Grid(rows, 16, 0.02 / WAVELENGTH, 0.03 / WAVELENGTH), Grid(1, antennas, 0.12 / WAVELENGTH)
    return Survey(WAVELENGTH, surface, line, distance_m, math.radians(angle_deg), 0.1, -0.1)


def place(azimuth_deg, range_m, height_m=0.0):
    angle = math.radians(azimuth_deg)
    return np.array([-range_m * math.sin(angle), -height_m, range_m * math.cos(angle)])


@dataclass
class Room:
    """Levels are amplitudes, against the echo under a perfectly aimed pattern, which is about 1."""

    seed: int
    antennas: int = 2
    bs_deg: float = -25.0
    bs_m: float = 1.5
    noise: float = 0.003
    jitter_deg: float = 0.1
    drift_deg: float = 2.0
    bystander: float = 0.0
    direct: float = 0.1
    scatter: float = 0.15
    rng: np.random.Generator = field(init=False)

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        row, column = np.divmod(np.arange(64), 16)
        self.elements = np.column_stack([(column - 7.5) * 0.02, (row - 1.5) * 0.03, 0 * row])
        offsets = (np.arange(self.antennas) - (self.antennas - 1) / 2)[:, None] * place(
            self.bs_deg + 90, 0.12
        )
        self.back, self.out = (
            np.array([self.link(at) for at in place(self.bs_deg, self.bs_m, height) + offsets]).T / 5
            for height in (-0.1, 0.1)
        )
        self.chains = np.exp(2j * np.pi * rng.random((2, self.antennas)))
        self.leakage = 20 * complex_normal(rng, self.antennas, self.antennas)
        self.person = np.outer(*np.exp(2j * np.pi * rng.random((2, self.antennas))))
        self.paths = self.direct * complex_normal(rng, 2, self.antennas)

    def link(self, point):
        distance = np.linalg.norm(self.elements - point, axis=1)
        wave = np.exp(-2j * np.pi * distance / WAVELENGTH) * distance.mean() / distance
        return wave + self.scatter * complex_normal(self.rng, 64)

    def responses(self, phases, target=None, strength=1.0):
        rng, count = self.rng, len(phases)
        coupled = phases + 0.1 * phases * np.roll(phases, 1, axis=1)
        total = self.leakage + 8 * (coupled[:, None] * self.back.T) @ self.out
        if target is not None:
            wave = self.link(target) / 5
            back, out = (
                coupled * wave @ side + path
                for side, path in zip((self.back, self.out), self.paths, strict=True)
            )
            total = total + strength * back[:, :, None] * out[:, None]
        total = total + self.bystander * self.person * np.exp(1j * rng.standard_normal((count, 1, 1)))
        turns = self.drift_deg * rng.standard_normal((2, 1, self.antennas))
        turns = turns + self.jitter_deg * rng.standard_normal((2, count, self.antennas))
        receive, transmit = self.chains[:, None] * np.exp(1j * np.radians(turns))
        return receive[:, :, None] * total * transmit[:, None] + self.noise * complex_normal(
            rng, *total.shape
        )

    def scan(self, survey, target=None, strength=1.0):
        phases, every = scan_patterns(survey, BOARD, REGION, 32, self.rng), np.arange(self.antennas)
        return Scan(phases, self.responses(phases, target, strength), self.responses(phases), every, every)
