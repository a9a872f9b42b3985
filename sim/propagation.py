"""The room's true responses: its channels, seen through imperfect and drifting RF chains."""

import math

import numpy as np

from controller.config.assembly import board, channel_file, draw_channels
from controller.config.schema import Config
from controller.errors import InputError
from controller.model.background import Background
from controller.model.channels import Bearing, Cascade, Channels, Target
from controller.model.scenario import complex_normal
from controller.model.units import from_db
from controller.shapes import ComplexArray, RealArray
from sim.indoor import draw_indoor


class _Wander:
    """Phases that drift smoothly at a given rms rate, as a function of time alone, so that runs can resume."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...], deg_per_minute: float) -> None:
        tones = 4
        self._speed = 2 * np.pi / rng.uniform(1200, 7200, (tones, *shape))
        self._start = rng.uniform(0, 2 * np.pi, (tones, *shape))
        self._size = math.radians(deg_per_minute) / 60 * math.sqrt(2 / tones) / self._speed

    def at(self, time_s: float) -> ComplexArray:
        angle: RealArray = (self._size * np.sin(self._speed * time_s + self._start)).sum(axis=0)
        return np.asarray(np.exp(1j * angle))


def _scene(config: Config, rng: np.random.Generator) -> tuple[Channels, ComplexArray | None]:
    """Return the channels between the antennas' ports, and G where it is known by itself."""
    if config.channels.source == "file":
        stored = channel_file(config)
        # A sounded file describes the configured room, as the controller found it.
        if not stored.extras:
            return stored.channels, None
    return draw_indoor(config, rng) if config.sim.room == "indoor" else (draw_channels(config, rng), None)


class Propagation:
    """One draw of the room. Each impairment has its own random stream, so it can be set by itself."""

    def __init__(self, config: Config, draw: int) -> None:
        sim = config.sim
        streams = iter(np.random.default_rng([config.run.seed, draw]).spawn(8))
        self._channels, link = _scene(config, next(streams))
        antennas, elements = self._channels.antennas, self._channels.elements
        square = (antennas, antennas)

        rng = next(streams)
        gain_db, turn = rng.standard_normal((2, antennas)), rng.uniform(-1, 1, (2, antennas))
        self._chains = 10 ** (sim.chain_gain_db * gain_db / 20) * np.exp(
            1j * math.radians(sim.chain_phase_deg) * turn
        )
        self._chain_drift = _Wander(next(streams), (2, antennas), sim.drift_deg_per_minute)
        self._leakage = _amplitude(sim.leakage_db) * np.exp(2j * np.pi * next(streams).random(square))
        self._leakage_drift = _Wander(next(streams), square, sim.drift_deg_per_minute)
        walls = complex_normal(next(streams), *square)
        self._clutter = _amplitude(sim.clutter_db) * (walls + walls.T) / math.sqrt(2)
        self._bounce_link = (
            link if sim.bounce and link is not None else np.zeros((elements, antennas), complex)
        )
        self._has_background = bool(sim.leakage_db is not None or sim.clutter_db is not None or sim.bounce)

        if sim.dead_elements > elements:
            raise InputError(f"sim.dead_elements should be at most N = {elements}, got {sim.dead_elements}.")
        self._dead = np.isin(np.arange(elements), next(streams).permutation(elements)[: sim.dead_elements])
        self.states = board(config).states
        self._stuck = 1.0 if self.states is None else self.states[0]
        rng = next(streams)
        self._any_pattern = (
            np.exp(2j * np.pi * rng.random(elements))
            if self.states is None
            else rng.choice(self.states, elements)
        )

    def _reflection(self, phases: ComplexArray) -> ComplexArray:
        return np.where(self._dead, self._stuck, phases)

    def _empty_room(self, phases: ComplexArray, time_s: float) -> ComplexArray:
        bounce = self._bounce_link.T * self._reflection(phases) @ self._bounce_link
        return np.asarray(self._leakage * self._leakage_drift.at(time_s) + self._clutter + bounce)

    def responses(self, phases: ComplexArray, time_s: float) -> dict[str, ComplexArray]:
        """Return the matrix from the transmit ports to each link; the radar's is split into `radar` and `echo`."""
        transmit, receive = self._chains * self._chain_drift.at(time_s)
        both = np.outer(receive, transmit)
        reflection, channels = self._reflection(phases), self._channels
        unwanted = self._empty_room(phases, time_s)
        if channels.self_interference is not None:
            unwanted = unwanted + channels.self_interference
        points = {f"user{number}": user for number, user in enumerate(channels.users, 1)}
        points["probe"] = channels.required_target.transmit
        links = {name: (point.at(reflection) * transmit)[None] for name, point in points.items()}
        return links | {"radar": both * unwanted, "echo": both * channels.required_target.echo(reflection)}

    def truth(self, time_s: float, alpha: float) -> tuple[Channels, Background | None]:
        """Return the channels and the empty room as a perfect sounding would find them."""
        transmit, receive = self._chains * self._chain_drift.at(time_s)
        both, live = np.outer(receive, transmit), ~self._dead[:, None]

        def seen(part: Cascade, chains: ComplexArray, slope: bool = False) -> Cascade:
            stuck = 0 if slope else self._stuck * part.reflected[self._dead].sum(axis=0)
            return Cascade((part.direct + stuck) * chains, part.reflected * live * chains)

        target, leak = self._channels.required_target, self._channels.self_interference
        bearing = target.bearing
        if bearing is not None:
            slopes = seen(bearing.transmit, transmit, True), seen(bearing.receive, receive, True)
            bearing = Bearing(bearing.theta1, bearing.theta2, *slopes)
        channels = Channels(
            tuple(seen(user, transmit) for user in self._channels.users),
            Target(seen(target.transmit, transmit), seen(target.receive, receive), bearing),
            None if leak is None else both * leak,
        )
        if not self._has_background:
            return channels, None
        link = self._bounce_link * live
        static = both * self._empty_room(np.zeros(len(link), complex), time_s)
        reference = both * self._empty_room(self._any_pattern, time_s)
        reference = reference + alpha * channels.required_target.echo(self._any_pattern)
        return channels, Background(
            static, both * link[:, :, None] * link[:, None], self._any_pattern, reference
        )


def _amplitude(level_db: float | None) -> float:
    return 0.0 if level_db is None else math.sqrt(from_db(level_db))
