"""The room's true responses: its paths, seen through the gains of imperfect and drifting RF chains."""

import math
from dataclasses import dataclass

import numpy as np

from controller.config.assembly import channel_file, draw_channels, fitted_to, surface_grid
from controller.config.schema import Config
from controller.config.simulation import Mishaps
from controller.model.background import Background
from controller.model.channels import Bearing, Cascade, Channels, Target
from controller.model.scenario import complex_normal
from controller.model.units import from_db
from controller.shapes import ComplexArray, IntArray
from sim.drift import RandomWalk, Wander
from sim.elements import Elements
from sim.indoor import IndoorPaths
from sim.mishaps import element_order, port_gains, ports, user_order
from sim.paths import GivenPaths, Lit, Paths


@dataclass(frozen=True, eq=False)
class Situation:
    """All that the responses depend on, besides the time.

    Attributes:
        alpha: The target's amplitude; 0 when it is out of the room.
        gain: The amplitude that a hidden loss after the transmitter leaves.
    """

    lit: Lit
    mishaps: Mishaps
    alpha: float
    gain: float = 1.0


def _given_channels(config: Config, rng: np.random.Generator) -> Channels | None:
    """Return the channels that are the room, or None for the indoor one."""
    if config.channels.source == "file":
        stored = channel_file(config)
        # A sounded file describes the configured room, as the controller found it.
        if not stored.extras:
            return stored.channels
    return None if config.sim.room == "indoor" else draw_channels(config, rng)


class Propagation:
    """One draw of the room. Each impairment has its own random stream, so it can be set by itself."""

    def __init__(self, config: Config, draw: int) -> None:
        scene, chains, chain_drift, leakage, leakage_drift, clutter, dead, pattern, walk, errors = (
            np.random.default_rng([config.run.seed, draw]).spawn(10)
        )
        given = _given_channels(config, scene)
        self._config = config = config if given is None else fitted_to(config, given)
        sim, antennas, count = config.sim, config.radio.antennas, surface_grid(config).size
        self.elements = Elements(config, count, dead, errors)
        self.paths: Paths = (
            IndoorPaths(config, self.elements, scene) if given is None else GivenPaths(given, self.elements)
        )
        self._ports = ports(config)

        sides, square = (2, antennas), (antennas, antennas)
        gain_db, turn = chains.standard_normal(sides), chains.uniform(-1, 1, sides)
        self._chains = 10 ** (sim.chain_gain_db * gain_db / 20) * np.exp(
            1j * math.radians(sim.chain_phase_deg) * turn
        )
        self._chain_drift = Wander(chain_drift, sides, sim.drift_deg_per_minute)
        self._chain_walk = RandomWalk(walk, sides, sim.chain_walk_deg)
        self._leakage = _amplitude(sim.leakage_db) * np.exp(2j * np.pi * leakage.random(square))
        self._leakage_drift = Wander(leakage_drift, square, sim.drift_deg_per_minute)
        echoes = complex_normal(clutter, *square)
        self._clutter = _amplitude(sim.clutter_db) * (echoes + echoes.T) / math.sqrt(2)
        furnished = given is None and bool(config.indoor.wall_reflection or config.indoor.bystander_rcs_m2)
        self._has_background = furnished or sim.bounce or (sim.leakage_db, sim.clutter_db) != (None, None)
        table = self.elements.table
        self._any_pattern = (
            np.exp(2j * np.pi * pattern.random(count)) if table is None else pattern.choice(table, count)
        )

    def lit(self, phases: ComplexArray, mishaps: Mishaps) -> Lit:
        """Return the paths when the surface is asked for these reflections."""
        return self.paths.lit(self.elements.reflection(phases[self._order(mishaps)]))

    def response(self, link: str, situation: Situation, time_s: float) -> ComplexArray:
        """Return the matrix from the transmit ports to a link's, shape (parts, nodes, rows, M).

        The radar has two parts: all but the target's echo, and that echo. Any other link has one.
        """
        lit, mishaps = situation.lit, situation.mishaps
        transmit, receive, users = self._gains(mishaps, time_s)
        transmit = transmit * situation.gain
        if link == "probe":
            return (lit.probe(time_s) * transmit)[None]
        if link != "radar":
            number = int(link.removeprefix("user")) - 1
            heard = lit.users(time_s)[:, user_order(mishaps, len(users))[number], None]
            return np.asarray(heard * users[number] * transmit)[None]
        unwanted = self._at_the_bs(time_s) + lit.surroundings(time_s)
        if self.paths.self_interference is not None:
            unwanted = unwanted + self.paths.self_interference
        echo = situation.alpha * lit.echo(time_s) if situation.alpha else np.zeros_like(unwanted)
        return np.array([unwanted, echo]) * np.outer(receive, transmit)

    def truth(self, time_s: float, alpha: float, mishaps: Mishaps) -> tuple[Channels, Background | None]:
        """Return the channels and the empty room as a perfect sounding would find them."""
        transmit, receive, gains = self._gains(mishaps, time_s)
        both, order, linear = np.outer(receive, transmit), self._order(mishaps), self.paths.linear(time_s)

        def seen(part: Cascade, chains: ComplexArray) -> Cascade:
            return Cascade(part.direct * chains, part.reflected[order] * chains)

        cabled = zip(user_order(mishaps, len(gains)), gains, strict=True)
        users = tuple(seen(linear.users[number], gain * transmit) for number, gain in cabled)
        if not self._config.radio.radar:
            return Channels(users), None
        target, leak = linear.target, self.paths.self_interference
        if target is not None:
            bearing = target.bearing
            if bearing is not None:
                slopes = seen(bearing.transmit, transmit), seen(bearing.receive, receive)
                bearing = Bearing(bearing.theta1, bearing.theta2, *slopes)
            target = Target(seen(target.transmit, transmit), seen(target.receive, receive), bearing)
        channels = Channels(users, target, None if leak is None else both * leak)
        if not self._has_background:
            return channels, None
        lit, fixed = self.lit(self._any_pattern, mishaps), self._at_the_bs(time_s)
        reference = fixed + (lit.surroundings(time_s) + alpha * lit.echo(time_s))[self.paths.nodes // 2]
        return channels, Background(
            both * (fixed + linear.static), both * linear.bounce[order], self._any_pattern, both * reference
        )

    def _order(self, mishaps: Mishaps) -> IntArray:
        return element_order(mishaps, self._config.surface.rows, self._config.surface.columns)

    def _at_the_bs(self, time_s: float) -> ComplexArray:
        return np.asarray(self._leakage * self._leakage_drift.at(time_s) + self._clutter)

    def _gains(self, mishaps: Mishaps, time_s: float) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Return the gains of the transmit chains, the BS's receive chains, and the users' connectors."""
        chains = self._chains * self._chain_drift.at(time_s) * self._chain_walk.at(time_s)
        connectors = port_gains(mishaps, self._ports, time_s)
        transmit, receive = chains * connectors[: chains.size].reshape(chains.shape)
        return transmit, receive, connectors[chains.size :]


def _amplitude(level_db: float | None) -> float:
    return 0.0 if level_db is None else math.sqrt(from_db(level_db))
