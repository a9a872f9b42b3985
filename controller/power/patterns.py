"""Choosing patterns from a belief: the strongest, the weakest, and the one whose reading would teach most."""

import numpy as np

from controller.power.belief import Belief, Fields, with_direct
from controller.power.sites import Noise
from controller.shapes import AnyArray, ComplexArray, IntArray, RealArray

_DIRECTIONS = 96
_ASCENT_STEPS = 8
_MANY_READINGS = 300  # after which a step costs much, and adds little


def aligned(gains: ComplexArray, table: AnyArray, direction: complex) -> IntArray:
    """Return the states that push the field furthest in a direction."""
    return np.asarray(((gains * np.conj(direction))[:, None] * table).real.argmax(axis=1))


def strongest(mean: ComplexArray, table: AnyArray) -> IntArray:
    """Return the states that maximise |d + Σ c_g γ(s_g)|. They are `aligned` with their own field."""
    candidates = np.array(
        [aligned(mean[1:], table, turn) for turn in np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)]
    )
    fields = mean[0] + table[candidates] @ mean[1:]
    return aligned(mean[1:], table, fields[abs(fields).argmax()])


def weakest(belief: Belief, table: AnyArray, start: IntArray, doubt: float = 1.0) -> IntArray:
    """Change one or two groups at a time, for as long as |E z|² + `doubt` × the variance of z falls."""
    states, groups, own = start.copy(), np.arange(len(start)), belief.entries().total[1:, None]
    for _ in range(4 * len(start)):
        features = with_direct(table[states])
        field, change = features @ belief.mean, table - table[states][:, None]
        # Half the gradient of the field's variance, from the covariances of its two parts.
        real, imaginary = belief.times(np.array([features.conj(), 1j * features.conj()]))
        slope = (real - 1j * imaginary)[1:, None]
        cost = doubt * (2 * (change * slope).real + abs(change) ** 2 * own).ravel()
        moves = (change * belief.mean[1:, None]).ravel()
        single = abs(field + moves) ** 2 + cost - abs(field) ** 2
        chosen = [int(single.argmin())]
        if single.min() > -1e-12:
            few = np.argsort(np.where(moves == 0, np.inf, cost))[:256]
            both = abs(field + moves[few, None] + moves[few]) ** 2 + cost[few, None] + cost[few]
            both[few[:, None] // len(table) == few // len(table)] = np.inf
            chosen = list(few[list(np.unravel_index(both.argmin(), both.shape))])
        trial = states.copy()
        trial[groups[np.array(chosen) // len(table)]] = np.array(chosen) % len(table)
        fields = belief.fields(with_direct(table[np.array([states, trial])]))
        before, after = abs(fields.mean) ** 2 + doubt * fields.total
        if after >= before * (1 - 1e-9):
            break
        states = trial
    return states


class Curiosity:
    """What a reading is worth to the choice of the states that push the field in one direction.

    A group matters while its best two states are nearly tied, and the readings could still swap them. A
    pattern is worth the variance that its reading takes off those ties. The best ones vary the doubtful groups,
    and let the others cancel down to a level at which the meter's error, a share of the level, is small.
    """

    def __init__(self, belief: Belief, noise: Noise, table: AnyArray, direction: complex) -> None:
        self._belief, self._noise, self._table = belief, noise, table
        pushes = ((belief.mean[1:] * np.conj(direction))[:, None] * table).real
        second, self.best = np.argsort(pushes, axis=1)[:, -2:].T
        self._ties = np.append(0, direction * np.conj(table[self.best] - table[second]))
        self._entries = belief.entries()
        spread = np.sqrt(np.maximum(self._entries.along(self._ties), 1e-30))
        margin = (self._ties.conj() * belief.mean).real / spread
        # Student's tails, since the belief may be too sure of itself.
        self._weights = np.append(0, ((1 + margin**2 / 4) ** -4 / spread)[1:])
        self._weights /= self._weights.max() + 1e-300

    def most_telling(self, earlier: IntArray, rng: np.random.Generator) -> IntArray:
        """Return a pattern of high worth, found by ascent from variations of the best and of earlier patterns."""
        levels, groups = len(self._table), len(self.best)
        doubtful = self._weights[1:] / (self._weights[1:].mean() + 1e-300)
        starts = [
            np.where(rng.random(groups) < share * lean, rng.integers(levels, size=groups), base)
            for base in (self.best, *earlier)
            for share in (0.15, 0.4, 0.8)
            for lean in (1.0, doubtful)
        ]
        candidates = np.array(starts)
        steps = _ASCENT_STEPS if len(self._belief.known) < _MANY_READINGS else _ASCENT_STEPS // 3
        for step in range(steps + 1):
            worth, fields, gains = self._worth(candidates)
            top = int(worth.argmax())
            if step == steps or (step and not top):
                break
            one = Fields(fields.mean[[top]], fields.total[[top]], fields.skew[[top]])
            candidates = self._neighbours(candidates[top], one, gains[top], rng)
        return np.asarray(candidates[top])

    def _worth(self, candidates: IntArray) -> tuple[RealArray, Fields, ComplexArray]:
        features = with_direct(self._table[candidates])
        fields, gains = self._belief.fields_and_gains(features)
        taught = (self._ties.conj() * gains).real ** 2 @ self._weights
        return taught / (fields.amplitude_variance + self._noise.variance(fields.power)), fields, gains

    def _neighbours(
        self, states: IntArray, field: Fields, gain: ComplexArray, rng: np.random.Generator
    ) -> IntArray:
        """Return the pattern, then the same with 1, 2, 4, … of the changes that look best one by one."""
        table, slope = self._table, field.slope[0]
        moved = (self._ties.conj() * gain).real
        pull = self._belief.times((self._weights * moved * self._ties)[None])[0]
        change = table - table[states][:, None]
        rows = slope * change.conj()
        entries = Fields(
            self._entries.mean[1:, None], self._entries.total[1:, None], self._entries.skew[1:, None]
        )
        own = (entries.total * rows + entries.skew * rows.conj()) / 2
        taught = (
            moved**2 @ self._weights
            + 2 * (rows.conj() * pull[1:, None]).real
            + self._weights[1:, None] * (self._ties[1:, None].conj() * own).real ** 2
        )
        after = Fields(field.mean + change * entries.mean, field.total, field.skew)
        variance = field.along(field.slope) + 2 * (rows.conj() * gain[1:, None]).real + entries.along(rows)
        worth = taught * abs(after.slope) ** 2
        worth /= np.maximum(variance, 0) + after.bend + self._noise.variance(after.power)
        worth[np.arange(len(states)), states] = -np.inf
        choice, order = worth.argmax(axis=1), np.argsort(-worth.max(axis=1))
        counts = 2 ** np.arange(max(len(states) // 4, 1).bit_length())
        candidates = np.tile(states, (len(counts) + 1, 1))
        for row, count in enumerate(counts, 1):
            candidates[row, order[:count]] = choice[order[:count]]
        return candidates
