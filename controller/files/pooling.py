"""Noticing that a pattern table mixes frequencies, positions or other conditions, which no one model fits."""

import shlex
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from controller.files.columns import Quantity, column, words
from controller.files.tables import TextTable, listed
from controller.shapes import IntArray, RealArray

_PLACES = {"position", "pos", "location", "distance", "azimuth", "elevation", "rx", "tx", "x", "y", "z"}
# A meter repeats to some tenths of a dB. Without a column to blame, only a large scatter is worth a warning.
_DISAGREE_DB, _UNEXPLAINED_DB = 1.0, 3.0


def pooling(table: TextTable, others: Sequence[int], bits: IntArray, power_dbm: RealArray) -> str | None:
    """Return a warning if the rows seem pooled. `others` are the columns that may say under what conditions."""
    patterns = _groups(row.tobytes() for row in bits)
    scatter_db = _scatter_db(patterns, power_dbm)
    disagree = scatter_db > _DISAGREE_DB
    blamed = []
    for index in others:
        values = table.values(index)
        if not 1 < len(set(values)) <= len(values) / 2:
            continue
        apart = _groups(zip(patterns.tolist(), values, strict=True))
        explains = apart.max() > patterns.max() and _scatter_db(apart, power_dbm) < scatter_db / 2
        # An angle that belongs to each pattern is its beam's, but a frequency or a place is never a pattern's.
        said = column(table.names[index])
        is_condition = said.quantity is Quantity.FREQUENCY or not _PLACES.isdisjoint(
            words(table.names[index])
        )
        if (disagree and apart.max() > patterns.max()) or (is_condition and (explains or not scatter_db)):
            blamed.append((not explains, not is_condition, index))
    repeats = f"repeats of a pattern disagree by {scatter_db:.1f} dB rms"
    if not blamed:
        unexplained = f"{table.source}: {repeats}. If it pools frequencies or positions, fit each by itself."
        return unexplained if scatter_db > _UNEXPLAINED_DB else None
    # Where one column explains the scatter, those that do not are left out.
    indices = [index for failed, _, index in sorted(blamed) if failed == min(blamed)[0]][:4]
    pools = " and ".join(f"{table.names[index]} ({listed(table.texts(index), 6)})" for index in indices)
    option = shlex.quote(f"{table.names[indices[0]]}={table.rows[0][indices[0]]}")
    return (
        f"{table.source}: {f'{repeats}, and ' if scatter_db else ''}the rows pool several values of {pools}. "
        f"One model cannot fit them all. Select one, as with --where {option}."
    )


def _groups(keys: Iterable[Hashable]) -> IntArray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _scatter_db(groups: IntArray, power_dbm: RealArray) -> float:
    """Return the standard deviation within the groups, or 0 if none has two rows."""
    counts = np.bincount(groups)
    residuals = power_dbm - (np.bincount(groups, power_dbm) / counts)[groups]
    return float(np.sqrt((residuals**2).sum() / max(groups.size - counts.size, 1)))
