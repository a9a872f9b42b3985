"""What the surface's elements really do: states that differ from the table, dead switches, and coupling."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from controller.config.assembly import board, surface_grid
from controller.config.schema import Config
from controller.errors import InputError
from controller.shapes import ComplexArray, RealArray

MAX_COUPLED_ELEMENTS = 2048
_CONTINUOUS = np.exp(2j * np.pi * np.arange(16) / 16)
_AZIMUTHS = np.radians(np.linspace(-60, 60, 13))
_BOUNCES = 24
_SETTLED = 1e-3


class Elements:
    """The true reflection of each element, as mounted.

    Attributes:
        table: The states that the controller believes in; None for a continuous surface.
    """

    def __init__(
        self, config: Config, count: int, dead: np.random.Generator, errors: np.random.Generator
    ) -> None:
        sim = config.sim
        if sim.dead_elements > count:
            raise InputError(f"sim.dead_elements should be at most N = {count}, got {sim.dead_elements}.")
        self._dead = np.isin(np.arange(count), dead.permutation(count)[: sim.dead_elements])
        self.table = board(config).states
        self.levels = _CONTINUOUS if self.table is None else self.table
        gain, turn = errors.choice([-1, 1], (2, len(self.levels)))
        self._errors = gain * sim.state_error_db * math.log(10) / 20 + 1j * turn * math.radians(
            sim.state_error_deg
        )

    def reflection(self, phases: ComplexArray) -> ComplexArray:
        """Return the true reflections for those asked for, shape (..., N). The first state is the reference."""
        return np.where(self._dead, self.levels[0], self._alive(phases))

    @cached_property
    def reflections(self) -> ComplexArray:
        """Each element's true reflection in each state, shape (levels, N)."""
        return np.where(self._dead, self.levels[0], self._alive(self.levels)[:, None])

    def _alive(self, phases: ComplexArray) -> ComplexArray:
        if not self._errors.any():
            return phases
        if self.table is None:
            return np.asarray(phases * np.exp(self._errors[0] * (1 - np.cos(np.angle(phases))) / 2))
        states = np.abs(phases[..., None] - self.levels).argmin(axis=-1)
        return np.asarray(phases * np.exp(self._errors[states] * (states > 0)))

    def line(self, values: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the offset and slope in φ that best fit values with one row for each state."""
        centred = self.levels - self.levels.mean()
        slope = np.tensordot(centred.conj(), values - values[0], 1) / (np.vdot(centred, centred).real or 1.0)
        return values.mean(axis=0) - slope * self.levels.mean(), slope


class Coupling:
    """Waves pass from element to element, so the surface scatters as T = (Φ⁻¹ − S)⁻¹, not as Φ.

    S between two elements d apart goes as exp(−j2πd/λ) / d². Under patterns that are random by group, each pass
    between groups multiplies the power by some r, so the part that no linear model holds is r / (1 − r).
    """

    def __init__(self, config: Config, elements: Elements, level_db: float) -> None:
        grid = surface_grid(config)
        if grid.size > MAX_COUPLED_ELEMENTS:
            raise InputError(
                f"Coupling is simulated for at most {MAX_COUPLED_ELEMENTS} elements, and there are {grid.size}.",
                "Set indoor.coupling_db=none.",
            )
        self._elements = elements
        self._groups = grid.tiles(config.surface.group_rows, config.surface.group_columns)
        distance = np.hypot(*(np.subtract.outer(axis, axis) for axis in (grid.across, grid.down)))
        shape = np.exp(-2j * np.pi * distance) / np.where(distance > 0, distance, np.inf) ** 2
        passing = self._passing(shape, grid.across, math.radians(config.indoor.bs_angle_deg))
        power = np.var(elements.reflections, axis=0).mean() * passing
        error = 10 ** (level_db / 10)
        self.matrix = shape * (math.sqrt(error / (1 + error) / power) if power > 1e-20 else 0.0)
        self._single = self.matrix.astype(np.complex64)

    def _passing(self, shape: ComplexArray, across: RealArray, bs_azimuth: float) -> float:
        """Return r for this S and states of unit variance, averaged over the ways from the BS into the room."""
        members = csr_array(np.equal.outer(np.unique(self._groups), self._groups).astype(float))
        incident, *leaving = np.exp(-2j * np.pi * np.outer(np.sin([bs_azimuth, *_AZIMUTHS]), across))
        from_group, once, twice = (members @ (shape * incident).T).T, 0.0, 0.0
        for wave in leaving:
            pairs = members @ (wave[:, None] * from_group)
            once += np.sum(np.abs(members @ (wave * incident)) ** 2)
            twice += np.sum(np.abs(np.triu(pairs + pairs.T, 1)) ** 2)
        return twice / once

    def added(self, reflection: ComplexArray, incident: ComplexArray) -> ComplexArray:
        """Return (T − Φ) incident, shape (N, columns), by following the waves until they have died away."""
        first = reflection[:, None] * incident
        gains, wave = reflection.astype(np.complex64)[:, None], first.astype(np.complex64)
        total, small = np.zeros_like(wave), _SETTLED**2 * np.vdot(first, first).real
        for _ in range(_BOUNCES):
            wave = gains * (self._single @ wave)
            total += wave
            if np.vdot(wave, wave).real <= small:
                return total
        return np.linalg.solve(np.eye(len(first)) - reflection[:, None] * self.matrix, first) - first

    @cached_property
    def linear(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """A, B and C of the best linear model, T ≈ A + B diag(φ) C, for patterns that are random by group.

        It is exact in the mean reflection and within a group. What passes between groups is left to the error.
        """
        true, unit = self._elements.reflections, np.eye(len(self.matrix))
        mean = true.mean(axis=0)
        outward = np.linalg.inv(unit - mean[:, None] * self.matrix)
        within = self.matrix @ outward * np.equal.outer(self._groups, self._groups)
        alone = [np.linalg.solve(unit - change[:, None] * within, np.diag(change)) for change in true - mean]
        offset, slope = self._elements.line(np.array(alone))
        return outward * mean + outward @ offset @ outward.T, outward, slope @ outward.T
