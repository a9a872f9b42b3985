"""From a meter's reply to one reading."""

import re

import numpy as np

from controller.bench.interfaces import Reading
from controller.errors import DeviceError
from controller.shapes import RealArray
from drivers.scpi.link import Refusal, Reply
from drivers.scpi.options import MeterOptions

LAYOUTS = {"float32_le": "<f4", "float32_be": ">f4", "float64_le": "<f8", "float64_be": ">f8"}
SPECIAL = 9.8e37  # SCPI writes infinity as 9.9E37, and not-a-number as 9.91E37
LIKELY_DBM = (-400.0, 100.0)
_FIELD = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?|[+-]?N?INF|NAN)\s*(DBM|W)?", re.IGNORECASE)


class TraceReader:
    def __init__(self, name: str, options: MeterOptions) -> None:
        self._name, self._options = name, options
        self._layouts = [options.block] if options.block else list(LAYOUTS)

    def numbers(self, reply: Reply) -> RealArray:
        """Return the reply's numbers, all of them finite."""
        text = reply.text
        # Some analysers put text inside a block.
        is_text = not reply.is_block or (not self._options.block and "." in text and _fields(text))
        numbers = self._from_text(text) if is_text else self._from_block(reply.data)
        if not (np.abs(numbers) < SPECIAL).all():
            raise Refusal(
                f"{self._name} gave 9.91E37 or an infinity, which means that it has no valid result.",
                "Check its range and its trigger, and that a marker or a trace is on.",
            )
        return numbers

    def reading(self, numbers: RealArray, source_dbm: float) -> Reading:
        """Return one reading. `source_dbm` is the power that S21 refers to."""
        options = self._options
        if options.values == "complex":
            if numbers.size % 2:
                raise Refusal(
                    f"{self._name} gave {numbers.size} numbers, which are not pairs of real and imaginary parts.",
                    f"Check devices.{self._name}.query and .values.",
                )
            points = numbers[::2] + 1j * numbers[1::2]
        else:
            self._check_unit(numbers)
            points = 10 ** (numbers / 10) if options.values == "dbm" else 1000 * numbers
        way = options.trace or ("centre" if options.values == "complex" else "peak")
        place = np.argmax(np.abs(points)) if way == "peak" else points.size // 2
        value = points.mean() if way == "mean" else points[place]
        if options.values == "complex" and value:
            response = complex(value) * 10 ** (options.offset_db / 20)
            return Reading(source_dbm + 20 * float(np.log10(abs(response))), response)
        if value.real <= 0:
            raise Refusal(f"{self._name} gave no power at all.", "Zero the sensor, or raise the signal.")
        return Reading(10 * float(np.log10(value.real)) + options.offset_db)

    def _check_unit(self, numbers: RealArray) -> None:
        if self._options.values != "dbm":
            return
        # No power in dBm is this close to zero by chance, and every received power in watts is.
        in_watts = bool(((numbers > 0) & (numbers < 1e-4)).all())
        if in_watts or not _likely_dbm(numbers):
            raise Refusal(
                f"{self._name} gave {numbers[np.argmax(np.abs(numbers))]:g}, which is no likely power in dBm.",
                f"Check the instrument's unit, and devices.{self._name}.query, .values and .block.",
            )

    def _from_text(self, text: str) -> RealArray:
        if not (fields := _fields(text)):
            raise DeviceError(
                f"{self._name} answered {self._options.query!r} with {text[:40]!r}, which is no list of numbers.",
                f"Check devices.{self._name}.query.",
            )
        unit = {"dbm": "DBM", "watts": "W"}.get(self._options.values)
        if others := {field[2] for field in fields if field[2] and field[2].upper() != unit}:
            raise Refusal(
                f"{self._name} answers in {others.pop()}, but its table expects {self._options.values}.",
                f"Set devices.{self._name}.values.",
            )
        return np.array([float(field[1].upper().replace("NINF", "INF")) for field in fields])

    def _from_block(self, data: bytes) -> RealArray:
        with np.errstate(invalid="ignore"):
            readings = {
                layout: np.frombuffer(data, LAYOUTS[layout]).astype(np.float64)
                for layout in self._layouts
                if data and len(data) % int(LAYOUTS[layout][-1]) == 0
            }
        if len(self._layouts) > 1:
            readings = {
                layout: numbers
                for layout, numbers in readings.items()
                if self._options.values == "dbm" and _is_layout_of_powers(numbers)
            }
            self._layouts = list(readings) or self._layouts
        if len(readings) != 1:
            raise Refusal(
                f"{self._name} sent a block of {len(data)} bytes, whose layout is not clear.",
                f"Set devices.{self._name}.block to what the instrument sends: {', '.join(LAYOUTS)}.",
            )
        return readings.popitem()[1]


def _fields(text: str) -> list[re.Match[str]]:
    """Return the numbers in a line; none if it holds anything else. An answer to *OPC? may come first."""
    fields = [_FIELD.fullmatch(field.strip()) for field in text.rpartition(";")[2].rstrip(", ").split(",")]
    return [field for field in fields if field] if all(fields) else []


def _likely_dbm(numbers: RealArray) -> bool:
    return bool(((numbers > LIKELY_DBM[0]) & (numbers < LIKELY_DBM[1])).all())


def _is_layout_of_powers(numbers: RealArray) -> bool:
    """Bytes read in the wrong layout give numbers that are huge, or all but zero."""
    plain = numbers[~np.isclose(np.abs(numbers), 9.905e37, rtol=1e-3)]
    return _likely_dbm(plain) and 2 * int((np.abs(plain) < 1e-3).sum()) < max(plain.size, 1)
