"""The one rule by which a column is recognised: its heading's words give a quantity, a unit and a label."""

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache


class Quantity(Enum):
    """Where a heading has words for several, the first of these counts."""

    REAL = auto()
    IMAGINARY = auto()
    PHASE = auto()
    AMPLITUDE = auto()
    POWER = auto()
    FREQUENCY = auto()
    OTHER = auto()


HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9}

_WORDS = {
    Quantity.REAL: "real re",
    Quantity.IMAGINARY: "imag im imaginary",
    Quantity.PHASE: "phase phases pha phs ph angle ang cang arg unwrapped",
    Quantity.AMPLITUDE: "amplitude ampl amp magnitude mag abs modulus gain loss log lin linear",
    Quantity.POWER: "power pow pwr prx rssi rss rsrp",
    Quantity.FREQUENCY: "frequency frequencies freq freqs frequenz frequence frecuencia stimulus",
}
_QUANTITIES = {word: quantity for quantity, words in _WORDS.items() for word in words.split()}
_UNITS = {
    **dict.fromkeys(("deg", "rad"), Quantity.PHASE),
    "db": Quantity.AMPLITUDE,
    **dict.fromkeys(("dbm", "dbw", "dbfs", *MILLIWATTS), Quantity.POWER),
    **dict.fromkeys(HERTZ, Quantity.FREQUENCY),
}
_SPELLINGS = {"degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad", "watts": "w", "μw": "uw"}
_LONGEST_HEADING = 1000
_FILLERS = {"in", "of", "part", "u"}
_KNOWN = {*_QUANTITIES, *_UNITS, *_SPELLINGS}

_DIGITS = r"\d+(?:[.,]\d+)?(?:e[+-]?\d+)?"
# A number that begins a word keeps its sign and its unit, so the "0deg" of a label is not the column's unit.
_WORD = re.compile(
    rf"(?<![^\W_])-?(?:\d+[_p]\d+|{_DIGITS})[^\W\d_]*|\d+p\d+|{_DIGITS}|[^\W\d_]+", re.IGNORECASE
)


@dataclass(frozen=True)
class Column:
    """What a heading says. "S11 ON [dB]" is an amplitude in db, with the label ("s", "11", "on")."""

    quantity: Quantity
    unit: str
    label: tuple[str, ...]


def words(text: str) -> tuple[str, ...]:
    """Return a text's words and numbers in lower case, without accents or punctuation."""
    text = re.sub("[°º˚]", " deg ", text[:_LONGEST_HEADING]).replace("−", "-")
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return tuple(_SPELLINGS.get(part, part) for word in _WORD.findall(text) for part in _parts(word))


def _parts(word: str) -> list[str]:
    """Split what was run together, as in magdB, LOGMAG or PinOn."""
    lower = word.lower()
    if lower in _KNOWN or not word.isalpha():
        return [lower]
    for cut in range(2, min(len(lower), 12)):
        if lower[:cut] in _QUANTITIES and lower[cut:] in _KNOWN:
            return [lower[:cut], lower[cut:]]
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", word).lower().split()


@lru_cache(maxsize=4096)
def column(heading: str) -> Column:
    """Return what a heading says. Its last unit tells the quantity; without a unit, its words do."""
    found = words(heading)
    named = {_QUANTITIES[word] for word in found if word in _QUANTITIES}
    if found[:1] == ("f",) and all(word in HERTZ for word in found[1:]):
        return Column(Quantity.FREQUENCY, "".join(found[1:2]), ())
    # Alone, W is as often a width as a watt.
    units = [word for word in found if word in _UNITS and (word != "w" or Quantity.POWER in named)]
    quantity = min(named, key=lambda each: each.value, default=Quantity.OTHER)
    if quantity not in (Quantity.FREQUENCY, Quantity.OTHER):
        units = [unit for unit in units if unit not in HERTZ]  # as in "Phase at 5.5 GHz"
    if units:
        quantity = _UNITS[units[-1]]
    label = tuple(
        word for word in found if word not in _QUANTITIES and word not in units and word not in _FILLERS
    )
    return Column(Quantity.OTHER if "ohm" in found else quantity, "".join(units[-1:]), label)


def plain(heading: str) -> str:
    """Return a heading as the docs spell names: "Power (dBm)" becomes power_dbm."""
    return "_".join(words(heading))
