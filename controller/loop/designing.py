"""Choosing W, u and φ for a bench whose noise depends on the design.

A `Designer` takes white noise. So it is given the white noise that does as much harm, and W is then fitted to
the real disturbance. Every result is judged by the whole model.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controller.config import assembly
from controller.config.schema import Config
from controller.design.designer import Designer
from controller.design.quantize import nearest_states
from controller.design.result import Design, checked_design, evaluate
from controller.design.solve import refit
from controller.design.steering import steered
from controller.errors import InfeasibleError
from controller.loop.air import random_phases
from controller.loop.bench_model import BenchModel
from controller.loop.noise_budget import noise_budget
from controller.model.problem import Board, MaxCrb, MinSnr, Problem
from controller.model.units import from_db, to_db

_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 6
_STEP_DB = 1.0
_RESERVE = 0.75  # of the echo's rms error
_REFITS = 8
_SLACK_DB, _NOT_BINDING_DB = 0.4, 1.5
_WORTH_A_RECORD = 0.98
_MOST_RECORDS_TRIED = 3


@dataclass(frozen=True, eq=False)
class Designing:
    """One setting's designer, on its board."""

    config: Config
    designer: Designer
    board: Board

    def design(self, model: BenchModel) -> Design:
        """Return a design whose performance is the model's.

        Raises:
            InfeasibleError: With what limits the radar, if a solver finds no design that meets the bound.
        """
        model = self._as_the_scheme_sees(model)
        if self.designer.given:
            found = self.designer.design(model.typical(self.board), self.board)
            return found if model.white else self.refit(model, found)
        try:
            found = self.designer.design(model.quiet, self.board) if model.white else self._in_rounds(model)
        except InfeasibleError as error:
            raise self._explained(model, error) from None
        return self._recorded_if_as_good(model, found)

    def refit(self, model: BenchModel, design: Design) -> Design:
        """Return W and u for the same φ on a better model. Where the margin no longer fits, this is what it was for."""
        model, settings = self._as_the_scheme_sees(model), self.config.design
        bare = (
            model if model.stated.requirement is None else model.with_bound(assembly.requirement(self.config))
        )
        if settings.refit or not self.designer.given:
            for attempt in (model, bare)[: 2 if settings.margin_db else 1]:
                try:
                    return self._fitted(attempt, design)
                except InfeasibleError as error:
                    failure = error
            if not self.designer.given:
                raise self._explained(bare, failure)
        predicted = model.predict(
            design.phases, design.precoder, design.receive_filter if design.filter_given else None
        )
        bound = bare.stated.requirement
        missed = not predicted.performance.meets(bound and bound.tightened(-0.01))
        return replace(
            design, performance=predicted.performance, receive_filter=predicted.u, misses_bound=missed
        )

    def _as_the_scheme_sees(self, model: BenchModel) -> BenchModel:
        return model.with_bound(None) if self.config.design.scheme == "comm_only" else model

    def _in_rounds(self, model: BenchModel) -> Design:
        """Design in more and more white noise, which leans φ towards the radar, and keep the best.

        What the real noise costs depends on W, so no single level is right. A pattern that leans too little
        meets the bound only by a W that gives up a user. So would one that leans just enough, if the echo turns
        out weaker than it was sounded; the patterns are therefore compared under a bound with that in reserve.
        """
        bound = model.stated.requirement
        reserve_db = _RESERVE * to_db((1 + math.sqrt(min(model.echo_error, 0.1))) ** 2)
        wary = model.with_bound(bound and bound.tightened(reserve_db))
        problem, designs = wary.typical(self.board), []
        for number in range(1, _MOST_ROUNDS + 1):
            found, at_its_limit = self._closest(problem)
            with suppress(InfeasibleError):
                designs.append(self._fitted(wary, found))
            met = wary.problem_at(found.phases, found.precoder)
            short_db = to_db(met.radar.noise_power_w / problem.radar.noise_power_w)
            binds = problem.requirement is not None and not (
                designs and designs[-1].performance.meets(problem.requirement.tightened(_NOT_BINDING_DB))
            )
            if at_its_limit or not problem.channels.users:
                break
            if binds and model.coloured:
                if number >= _FEWEST_ROUNDS and designs and designs[-1] is not max(designs, key=_merit):
                    break
                short_db = _STEP_DB
            elif number > 1 and (not binds or (designs and abs(short_db) < _SLACK_DB)):
                break  # The second round had the users' distortion too, so its stages compare with the result.
            noise_w = problem.radar.noise_power_w * from_db(short_db)
            problem = replace(met, radar=replace(met.radar, noise_power_w=noise_w))
        best = max(designs, key=_merit, default=found)
        first = bool(designs) and best is designs[0]
        return self._fitted(model, replace(best, stages=designs[:2][-1].stages) if first else best)

    def _closest(self, problem: Problem) -> tuple[Design, bool]:
        """Return the design, or one near the best sensing if the bound is out of reach, and whether it is.

        The white noise is only a guess, so that pattern may still do.
        """
        try:
            return self.designer.design(problem, self.board), False
        except InfeasibleError as error:
            if not error.best or not math.isfinite(error.best):
                raise
            best = MinSnr(error.best) if isinstance(problem.requirement, MinSnr) else MaxCrb(error.best)
        return self.designer.design(
            replace(problem, requirement=best.tightened(-_SLACK_DB)), self.board
        ), True

    def _fitted(self, model: BenchModel, design: Design) -> Design:
        """Return the design with the best W and u for its φ, or raise InfeasibleError."""
        phases, precoder, bound = design.phases, design.precoder, model.stated.requirement
        if self._can_steer(model):
            least, power_w = bound.ratio if isinstance(bound, MinSnr) else None, model.stated.power_w
            precoder = steered(model.user_links(phases), model.radar_noise(phases), least, precoder, power_w)
        else:
            for step in range(_REFITS):
                problem = replace(
                    model.problem_at(phases, precoder), requirement=bound and bound.tightened(0.01 * step)
                )
                precoder = refit(problem, phases, assembly.solver_options(self.config), precoder).precoder
                if evaluate(model.problem_at(phases, precoder), precoder, phases).meets(bound):
                    break
        checked = checked_design(model.problem_at(phases, precoder), precoder, phases)
        return replace(
            design,
            precoder=precoder,
            receive_filter=model.predict(phases, precoder).u,
            performance=checked.performance,
            filter_given=False,
            misses_bound=False,
        )

    def _can_steer(self, model: BenchModel) -> bool:
        """Steering is a polish, so it leaves the paper's own method alone; and it knows only the SNR bound."""
        problem = model.stated
        polishes = assembly.solver_options(self.config).uses_joint and not isinstance(
            problem.requirement, MaxCrb
        )
        needs_the_radar = problem.requirement is not None or not problem.channels.users
        modelled = model.coloured if needs_the_radar else not model.white
        return polishes and modelled and model.frame.cancellable and model.frame.antennas > 1

    def _recorded_if_as_good(self, model: BenchModel, design: Design) -> Design:
        """Prefer a pattern under which the empty room was recorded, as its echo can be measured far better."""
        background = model.background
        if background is None or background.recorded is None or background.has_recorded(design.phases):
            return design
        if self.config.design.scheme in ("bf_only", "separate"):  # these have a rule of their own for φ
            return design
        recorded = background.recorded
        patterns = recorded.patterns[recorded.sounded :][:, recorded.groups]
        for phases in patterns[
            np.linalg.norm(patterns - design.phases, axis=1).argsort()[:_MOST_RECORDS_TRIED]
        ]:
            states = None if self.board.states is None else nearest_states(phases, self.board.states)
            with suppress(InfeasibleError):
                other = self._fitted(model, replace(design, phases=phases, states=states))
                if _merit(other) >= _WORTH_A_RECORD * _merit(design):
                    return other
        return design

    def _explained(self, model: BenchModel, error: InfeasibleError) -> InfeasibleError:
        """Return the error with what limits the radar, and what would help, in place of a general remedy."""
        channels = model.stated.channels
        if not error.best or not math.isfinite(error.best):
            return error
        precoder, phases = error.closest or (None, np.zeros(0, complex))
        if precoder is None or len(phases) != channels.elements:
            precoder = model.frame.sounding_precoder(model.stated.power_w)
            phases = random_phases(self.board, np.random.default_rng(0), channels.elements)
        if (budget := noise_budget(model, phases, precoder)) is None:
            return error
        floor = f"The radar's noise is {to_db(budget.floor):.1f} dB over thermal noise alone."
        return InfeasibleError(error.cause, f"{floor} {budget.advice} Or else loosen the bound.", error.best)


def _merit(design: Design) -> float:
    performance = design.performance
    return design.sum_rate if performance.sinr.size else performance.radar_snr or 0.0
