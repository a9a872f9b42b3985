"""Tables of an element's reflection in each state: a plain list, or states over frequency."""

from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.tables import Table, read_table
from controller.shapes import ComplexArray, RealArray

BUNDLED_STATES = ("opensourceris",)

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_MAX_GAIN_DB = 40.0  # active surfaces amplify, but none this much
_OFF_ON = {"off": 0, "on": 1}
_EXPECTED = (
    "amplitude_db and phase_deg, one row a state; or with frequency_hz, state0_db, state0_deg, "
    "state1_db, state1_deg and so on, one row a frequency"
)


def read_states(source: str, carrier_hz: float) -> ComplexArray:
    """Return each state's complex reflection at the carrier, in the order of the states' numbers.

    Args:
        source: A CSV file (see docs/files.md), or a name in `BUNDLED_STATES`.
    """
    if source.lower() in BUNDLED_STATES:
        with resources.as_file(resources.files("configs") / "data" / f"{source.lower()}.csv") as path:
            table = read_table(path, _is_header, _EXPECTED)
    elif not Path(source).suffix and not Path(source).exists():
        raise InputError(
            f"There is no state table {source!r}.",
            f"Give a CSV file, or one of: ideal, {', '.join(BUNDLED_STATES)}.",
        )
    else:
        table = read_table(source, _is_header, _EXPECTED)

    states = _at_carrier(table, source, carrier_hz) if _frequency_column(table.names) else _listed(table)
    if not 2 <= states.size <= 2**limits.MAX_BITS:
        raise InputError(f"{source}: expected 2 to {2**limits.MAX_BITS} states, got {states.size}.")
    if (states == states[0]).all():
        raise InputError(f"{source}: every state has the same reflection, so the surface could do nothing.")
    return states


def _frequency_column(names: Sequence[str]) -> str | None:
    known = {f"{word}_{unit}" for word in ("frequency", "freq", "f") for unit in _HERTZ}
    return next((name for name in names if name in known), None)


def _pairs(names: Sequence[str]) -> list[str]:
    """Return each state's name in a table with columns NAME_db and NAME_deg."""
    found = [name.rpartition("_") for name in names]
    return list(dict.fromkeys(stem for stem, _, unit in found if unit in ("db", "deg") and stem))


def _is_list(names: Sequence[str]) -> bool:
    polar = {"amplitude_db", "amplitude"} & set(names) and {"phase_deg", "phase_rad"} & set(names)
    return bool(polar) or {"real", "imag"} <= set(names)


def _is_header(names: Sequence[str]) -> bool:
    return _is_list(names) or bool(_frequency_column(names) and _pairs(names))


def _polar(table: Table, amplitude: str, phase: str) -> ComplexArray:
    for name in (amplitude, phase):
        if name not in table.names:
            raise InputError(f"{table.source}: the column {name} is missing; expected {_EXPECTED}.")
    in_db = amplitude.endswith("_db")
    level = table.numbers(amplitude, "db" if in_db else "")
    wrong = level > _MAX_GAIN_DB if in_db else (level < 0) | (level > 10 ** (_MAX_GAIN_DB / 20))
    if wrong.any():
        row = int(wrong.argmax())
        expected = f"at most {_MAX_GAIN_DB:g} dB" if in_db else "linear, from 0 to 100 (or use amplitude_db)"
        raise InputError(f"{table.place(row)}: {amplitude} should be {expected}, got {level[row]:g}.")
    angle = table.numbers(phase) if phase.endswith("_rad") else np.radians(table.numbers(phase, "°"))
    return np.asarray((10 ** (level / 20) if in_db else level) * np.exp(1j * angle))


def _row_values(table: Table) -> ComplexArray:
    """Return the reflection on each row of a table that has one a row."""
    if {"real", "imag"} <= set(table.names):
        return np.asarray(table.numbers("real") + 1j * table.numbers("imag"))
    amplitude = "amplitude_db" if "amplitude_db" in table.names else "amplitude"
    return _polar(table, amplitude, "phase_deg" if "phase_deg" in table.names else "phase_rad")


def _state_numbers(table: Table) -> RealArray:
    """Return each row's state. They must count from 0 without a gap: the board is sent these numbers."""
    if "state" not in table.names:
        raise InputError(f"{table.source}: the column state is missing; expected {_EXPECTED}.")
    words = [text.lower() for text in table.texts("state")]
    if set(words) <= set(_OFF_ON):
        return np.array([_OFF_ON[word] for word in words], dtype=float)
    numbers = table.numbers("state")
    distinct = np.unique(numbers)
    if not np.array_equal(distinct, np.arange(distinct.size)):
        raise InputError(
            f"{table.source}: state should count 0, 1, 2… without a gap, "
            f"got {', '.join(f'{number:g}' for number in distinct[:8])}.",
            "Number each state as the board does, in decimal.",
        )
    return numbers


def _listed(table: Table) -> ComplexArray:
    values = _row_values(table)
    if "state" not in table.names:
        return values
    numbers = _state_numbers(table)
    order = np.argsort(numbers, kind="stable")
    if (twice := np.flatnonzero(np.diff(numbers[order]) == 0)).size:
        raise InputError(
            f"{table.place(int(order[twice[0] + 1]))}: state {numbers[order[twice[0]]]:g} is listed twice.",
            "For states over frequency, name that column frequency_hz, frequency_mhz or frequency_ghz.",
        )
    return values[order]


def _in_state_order(stems: list[str]) -> list[str]:
    """Sort names such as on, off or state1, state0; any others keep their columns' order."""
    if set(stems) == set(_OFF_ON):
        return list(_OFF_ON)
    endings = [stem[len(stem.rstrip("0123456789")) :] for stem in stems]
    if all(endings):
        return [stem for _, stem in sorted(zip(map(int, endings), stems, strict=True))]
    return stems


def _at_carrier(table: Table, source: str, carrier_hz: float) -> ComplexArray:
    column = _frequency_column(table.names) or ""
    unit = column.rpartition("_")[2]
    hertz = table.numbers(column, unit) * _HERTZ[unit]
    if _is_list(table.names):
        numbers, values = _state_numbers(table), _row_values(table)
        if numbers.max() >= 2**limits.MAX_BITS:
            raise InputError(f"{source}: expected at most {2**limits.MAX_BITS} states.")
        curves = [(hertz[numbers == state], values[numbers == state]) for state in np.unique(numbers)]
    else:
        stems = _in_state_order(_pairs(table.names))
        curves = [(hertz, _polar(table, f"{stem}_db", f"{stem}_deg")) for stem in stems]
    return np.array([_interpolated(*curve, source, carrier_hz) for curve in curves])


def _interpolated(hertz: RealArray, values: ComplexArray, source: str, carrier_hz: float) -> complex:
    """Interpolate amplitude and unwrapped phase: a straight line would cut across the resonance's arc."""
    order = np.argsort(hertz)
    hertz, values = hertz[order], values[order]
    if (clash := (np.diff(hertz) == 0) & (np.diff(values) != 0)).any():
        raise InputError(f"{source} gives one state two reflections at {hertz[clash.argmax()] / 1e9:g} GHz.")
    if not hertz[0] * (1 - 1e-12) <= carrier_hz <= hertz[-1] * (1 + 1e-12):
        raise InputError(
            f"The state table {source} covers {hertz[0] / 1e9:g} to {hertz[-1] / 1e9:g} GHz, "
            f"but the carrier is {carrier_hz / 1e9:g} GHz.",
            "Set radio.carrier_hz within that range, or give a table measured at the carrier. If the range "
            "looks wrong, check the column's unit, and remove any thousands separator.",
        )
    angle = np.interp(carrier_hz, hertz, np.unwrap(np.angle(values)))
    return complex(np.interp(carrier_hz, hertz, abs(values)) * np.exp(1j * angle))
