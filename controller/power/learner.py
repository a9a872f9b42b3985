"""The model as a search uses it: fitted as the readings arrive, and asked what to measure next."""

from dataclasses import replace

import numpy as np

from controller.power import accounts, faint
from controller.power.belief import with_direct
from controller.power.evidence import Evidence
from controller.power.fitting import Fit, improved
from controller.power.patterns import Curiosity, aligned, strongest, weakest
from controller.power.sites import Sites
from controller.power.wavefronts import Wavefronts
from controller.shapes import AnyArray, IntArray

_FIRST_FIT = 20  # readings
_MOST_RANDOM = 44
_MOST_TESTING = 64  # until here, readings are spent on testing doubtful waves
_MOST_GUESSING = 128  # until here, rival accounts are kept
_LIKELY, _DECISIVE = 5.0, 12.0  # leads in the score
_RIVALS = 3
_FOUND = 8.0  # the certainty of a faint wave at which the full model takes over


class Learner:
    """Keeps a few rival accounts of the readings, until one leads decisively.

    Args:
        table: The states' centred reflections.
        readings: How many it may expect in all.
    """

    def __init__(self, fronts: Wavefronts, table: AnyArray, readings: int, minimise: bool) -> None:
        self._fronts, self._stated, self._minimise = fronts, table, minimise
        self._first = max(min(_FIRST_FIT, readings // 2, fronts.count + 4), 3)
        self._random = min(_MOST_RANDOM, 0.7 * readings, 2 * fronts.count + 8)
        self._readings = readings
        self._fits: list[Fit] = []
        self._evidence: Evidence | None = None
        self._next_fit = self._next_scan = self._first
        self._untested: list[Fit] = []
        self._likely = self._settled = False
        self._faint: faint.FaintWave | None = None
        self._listening = False  # whether the faint wave chooses the patterns
        self.fit: Fit | None = None
        """The leading account, with the readings since its last full fit added one by one."""

    @property
    def _table(self) -> AnyArray:
        return self._stated if self.fit is None or self.fit.table is None else self.fit.table

    def learn(self, evidence: Evidence, thoroughly: bool = False) -> None:
        """Take in all the readings so far. They may also have been corrected or withdrawn since the last call."""
        earlier, self._evidence = self._evidence, evidence
        seen = 0 if earlier is None else len(earlier)
        if earlier is not None and not (
            earlier.has_phase == evidence.has_phase
            and np.array_equal(earlier.reflections, evidence.reflections[:seen])
        ):
            # What was withdrawn may have led every account astray.
            self._fits, self._untested, self.fit = [], [], None
            self._likely = self._settled = False
            self._next_fit = self._next_scan = self._first
            self._faint = None
        self._listen(evidence)
        if len(evidence) >= self._next_fit or (thoroughly and len(evidence) >= 3):
            self._refit(evidence, thoroughly)
        elif self.fit is not None:
            self.fit = _added(self.fit, evidence.rows(np.arange(seen, len(evidence))))

    @property
    def is_sure(self) -> bool:
        """Whether the time of guessing at waves is over, so that a reading far from its prediction is news."""
        return self._settled or (self._evidence is not None and len(self._evidence) > _MOST_GUESSING)

    def predict(self, states: IntArray) -> tuple[float, float] | None:
        """Return a reading's expected amplitude and its standard deviation; None before the first fit."""
        if self.fit is None:
            return None
        field, _ = self.fit.belief.fields_and_gains(with_direct(self._table[states[None]]))
        variance = field.amplitude_variance + self.fit.noise.variance(field.power)
        return float(field.amplitude[0]), float(np.sqrt(variance[0]))

    def best(self) -> IntArray | None:
        """Return the pattern that is expected to be best; None before the first fit."""
        if self._faint is not None and (self._listening or self.fit is None or not self.fit.waves):
            return self._faint.best(-1 if self._minimise else 1)
        if self.fit is None:
            return None
        belief, table = self.fit.belief, self._table
        if not self._minimise:
            return strongest(belief.mean, table)
        starts = [aligned(belief.mean[1:], table, -belief.mean[0]), *self._lowest(3)]
        found = np.array([weakest(belief, table, start) for start in starts])
        return np.asarray(found[belief.fields(with_direct(table[found])).power.argmin()])

    def next(self, rng: np.random.Generator) -> IntArray:
        """Return the pattern to measure next."""
        evidence, fit, table = self._evidence, self.fit, self._table
        if self._faint is not None and self._listening:
            return self._faint.most_telling(rng)
        anything = rng.integers(len(table), size=self._fronts.count)
        if fit is None or evidence is None or evidence.states is None:
            return anything
        while self._untested and not self._settled:
            # Focusing as a doubtful wave says is the sharpest test of it.
            focus = strongest(self._untested.pop(0).belief.mean, table)
            likeness = abs(evidence.reflections @ self._stated[focus].conj()) / len(focus)
            if likeness.max() < 0.7:
                return focus
        if not self._likely and len(evidence) < self._random and self._faint is None:
            return anything
        mean = fit.belief.mean
        if not self._minimise:
            direction = mean[0] + table[strongest(mean, table)] @ mean[1:]
        else:
            direction = -mean[0]
            reach = (mean[0] + table[aligned(mean[1:], table, direction)] @ mean[1:]) * np.conj(direction)
            if reach.real > 0 and len(evidence) >= self._readings / 2:
                return self._near_a_null(fit, evidence.states, rng)
        curiosity = Curiosity(fit.belief, fit.noise, table, np.exp(1j * np.angle(direction)))
        return curiosity.most_telling(evidence.states[[-1, int(evidence.amplitudes.argmax())]], rng)

    def _listen(self, evidence: Evidence) -> None:
        """Follow a faint wave for as long as the readings suit that, and the full model has no sure wave."""
        count, listened = len(evidence), self._listening
        if (
            self._settled
            or count > _MOST_GUESSING
            or not faint.suits(evidence, begun=self._faint is not None)
        ):
            self._faint = None
        else:
            self._faint = self._faint or faint.FaintWave(self._fronts, self._stated)
            self._faint.learn(evidence)
        self._listening = self._faint is not None and (count < self._first or self._faint.certainty < _FOUND)
        if listened and not self._listening:
            self._next_fit = self._next_scan = max(count, self._first)

    def _lowest(self, count: int) -> IntArray:
        assert self._evidence is not None and self._evidence.states is not None
        return self._evidence.states[np.argsort(self._evidence.amplitudes)[:count]]

    def _near_a_null(self, fit: Fit, tried: IntArray, rng: np.random.Generator) -> IntArray:
        """Return a new pattern near the deepest null so far. A reading there is precise, and teaches both parts."""
        table, lowest = self._table, self._lowest(1)[0]
        for changes in range(6):
            start = lowest.copy()
            start[rng.integers(len(start), size=changes)] = rng.integers(len(table), size=changes)
            states = weakest(fit.belief, table, start, doubt=0.3)
            if not (tried == states).all(axis=1).any():
                return states
        return np.asarray(start)

    def _refit(self, evidence: Evidence, thoroughly: bool) -> None:
        count, fronts = len(evidence), self._fronts
        fits = accounts.ranked(self._fits, evidence, fronts, 4 if thoroughly else 2)
        if self._listening:
            fits = fits or [improved(accounts.scatter_alone(evidence), evidence, fronts, 4)]
        elif count >= self._next_scan or not fits:
            fits = self._with_new_accounts(fits, evidence)
            guessing = not self._settled and count <= _MOST_TESTING
            self._next_scan = count + max(count // (12 if guessing else 4), 3)
        leader, *others = _unlike_each_other(fits)
        lead = leader.score - (others[0].score if others else -np.inf)
        self._likely, self._settled = (bool(leader.waves) and lead > least for least in (_LIKELY, _DECISIVE))
        rivals = [
            fit for fit in others if fit.score > leader.score - 2 * _DECISIVE and count <= _MOST_GUESSING
        ]
        self._fits, self.fit = [leader, *rivals[:_RIVALS]], leader
        testable = self._fits[: 1 if self._likely else None] if count < _MOST_TESTING else []
        self._untested = [fit for fit in testable if fit.waves]
        self._next_fit = count + max(count // (12 if count <= _MOST_GUESSING else 7), 2)

    def _with_new_accounts(self, fits: list[Fit], evidence: Evidence) -> list[Fit]:
        """Even a settled leader is challenged, since a wave that is right on half of the surface also leads."""
        fronts, early = self._fronts, len(evidence) <= _MOST_GUESSING
        if not fits or (early and not self._settled and all(fit.waves for fit in fits)):
            fits = _ordered([*fits, improved(accounts.scatter_alone(evidence), evidence, fronts, 4)])
        starts = accounts.with_another_wave(fits[0], fronts, 3 if early and not fits[0].waves else 1)
        if len(evidence) <= 2 * _MOST_GUESSING:
            starts += accounts.with_a_wave_less(fits[0])
        if len(evidence) <= 1.5 * _MOST_TESTING:
            starts += accounts.with_one_wave(evidence, fronts, 2 if self._settled else 4)
        return _ordered(fits + accounts.ranked(starts, evidence, fronts, 4 if early else 2))


def _ordered(fits: list[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: -fit.score)


def _unlike_each_other(fits: list[Fit]) -> list[Fit]:
    kept: list[Fit] = []
    for fit in fits:
        if not any(_alike(fit, other) for other in kept):
            kept.append(fit)
    return kept


def _alike(first: Fit, second: Fit) -> bool:
    """Whether two accounts would choose much the same pattern."""
    one, other = first.belief.mean[1:], second.belief.mean[1:]
    overlap = max(abs(np.vdot(one, other)), abs(one @ other))
    return bool(overlap > 0.7 * np.linalg.norm(one) * np.linalg.norm(other))


def _added(fit: Fit, evidence: Evidence) -> Fit:
    belief = fit.belief
    for features, value in zip(fit.features(evidence), evidence.values, strict=True):
        sites = Sites.of(
            np.array([value]), belief.fields_and_gains(features[None])[0], fit.noise, anchored=False
        )
        for part in np.flatnonzero(np.isfinite(sites.variance[:, 0])):
            row = features.conj() * sites.direction[part, 0]
            belief = belief.told(row, sites.value[part, 0], sites.variance[part, 0])
    return replace(fit, belief=belief)
