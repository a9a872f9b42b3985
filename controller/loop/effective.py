"""Sounding the K + 1 effective channels once more, under the very pattern that is about to be used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.loop.air import Air, random_phases
from controller.loop.sounding import element_groups
from controller.model.background import Background
from controller.model.channels import Cascade, Channels, Target
from controller.model.problem import Problem
from controller.model.units import to_db
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy, turned_to
from controller.signal.echo_fit import rank_one
from controller.signal.empty_room import chain_change, followed
from controller.signal.reception import Disturbance

_MOST_FRAMES = 64
_DRIFT_PATTERNS = 2


@dataclass(frozen=True, eq=False)
class Effective:
    """The channels, corrected so that they are right at one φ.

    Attributes:
        change_db: For each link, how far the channel was from its model; a plain loss of x dB gives x.
    """

    channels: Channels
    background: Background | None
    disturbances: Mapping[str, Disturbance]
    change_db: Mapping[str, float]

    @classmethod
    def assumed(cls, problem: Problem, background: Background | None) -> "Effective":
        """Take the problem's channels and noise as they are."""
        noise = {f"user{number}": float(level) for number, level in enumerate(problem.noise_powers_w, 1)}
        noise["radar"] = problem.radar.noise_power_w
        return cls(
            problem.channels, background, {link: Disturbance(level) for link, level in noise.items()}, {}
        )

    def posed(self, problem: Problem, phases: ComplexArray, precoder: ComplexArray) -> Problem:
        """Return the problem on these channels, with the distortion that this W would cause counted as noise."""
        received = (np.abs(self.channels.user_matrix(phases) @ precoder) ** 2).sum(axis=1)
        users = [
            self.disturbances[f"user{number}"].power_w(level) for number, level in enumerate(received, 1)
        ]
        response = math.sqrt(problem.radar.target_gain) * self.channels.required_target.echo(phases)
        if self.background is not None:
            response = response + self.background.at(phases)
        radar_noise_w = self.disturbances["radar"].power_w(energy(response @ precoder) / len(response))
        radar = replace(problem.radar, noise_power_w=radar_noise_w)
        return replace(problem, channels=self.channels, user_noise_w=np.array(users), radar=radar)


def _corrected(model: Cascade, phases: ComplexArray, found: ComplexArray) -> Cascade:
    return Cascade(model.direct + found - model.at(phases), model.reflected)


def _change_db(model: ComplexArray, found: ComplexArray, noise: float) -> float:
    """Return the loss that would be as far from the model as the channel found is, in strength or in shape.

    A common phase does not count, nor does the noise, whose variance in each entry is given.
    """
    error = energy(turned_to(found.ravel(), model.ravel()) - model.ravel()) - noise * model.size
    share = math.sqrt(max(error, 0.0) / energy(model)) if energy(model) else 1.0
    return -to_db(max(1 - share, 0.01) ** 2)


class _Pilots:
    """One stream from each antenna, and what the receivers make of it."""

    def __init__(self, air: Air, problem: Problem, disturbances: Mapping[str, Disturbance]) -> None:
        self._air, self._precoder = air, air.frame.sounding_precoder(problem.power_w)
        self._amplitude = 0.0
        self.disturbances = dict(disturbances)

    def send(self, phases: ComplexArray) -> None:
        self._amplitude = self._air.send(phases, self._precoder) * abs(self._precoder[0, 0])

    def hear(self, link: str, frames: int) -> tuple[ComplexArray, float] | None:
        """Return the link's response, and the variance of the noise in each entry."""
        frame = self._air.frame
        if (reception := self._air.receive(link, frames)) is None:
            return None
        self.disturbances[link] = reception.disturbance()
        response = reception.mean_gains(link == "radar")[:, : frame.antennas] / self._amplitude
        return response, reception.residual_power_w / (self._amplitude**2 * frame.symbols * frames)

    def at_the_bs(self, phases: ComplexArray, frames: int) -> tuple[ComplexArray, float] | None:
        self.send(phases)
        heard = self.hear("radar", frames)
        self._air.confirm()
        return heard


def _fresh_background(
    air: Air, pilots: _Pilots, problem: Problem, background: Background, frames: int
) -> Background | None:
    """Return the empty room as it is now, or None if a frame was lost.

    The chains' drift is read from what patterns change, the bounce. The leakage is stronger, but anything that
    moves in the room changes that too, and the error would then pass for an echo.
    """
    groups = element_groups(air.config)
    patterns = random_phases(air.board, air.rng, _DRIFT_PATTERNS, int(groups.max()) + 1)[:, groups]
    heard = [pilots.at_the_bs(phases, air.config.sounding.average) for phases in patterns]
    reference = pilots.at_the_bs(background.reference_phases, frames)
    found = [response for response in heard if response is not None]
    if reference is None or len(found) < len(heard):
        return None
    alpha, target = math.sqrt(problem.radar.target_gain), problem.channels.required_target
    expected = background.at(patterns) + alpha * np.array([target.echo(phases) for phases in patterns])
    responses = np.array([response for response, _ in found])
    noise = found[0][1] + background.variance
    change = chain_change(expected - background.reference, responses - reference[0], noise)
    return followed(background, change, reference[0])


def sound_effective(air: Air, problem: Problem, background: Background, phases: ComplexArray) -> Effective:
    """Send pilots under φ. A link that loses the frame keeps its modelled channel, and leaves a doubt."""
    pilots = _Pilots(air, problem, Effective.assumed(problem, background).disturbances)
    frames, changes = min(air.config.frame.average, _MOST_FRAMES), {}
    fresh = _fresh_background(air, pilots, problem, background, frames)
    pilots.send(phases)

    target = problem.channels.required_target
    if (heard := pilots.hear("radar", frames)) is not None and fresh is not None:
        gain = problem.radar.target_gain
        echo = (heard[0] - fresh.at(phases)) / math.sqrt(gain)
        changes["radar"] = _change_db(target.echo(phases), echo, (2 * heard[1] + fresh.variance) / gain)
        target = _corrected_target(target, phases, echo)

    users = []
    for link, model in zip(air.users, problem.channels.users, strict=True):
        if (heard := pilots.hear(link, frames)) is not None:
            changes[link] = _change_db(model.at(phases), *heard)
            model = _corrected(model, phases, turned_to(heard[0][0], model.at(phases)))
        users.append(model)
    air.silence()
    air.confirm()
    return Effective(Channels(tuple(users), target), fresh or background, pilots.disturbances, changes)


def _corrected_target(model: Target, phases: ComplexArray, echo: ComplexArray) -> Target:
    """The echo fixes only its factors' product, so split it as the model does: the derivatives then still fit."""
    receive, transmit = rank_one(echo)
    expected = model.transmit.at(phases)
    split = math.sqrt(energy(expected) / (energy(transmit) or 1.0)) or 1.0
    factor = split * np.exp(1j * np.angle(np.vdot(transmit, expected)))
    return Target(
        _corrected(model.transmit, phases, transmit * factor),
        _corrected(model.receive, phases, receive / factor),
        model.bearing,
    )
