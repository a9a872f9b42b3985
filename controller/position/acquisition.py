"""Finding a target with no empty room: by what changes when a pattern is sent a second time.

Each look, less the fitted room, is ε + α S + noise. ε is the fit's error under that pattern, and is the same in
both looks. S is the echo's shape, which follows from the target's place at that moment. α is unknown in each
look, since the echo's phase turns once for every half wavelength that the target moves.
"""

from collections.abc import Sequence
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
_MOVING, _STILL = 14.0, 30.0


@dataclass(frozen=True, eq=False)
class Sighted:
    """Where the target is at the time of the last look.

    Attributes:
        speed: The sine's change in a second.
        amplitude: |α|.
        moving: False if it showed only against the fitted room.
    """

    time_s: float
    sine: float
    speed: float
    nearness: float
    amplitude: float
    moving: bool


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

    def by_promise(self) -> list[int]:
        """Return the patterns, with those first whose look has most in common with an echo."""
        scores = []
        for index, look in enumerate(self._first):
            left, shapes = self._left(index, look), self._shapes[index].reshape(-1, look.heard.size)
            weighted = shapes.conj() @ np.linalg.inv(self._noise(index, look) + _FOCUSED * self.room.error)
            sizes = (weighted * shapes).sum(axis=1).real
            scores.append((np.abs(weighted @ left) ** 2 / (sizes + 0.1 * sizes.max())).max())
        return np.argsort(scores)[::-1].tolist()

    def add_second(self, index: int, look: Look) -> None:
        self._second[index] = look

    def target(self, may_be_still: bool) -> tuple[Sighted | None, ScanMap]:
        """Return the target, and each place's log-likelihood as a share of the best."""
        time_s = max(look.time_s for look in (*self._first, *self._second.values()))
        lefts = [self._left(index, look) for index, look in enumerate(self._first)]
        amplitudes = (
            _AMPLITUDES
            * np.linalg.norm(lefts, axis=1).max()
            / np.median(np.linalg.norm(self._shapes, axis=-1).max(axis=(1, 2)))
        )
        anyhow = sum(self._evidence(index, time_s, amplitudes, _FOCUSED) for index in range(len(lefts)))
        anyhow = anyhow - (_BEAMS_A_SECOND[:, None, None] / 0.75) ** 2
        motion = sum(
            (self._evidence(index, time_s, amplitudes, _UNKNOWN) for index in self._second),
            np.zeros_like(anyhow),
        )
        moving = bool(motion.max() > _MOVING)
        scores = np.where(motion > motion.max() / 2, anyhow, -np.inf) if moving else anyhow
        shares = np.maximum(anyhow.max(axis=(0, 1)), 0) / max(anyhow.max(), _STILL)
        found = ScanMap(self._sines, self._nearness, shares)
        if not (moving or (may_be_still and anyhow.max() > _STILL)):
            return None, found
        level, speed, sine, nearness = np.unravel_index(scores.argmax(), scores.shape)
        place = (
            self._sines[sine],
            _BEAMS_A_SECOND[speed] * self.room.survey.beamwidth,
            self._nearness[nearness],
        )
        return Sighted(time_s, *map(float, place), float(amplitudes[level]), moving), found

    def _left(self, index: int, look: Look) -> ComplexArray:
        return np.asarray(look.heard.ravel() - self._expected[index])

    def _noise(self, index: int, look: Look) -> ComplexArray:
        white = look.noise * np.eye(look.heard.size)
        return np.asarray(
            white
            + self.room.restless
            + jitter(self._expected[index].reshape(look.heard.shape), SAME_PRECODER)
        )

    def _evidence(self, index: int, time_s: float, amplitudes: RealArray, doubt: float) -> RealArray:
        """Return one pattern's log-likelihood ratio, shape (amplitudes, speeds, sines, nearness)."""
        looks = [self._first[index], *([self._second[index]] if index in self._second else [])]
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
        gram, match = np.zeros((2, 2, *cells.shape[1:], self._nearness.size), complex), 0j
        for row, (mix, left) in enumerate(zip(mixing, lefts, strict=True)):
            covariance = self._noise(index, looks[0]) + (row == 0) * len(looks) * doubt * self.room.error
            covariance = covariance + _SHAPE_ERROR * np.mean(np.abs(left) ** 2) * np.eye(left.size)
            whiten = np.linalg.inv(np.linalg.cholesky(covariance))
            shapes = (self._shapes[index] @ whiten.T)[cells] * mix[:, None, None, None, None]
            gram[: len(looks), : len(looks)] += np.einsum("a...e,b...e->ab...", shapes.conj(), shapes)
            match = match + shapes.conj() @ (whiten @ left)
        return _log_ratio(
            gram,
            np.resize(match, gram.shape[1:]) * (np.arange(2) < len(looks))[:, None, None, None],
            amplitudes,
        )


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
