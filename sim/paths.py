"""The paths between the antennas' ports: what any kind of room provides, and the kind that is given as channels."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.model.channels import Bearing, Cascade, Channels, Target
from controller.shapes import ComplexArray
from sim.elements import Elements


class Lit(Protocol):
    """The paths under one pattern. Each has shape (nodes, receive antennas, M); see `sim.band`."""

    def users(self, time_s: float) -> ComplexArray: ...

    def probe(self, time_s: float) -> ComplexArray: ...

    def echo(self, time_s: float) -> ComplexArray:
        """Return the target's echo, for σ_t = 1."""

    def surroundings(self, time_s: float) -> ComplexArray:
        """Return what else the room sends back to the BS."""


@dataclass(frozen=True, eq=False)
class LinearPaths:
    """The best description at the carrier that is linear in the φ asked for.

    Attributes:
        static, bounce: As in `Background`.
    """

    users: tuple[Cascade, ...]
    target: Target | None
    static: ComplexArray
    bounce: ComplexArray


class Paths(Protocol):
    """One draw of a room.

    Attributes:
        nodes: The number of frequencies at which each path is given.
        self_interference: The residual H_SI that the controller may be told of.
        speed_m_s: The greatest speed of anything in the room.
    """

    nodes: int
    self_interference: ComplexArray | None
    speed_m_s: float

    def lit(self, reflection: ComplexArray) -> Lit: ...

    def linear(self, time_s: float) -> LinearPaths: ...


class GivenPaths:
    """A room that is a set of channels: the paper's scenario, or a channel file. It is flat and still."""

    nodes = 1
    speed_m_s = 0.0

    def __init__(self, channels: Channels, elements: Elements) -> None:
        self._channels, self._elements = channels, elements
        self.self_interference = channels.self_interference

    def lit(self, reflection: ComplexArray) -> Lit:
        return _GivenLit(self._channels, reflection)

    def linear(self, time_s: float) -> LinearPaths:
        channels = self._channels
        offset, slope = self._elements.line(self._elements.reflections)

        def seen(part: Cascade, whole: bool = True) -> Cascade:
            return Cascade(part.direct + whole * offset @ part.reflected, slope[:, None] * part.reflected)

        target, bearing = channels.target, channels.bearing
        if bearing is not None:
            slopes = seen(bearing.transmit, False), seen(bearing.receive, False)
            bearing = Bearing(bearing.theta1, bearing.theta2, *slopes)
        if target is not None:
            target = Target(seen(target.transmit), seen(target.receive), bearing)
        bounce = np.broadcast_to(0j, (channels.elements, channels.antennas, channels.antennas))
        return LinearPaths(tuple(map(seen, channels.users)), target, bounce[0], bounce)


class _GivenLit:
    def __init__(self, channels: Channels, reflection: ComplexArray) -> None:
        target, antennas = channels.target, channels.antennas
        self._users = channels.user_matrix(reflection)[None]
        self._silence = np.zeros((1, antennas, antennas), complex)
        self._probe = self._silence[:, :1] if target is None else target.transmit.at(reflection)[None, None]
        self._echo = self._silence if target is None else target.echo(reflection)[None]

    def users(self, time_s: float) -> ComplexArray:
        return self._users

    def probe(self, time_s: float) -> ComplexArray:
        return self._probe

    def echo(self, time_s: float) -> ComplexArray:
        return self._echo

    def surroundings(self, time_s: float) -> ComplexArray:
        return self._silence
