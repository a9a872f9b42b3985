"""The room as it really is at one moment. Tests and benchmarks judge by it; the controller never sees it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.config.schema import Config
from controller.errors import InputError
from controller.shapes import ComplexArray, RealArray
from sim import band
from sim.chains import RfChains
from sim.indoor import IndoorPaths
from sim.propagation import Propagation, Situation
from sim.tuner import Tuner

_FREQUENCIES = 128


@dataclass(frozen=True, eq=False)
class Truth:
    """Its channels run from port to port, and are averaged over the signal's band, with the chains' filters."""

    _config: Config
    _propagation: Propagation
    _situation: Situation
    time_s: float
    _transmit_chains: RfChains
    _tuner: Callable[[str], Tuner]

    @property
    def target_present(self) -> bool:
        return self._situation.alpha > 0

    @property
    def azimuth_deg(self) -> float:
        """The azimuth of the target's centre at the surface."""
        across, _, out = self._place()
        return math.degrees(math.atan2(-across, out)) + 0.0

    @property
    def range_m(self) -> float:
        return float(np.linalg.norm(self._place()))

    def echo(self, phases: ComplexArray | None = None) -> ComplexArray:
        """Return the target's echo, shape (M, M), under the present pattern; or (..., M, M) under (..., N)."""
        return self._averaged(["radar"], 1, phases)

    def empty_room(self, phases: ComplexArray | None = None) -> ComplexArray:
        """Return all else that the radar hears, likewise."""
        return self._averaged(["radar"], 0, phases)

    def users(self, phases: ComplexArray | None = None) -> ComplexArray:
        """Return H, shape (K, M), under the present pattern; or (..., K, M) under patterns of shape (..., N).

        A pattern holds reflections from the controller's table, as a design does.
        """
        return self._averaged([f"user{number + 1}" for number in range(self._config.radio.users)], 0, phases)

    def _place(self) -> RealArray:
        paths = self._propagation.paths
        if not isinstance(paths, IndoorPaths):
            raise InputError("Only the indoor room gives its target a place.", 'Set sim.room = "indoor".')
        return paths.target.centre(self.time_s)

    def _averaged(self, links: list[str], part: int, phases: ComplexArray | None) -> ComplexArray:
        propagation, now = self._propagation, self._situation
        if phases is None:
            shape, situations = (), iter([now])
        else:
            shape, patterns = np.shape(phases)[:-1], np.reshape(phases, (-1, np.shape(phases)[-1]))
            situations = (replace(now, lit=propagation.lit(pattern, now.mishaps)) for pattern in patterns)
        weights = {link: self._weights(link) for link in links}
        rows = [
            (propagation.response(link, situation, self.time_s)[part] * weights[link]).sum(axis=0)
            for situation in situations
            for link in links
        ]
        count = sum(weight.shape[1] for weight in weights.values())
        return np.array(rows, complex).reshape(*shape, count, self._config.radio.antennas)

    def _weights(self, link: str) -> ComplexArray:
        """Return what each node of each entry adds to the band's average, shape (nodes, rows, M)."""
        frequencies = ((np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES - 0.5) / self._config.frame.oversampling
        nodes = band.interpolation(self._propagation.paths.nodes, frequencies)
        receive = self._tuner(link).chains.filters(frequencies + self._tuner(link).frequency_offset)
        transmit = self._transmit_chains.filters(frequencies)
        return np.asarray((nodes[:, None] * receive) @ transmit.T / _FREQUENCIES)
