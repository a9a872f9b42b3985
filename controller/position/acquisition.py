"""Finding a target with no empty room: by what changes when a pattern is sent a second time.

Each look, less the fitted room, is ε + α S + noise. ε is the fit's error under that pattern, and is the same in
both looks. S is the echo's shape, which follows from the target's place at that moment. α is unknown in each
look, since the echo's phase turns once for every half wavelength that the target moves.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.position.geometry import Region
from controller.position.looks import SAME_PRECODER, Look, jitter
from controller.position.search import ScanMap
from controller.position.still_room import StillRoom
from controller.shapes import ComplexArray, RealArray

_CELLS_A_BEAM = 8
_BEAMS_A_SECOND = np.linspace(-1.5, 1.5, 13)
_NEARNESS = np.array([0.15, 0.4, 0.65])  # as shares of the greatest
_AMPLITUDES = np.geomspace(0.25, 2.0, 4)  # around that which would give the strongest look
# No shape is known better than this share of its energy. It keeps one strong look from deciding all.
_SHAPE_ERROR = 0.05
# The room's error is larger under a focused pattern than under the random ones from which it was estimated.
_FOCUSED, _UNKNOWN = 3.0, 1e4
# Log-likelihood ratios that noise does not reach.
_MOVING, _STILL = 14.0, 20.0
_IN_THE_BEAM = 0.2
_FIRST_REPEATS = 3
# A person may move more now than while the room was fitted, and must not pass for the target.
_RESTLESS = 4.0


@dataclass(frozen=True, eq=False)
class Sighted:
    """Where the target was at a moment.

    Attributes:
        speed: The sine's change in a second.
        amplitude: |α|.
        looks: Those that had it in their beam, in the order in which they were taken.
    """

    time_s: float
    sine: float
    speed: float
    nearness: float
    amplitude: float
    looks: tuple[Look, ...]


class Sweep:
    """The first look under each pattern, and second looks under some. Each has the precoder I."""

    def __init__(self, room: StillRoom, region: Region, first: Sequence[Look]) -> None:
        self._first, self._second = list(first), dict[int, Look]()
        phases, heard = np.array([look.phases for look in first]), np.array([look.heard for look in first])
        self.room = room = _caught_up(room, heard, room.at(phases))
        self._expected = room.at(phases).reshape(len(first), -1)
        self._sines, self._nearness = region.sines(room.survey, _CELLS_A_BEAM), _NEARNESS / region.nearest_m
        waves = room.survey.towards(
            np.repeat(self._sines, self._nearness.size), np.tile(self._nearness, self._sines.size)
        )
        paths = (room.paths(pattern, waves) for pattern in phases)
        shapes = np.array([back[:, :, None] * out[:, None] for back, out in paths])
        self._shapes = shapes.reshape(len(first), self._sines.size, self._nearness.size, -1)
        self._order = sorted(range(len(first)), key=self._promise, reverse=True)

    def rounds(self) -> tuple[list[int], list[int]]:
        """Return the patterns that likeliest light the target, to send again first; and then the rest."""
        return sorted(self._order[:_FIRST_REPEATS]), sorted(self._order[_FIRST_REPEATS:])

    def add_second(self, index: int, look: Look) -> None:
        self._second[index] = look

    def target(self, may_be_still: bool) -> tuple[Sighted | None, ScanMap]:
        """Return the target, and each place's log-likelihood as a share of the best."""
        time_s = max(look.time_s for look in (*self._first, *self._second.values()))
        strongest = max(np.linalg.norm(self._left(index, look)) for index, look in enumerate(self._first))
        amplitudes = (
            _AMPLITUDES * strongest / np.median(np.linalg.norm(self._shapes, axis=-1).max(axis=(1, 2)))
        )

        def evidence(patterns: Iterable[int], second: Mapping[int, Look], doubt: float) -> RealArray:
            total = np.zeros((amplitudes.size, _BEAMS_A_SECOND.size, *self._shapes.shape[1:3]))
            for index in patterns:
                looks = [self._first[index], *([second[index]] if index in second else [])]
                total += self._evidence(index, looks, time_s, amplitudes, doubt)
            return total - (_BEAMS_A_SECOND[:, None, None] / 0.75) ** 2

        motion = evidence(self._second, self._second, _UNKNOWN)
        moving = bool(motion.max() > _MOVING)
        # A still target's second look only repeats its first.
        scores = evidence(self._order, self._second if moving else {}, _FOCUSED)
        shares = np.maximum(scores.max(axis=(0, 1)), 0) / max(scores.max(), _STILL)
        found = ScanMap(self._sines, self._nearness, shares)
        if moving:
            scores[motion < motion.max() / 2] = -np.inf
        elif not may_be_still or scores.max() < _STILL:
            return None, found
        level, speed, sine, nearness = np.unravel_index(scores.argmax(), scores.shape)
        sighted = Sighted(
            time_s,
            float(self._sines[sine]),
            float(_BEAMS_A_SECOND[speed] * self.room.survey.beamwidth),
            float(self._nearness[nearness]),
            float(amplitudes[level]),
            self._lighting(sine, nearness),
        )
        return sighted, found

    def _promise(self, index: int) -> float:
        """Return how much a pattern's first look has in common with an echo from its beam."""
        look = self._first[index]
        left, shapes = self._left(index, look), self._shapes[index].reshape(-1, look.heard.size)
        weighted = shapes.conj() @ np.linalg.inv(self._noise(index, look) + _FOCUSED * self.room.error)
        sizes = (weighted * shapes).sum(axis=1).real
        return float((np.abs(weighted @ left) ** 2 / (sizes + 0.1 * sizes.max())).max())

    def _lighting(self, sine: np.intp, nearness: np.intp) -> tuple[Look, ...]:
        sizes = np.linalg.norm(self._shapes[:, sine, nearness], axis=-1)
        looks = [*enumerate(self._first), *self._second.items()]
        return tuple(look for index, look in looks if sizes[index] > _IN_THE_BEAM * sizes.max())

    def _left(self, index: int, look: Look) -> ComplexArray:
        return np.asarray(look.heard.ravel() - self._expected[index])

    def _noise(self, index: int, look: Look) -> ComplexArray:
        white = look.noise * np.eye(look.heard.size)
        return np.asarray(
            white
            + _RESTLESS * self.room.restless
            + jitter(self._expected[index].reshape(look.heard.shape), SAME_PRECODER)
        )

    def _evidence(
        self, index: int, looks: Sequence[Look], time_s: float, amplitudes: RealArray, doubt: float
    ) -> RealArray:
        """Return one pattern's log-likelihood ratio, shape (amplitudes, speeds, sines, nearness)."""
        # The looks' sum has the room's error in it, and their difference does not.
        mixing = np.array([[1, 1], [1, -1]])[: len(looks), : len(looks)] / np.sqrt(len(looks))
        lefts = mixing @ np.array([self._left(index, look) for look in looks])
        step = self._sines[1] - self._sines[0]
        shifts = np.outer(
            [look.time_s - time_s for look in looks], _BEAMS_A_SECOND * self.room.survey.beamwidth / step
        )
        cells = np.clip(
            np.rint(shifts).astype(int)[..., None] + np.arange(self._sines.size), 0, self._sines.size - 1
        )
        # A look that was not taken has no shape, and so adds nothing.
        grid = (*cells.shape[1:], self._nearness.size)
        gram, match = np.zeros((2, 2, *grid), complex), np.zeros((2, *grid), complex)
        for row, (mix, left) in enumerate(zip(mixing, lefts, strict=True)):
            covariance = self._noise(index, looks[0]) + (row == 0) * len(looks) * doubt * self.room.error
            covariance = covariance + _SHAPE_ERROR * np.mean(np.abs(left) ** 2) * np.eye(left.size)
            whiten = np.linalg.inv(np.linalg.cholesky(covariance))
            shapes = (self._shapes[index] @ whiten.T)[cells] * mix[:, None, None, None, None]
            gram[: len(looks), : len(looks)] += np.einsum("a...e,b...e->ab...", shapes.conj(), shapes)
            match[: len(looks)] += shapes.conj() @ (whiten @ left)
        return _log_ratio(gram, match, amplitudes)


def _caught_up(room: StillRoom, heard: ComplexArray, expected: ComplexArray) -> StillRoom:
    """Allow for the drift since the room was fitted. Few patterns light the target, so a median leaves it out."""
    turn = np.median(np.angle(heard * expected.conj()), axis=0)
    rows = turn.mean(axis=1)
    columns = (turn - rows[:, None]).mean(axis=0)
    left = heard * np.exp(-1j * (rows[:, None] + columns)) - expected
    return room.drifted(
        np.concatenate([rows, columns]), np.median(left.real, axis=0) + 1j * np.median(left.imag, axis=0)
    )


def _log_ratio(gram: ComplexArray, match: ComplexArray, amplitudes: RealArray) -> RealArray:
    """Return the log-likelihood ratio of two echoes whose gains are CN(0, amplitude²), in white noise."""
    prior = amplitudes[:, None, None, None] ** -2.0
    first, second = gram[0, 0].real + prior, gram[1, 1].real + prior
    determinant = first * second - np.abs(gram[0, 1]) ** 2
    explained = second * np.abs(match[0]) ** 2 + first * np.abs(match[1]) ** 2
    explained = explained - 2 * (match[0].conj() * gram[0, 1] * match[1]).real
    return np.asarray(explained / determinant - np.log(determinant / prior**2))
