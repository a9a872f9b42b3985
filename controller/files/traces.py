"""A state table's traces: pairs of columns with one label, which together give a reflection on each row."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.files.columns import Quantity, column, plain, words
from controller.files.state_order import Label
from controller.files.tables import TextTable, listed
from controller.shapes import ComplexArray, RealArray

OPTION = "surface.state_columns"
PARTS = (Quantity.AMPLITUDE, Quantity.PHASE, Quantity.REAL, Quantity.IMAGINARY)
# An angle with one of these words is a direction in space, unless an amplitude has the same label.
DIRECTIONS = {"theta", "phi", "incidence", "incident", "scan", "azimuth", "elevation", "table"}

_MAX_GAIN_DB = 40.0  # active surfaces amplify, but none this much
_DOCUMENTED = ("amplitude_db", "amplitude", "phase_deg", "phase_rad", "real", "imag")
_PARTNERS = dict(zip(PARTS, ("deg", "db", "imag", "real"), strict=True))
# S11, S1,1 and S_11; HFSS's S(Port1:1,Port1:1); CST's SZmax(1),Zmax(1) and S1(1),1(1).
_S_PARAMETER = re.compile(
    r"(?<![a-z])(?:s_?[1-9],?[1-9](?![\d.(])|s[1-9]{2}(?=\()|st?\([^(),]+,[^(),]+\)|s\w+\(\d+\),\w+\(\d+\))",
    re.I,
)
_ASPECT = re.compile(
    r"(?<![a-z])(?:(?:theta|phi|freq)\w*\s*=\s*'?[-\d.]+[a-z]*"
    r"|(?:te|tm|trans(?:mission)?|cross|xpol|meas(?:ured)?|sim(?:ulated)?)(?![a-z]))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Trace:
    """The indices of an amplitude and a phase, or of a real and an imaginary part."""

    label: Label
    first: int
    second: int


def find_traces(table: TextTable, stated: Sequence[str], wanted: str | None) -> list[Trace]:
    """Return the traces from left to right.

    Args:
        stated: The names that the user gave to columns. A trace with one of them displaces the others.
        wanted: Words that a trace's label must have, such as S21.
    """
    parts = [index for index, name in enumerate(table.names) if column(name).quantity in PARTS]
    if wanted is not None:
        parts = [index for index in parts if f"_{plain(wanted)}_" in f"_{plain(table.names[index])}_"]
    by_label: dict[Label, list[int]] = {}
    for index in parts:
        by_label.setdefault(column(table.names[index]).label, []).append(index)
    bare = [table.names[index] for index in by_label.get((), ())]
    if len(by_label) > 2 and not any(column(name).unit or plain(name) in _DOCUMENTED for name in bare):
        by_label.pop((), None)  # a bare "gain" or "angle" beside the states' columns is a setting
    pairs = {label: _pair(table, indices, stated) for label, indices in by_label.items()}
    traces = [Trace(label, *pair) for label, pair in pairs.items() if pair]
    lone = [
        index
        for label, indices in by_label.items()
        if not pairs[label] and DIRECTIONS.isdisjoint(label)
        for index in indices
    ]
    if not traces:
        # As in "S11 [dB], Phase [deg]": the labels differ, but there is only one way to pair them.
        lone = [index for index in lone if table.names[index] in stated] if len(lone) > 2 and stated else lone
        if (
            len(lone) == 2
            and len(s_parameters(table.names[index] for index in lone)) < 2
            and (pair := _pair(table, lone, stated))
        ):
            return [Trace((), *pair)]
        raise InputError(
            f"{table.source}: expected an amplitude and a phase, or a real and an imaginary part"
            f"{'' if wanted is None else f', of {wanted}'}. Its columns are: {listed(table.names)}.",
            f'Say which is which, by name or by number from 1, as in {OPTION} = {{amplitude_db = "2", '
            'phase_deg = "3"}. If they are in two files, list both in surface.states.',
        )
    chosen = [
        trace for trace in traces if {table.names[trace.first], table.names[trace.second]} <= set(stated)
    ]
    if chosen := chosen or [trace for trace in traces if _is_documented(table, trace)]:
        return chosen
    _refuse_one_measurement([table.names[trace.first] for trace in traces], table.source)
    for index in lone if len(traces) > 1 else ():
        said = column(table.names[index])
        if said.unit == "db" or len(set(table.texts(index))) > 1:
            missing = "_".join((*said.label, _PARTNERS[said.quantity]))
            raise InputError(
                f"{table.source}: the column {missing} is missing, to go with {table.names[index]}."
            )
    return traces


def _is_documented(table: TextTable, trace: Trace) -> bool:
    return plain(table.names[trace.first]) in _DOCUMENTED and plain(table.names[trace.second]) in _DOCUMENTED


def s_parameters(names: Iterable[str]) -> set[str]:
    """Return the S-parameters that these names give. S11 among s00, s01 and s10 is a state's name."""
    names = list(names)
    if any(re.search(r"(?<![a-z])s(0\d|\d0|\d(?![\d,(]))", name, re.IGNORECASE) for name in names):
        return set()
    return {match[0].upper() for name in names if (match := _S_PARAMETER.search(name))}


def _refuse_one_measurement(names: Sequence[str], source: str) -> None:
    """Traces that differ in the ports, the wave or the origin of the data are not the element's states."""
    aspects = {" ".join(_ASPECT.findall(name)) for name in names}
    if len(measured := s_parameters(names)) > 1:
        held, example = f"one measurement's S-parameters ({listed(sorted(measured))})", min(measured)
    elif len({plain(aspect) for aspect in aspects}) > 1:
        held, example = f"traces for different waves or methods ({listed(names, 4)})", max(aspects)
    else:
        return
    raise InputError(
        f"{source} holds {held}, which are not states.",
        f'Say which is the element\'s reflection, as in {OPTION} = {{reflection = "{example}"}}. '
        "If the file is for one state, list a file for each state in surface.states.",
    )


def _pair(table: TextTable, indices: Sequence[int], stated: Sequence[str]) -> tuple[int, int] | None:
    """Return the two columns that give a reflection, where several may give it in different units."""

    def rank(index: int) -> tuple[bool, bool, bool, int]:
        name = table.names[index]
        unit = ("db", "deg", "rad", "").index(column(name).unit)
        return name not in stated, plain(name) not in _DOCUMENTED, unit == 3, unit

    found = {
        part: sorted((index for index in indices if column(table.names[index]).quantity is part), key=rank)
        for part in PARTS
    }
    pairs = [
        (found[first], found[second])
        for first, second in (PARTS[2:], PARTS[:2])
        if found[first] and found[second]
    ]
    if not pairs:
        return None
    pair = min(pairs, key=lambda pair: (rank(pair[0][0])[0], rank(pair[1][0])[0], rank(pair[0][0])[1]))
    for best, *others in pair:
        if twins := [index for index in others if rank(index) == rank(best)]:
            raise InputError(
                f"{table.source}: columns {best + 1} and {twins[0] + 1} ({table.names[best]} and "
                f"{table.names[twins[0]]}) give the same thing, and name no state.",
                f"Say what each is by its number, as in {OPTION} = {{state0_db = 2, state0_deg = 3, …}}.",
            )
    return pair[0][0], pair[1][0]


def reflections(table: TextTable, trace: Trace) -> ComplexArray:
    """Return the trace's reflection on each row."""
    if column(table.names[trace.first]).quantity is Quantity.REAL:
        return np.asarray(table.numbers(trace.first) + 1j * table.numbers(trace.second))
    return np.asarray(_amplitudes(table, trace.first) * np.exp(1j * _radians(table, trace.second)))


def _amplitudes(table: TextTable, index: int) -> RealArray:
    name, level = table.names[index], table.numbers(index)
    # CST calls its dB a magnitude, and no linear magnitude is negative.
    in_db = column(name).unit == "db" or (plain(name) != "amplitude" and level.max() <= 0 > level.min())
    if "loss" in words(name):
        if not in_db:
            raise InputError(f"{table.source}: {name} has no unit.", "If it is in dB, add that to its name.")
        level = -abs(level)
    wrong = level > _MAX_GAIN_DB if in_db else (level < 0) | (level > 10 ** (_MAX_GAIN_DB / 20))
    if wrong.any():
        row = int(wrong.argmax())
        expected = f"at most {_MAX_GAIN_DB:g} dB" if in_db else "linear, from 0 to 100 (or use amplitude_db)"
        raise InputError(f"{table.place(row)}: {name} should be {expected}, got {level[row]:g}.")
    return 10 ** (level / 20) if in_db else level / (100 if "%" in name else 1)


def _radians(table: TextTable, index: int) -> RealArray:
    name, angle = table.names[index], table.numbers(index)
    # Radians, even unwrapped over a resonance, stay within two turns.
    if not column(name).unit and abs(angle).max() <= 4 * np.pi and angle.any():
        raise InputError(
            f"{table.source}: {name} has no unit, and its values could be degrees or radians.",
            f"Add [deg] or [rad] to its name, or say which in {OPTION}, with phase_deg or phase_rad.",
        )
    return angle if column(name).unit == "rad" else np.radians(angle)
