"""Fitting the empty room, and following it as the leakage and the RF chains drift."""

import math
from dataclasses import dataclass

import numpy as np

from controller.model.background import Background
from controller.model.disturbance import as_real, mode_slopes
from controller.shapes import ComplexArray, RealArray
from controller.signal.cascade_fit import energy, regressors

_TINY = float(np.finfo(float).tiny)


def fit_background(
    phases: ComplexArray, differences: ComplexArray, reference_phases: ComplexArray, reference: ComplexArray
) -> Background:
    """Fit the BS-RIS-BS bounce to each pattern's response less the reference's, shape (P, M, M)."""
    design = regressors(phases)
    gram = design.conj().T @ design
    gram += 1e-10 * np.trace(gram).real / len(gram) * np.eye(len(gram))
    terms = np.linalg.solve(gram, design.conj().T @ differences.reshape(len(phases), -1))
    terms = terms.reshape(-1, *reference.shape)
    return Background(reference + terms[0], terms[1:], reference_phases, reference)


def _gains(overlap: ComplexArray, power: RealArray, noise: float) -> ComplexArray:
    """Return overlap / power, drawn towards 1 where the power does not stand well above the noise."""
    prior = 100 * noise + _TINY
    return np.asarray((overlap + prior) / (power + prior))


def gain_between(before: ComplexArray, after: ComplexArray, noise: float) -> complex:
    """Return g such that after ≈ g · before, where an entry of `after` has noise of this variance."""
    return complex(_gains(np.asarray(np.vdot(before, after)), np.asarray(energy(before)), noise))


def chain_change(before: ComplexArray, after: ComplexArray, noise: float) -> ComplexArray:
    """Return r tᵀ, shape (M, M), such that after ≈ diag(r) before diag(t) for stacks of responses.

    Args:
        noise: The variance of an entry of `after` that `before` cannot explain.
    """
    overlap, power = (before.conj() * after).sum(axis=0), (np.abs(before) ** 2).sum(axis=0)
    # After a power cycle the phases can be anywhere, so start from the strongest receive chain's view.
    transmit = _gains(overlap, power, noise)[power.sum(axis=1).argmax()]
    for _ in range(10):
        receive = _gains(overlap @ transmit.conj(), power @ np.abs(transmit) ** 2, noise)
        transmit = _gains(receive.conj() @ overlap, np.abs(receive) ** 2 @ power, noise)
    return np.outer(receive, transmit)


@dataclass(frozen=True, eq=False)
class References:
    """The responses under the reference pattern, in the order in which a pass heard them.

    Attributes:
        times: When each was heard, counted in patterns.
        noise: The variance that white noise gives an entry.
    """

    times: RealArray
    responses: ComplexArray
    noise: float

    def _turns(self) -> ComplexArray:
        """Return how each chain's phase had turned by each reference, since the last."""
        last = self.responses[-1:]
        changes = np.array([chain_change(last, response[None], self.noise) for response in self.responses])
        return np.asarray(np.exp(1j * np.angle(changes)))

    def taken_off(self, times: RealArray, responses: ComplexArray) -> ComplexArray:
        """Return the responses less the reference of their moment, with the chains as at the pass's end."""

        def between(values: ComplexArray) -> ComplexArray:
            entries = [np.interp(times, self.times, entry) for entry in values.reshape(len(values), -1).T]
            return np.array(entries).T.reshape(responses.shape)

        turns = self._turns()
        return np.asarray(
            responses * np.exp(-1j * np.angle(between(turns))) - between(self.responses / turns)
        )

    @property
    def variance(self) -> float:
        """Of an entry of a response less the reference, from how well each reference's neighbours foretell it."""
        if len(self.responses) < 3:
            return 2 * self.noise
        return max(float(np.mean(np.abs(np.diff(self.responses, 2, axis=0)) ** 2)) / 4, self.noise)

    def _slopes(self) -> RealArray:
        """Return what a turn of each chain does to the last response."""
        return as_real(mode_slopes(np.eye(2 * self.responses.shape[1]), self.responses[-1]))

    @property
    def stirred(self) -> bool:
        """Whether the room itself changes from one reference to the next, in ways that no chain's phase gives."""
        if len(self.responses) < 4:
            return False
        steps, slopes = as_real(np.diff(self.responses, axis=0)), self._slopes()
        others = steps - steps @ np.linalg.pinv(slopes, 1e-6) @ slopes
        size, whole = (float(np.median((part**2).mean(axis=1))) for part in (others, steps))
        return size > max(4 * self.noise, 0.4 * whole)

    @property
    def walk(self) -> float:
        """The variance, in rad², of the step of one chain's phase from one reference to the next.

        Noise in a reference enters two neighbouring steps with opposite signs, which tells it from a walk.
        """
        if len(self.responses) < 4:
            return 0.0
        antennas = self.responses.shape[1]
        slopes = self._slopes()
        steps = as_real(np.diff(self.responses, axis=0)) @ slopes.T
        own, shared = (steps**2).sum(axis=1), (steps[1:] * steps[:-1]).sum(axis=1)
        found = float(own.mean() + 2 * shared.mean())
        if found < 2 * float(own.mean()) / math.sqrt(len(steps) * antennas):
            return 0.0
        return found / (float(((slopes @ slopes.T) ** 2).sum()) + _TINY)


@dataclass(frozen=True, eq=False)
class RoomCheck:
    """How the bench differs from its sounding.

    Attributes:
        change: The chains' gains against those of the sounding, r tᵀ.
        echo_gain: The echo against that of the sounding, besides; and the standard error of that.
        misfit: What those two leave unexplained under each pattern, shape (C, M, M).
    """

    change: ComplexArray
    echo_gain: complex
    echo_error: float
    misfit: ComplexArray


def check_room(bounces: ComplexArray, echoes: ComplexArray, heard: ComplexArray, noise: float) -> RoomCheck:
    """Explain what a few patterns change at the BS now, by their bounce and their echo as they were sounded.

    The chains' drift is read from the bounce. The leakage is stronger, but anything that moves in the room
    changes that too, and the error would then pass for an echo.
    """
    change, gain, error = np.ones_like(heard[0]), 1 + 0j, math.inf
    for _ in range(4):
        change = chain_change(bounces, heard - gain * change * echoes, noise)
        bounce, echo = change * bounces, change * echoes
        # The bounce's own gain is fitted along with the echo's, as with few antennas the two look alike.
        share = np.vdot(bounce, echo) / (energy(bounce) + 100 * noise + _TINY)
        apart = echo - share * bounce
        gain = complex(np.vdot(apart, heard - bounce) / (np.vdot(apart, echo).real + _TINY))
        misfit = heard - bounce - gain * echo
        left = max(energy(misfit) / max(misfit.size / 4, 1), noise)
        error = math.sqrt(left / (energy(apart) + _TINY))
        gain = 1 + (gain - 1) / (1 + error**2)
    return RoomCheck(change, gain, error, heard - change * (bounces + gain * echoes))
