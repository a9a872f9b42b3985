"""Sounding the K + 1 effective channels once more, under the very pattern that is about to be used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.loop.air import Air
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


@dataclass(frozen=True, eq=False)
class Effective:
    """The channels, corrected so that they are right at one φ.

    Attributes:
        change_db: For each link, the gain or loss of a beam aimed by the uncorrected channel.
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
        response = math.sqrt(problem.radar.target_gain) * self.channels.target.echo(phases)
        if self.background is not None:
            response = response + self.background.at(phases)
        radar_noise_w = self.disturbances["radar"].power_w(energy(response @ precoder) / len(response))
        radar = replace(problem.radar, noise_power_w=radar_noise_w)
        return replace(problem, channels=self.channels, user_noise_w=np.array(users), radar=radar)


def _corrected(model: Cascade, phases: ComplexArray, found: ComplexArray) -> Cascade:
    return Cascade(model.direct + found - model.at(phases), model.reflected)


def _change_db(model: ComplexArray, found: ComplexArray) -> float:
    return abs(to_db(max(abs(np.vdot(model, found)) / (energy(model) or math.inf), 1e-5) ** 2))


def sound_effective(air: Air, problem: Problem, background: Background, phases: ComplexArray) -> Effective:
    """Send pilots under φ. A link that loses the frame keeps its modelled channel, and leaves a doubt."""
    assumed, antennas = Effective.assumed(problem, background), air.frame.antennas
    disturbances, changes = dict(assumed.disturbances), {}
    frames = min(air.config.frame.average, _MOST_FRAMES)
    pilots = air.frame.sounding_precoder(problem.power_w)

    def hear(link: str, scale: float) -> ComplexArray | None:
        if (reception := air.receive(link, frames)) is None:
            return None
        disturbances[link] = reception.disturbance()
        return np.asarray(reception.mean_gains(link == "radar")[:, :antennas] / (scale * pilots[0, 0]))

    reference = hear("radar", air.send(background.reference_phases, pilots))
    air.confirm()
    scale = air.send(phases, pilots)
    response = hear("radar", scale)

    users = []
    for link, model in zip(air.users, problem.channels.users, strict=True):
        if (row := hear(link, scale)) is not None:
            changes[link] = _change_db(model.at(phases), row[0])
            model = _corrected(model, phases, turned_to(row[0], model.at(phases)))
        users.append(model)
    air.silence()
    air.confirm()

    target = problem.channels.target
    if reference is not None and response is not None:
        noise = disturbances["radar"].noise_w * antennas / (problem.power_w * air.frame.symbols * frames)
        change = chain_change(background.reference[None], reference[None], noise)
        background = followed(background, change, reference)
        echo = (response - background.at(phases)) / math.sqrt(problem.radar.target_gain)
        changes["radar"] = _change_db(target.echo(phases), echo)
        target = _corrected_target(target, phases, echo)
    return Effective(Channels(tuple(users), target), background, disturbances, changes)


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
