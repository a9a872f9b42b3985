"""A user's W, φ and u: what is refused, and how φ is brought onto the board."""

from dataclasses import dataclass

import numpy as np

from controller.design.quantize import nearest_states
from controller.errors import InputError
from controller.model.units import watts_to_dbm
from controller.shapes import ComplexArray, IntArray

# Arrays saved in single precision are off by about a tenth of this.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class GivenArrays:
    """W, φ and perhaps u as a user gave them, not yet checked."""

    precoder: object
    phases: object
    receive_filter: object = None


@dataclass(frozen=True, eq=False)
class CheckedPhases:
    """A φ that the board can take, its states (None if continuous), and what was changed to get it."""

    phases: ComplexArray
    states: IntArray | None
    notes: tuple[str, ...]


def checked_precoder(values: object, shape: tuple[int, int], power_w: float) -> ComplexArray:
    precoder, (antennas, streams) = _numbers("W", values), shape
    if not _fits(precoder, shape):
        remedy = "W has a column for each user, and then one for each of the radar's M waveforms."
        if _fits(precoder, (antennas, streams - antennas)):
            remedy = "Append M columns for the radar's waveforms. They may be zeros."
        elif _fits(precoder, (streams, antennas)):
            remedy = "Transpose it: each row is an antenna, and the BS sends W s."
        raise InputError(
            f"W should be {antennas}×{streams}, which is M×(K+M), got {_size(precoder)}.", remedy
        )
    with np.errstate(over="ignore"):
        used_w = float((np.abs(precoder) ** 2).sum())
    if used_w > power_w * (1 + _TOLERANCE):
        raise InputError(
            f"W has too much power: {used_w:.7g} W ({watts_to_dbm(used_w):.2f} dBm), "
            f"where design.power_dbm allows {power_w:.7g} W ({watts_to_dbm(power_w):.2f} dBm).",
            "W is in √W. Scale it so that the sum of all |W|² is at most power_w.",
        )
    if used_w == 0:
        raise InputError("W is all zeros, so there is nothing to send or to measure.")
    return precoder.reshape(shape)


def checked_filter(values: object, shape: tuple[int, int]) -> ComplexArray:
    """Return u at unit norm, which changes no SNR. It may be given in the shape of W."""
    taps, length = _numbers("u", values), shape[0] * shape[1]
    if not (_fits(taps, (length,)) or _fits(taps, shape)):
        raise InputError(f"u should have M(K+M) = {length} entries, or the shape of W, got {_size(taps)}.")
    if not taps.any():
        raise InputError("u is all zeros.", "Leave u out, and the best filter is used.")
    taps = taps.ravel(order="F") / np.abs(taps).max()
    return np.asarray(taps / np.linalg.norm(taps))


def checked_phases(values: object, groups: IntArray, table: ComplexArray | None) -> ComplexArray:
    phases, elements = _numbers("phi", values), groups.size
    if not _fits(phases, (elements,)):
        remedy = ""
        if phases.shape == (elements, elements):
            remedy = "Give the matrix's diagonal."
        elif phases.size == elements:
            remedy = "Give one vector, row by row from the surface's top left."
        elif phases.size == groups.max() + 1:
            remedy = "That is one for each group. Repeat each for its elements: phi[groups]."
        raise InputError(
            f"phi should be a vector of {elements} reflections, one for each element, got {_size(phases)}.",
            remedy,
        )
    phases = phases.ravel()
    if _not_reflections(phases, table):
        raise InputError(
            f"phi holds real numbers from {phases.real.min():g} to {phases.real.max():g}, "
            "which look like angles or state numbers; expected complex reflections.",
            "Give exp(1j * angle) for an angle in radians, or states[number] for a state.",
        )
    return phases


def nearest_pattern(phases: ComplexArray, groups: IntArray, table: ComplexArray | None) -> CheckedPhases:
    """Return the pattern nearest to φ, in the least-squares sense, that the groups and the states allow."""
    shared = np.zeros(groups.max() + 1, dtype=np.complex128)
    np.add.at(shared, groups, phases / np.bincount(groups)[groups])
    wanted, notes = shared[groups], []
    if broken := np.unique(groups[np.abs(wanted - phases) > _TOLERANCE]).size:
        notes.append(
            f"phi differs within {broken} of {shared.size} groups, whose elements share one state, "
            "so each group's mean was taken"
        )
    states = None if table is None else nearest_states(wanted, table)
    applied = np.exp(1j * np.angle(wanted)) if table is None else table[states]
    moves = np.abs(applied - wanted)
    if moved := np.count_nonzero(moves > _TOLERANCE):
        notes.append(
            f"phi was rounded to {'unit modulus' if table is None else 'the nearest state'} "
            f"at {moved} of {phases.size} elements, by at most {moves.max():.2g}"
        )
    return CheckedPhases(phases if table is None and not notes else applied, states, tuple(notes))


def _not_reflections(phases: ComplexArray, table: ComplexArray | None) -> bool:
    """Whether φ is real, and is either larger than any reflection or a pattern of bits."""
    if phases.imag.any():
        return False
    values, largest = phases.real, 1.0 if table is None else max(1.0, float(np.abs(table).max()))
    if np.abs(values).max() > largest + _TOLERANCE:
        return True
    # Zeros and ones are reflections only on a board that has a state which absorbs.
    return table is not None and set(values) == {0, 1} and np.abs(table).min() > np.abs(table).max() / 2


def _numbers(name: str, values: object) -> ComplexArray:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} cannot be read as an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        found = "text" if array.dtype.kind in "US" else type(values).__name__
        raise InputError(f"{name} should be an array of numbers, got {'None' if values is None else found}.")
    if bad := np.count_nonzero(~np.isfinite(array)):
        raise InputError(f"{name} holds NaN or infinity in {bad} of {array.size} entries.")
    return np.array(array, dtype=np.complex128, order="C")


def _fits(array: ComplexArray, shape: tuple[int, ...]) -> bool:
    """MATLAB adds and drops axes of length 1 freely, so they do not count."""
    return np.squeeze(array).shape == tuple(size for size in shape if size != 1)


def _size(array: ComplexArray) -> str:
    return "×".join(map(str, array.shape)) or "one number"
