"""Designing for a target whose channel comes from its place, and choosing how much echo to ask for."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from controller.config import assembly
from controller.config.schema import Config
from controller.design.result import Design, evaluate
from controller.design.solve import refit, solve
from controller.design.steering import steered
from controller.errors import InfeasibleError
from controller.loop.bench_model import BenchModel
from controller.model.problem import Board, MinSnr, Problem
from controller.model.units import from_db, to_db
from controller.position.geometry import Survey
from controller.position.patterns import aimed
from controller.position.tracking import TrackedPlace
from controller.shapes import ComplexArray

# In dB under the best SNR that the target's place allows. The last costs the users dearly; with less than the
# first the beam is too weak to follow; and the middle one is asked for where the bound cannot be reached at all.
_WEAKEST_DB, _UNREACHABLE_DB, _STRONGEST_DB = 8.0, 5.0, 1.0
# The margin covers this many standard deviations of the recent shortfalls. It starts from these guesses.
_DEVIATIONS, _FIRST_SHORTFALLS_DB, _MOST_MARGIN_DB = 2.3, (-0.8, 1.4, -0.8, 1.4), 5.0
# The best SNR is itself uncertain, so the bound is given up only when it lies this far above it.
_HOPELESS_DB = 2.0
# A rare turn of the target, or an echo that is stronger than asked for, is no reason for a wider margin.
_MOST_SHORTFALL_DB, _MOST_SURPLUS_DB = 3.5, 1.0
_POOR = 0.92
_TURNS = np.pi * np.arange(4) / 4


def best_snr_db(problem: Problem, phases: ComplexArray) -> float:
    """Return the radar's SNR under the best of these patterns, if all the power went to the target."""
    target, radar = problem.channels.required_target, problem.radar
    back, out = ((np.abs(side.at(phases)) ** 2).sum(axis=-1) for side in (target.receive, target.transmit))
    echo_w = radar.target_gain * problem.power_w * float(np.max(back * out))
    return to_db(radar.samples * echo_w / radar.noise_power_w)


class Aiming:
    """Each design goes on from the last.

    Attributes:
        bound_db: The config's sensing bound, if it has one.
        asked_db: The radar SNR that the last design was asked for.
        reach_db: The best SNR that the target's place allowed then.
    """

    def __init__(self, config: Config, board: Board, survey: Survey) -> None:
        self._board, self._survey, self._least_margin_db = board, survey, config.design.margin_db
        self._options = replace(
            assembly.solver_options(config), method="joint", scheme="proposed", starts=None
        )
        self.bound_db = config.design.min_snr_db if config.design.sensing == "snr" else None
        self._shortfalls_db = deque(_FIRST_SHORTFALLS_DB, maxlen=30)
        self._last: Design | None = None
        self.asked_db = self.reach_db = -math.inf

    @property
    def margin_db(self) -> float:
        """How far inside the bound to aim, so that the echo's ups and downs seldom take it outside."""
        needed = float(np.mean(self._shortfalls_db) + _DEVIATIONS * np.std(self._shortfalls_db))
        return max(self._least_margin_db, min(needed, _MOST_MARGIN_DB))

    def learn(self, measured_db: float) -> None:
        self._shortfalls_db.append(
            min(max(self.asked_db - measured_db, -_MOST_SURPLUS_DB), _MOST_SHORTFALL_DB)
        )

    def design(self, problem: Problem, place: TrackedPlace | None) -> Design:
        """Return W, u and φ. With no place, the problem has no target and the design is for the users alone."""
        if place is None:
            return solve(problem, self._options, self._board)
        focused = aimed(self._survey, self._board, np.full(4, place.sine), np.full(4, place.nearness), _TURNS)
        self.reach_db = best_snr_db(problem, focused)
        self.asked_db = self._level_db()
        try:
            self._last = solve(_asking(problem, self.asked_db), self._options, self._board, self._last)
        except InfeasibleError as error:
            self.asked_db = min(to_db(error.best or 0.0), self.asked_db) - 2 * _STRONGEST_DB
            self._last = solve(_asking(problem, self.asked_db), self._options, self._board)
        return self._last

    def falls_short(self, problem: Problem, phases: ComplexArray) -> bool:
        """Return whether φ was meant to meet the bound, and no sensible W can now make it do so."""
        bound_db = self.bound_db
        return (
            bound_db is not None and best_snr_db(problem, phases) - _STRONGEST_DB < bound_db <= self.asked_db
        )

    def refit(
        self, model: BenchModel, design: Design, precoder: ComplexArray, cost: float
    ) -> ComplexArray | None:
        """Return a better W for the channels as they were just heard under the design's φ; None if `precoder` will do.

        Args:
            cost: The share of the rate that sending another W would cost.
        """
        phases, needed, short = design.phases, None, False
        problem, users = model.problem_at(phases, precoder), model.user_links(phases)
        if problem.channels.target is not None:
            now_db = to_db(evaluate(problem, precoder, phases).radar_snr or 0.0)
            # W alone buys SNR dearly, so it may use up half of the margin.
            least_db = min(self.asked_db - self.margin_db / 2, best_snr_db(problem, phases) - _STRONGEST_DB)
            needed, short = from_db(max(min(self.asked_db, now_db - 0.01), least_db)), now_db < least_db
        try:
            bound = None if needed is None else MinSnr(needed)
            better = refit(replace(problem, requirement=bound), phases, self._options, precoder).precoder
        except InfeasibleError:
            return None
        # Steering W by the true noise is slow, so it is kept for when taking the noise as white has cost much.
        poor = users.log_rate(better)[0] < _POOR * math.log(2) * design.sum_rate
        if poor and needed and len(precoder) > 1 and (noise := model.radar_noise(phases)) is not None:
            better = steered(users, noise, needed, better, problem.power_w)
        return (
            better if short or users.log_rate(better)[0] * (1 - cost) > users.log_rate(precoder)[0] else None
        )

    def _level_db(self) -> float:
        if self.bound_db is not None and self.bound_db > self.reach_db + _HOPELESS_DB:
            return self.reach_db - _UNREACHABLE_DB
        wanted_db = -math.inf if self.bound_db is None else self.bound_db + self.margin_db
        return min(max(wanted_db, self.reach_db - _WEAKEST_DB), self.reach_db - _STRONGEST_DB)


def _asking(problem: Problem, snr_db: float) -> Problem:
    return replace(problem, requirement=MinSnr(from_db(snr_db)))
