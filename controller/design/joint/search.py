"""One problem's arrays, and the steps that the continuous and the discrete design share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.design.joint.ascent import Effort, climb
from controller.design.joint.loading import load_kernels
from controller.design.joint.objective import Terms
from controller.design.joint.scene import MAX_ROUNDS, NO_SENSING, allocate, scaled_scene
from controller.design.result import Design, checked_design
from controller.errors import InfeasibleError
from controller.model.metrics import user_sinr
from controller.model.problem import Problem
from controller.model.scenario import complex_normal
from controller.shapes import AnyArray, ComplexArray, IntArray, RealArray

COLD = Terms(weight=1.0, price=0.0, stiffness=1.0)
# A stiff penalty holds a start near its bound while the multiplier is still unknown.
WARM = Terms(weight=1.0, price=0.0, stiffness=10.0)
# A price that starts too high keeps a climb from leaving a narrow feasible region.
_GUARDED = Terms(weight=1.0, price=30.0, stiffness=30.0)
SENSING_ONLY = Terms(weight=0.0, price=1.0, stiffness=0.0)

ROUGH = Effort(rounds=MAX_ROUNDS, steps=25, tolerance=1e-3)
FINE = Effort(rounds=MAX_ROUNDS, steps=50, tolerance=1e-5)


@dataclass(frozen=True, eq=False)
class Trial:
    """Where one climb ended.

    Attributes:
        beams: The J columns of W in use, at unit power.
        rate: In bit/s/Hz.
        margin: The log of the factor by which sensing beats its requirement.
        terms: What another climb from here should start with.
        history: The rate after each round.
    """

    phases: ComplexArray
    beams: ComplexArray
    rate: float
    margin: float
    terms: Terms
    history: tuple[float, ...]
    states: IntArray | None = None

    @property
    def feasible(self) -> bool:
        return self.margin >= 0

    @property
    def rank(self) -> tuple[bool, float]:
        """Orders trials: the feasible ones by rate, above the others by margin."""
        return (True, self.rate) if self.feasible else (False, self.margin)


def best_of(trials: Iterable[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.rank)


class JointSearch:
    """Climbs on one problem. It owns its arrays, so searches may run in separate threads."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.users = len(problem.channels.users)
        self.scene = scaled_scene(problem)
        self.work, self.memory = allocate(self.scene, self.users)
        load_kernels()

    @property
    def constrained(self) -> bool:
        return self.scene.sensing != NO_SENSING

    def climb(
        self, phases: ComplexArray, beams: ComplexArray, terms: Terms, moving: bool, effort: Effort = ROUGH
    ) -> Trial:
        """Return the local optimum near these beams and φ; unless `moving`, for this very φ."""
        signals = self.work.signals
        signals.phases[:], signals.precoder[:] = phases, beams
        score, terms, rounds = climb(self.scene, self.work, self.memory, terms, moving, effort)
        if not math.isfinite(score.rate + score.margin):
            return Trial(phases, beams / np.linalg.norm(beams), 0.0, -math.inf, COLD, ())
        history = (*(self.memory.rates[: rounds - 1] / math.log(2)).tolist(), score.rate / math.log(2))
        return Trial(
            signals.phases.copy(), signals.precoder.copy(), history[-1], score.margin, terms, history
        )

    def random_phases(self) -> ComplexArray:
        return np.asarray(np.exp(2j * np.pi * self.rng.random(self.problem.channels.elements)))

    def random_beams(self) -> ComplexArray:
        shape = self.work.signals.precoder.shape
        return complex_normal(self.rng, *shape) / math.sqrt(shape[0] * shape[1])

    def _user_matrix(self, phases: ComplexArray) -> ComplexArray:
        width = 2 * self.work.signals.users.size
        direct, reflected = self.scene.direct[:width], self.scene.reflected[:, :width]
        rows = direct.view(np.complex128) + phases @ reflected.view(np.complex128)
        return np.asarray(rows.reshape(self.users, -1))

    def user_rates(self, trial: Trial) -> RealArray:
        return np.log2(1 + user_sinr(self._user_matrix(trial.phases), trial.beams, 1.0))

    def rates_alone(self, fixed: ComplexArray | None) -> RealArray:
        """Return a bound on each user's rate, were it the only one."""
        if fixed is not None:
            return np.asarray(np.log2(1 + np.linalg.norm(self._user_matrix(fixed), axis=1) ** 2))
        width = 2 * self.work.signals.users.size
        in_phase = np.zeros(self.users)
        for paths in (self.scene.direct[None], self.scene.reflected):
            rows = paths[:, :width].reshape(len(paths), self.users, -1)
            in_phase += np.sqrt(np.einsum("nkm,nkm->nk", rows, rows)).sum(axis=0)
        return np.asarray(np.log2(1 + in_phase**2))

    def zero_forcing(self, phases: ComplexArray, served: AnyArray | None = None) -> ComplexArray:
        """Return regularised zero-forcing beams for all users, or for those that the mask `served` marks.

        The other beams are small and random, and spare those users. At exactly zero they would be stationary,
        and never be switched on.
        """
        users, count = self._user_matrix(phases), self.users
        if served is not None:
            users[~served] = 0
        gram = users @ users.conj().T
        gram.flat[:: count + 1] += count + 1e-14 * gram.trace()
        directions = np.linalg.solve(gram, users).conj().T
        beams: ComplexArray = 1e-4 * self.random_beams()
        beams[:, count:] *= 2e3
        beams -= directions @ (users @ beams)
        norms = np.linalg.norm(directions, axis=0)
        directions /= np.where(norms > 0, norms * math.sqrt(np.count_nonzero(norms)), 1.0)
        # Among users that cannot be told apart, equal powers are a saddle point.
        beams[:, :count] += directions * self.rng.uniform(0.8, 1.2, count)
        return beams

    def beams_from(self, precoder: ComplexArray, phases: ComplexArray) -> ComplexArray:
        """Return the beams nearest to a whole W: its radar columns give way to their principal directions."""
        beams: ComplexArray = 1e-3 * self.zero_forcing(phases)
        count, spare = self.users, beams.shape[1] - self.users
        precoder = precoder / (np.linalg.norm(precoder) or 1.0)
        beams[:, :count] += precoder[:, :count]
        if spare:
            directions, sizes, _ = np.linalg.svd(precoder[:, count:])
            beams[:, count:] += directions[:, :spare] * sizes[:spare]
        return beams

    def from_anchor(self, anchor: Trial, moving: bool) -> Trial:
        """Return a design that spends on the users whatever margin `anchor` has.

        Sensing depends on WWᴴ alone. So W is first turned, at no cost to it, until each user in a random order
        hears nothing of the later ones' beams.
        """
        order = self.rng.permutation(self.users)
        turn, _ = np.linalg.qr((self._user_matrix(anchor.phases)[order] @ anchor.beams).conj().T, "complete")
        beams = anchor.beams @ turn
        beams[:, order] = beams[:, : self.users].copy()
        beams += 1e-3 * min(anchor.margin, 1.0) * self.zero_forcing(anchor.phases)
        return self.climb(anchor.phases, beams, _GUARDED, moving)

    def design(self, trial: Trial, stop_reason: str) -> Design:
        """Return the trial as a design that the model itself has checked.

        Raises:
            InfeasibleError: If it misses the requirement.
        """
        antennas, count = trial.beams.shape
        precoder = np.zeros((antennas, self.users + antennas), dtype=np.complex128)
        precoder[:, :count] = trial.beams * math.sqrt(self.problem.power_w)
        return checked_design(self.problem, precoder, trial.phases, trial.history, stop_reason)

    def finish(self, trial: Trial, moving: bool, stop_reason: str) -> Design:
        """Return the design of the best trial, converged further.

        Raises:
            InfeasibleError: If it misses the requirement.
        """
        if not trial.feasible:
            return self.design(trial, stop_reason)
        terms = trial.terms._replace(stiffness=max(trial.terms.stiffness, 10.0))
        finer = self.climb(trial.phases, trial.beams, terms if terms.weight else _GUARDED, moving, FINE)
        if finer.rank > trial.rank:
            history = trial.history + finer.history
            trial = Trial(finer.phases, finer.beams, finer.rate, finer.margin, finer.terms, history)
        try:
            return self.design(trial, stop_reason)
        except InfeasibleError:
            # A nearly singular Fisher matrix rounds differently in the model, so aim further inside.
            self.scene = self.scene._replace(offset=self.scene.offset - 1e-3)
            return self.design(self.climb(trial.phases, trial.beams, trial.terms, moving), stop_reason)
