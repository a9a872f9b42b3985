"""The power model fitted to a finished table of one-bit patterns, as `risloop fit` uses it.

Any two reflections are an affine map of s = ±1, so it needs no state table.
"""

from dataclasses import dataclass

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.model.arrays import Grid
from controller.power import accounts
from controller.power.belief import with_direct
from controller.power.evidence import Evidence
from controller.power.fitting import NEPERS_PER_DB, Fit
from controller.power.patterns import strongest
from controller.power.wavefronts import Wavefronts
from controller.shapes import AnyArray, IntArray, RealArray

MAX_GROUPS = 4096
MAX_ENTRIES = limits.MAX_ARRAY_FILE_BYTES // 32  # patterns × groups; the fit keeps four such arrays

_RAYLEIGH_SPREAD_DB = 5.57  # of a field of which nothing is known but its power
_BLOCK_ROWS = 2048
_STARTS = 4
_SIGNS = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Grouping:
    """Which elements share one c: tiles of a size, on a surface."""

    surface: Grid
    tile_rows: int = 1
    tile_columns: int = 1

    @property
    def groups(self) -> IntArray:
        return self.surface.tiles(self.tile_rows, self.tile_columns)

    @property
    def wavefronts(self) -> Wavefronts:
        grid = self.surface
        rows, columns = -(-grid.rows // self.tile_rows), -(-grid.columns // self.tile_columns)
        return Wavefronts(rows, columns, grid.columns * grid.pitch_across, grid.rows * grid.pitch_down)

    @property
    def count(self) -> int:
        return self.wavefronts.count

    def signs(self, bits: IntArray) -> RealArray:
        """Return s, shape (P, G): the mean of ±1 over each group, so between the two where a group is split."""
        groups = self.groups
        sizes = np.bincount(groups)
        ones = np.add.reduceat(bits[:, np.argsort(groups)], np.cumsum(sizes) - sizes, axis=1, dtype=np.int32)
        return np.asarray(2 * ones / sizes - 1)

    def checked_signs(self, bits: IntArray, least: int) -> RealArray:
        """Return `signs`, unless the table is too large or has fewer than `least` different patterns."""
        if self.count > MAX_GROUPS or len(bits) * self.count > MAX_ENTRIES:
            raise InputError(
                f"There are {len(bits):,} patterns of {self.count:,} groups; the limits are {MAX_GROUPS:,} "
                f"groups, and {MAX_ENTRIES:,} for the product.",
                "Group the elements with --group.",
            )
        signs = self.signs(bits)
        if (distinct := len(kinds_of(signs)[0])) < least:
            raise InputError(
                f"A fit needs at least {least} patterns that differ group by group, got {distinct}.",
                f"Measure more: {4 * (self.count + 1)} random ones suit {self.count} groups.",
            )
        return signs


def kinds_of(rows: AnyArray) -> tuple[IntArray, IntArray]:
    """Return where each different row first stands, and which of those each row is."""
    seen: dict[bytes, int] = {}
    kinds = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return np.unique(kinds, return_index=True)[1], kinds


@dataclass(frozen=True, eq=False)
class PowerPrediction:
    """One entry a pattern.

    Attributes:
        spread_db: The standard deviation over all the models that fit the measurements.
        extrapolates: Whether the pattern splits a group, or the measured patterns pin it down less well than
            one measurement of it would: its leverage is above 1, or it lies outside their span.
    """

    power_dbm: RealArray
    spread_db: RealArray
    extrapolates: AnyArray


class PowerModel:
    """The accounts that fit patterns of shape (P, N) and their powers, each weighted by its score.

    Args:
        start: A model of nearly the same table, whose best account is refitted in place of a new search.
    """

    def __init__(
        self,
        bits: IntArray,
        power_dbm: RealArray,
        grouping: Grouping,
        rng: np.random.Generator,
        start: "PowerModel | None" = None,
    ) -> None:
        self._signs, self._grouping = grouping.checked_signs(bits, least=2), grouping
        self._unit_dbm: float = float(power_dbm.mean()) if start is None else start._unit_dbm
        order = rng.permutation(len(bits))
        evidence = Evidence(self._signs[order], 10 ** ((power_dbm[order] - self._unit_dbm) / 20))
        if start is None:
            fits = accounts.of_a_table(evidence, grouping.wavefronts, rng)
        else:
            fits = [accounts.settled(start._fits[0].forgetting(), evidence, grouping.wavefronts)]
        weights = accounts.weights(fits)
        self._fits: list[Fit] = [fit for fit, weight in zip(fits, weights, strict=True) if weight > 0.01]
        self._weights = weights[: len(self._fits)] / weights[: len(self._fits)].sum()

    def levels(self, signs: RealArray) -> tuple[RealArray, RealArray]:
        """Return the mean power in dBm, and its spread in dB, for each row of s."""
        blocks = np.array_split(signs, -(-len(signs) // _BLOCK_ROWS))
        levels, variances = np.array(
            [np.hstack([_level_db(fit, block) for block in blocks]) for fit in self._fits]
        ).transpose(1, 0, 2)
        mean = self._weights @ levels
        return mean + self._unit_dbm, np.sqrt(self._weights @ (variances + (levels - mean) ** 2))

    def predict(self, bits: IntArray) -> PowerPrediction:
        signs = self._grouping.signs(bits)
        measured, asked = with_direct(self._signs), with_direct(signs)
        powers, axes = np.linalg.eigh(measured.T @ measured)
        seen = powers > 1e-11 * powers[-1]
        along = asked @ axes[:, seen]
        leverage = (along**2 / powers[seen]).sum(axis=1)
        outside = (asked**2).sum(axis=1) - (along**2).sum(axis=1) > 1e-6
        split = (abs(signs) < 1).any(axis=1)
        return PowerPrediction(*self.levels(signs), outside | split | (leverage > 1 + 1e-6))

    def best_pattern(self) -> IntArray:
        """Return the bits, shape (N,), whose predicted power less its spread is highest.

        The search flips one group at a time, from the best measured patterns and from each account's own
        optimum. Groups that never differed in the measurements flip together, and those that never changed stay.
        """
        first, tied = kinds_of(self._signs.T)
        measured = np.where(self._signs[:, first] > 0, 1.0, -1.0)
        free = np.flatnonzero(np.ptp(self._signs[:, first], axis=0) > 0)
        starts = list(measured[np.argsort(-self.levels(self._signs)[0])[:_STARTS]])
        for fit in self._fits[:_STARTS]:
            gains = np.zeros(len(first), complex)
            np.add.at(gains, tied, fit.belief.mean[1:])
            direct = fit.belief.mean[0] + gains @ measured[0] - gains[free] @ measured[0, free]
            starts.append(measured[0].copy())
            starts[-1][free] = _SIGNS[strongest(np.append(direct, gains[free]), _SIGNS)]

        def merit(rows: RealArray) -> RealArray:
            return np.asarray(np.subtract(*self.levels(rows[:, tied])))

        def climbed(signs: RealArray) -> RealArray:
            while True:
                singles = np.tile(signs, (len(free), 1))
                singles[np.arange(len(free)), free] *= -1
                order = free[np.argsort(-merit(singles))]
                several = np.tile(signs, (len(free).bit_length() + 1, 1))
                for row in range(1, len(several)):
                    several[row, order[: 2 ** (row - 1)]] *= -1
                merits = merit(several)
                if merits.max() < merits[0] + 1e-6:
                    return signs
                signs = several[merits.argmax()]

        ranked = np.array(starts)[np.argsort(-merit(np.array(starts)))]
        tops = np.array([climbed(signs) for signs in ranked[: _STARTS if len(free) <= 64 else 1]])
        return np.asarray(tops[merit(tops).argmax()][tied][self._grouping.groups] > 0, dtype=np.int64)


def _level_db(fit: Fit, signs: RealArray) -> RealArray:
    """Return the mean level in dB and its variance. In a null, the noise sets the level."""
    fields = fit.belief.fields(with_direct(signs))
    variance = fields.amplitude_variance
    power = np.maximum(fields.power - 2 * variance, 0.5 * fields.power) + 0.56 * fit.noise.fixed
    spread_db = np.minimum(np.sqrt(variance / power) / NEPERS_PER_DB, _RAYLEIGH_SPREAD_DB)
    return np.array([10 * np.log10(power), spread_db**2])
