"""What the radar hears of everything but the target, learnt from random patterns with the target present.

A random pattern lights the target 30 dB more weakly than it does the BS itself. The echo is also no sum over single
elements and their neighbours, and its phase turns as the target moves. So the fit leaves it out.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from controller.model.channels import Cascade, Target
from controller.position.coupling import chain_gains, coupled_bounce, neighbours
from controller.position.geometry import Survey
from controller.shapes import ComplexArray, IntArray, RealArray

_REACH = 4
_DRIFT_KNOTS = 5


@dataclass(frozen=True, eq=False)
class StillRoom:
    """The room's response, shape (M, M), under any pattern; and the channel to any place in it.

    Attributes:
        receive, transmit: Each chain's gain, shape (M,).
        static: The response if every element reflected `middle`, the mean of the states.
        bounce: What each group of elements adds, shape (groups, M, M). `leaders` has one element of each group.
        coupling: The coupling between each two elements.
        gains: Each element's bounce over that which the survey gives it, shape (N, M, M).
        error: The covariance of the entries' error under a new pattern, shape (M², M²).
        restless: The part of it that changes with time and not with the pattern, as when a person sways.
        offset: What every element reflects beyond its state's table. It is part of `static` in a bounce, but it
            adds to the echo of a target near the mirror direction.
    """

    survey: Survey
    receive: ComplexArray
    transmit: ComplexArray
    middle: complex
    leaders: IntArray
    static: ComplexArray
    bounce: ComplexArray
    coupling: sparse.csr_array
    gains: ComplexArray
    error: ComplexArray
    restless: ComplexArray
    offset: complex = 0j

    def at(self, phases: ComplexArray) -> ComplexArray:
        """Return the response under each pattern, shape (P, M, M)."""
        swing = phases - self.middle
        coupled = coupled_bounce(self.survey, self.coupling, swing, self.gains)
        return np.asarray(self.static + np.tensordot(swing[:, self.leaders], self.bounce, 1) + coupled)

    def paths(self, phases: ComplexArray, waves: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the receive and the transmit channel, each (places, M), of places with these waves."""
        lit = waves * (phases + self.offset)
        return lit @ self.survey.receive * self.receive, lit @ self.survey.transmit * self.transmit

    def target(self, sine: float, nearness: float, amplitude: float) -> Target:
        """Return the channels of a point target, by way of the surface. Its direct path is not known."""
        wave = self.survey.towards(np.array([sine]), np.array([nearness])).T * np.sqrt(amplitude)
        sides = wave * self.survey.transmit * self.transmit, wave * self.survey.receive * self.receive
        out, back = (Cascade(self.offset * side.sum(axis=0), side) for side in sides)
        return Target(out, back)

    def drifted(self, turns: RealArray, change: ComplexArray) -> Self:
        """Return the room with `change` added, and then its receive and its transmit chains turned."""
        receive, transmit = np.exp(1j * turns).reshape(2, -1)
        both = np.outer(receive, transmit)
        chains = replace(self, receive=self.receive * receive, transmit=self.transmit * transmit)
        return replace(
            chains, static=(self.static + change) * both, bounce=self.bounce * both, gains=self.gains * both
        )


def fit_still_room(
    survey: Survey, groups: IntArray, phases: ComplexArray, responses: ComplexArray
) -> StillRoom:
    """Fit responses, shape (P, M, M), to the random patterns that were sent in this order, shape (P, N)."""
    count, square = len(phases), responses.shape[1:]
    middle, leaders = complex(phases.mean()), np.unique(groups, return_index=True)[1]
    swing = phases - middle
    # The leakage drifts meanwhile, along straight lines between a few moments.
    moments = np.linspace(0, _DRIFT_KNOTS - 1, count)
    drift = np.maximum(1 - np.abs(moments[:, None] - np.arange(_DRIFT_KNOTS)), 0)
    terms = np.hstack([drift, swing[:, leaders]])
    solver = np.linalg.pinv(terms)

    def beyond_linear(values: ComplexArray) -> ComplexArray:
        flat = values.reshape(count, -1)
        return np.asarray(flat - terms @ (solver @ flat))

    receive, transmit = chain_gains(survey.bounce(swing), responses)
    kinds = neighbours(survey.surface.rows, survey.surface.columns, _REACH)
    first = (solver @ responses.reshape(count, -1)).reshape(-1, *square)[_DRIFT_KNOTS:]
    gains = _gains(survey, groups, first, np.outer(receive, transmit))
    coupled = np.array([coupled_bounce(survey, kind, swing, gains) for kind in kinds])
    shapes = np.array([beyond_linear(each).ravel() for each in coupled])
    # Shrunk a little, since some distances hardly show in patterns that are random by group.
    gram = shapes.conj() @ shapes.T
    ridge = (1e-3 * np.trace(gram).real / len(gram) + np.finfo(float).tiny) * np.eye(len(gram))
    strengths = np.linalg.solve(gram + ridge, shapes.conj() @ beyond_linear(responses).ravel())

    linear = responses - np.tensordot(strengths, coupled, 1)
    fitted = (solver @ linear.reshape(count, -1)).reshape(-1, *square)
    held_out = (
        beyond_linear(linear) / np.maximum(1 - np.einsum("pt,tp->p", terms, solver).real, 0.05)[:, None]
    )
    return StillRoom(
        survey,
        receive,
        transmit,
        middle,
        leaders,
        fitted[_DRIFT_KNOTS - 1],
        fitted[_DRIFT_KNOTS:],
        sparse.csr_array(sum(strength * kind for strength, kind in zip(strengths, kinds, strict=True))),
        gains,
        held_out.T @ held_out.conj() / count,
        _restless(held_out),
    )


def _gains(survey: Survey, groups: IntArray, bounce: ComplexArray, chains: ComplexArray) -> ComplexArray:
    """Return each group's fitted bounce over the survey's, by element. Walls and scatter make them differ."""
    surveyed = np.zeros_like(bounce)
    np.add.at(surveyed, groups, survey.receive[:, :, None] * survey.transmit[:, None])
    doubt = 0.05 * np.bincount(groups)[:, None, None] ** 2
    return np.asarray(((bounce * surveyed.conj() + doubt * chains) / (np.abs(surveyed) ** 2 + doubt))[groups])


def _restless(errors: ComplexArray) -> ComplexArray:
    """Return the covariance of what one capture's error shares with the next, where that is beyond chance."""
    shared = errors[1:].T @ errors[:-1].conj() / len(errors)
    levels, directions = np.linalg.eigh((shared + shared.conj().T) / 2)
    whole = (np.abs(errors @ directions.conj()) ** 2).mean(axis=0)
    kept = np.where(levels > 3 * whole / np.sqrt(len(errors)), levels, 0.0)
    return np.asarray(directions * kept @ directions.conj().T)
