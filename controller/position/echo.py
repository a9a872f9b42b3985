"""A still target's echo in a scan at the BS, and the test that there is one.

The echo is (d_rx + g_rx)(d_tx + g_tx), where d is a path that no pattern changes and g the path by way of the
surface. So each entry of the M×M response is c0 + c1 g_tx + c2 g_rx + c3 g_tx g_rx. Every entry has its own four
gains, which take up the RF chains and the cables.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controller.position.geometry import Region, Survey, beam_gains
from controller.position.scan import Scan
from controller.position.search import CELLS_A_BEAM, Fix, ScanMap, find_place, misfit_on_grid
from controller.position.weighting import Weighting, weighting
from controller.shapes import ComplexArray, IntArray, RealArray

_TINY = float(np.finfo(float).tiny)
_CELLS_AT_ONCE = 32
_CLEAR_BOUNCE, _BESIDE_THE_BS = 0.003, 0.7
_PLAIN_SHARE, _STRICTER = 0.6, 20.0
_FIRST_SHUFFLES, _MOST_SHUFFLES = 24, 399
# A second echo counts if the first leaves this share of the scan unexplained, and it explains this share of that.
_SECOND_OF_ALL, _SECOND_OF_REST = 0.1, 0.6


class _Echo:
    """The model's weighted least-squares fit at any place. `room` is a further free term: the bounce's shape."""

    def __init__(
        self, scan: Scan, changes: ComplexArray, survey: Survey, room: ComplexArray, weights: Weighting
    ) -> None:
        self._scan, self._survey, self._weights = scan, survey, weights
        self._room = scan.entries(room)[None, ..., None]
        self._left = self._unexplained(self._centred(changes[None, ..., None])[0, ..., 0], self._terms())
        self.energy = float(np.vdot(self._left, weights.applied(self._left)).real) + _TINY
        self.samples = float(self._left.shape[1] * (len(self._left) - 5))

    @property
    def less_the_room(self) -> ComplexArray:
        return np.asarray(self._left / self._weights.patterns[:, None])

    def misfit(self, sines: RealArray, nearness: RealArray) -> RealArray:
        explained = [self._fit(terms, self._left[None])[0][:, 0] for terms in self._pieces(sines, nearness)]
        return self.energy - np.concatenate(explained)

    def residual(self, sine: float, nearness: float) -> ComplexArray:
        terms = next(self._pieces(np.array([sine]), np.array([nearness])))
        return self._unexplained(self._left, terms) / self._weights.patterns[:, None]

    def without(self, sine: float, nearness: float) -> "_Echo":
        """Return the fit to what an echo from this place leaves unexplained."""
        rest = copy.copy(self)
        rest._left = self.residual(sine, nearness) * self._weights.patterns[:, None]
        rest.energy = float(np.vdot(rest._left, self._weights.applied(rest._left)).real) + _TINY
        return rest

    def best_shares(self, sines: RealArray, nearness: RealArray, orders: IntArray) -> RealArray:
        """Return the share that the best place explains, with the responses dealt to the patterns in each order."""
        factors = self._weights.patterns[:, None]
        # Taking out the bounce took more of the noise from the patterns in which it is strong. They get it back.
        taken = (np.abs(self._terms()[0, ..., 0]) ** 2).mean(axis=1, keepdims=True)
        dealt = (self._left / np.sqrt(np.maximum(1 - taken, 0.1)))[orders]
        dealt = self._centred((dealt / factors)[..., None])[..., 0]
        energy = (dealt.conj() * self._weights.applied(dealt)).real.sum(axis=(1, 2)) + _TINY
        best = np.max(
            [self._fit(terms, dealt)[0].max(axis=0) for terms in self._pieces(sines, nearness)], axis=0
        )
        room = self._fit(self._terms(), dealt)[0][0]
        return np.asarray((best - room) / (energy - room))

    def _centred(self, terms: ComplexArray) -> ComplexArray:
        """Weigh the patterns, along axis 1, and take out c0."""
        factors = self._weights.patterns[:, None, None]
        mean = (terms * factors**2).sum(axis=1, keepdims=True) / (factors**2).sum()
        return np.asarray((terms - mean) * factors)

    def _terms(self, *echoes: ComplexArray) -> ComplexArray:
        """Return each entry's terms at unit length, shape (places, P, entries, terms)."""
        terms = self._centred(np.concatenate(np.broadcast_arrays(self._room, *echoes), axis=-1))
        return np.asarray(terms / (np.linalg.norm(terms, axis=1, keepdims=True) + _TINY))

    def _pieces(self, sines: RealArray, nearness: RealArray) -> Iterator[ComplexArray]:
        scan, survey = self._scan, self._survey
        for start in range(0, sines.size, _CELLS_AT_ONCE):
            cells = slice(start, start + _CELLS_AT_ONCE)
            waves = survey.towards(sines[cells], nearness[cells])
            back = beam_gains(waves, survey.receive[:, scan.receivers], scan.phases)[..., :, None]
            out = beam_gains(waves, survey.transmit[:, scan.transmitters], scan.phases)[..., None, :]
            parts = np.broadcast_arrays(out, back, out * back)
            yield self._terms(*(part.reshape(*part.shape[:2], -1, 1) for part in parts))

    def _fit(self, terms: ComplexArray, data: ComplexArray) -> tuple[RealArray, ComplexArray]:
        """Return the energy explained, shape (places, data), and the gains, (places, entries × terms, data)."""
        places, patterns, _, each = terms.shape
        flat, block = terms.reshape(places, patterns, -1), np.ones((each, each))
        adjoint = flat.conj().mT
        plain = np.kron(self._weights.plain, block) * (adjoint @ flat)
        conjugate = np.kron(self._weights.conjugate, block) * (adjoint @ adjoint.mT)
        total, gap = plain + conjugate, plain - conjugate
        normal = np.block([[total.real, -gap.imag], [total.imag, gap.real]]) + 1e-11 * np.eye(
            2 * flat.shape[2]
        )
        match = terms.conj().transpose(0, 2, 3, 1) @ self._weights.applied(data).T
        sides = np.concatenate([match.real, match.imag], axis=1).reshape(places, -1, len(data))
        gains = np.linalg.solve(normal, sides)
        real, imaginary = np.split(gains, 2, axis=1)
        return (gains * sides).sum(axis=1), real + 1j * imaginary

    def _unexplained(self, data: ComplexArray, terms: ComplexArray) -> ComplexArray:
        gains = self._fit(terms, data[None])[1].reshape(terms.shape[2:])
        return np.asarray(data - (terms[0] * gains).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Sighting:
    """What a scan showed.

    Attributes:
        chance: How often a scan of an empty room would look at least this much like a target.
        fix: None if that is above the false-alarm rate.
        second_sine: Another direction from which the echo has changed too, if there is one.
    """

    chance: float
    map: ScanMap
    fix: Fix | None
    second_sine: float | None = None


def find_target(
    scan: Scan,
    survey: Survey,
    region: Region,
    false_alarm: float,
    confidence: float,
    rng: np.random.Generator,
) -> Sighting:
    """Decide whether there is a target, and if so say where."""
    empty = scan.entries(scan.empty)
    bounce = (np.abs(empty - empty.mean(axis=0)) ** 2).sum(axis=1)
    sines, nearness = region.sines(survey, CELLS_A_BEAM), region.nearness(survey)[1::3]
    cells = np.repeat(sines, nearness.size), np.tile(nearness, sines.size)
    first, plain = _fit_to_test(scan, survey, bounce), _unweighted(scan, survey)
    explained = 1 - misfit_on_grid(first, sines, nearness) / first.energy
    # Towards the BS, what is left of the bounce looks like a faint echo. Only the second test looks there.
    clear = np.abs(cells[0] - math.sin(survey.azimuth)) > _BESIDE_THE_BS * survey.beamwidth
    clear |= not clear.any()
    tested = cells[0][clear], cells[1][clear]
    chance = _chance(first, tested, float(explained.ravel()[clear].max()), bounce, false_alarm, rng)
    if chance > false_alarm:
        # The weights can take a strong echo for a disturbance. A second test, far stricter, does without them.
        shares = 1 - misfit_on_grid(plain, sines, nearness) / plain.energy
        if shares.max() > _PLAIN_SHARE:
            strict = _STRICTER * _chance(
                plain, cells, float(shares.max()), bounce, false_alarm / _STRICTER, rng
            )
            if strict < chance:
                first, explained, chance = plain, shares, strict
    if chance > false_alarm:
        return Sighting(chance, ScanMap(sines, nearness, explained), None)

    around = sines[explained.max(axis=1).argmax()] + np.linspace(-0.6, 0.6, 5) * (sines[1] - sines[0])
    ranges = region.nearness(survey)
    row, column = divmod(int(misfit_on_grid(first, around, ranges).argmin()), ranges.size)
    weights = weighting(first.residual(around[row], ranges[column]), bounce)
    fix = find_place(_Echo(scan, scan.changes(), survey, scan.empty, weights), survey, region, confidence)
    return Sighting(chance, fix.map, fix, _second(plain, fix, survey, sines, nearness))


def _fit_to_test(scan: Scan, survey: Survey, bounce: RealArray) -> _Echo:
    """Return a fit in which no trace of the bounce is left, since a shuffle would take that for a target."""
    changes = scan.steadied_changes()
    # The measured bounce has the right shape. The survey's has no noise, which matters more where there is much.
    clear = np.median((np.abs(changes) ** 2).sum(axis=1)) < _CLEAR_BOUNCE * bounce.mean()
    room = scan.empty if clear else survey.bounce(scan.phases)
    echo = _Echo(scan, changes, survey, room, weighting(changes, bounce))
    for _ in range(2):
        echo = _Echo(scan, changes, survey, room, weighting(echo.less_the_room, bounce))
    return echo


def _unweighted(scan: Scan, survey: Survey) -> _Echo:
    changes = scan.changes()
    alike = np.eye(changes.shape[1], dtype=complex)
    return _Echo(scan, changes, survey, scan.empty, Weighting(np.ones(len(changes)), alike, 0 * alike))


def _second(echo: _Echo, fix: Fix, survey: Survey, sines: RealArray, nearness: RealArray) -> float | None:
    rest = echo.without(fix.sine.value, fix.nearness.value)
    apart = sines[np.abs(sines - fix.sine.value) > 0.7 * survey.beamwidth]
    if not apart.size or rest.energy < _SECOND_OF_ALL * echo.energy:
        return None
    shares = 1 - misfit_on_grid(rest, apart, nearness).min(axis=1) / rest.energy
    # With few antennas there are few values, and chance alone explains more of them.
    return float(apart[shares.argmax()]) if shares.max() > _SECOND_OF_REST + 6 / rest.samples else None


def _chance(
    echo: _Echo,
    cells: tuple[RealArray, RealArray],
    share: float,
    bounce: RealArray,
    false_alarm: float,
    rng: np.random.Generator,
) -> float:
    """Return the p-value of a permutation test, which needs no model of the noise.

    With no target, nothing ties a response to its pattern, so the scan is one of many shuffled ones. The patterns
    that aim at the BS are shuffled apart from the rest: their strong bounce gives their noise another shape.
    """
    alike = np.split(np.argsort(bounce), [3 * bounce.size // 4])

    def shuffled(count: int) -> RealArray:
        orders = np.empty((count, bounce.size), int)
        for patterns in alike:
            orders[:, patterns] = rng.permuted(np.tile(patterns, (count, 1)), axis=1)
        return echo.best_shares(*cells, orders)

    shares = shuffled(_FIRST_SHUFFLES)
    if _beyond(share, shares) > 1e-3 * false_alarm and (shares >= share).mean() < 0.25 + false_alarm:
        shares = np.concatenate([shares, shuffled(_MOST_SHUFFLES - _FIRST_SHUFFLES)])
    rank = (1 + int((shares >= share).sum())) / (1 + shares.size)
    return rank if share <= shares.max() else min(rank, _beyond(share, shares))


def _beyond(share: float, shares: RealArray) -> float:
    """Return the tail of a Gumbel law fitted to the shuffled scans, for chances too small to count."""
    scores = -np.log(np.maximum(1 - np.append(shares, share), 1e-12))
    scale = float(scores[:-1].std()) * math.sqrt(6) / math.pi + 1e-12
    return math.exp(min(-(scores[-1] - scores[:-1].mean()) / scale - np.euler_gamma, 0.0))
