"""An element's reflection in each state, from one table or from a file for each state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.columns import Quantity, column, words
from controller.files.state_order import column_order, file_order
from controller.files.state_rows import covers, frequencies, state_rows
from controller.files.tables import Meant, TextTable, listed, read_tables
from controller.files.touchstone import is_touchstone, read_touchstone
from controller.files.traces import OPTION, PARTS, find_traces, reflections, s_parameters
from controller.shadowing import configs_folder
from controller.shapes import ComplexArray, RealArray

BUNDLED_STATES = ("opensourceris",)

_EXPECTED = "amplitude_db and phase_deg, or frequency_hz and such a pair for each state"
_FILE_EACH = 'List a file for each state, as in surface.states = ["off.s1p", "on.s1p"].'


@dataclass(frozen=True)
class FoundState:
    """A state's reflection at the carrier, and the column, row or file that gave it."""

    reflection: complex
    origin: str


def read_states(source: str | Sequence[str], carrier_hz: float) -> ComplexArray:
    """Return each state's complex reflection at the carrier, state 0 first."""
    return np.array([state.reflection for state in find_states(state_files(source), carrier_hz, {}, {})])


def state_files(source: str | Sequence[str]) -> list[Path]:
    """Return the files of a bundled name, a file, a list, a folder or a pattern such as cell_*.s1p, in order."""
    if not isinstance(source, str):
        return list(map(Path, source))
    if source.lower() in BUNDLED_STATES:
        return [configs_folder() / "data" / f"{source.lower()}.csv"]
    path = Path(source)
    if path.is_dir():
        files = [file for file in path.iterdir() if is_touchstone(file)] or list(path.glob("*.csv"))
    elif path.exists() or (path.suffix and set(source).isdisjoint("*?,")):
        return [path]
    else:
        files = list(path.parent.glob(path.name.replace("**", "*"))) if path.name else []
    if not (files := sorted(file for file in files if not file.name.startswith("."))):
        raise InputError(
            f"There is no state table {source!r}.",
            f"Give a file, a list such as [off.s1p, on.s1p], or one of: ideal, {', '.join(BUNDLED_STATES)}.",
        )
    order = file_order([words(file.stem) for file in files]) if len(files) > 1 else [0]
    if order is None or len(s_parameters(file.stem for file in files)) > 1:
        raise InputError(
            f"{source}: the names {listed(file.name for file in files)} do not tell which state is which.",
            "List the files in surface.states, state 0 first.",
        )
    return [files[index] for index in order]


def find_states(
    files: Sequence[Path], carrier_hz: float, meant: Meant, where: Mapping[str, str | float]
) -> list[FoundState]:
    """Return the states in these files, state 0 first. docs/files.md gives the rules.

    Args:
        meant: Which column is which. Its key `reflection` chooses among S-parameters.
        where: Only the rows with these values are read.
    """
    wanted = str(meant["reflection"]) if "reflection" in meant else None
    meant = {key: name for key, name in meant.items() if key != "reflection"}
    for key in meant:
        if key not in ("state", "parameter") and column(key).quantity not in (*PARTS, Quantity.FREQUENCY):
            raise InputError(
                f"{OPTION} has the unknown key {key}.",
                "Its keys are the documented names, such as frequency_ghz, amplitude_db, phase_deg, state0_db "
                "or state, and also parameter and reflection.",
            )
    tables = [_read(file, meant) for file in files]
    if len(tables) == 2 and all(len(_parts(table.names)) == 1 for table in tables):
        tables = [_side_by_side(tables)]  # the amplitudes in one file, and the phases in the other
    states = []
    for table in tables:
        found = _states(table.where(where).renamed(meant), carrier_hz, list(meant), wanted, len(tables) == 1)
        if len(tables) > 1 and len(found) > 1:
            raise InputError(
                f"{table.source} holds {len(found)} states; each file of a list should hold one."
            )
        states += found if len(tables) == 1 else [replace(found[0], origin=Path(table.source).name)]
    source = listed(map(str, files), 3) if len(files) > 1 else files[0]
    if not 2 <= len(states) <= 2**limits.MAX_BITS:
        raise InputError(f"{source}: expected 2 to {2**limits.MAX_BITS} states, got {len(states)}.")
    if len({state.reflection for state in states}) == 1:
        raise InputError(f"{source}: every state has the same reflection, so the surface could do nothing.")
    return states


def _parts(names: Sequence[str]) -> set[Quantity]:
    """Return the parts of a reflection that some column gives."""
    said = [column(name) for name in names if not {"theta", "phi"} >= set(column(name).label) > set()]
    return {each.quantity for each in said} & set(PARTS)


def _is_header(names: Sequence[str]) -> bool:
    over_frequency = any(column(name).quantity is Quantity.FREQUENCY for name in names)
    return len(_parts(names)) + over_frequency >= 2


def _read(file: Path, meant: Meant) -> TextTable:
    if is_touchstone(file):
        return read_touchstone(file)
    return _side_by_side(read_tables(file, _is_header, _EXPECTED, meant))


def _side_by_side(tables: Sequence[TextTable]) -> TextTable:
    """Join traces that were exported one after another. The parameters in which they differ join their names."""
    first = tables[0]
    if len(tables) == 1:
        return first
    shared = set.intersection(*(set(table.parameters) for table in tables))
    axes = [
        name for name in first.names if all(name in table.names for table in tables) and not _parts([name])
    ]
    names, columns = list(axes), [first.texts(name) for name in axes]
    for table in tables:
        if not axes or any(table.values(name) != first.values(name) for name in axes):
            raise InputError(
                f"{table.place(0)} begins a trace whose rows do not match those of {first.place(0)}.",
                _FILE_EACH,
            )
        run = " ".join(parameter for parameter in table.parameters if parameter not in shared)
        for index, name in enumerate(table.names):
            if name not in axes:
                names.append(f"{name} {{{run}}}" if run else name)
                columns.append(table.texts(index))
    source = " and ".join(dict.fromkeys(table.source for table in tables))
    return TextTable(source, tuple(names), tuple(zip(*columns, strict=True)), first.lines)


def _states(
    table: TextTable, carrier_hz: float, stated: Sequence[str], wanted: str | None, alone: bool
) -> list[FoundState]:
    traces = find_traces(table, stated, wanted)
    used = {index for trace in traces for index in (trace.first, trace.second)}
    others = [index for index in range(len(table.names)) if index not in used]
    axis, hertz = frequencies(table, others, carrier_hz) or (None, None)
    others = [index for index in others if index != axis]

    if len(traces) == 1:
        values = reflections(table, traces[0])
        curves = [(name, rows, values[rows]) for name, rows in state_rows(table, others, hertz, carrier_hz)]
    else:
        names = [table.names[trace.first] for trace in traces]
        if hertz is None and len(table.rows) > 1:
            raise InputError(
                f"{table.source} has several traces ({listed(names, 4)}) and several rows, but no frequency.",
                f'Name its column, as in {OPTION} = {{frequency_ghz = "{table.names[0]}"}}. If the rows are the '
                "states, choose a trace there with amplitude_db and phase_deg.",
            )
        if (order := column_order([trace.label for trace in traces])) is None:
            raise InputError(
                f"{table.source}: the order of the states {listed(names)} is ambiguous.",
                f'State it, as in {OPTION} = {{state0_db = "{names[0]}", state0_deg = …}}, or rename the columns so.',
            )
        every = list(range(len(table.rows)))
        curves = [(names[state], every, reflections(table, traces[state])) for state in order]

    if alone and len(curves) == 1 and axis is not None:
        unitless = (
            "" if column(table.names[axis]).unit else f", whose frequency ({table.names[axis]}) has no unit"
        )
        raise InputError(
            f"{table.source} is a frequency sweep of one state{unitless}; a surface has two states or more.",
            f"{_FILE_EACH} Or add a column named state.",
        )
    if len(curves) > 2**limits.MAX_BITS:
        raise InputError(f"{table.source}: expected 2 to {2**limits.MAX_BITS} states, got {len(curves)}.")
    return [
        FoundState(
            complex(curve[0])
            if hertz is None
            else _interpolated(hertz[rows], curve, table.source, carrier_hz),
            name,
        )
        for name, rows, curve in curves
    ]


def _interpolated(hertz: RealArray, values: ComplexArray, source: str, carrier_hz: float) -> complex:
    """Interpolate amplitude and unwrapped phase: a straight line would cut across the resonance's arc."""
    order = np.argsort(hertz)
    hertz, values = hertz[order], values[order]
    if (clash := (np.diff(hertz) == 0) & (np.diff(values) != 0)).any():
        raise InputError(
            f"{source} gives one state two reflections at {hertz[clash.argmax()] / 1e9:g} GHz.",
            "If another column tells those rows apart, choose one of its values with surface.state_where.",
        )
    if not covers(hertz, carrier_hz):
        raise InputError(
            f"The state table {source} covers {hertz[0] / 1e9:g} to {hertz[-1] / 1e9:g} GHz, "
            f"but the carrier is {carrier_hz / 1e9:g} GHz.",
            "Set radio.carrier_hz within that range, or give a table measured at the carrier. If the range "
            "looks wrong, check the column's unit, and remove any thousands separator.",
        )
    angle = np.interp(carrier_hz, hertz, np.unwrap(np.angle(values)))
    return complex(np.interp(carrier_hz, hertz, abs(values)) * np.exp(1j * angle))
