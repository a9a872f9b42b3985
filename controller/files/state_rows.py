"""What a state table's rows run over: frequency, states, or both."""

from collections.abc import Sequence

import numpy as np

from controller.errors import InputError
from controller.files.columns import HERTZ, Quantity, column, plain, words
from controller.files.state_order import stated_order
from controller.files.tables import TextTable, listed, number
from controller.files.traces import DIRECTIONS, OPTION, PARTS, s_parameters
from controller.shapes import RealArray

_STATE_WORDS = {"state", "states", "code", "bit", "bits"}
_NOT_THE_CARRIER = {"res", "resonance", "resonant", "bandwidth", "bw", "rbw", "ifbw", "span"}
_CONTROLS = {
    "bias",
    "dac",
    "v",
    "volt",
    "volts",
    "voltage",
    "c",
    "pf",
    "ff",
    "capacitance",
    "ma",
    "mm",
    "parameter",
}


def frequencies(table: TextTable, others: Sequence[int], carrier_hz: float) -> tuple[int, RealArray] | None:
    """Return the frequency's column and each row's frequency in Hz, if the table has one."""
    found = [index for index in others if column(table.names[index]).quantity is Quantity.FREQUENCY]
    varying = [index for index in found if len(set(table.values(index))) > 1]
    exact = [index for index in found if not column(table.names[index]).label]
    found = [index for index in exact if column(table.names[index]).unit] or [
        index for index in varying if _NOT_THE_CARRIER.isdisjoint(column(table.names[index]).label)
    ]
    if not found:
        return None
    hertz, *more = (_hertz(table, index, carrier_hz) for index in found)
    if not all(np.allclose(hertz, other, rtol=1e-6) for other in more):
        raise InputError(
            f"{table.source} has several columns of frequency, which differ.", "Give each trace its own file."
        )
    return found[0], hertz


def _hertz(table: TextTable, index: int, carrier_hz: float) -> RealArray:
    name, values = table.names[index], table.numbers(index)
    unit = column(name).unit
    scales = [HERTZ[unit]] if unit else _covering(values, carrier_hz)
    if len(scales) != 1:
        raise InputError(
            f"{table.source}: the frequency, {name}, has no unit, and its range ({values.min():g} to "
            f"{values.max():g}) does not show one in which it covers the carrier, {carrier_hz / 1e9:g} GHz.",
            f'State the unit, as in {OPTION} = {{frequency_ghz = "{name}"}}.',
        )
    return values * scales[0]


def _covering(values: RealArray, carrier_hz: float) -> list[float]:
    return [scale for scale in HERTZ.values() if covers(values * scale, carrier_hz)]


def covers(hertz: RealArray, carrier_hz: float) -> bool:
    return bool(hertz.min() * (1 - 1e-12) <= carrier_hz <= hertz.max() * (1 + 1e-12))


def state_rows(
    table: TextTable, others: Sequence[int], hertz: RealArray | None, carrier_hz: float
) -> list[tuple[str, list[int]]]:
    """Return each state's name and rows, in the states' order, for a table with one trace."""
    count = len(table.rows)
    swept = hertz is not None and np.ptp(hertz) > 0
    index = _state_column(table, others, hertz, carrier_hz)
    if index is None:
        if swept or count == 1:
            return [("", list(range(count)))]
        return [(f"line {line}", [row]) for row, line in enumerate(table.lines)]
    groups: dict[float | str, list[int]] = {}
    for row, value in enumerate(table.values(index)):
        groups.setdefault(value, []).append(row)
    name, rows = table.names[index], list(groups.values())
    texts = [table.rows[each[0]][index] for each in rows]
    if "" in texts:
        raise InputError(
            f"{table.place(rows[texts.index('')][0])}: {name} is empty.", "Fill it in on every row."
        )
    if len(measured := s_parameters(texts)) > 1:
        raise InputError(
            f"{table.source} holds one measurement's S-parameters ({listed(sorted(measured))}), not states.",
            f'Choose the element\'s reflection, as in surface.state_where = {{"{name}" = "{texts[0]}"}}.',
        )
    if not swept and (twice := [each[1] for each in rows if len(each) > 1]):
        raise InputError(
            f"{table.place(twice[0])}: {name} {table.rows[twice[0]][index]} is listed twice.",
            f'If the rows run over frequency, name that column, as in {OPTION} = {{frequency_ghz = "X"}}. '
            "To take only some rows, set surface.state_where.",
        )
    return [(f"{name} = {texts[state]}", rows[state]) for state in _order(table.source, name, texts)]


def _state_column(
    table: TextTable, others: Sequence[int], hertz: RealArray | None, carrier_hz: float
) -> int | None:
    for key in ("parameter", "state"):
        named = [index for index in others if plain(table.names[index]) == key]
        if named and (key == "state" or len(set(table.values(named[0]))) > 1):
            return named[0]
    count = len(table.rows)
    points = [0.0] * count if hertz is None else hertz.tolist()
    sizes = {index: len(set(table.values(index))) for index in others}
    # Over frequency, a column that counts the rows or holds another result does not tell states apart.
    varying = [
        index
        for index, size in sizes.items()
        if size > 1
        and (len(set(points)) == 1 or (size <= count / 2 and len(set(points)) < count))
        and (column(table.names[index]).quantity not in PARTS or DIRECTIONS & set(words(table.names[index])))
    ]
    varying = [index for index in varying if hertz is not None or "" not in table.texts(index)]
    fitting = [index for index in varying if len(set(zip(table.values(index), points, strict=True))) == count]
    if hertz is not None and len(varying) > 1 and not fitting:
        raise InputError(
            f"{table.source} sweeps {listed(table.names[index] for index in varying)} together, "
            "so its states are not clear.",
            f"Fix all but one, as in surface.state_where = "
            f'{{"{table.names[varying[-1]]}" = "{table.rows[0][varying[-1]]}"}}.',
        )
    if not fitting:
        return varying[0] if varying and hertz is not None else None
    index = min(fitting, key=lambda index: (sizes[index], not _numbers_states(table, index)))
    if len(fitting) == 1 or hertz is None:
        for each in fitting:
            _refuse_other_sweeps(table, each, hertz is None, carrier_hz)
    return index


def _numbers_states(table: TextTable, index: int) -> bool:
    switched = sorted(set(map(str, table.values(index)))) == ["off", "on"]
    return switched or not _STATE_WORDS.isdisjoint(words(table.names[index]))


def _refuse_other_sweeps(table: TextTable, index: int, lacks_frequency: bool, carrier_hz: float) -> None:
    name, said = table.names[index], set(words(table.names[index]))
    values = np.array([number(text) for text in table.texts(index)])
    band = values.max() < 3 * values.min() or values.max() > 1e5
    if lacks_frequency and band and _covering(values, carrier_hz) and not said & (_CONTROLS | _STATE_WORDS):
        kind = "frequencies, so this may be a sweep of one state"
    elif said & ({"incidence", "wavelength", "lambda"} | (set() if lacks_frequency else DIRECTIONS)):
        kind = "a property of the wave, and not states of the element"
    else:
        return
    raise InputError(
        f"{table.source}: the values of {name} ({listed(table.texts(index), 4)}) look like {kind}.",
        f'If each is a state, set {OPTION} = {{parameter = "{name}"}}. '
        "Otherwise list a file for each state in surface.states.",
    )


def _order(source: str, name: str, texts: Sequence[str]) -> Sequence[int]:
    """States' own numbers and the words off and on give their order. A parameter's values keep the rows'."""
    given = range(len(texts))
    if plain(name) == "parameter":
        return given
    if order := stated_order([words(text) for text in texts]):
        return order
    binary = len(texts) > 2 and all(text and not text.strip("01") for text in texts)
    numbers = [int(text, 2) if binary else number(text) for text in texts]
    ranked = sorted(given, key=numbers.__getitem__)
    if sorted(numbers) == list(given) and not _STATE_WORDS.isdisjoint(words(name)):
        return ranked
    from_one = sorted(numbers) == list(range(1, len(texts) + 1)) and ranked != list(given)
    if (plain(name) == "state" and len(texts) > 1) or (from_one and _STATE_WORDS & set(words(name))):
        raise InputError(
            f"{source}: {name} should count 0, 1, 2… without a gap, got {listed(texts, 8)}.",
            f"Number each state as the board does. To take them in the rows' order, set {OPTION} = "
            f'{{parameter = "{name}"}}.',
        )
    return given
