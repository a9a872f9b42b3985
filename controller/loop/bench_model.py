"""The model that designs are made on and predictions come from: the channels, and what disturbs each link."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from controller.config.parts import RADAR
from controller.design.result import Performance, evaluate
from controller.design.steering import UserLinks
from controller.loop.air import random_phases
from controller.model.background import Background
from controller.model.disturbance import Disturbance
from controller.model.metrics import radar_filter, radar_snr
from controller.model.problem import Board, MaxCrb, MinSnr, Problem
from controller.model.radar_filter import RadarFilter
from controller.model.radar_noise import RadarNoise
from controller.shapes import ComplexArray
from controller.signal.frame import Frame


@dataclass(frozen=True, eq=False)
class Prediction:
    performance: Performance
    receive_filter: RadarFilter | None

    @property
    def u(self) -> ComplexArray | None:
        return None if self.receive_filter is None else self.receive_filter.u


@dataclass(frozen=True, eq=False)
class BenchModel:
    """A design problem on a real bench.

    Attributes:
        stated: The problem with the config's noise.
        seconds: The length of one measurement.
        disturbances: Each link's, as measured. A link without one has the config's white noise.
        echo_error: The sounded echo's error, as a share of its power.
    """

    stated: Problem
    frame: Frame
    seconds: float
    background: Background | None = None
    disturbances: Mapping[str, Disturbance] = field(default_factory=dict)
    echo_error: float = 0.0

    @property
    def quiet(self) -> Problem:
        """The problem with the noise that is there when nothing is on air, which no design can beat."""
        radar = self.stated.radar
        if RADAR in self.disturbances:
            radar = replace(radar, noise_power_w=self.disturbances[RADAR].noise_w)
        return replace(
            self.stated, user_noise_w=np.array([user.noise_w for user in self._users]), radar=radar
        )

    @property
    def white(self) -> bool:
        """Whether `quiet` is the whole truth, for any W."""
        return not any(
            found.distortion or found.drift or found.phase_noise is not None
            for found in self.disturbances.values()
        )

    @property
    def coloured(self) -> bool:
        """Whether the radar's noise has directions that a filter can avoid."""
        found = self.disturbances.get(RADAR)
        if found is None or self.background is None or self.stated.channels.self_interference is not None:
            return False
        return self.frame.cancellable and (found.phase_noise is not None or found.drift > 0)

    @property
    def _users(self) -> list[Disturbance]:
        return [
            self.disturbances.get(f"user{number}", Disturbance(float(level)))
            for number, level in enumerate(self.stated.noise_powers_w, 1)
        ]

    def user_links(self, phases: ComplexArray) -> UserLinks:
        return UserLinks(self.stated.channels.user_matrix(phases), self._users)

    def echo(self, phases: ComplexArray) -> ComplexArray:
        return math.sqrt(self.stated.radar.target_gain) * self.stated.channels.required_target.echo(phases)

    def radar_noise(self, phases: ComplexArray) -> RadarNoise | None:
        """Return None where the paper's formula holds as it is: in white noise, and with its own H_SI."""
        if not self.coloured or self.background is None:
            return None
        echo, disturbance, frame = self.echo(phases), self.disturbances[RADAR], self.frame
        response = echo + self.background.linear(phases)
        return RadarNoise(
            disturbance,
            response,
            echo,
            frame.typical_streams,
            frame.symbols,
            frame.oversampling,
            self.seconds,
        )

    def problem_at(self, phases: ComplexArray, precoder: ComplexArray) -> Problem:
        """Return the problem in the white noise that does as much harm as the real disturbance under this design."""
        problem, users = self.quiet, self.user_links(phases)
        levels = [
            user.at_a_user(row, precoder)
            for user, row in zip(users.disturbances, users.channels, strict=True)
        ]
        radar = problem.radar
        if problem.channels.target is not None and RADAR in self.disturbances:
            echo = self.echo(phases)
            response = echo if self.background is None else echo + self.background.linear(phases)
            noise_w = self.disturbances[RADAR].white_w(response @ precoder)
            if (noise := self.radar_noise(phases)) is not None and (snr := noise.best_filter(precoder)[1]):
                noise_w = radar.samples * float(np.linalg.norm(echo @ precoder)) ** 2 / snr
            radar = replace(radar, noise_power_w=noise_w)
        return replace(problem, user_noise_w=np.array(levels), radar=radar)

    def typical(self, board: Board) -> Problem:
        """Return the problem in the noise that a random pattern and an even W meet, for a user's own designer."""
        phases = random_phases(board, np.random.default_rng(0), self.stated.channels.elements)
        return self.problem_at(phases, self.frame.sounding_precoder(self.stated.power_w))

    def predict(
        self, phases: ComplexArray, precoder: ComplexArray, u: ComplexArray | None = None
    ) -> Prediction:
        """Return the performance under the filter u, or under the best one. Self-interference counts physically."""
        problem = self.problem_at(phases, precoder)
        problem = replace(problem, radar=replace(problem.radar, printed_si=False))
        performance, channels = evaluate(problem, precoder, phases), problem.channels
        if channels.target is None:
            return Prediction(performance, None)
        if (noise := self.radar_noise(phases)) is None:
            u = radar_filter(channels, precoder, phases, problem.radar) if u is None else u
            found, snr = (
                RadarFilter.of(u, channels.antennas),
                radar_snr(channels, precoder, phases, problem.radar, u),
            )
        elif u is None:
            found, snr = noise.best_filter(precoder)
        else:
            found = RadarFilter.of(u, channels.antennas)
            snr = noise.snr(precoder, found)
        return Prediction(replace(performance, radar_snr=snr), found)

    def with_bound(self, requirement: MinSnr | MaxCrb | None) -> "BenchModel":
        return replace(self, stated=replace(self.stated, requirement=requirement))
