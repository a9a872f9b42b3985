"""The patterns that a search can choose from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.bench.interfaces import Pattern
from controller.config import assembly
from controller.config.schema import Config
from controller.errors import InputError
from controller.model.arrays import Grid
from controller.model.problem import ideal_states
from controller.power.wavefronts import Wavefronts
from controller.shapes import ComplexArray, IntArray

_CONTINUOUS_BITS = 3


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """A pattern here has one state for each group, row by row.

    Attributes:
        tiles: The grid of groups, with its pitches in wavelengths.
        groups: Each element's group.
        reflections: Those of the states. A `continuous` surface is searched over eight phases.
        source_distance: From the surface to the surveyed source, in wavelengths; infinite without a survey.
    """

    tiles: Grid
    groups: IntArray
    reflections: ComplexArray
    continuous: bool = False
    source_distance: float = np.inf

    @classmethod
    def of(cls, config: Config) -> Self:
        grid, states = assembly.surface_grid(config), assembly.board(config).states
        tall, wide = (
            min(config.surface.group_rows, grid.rows),
            min(config.surface.group_columns, grid.columns),
        )
        tiles = Grid(
            -(-grid.rows // tall), -(-grid.columns // wide), grid.pitch_across * wide, grid.pitch_down * tall
        )
        if states is not None and np.allclose(states, states[0]):
            raise InputError("All of the surface's states reflect alike.", "Check surface.states.")
        return cls(
            tiles,
            grid.tiles(tall, wide),
            ideal_states(_CONTINUOUS_BITS) if states is None else states,
            states is None,
            (config.calibration.bs_distance_m or np.inf) / assembly.wavelength_m(config),
        )

    @property
    def levels(self) -> int:
        return len(self.reflections)

    @property
    def wavefronts(self) -> Wavefronts:
        tiles = self.tiles
        return Wavefronts(
            tiles.rows, tiles.columns, tiles.columns * tiles.pitch_across, tiles.rows * tiles.pitch_down
        )

    def uniform(self) -> IntArray:
        return np.zeros(self.tiles.size, dtype=np.int64)

    def random(self, rng: np.random.Generator) -> IntArray:
        return rng.integers(self.levels, size=self.tiles.size)

    def pattern(self, states: IntArray) -> Pattern:
        by_element = states[self.groups]
        return Pattern(self.reflections[by_element], None if self.continuous else by_element)
