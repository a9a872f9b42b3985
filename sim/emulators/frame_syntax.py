"""How a lab's own serial board reads its frames, from the same table as its driver but with none of its code."""

import re
from collections.abc import Mapping
from typing import Any

from sim.emulators.panel import Panel

# The width in bits, the polynomial, the start, whether bits go low first, and the last XOR.
_CRCS = {
    "crc8": (8, 0x107, 0, False, 0),
    "crc8_maxim": (8, 0x131, 0, True, 0),
    "crc16_modbus": (16, 0x18005, 0xFFFF, True, 0),
    "crc16_ccitt_false": (16, 0x11021, 0xFFFF, False, 0),
    "crc16_xmodem": (16, 0x11021, 0, False, 0),
    "crc32": (32, 0x104C11DB7, 0xFFFFFFFF, True, 0xFFFFFFFF),
}
_LINE = re.compile(r"\{(row|column)(\+\d+)?(:\w*)?\}")


class FrameSyntax:
    """One board's frames. A value is what one number of a frame sets; a line is what one frame sets.

    Attributes:
        lines: For each frame of a pattern, its values in the order sent.
        values: For each of the panel's elements, the value that sets it.
        delimited: Whether a frame runs to its ending. Others are known by their shape, and dropped at a pause.
    """

    def __init__(self, panel: Panel, levels: int, groups: tuple[int, int], table: Mapping[str, Any]) -> None:
        self.panel, self._table = panel, table
        self._packing = table["packing"]
        self._codes = table["codes"] or list(range(levels))
        self._states = {f"{code}": state for state, code in enumerate(self._codes)}
        if self._packing != "decimal":
            self._bits = table["bits"] or len(f"{max(self._codes):b}")
            self._bits += -self._bits % 8 * (self._packing == "bytes")
        self.values, rows, columns = _values(panel, groups, table["value_per"])
        self._order = _wiring(table["order"], rows, columns)
        numbered = _LINE.search(table["prefix"])
        self._numbered = bool(numbered)
        by_columns = numbered[1] == "column" if numbered else str(table["order"]).startswith("columns")
        self._runs: list[list[int]] = []
        self.lines: list[list[int]] = [[] for _ in range(columns if by_columns else rows)]
        last = None
        for value in self._order:
            line = value % columns if by_columns else value // columns
            self.lines[line].append(value)
            if line != last:
                self._runs.append([])
            self._runs[-1].append(value)
            last = line
        if not numbered:
            self.lines = [self._order]
        self._joined = table["row_separator"] is not None and not numbered
        text = self._packing in ("hex", "decimal")
        self._digest_packing = table["checksum_packing"] or ("hex" if text else "binary")
        raw = (table["checksum"] and self._digest_packing == "binary") or ":c}" in table["prefix"]
        self.delimited = text and bool(table["ending"]) and not raw
        self._frames = [re.compile(self._shape(line), re.DOTALL) for line in range(len(self.lines))]

    def text(self, key: str, line: int = 0) -> bytes:
        """Return one of the table's texts, with the line's number filled in."""

        def number(found: re.Match[str]) -> str:
            return ("{" + (found[3] or "") + "}").format(line + int(found[2] or 0))

        template: str = self._table[key]
        return (_LINE.sub(number, template) if self._numbered else template).encode("latin-1")

    def find(self, data: bytes) -> tuple[int, re.Match[bytes]] | None:
        """Return the line and the match of the frame that the data is, or else of the first that it holds."""
        matches = (frame.fullmatch(data) if self.delimited else frame.search(data) for frame in self._frames)
        found = [(line, match) for line, match in enumerate(matches) if match]
        return min(found, key=lambda pair: pair[1].start(), default=None)

    def read(self, line: int, frame: re.Match[bytes]) -> dict[int, int] | None:
        """Return the state of each value that a frame sets; None if its checksum is wrong."""
        table = self._table
        if table["checksum"]:
            digest, given = self._digest(frame["covered"][table["checksum_skip"] :]), frame["digest"]
            if digest != (given.upper() if self._digest_packing == "hex" else given):
                return None
        states: dict[int, int] = {}
        for index, run in enumerate(self._runs if self._joined else [self.lines[line]]):
            codes = self._decode(frame[f"run{index}"], len(run))
            states |= {value: self._states.get(code, 0) for value, code in zip(run, codes, strict=False)}
        return states if len(states) == len(self.lines[line]) else None

    def spell(self, states: Mapping[int, int], line: int | None = None) -> bytes:
        """Return one line's part of a pattern as it would stand in a frame, or else the whole pattern."""
        between = self._table["row_separator"]
        runs = [self.lines[line]] if line is not None and self._numbered else None
        runs = runs or ([self._order] if between is None else self._runs)
        spelt = (self._encode([self._codes[states.get(value, 0)] for value in run]) for run in runs)
        return (between or "").encode("latin-1").join(spelt)

    def _shape(self, line: int) -> bytes:
        runs = self._runs if self._joined else [self.lines[line]]
        between = re.escape(self.text("row_separator")) if self._joined else b""
        payload = between.join(
            b"(?P<run%d>%s)" % (n, self._run_shape(len(run))) for n, run in enumerate(runs)
        )
        shape = b"(?P<covered>%s(?P<payload>%s))" % (re.escape(self.text("prefix", line)), payload)
        if self._table["checksum"]:
            digest = rb"\d+" if self._digest_packing == "decimal" else b".{%d}" % len(self._digest(b""))
            shape += b"%s(?P<digest>%s)" % (re.escape(self.text("checksum_prefix")), digest)
        return shape + re.escape(self.text("ending"))

    def _run_shape(self, count: int) -> bytes:
        if self._packing == "decimal":
            code = self._code_shape()
            return b"%s(?:%s%s){%d}" % (code, re.escape(self.text("separator")), code, count - 1)
        size = (count * self._bits + 7) // 8
        return b"[0-9A-Fa-f]{%d}" % (2 * size) if self._packing == "hex" else b".{%d}" % size

    def _code_shape(self) -> bytes:
        longest_first = sorted(self._states, key=len, reverse=True)
        return b"(?:%s)" % b"|".join(re.escape(code.encode("latin-1")) for code in longest_first)

    def _decode(self, run: bytes, count: int) -> list[str]:
        if self._packing == "decimal":
            field = b"(%s)(?:%s|\\Z)" % (self._code_shape(), re.escape(self.text("separator")))
            return [code.decode("latin-1") for code in re.findall(field, run)]
        way = -1 if self._table["bit_order"] == "lsb" else 1
        data = bytes.fromhex(run.decode()) if self._packing == "hex" else run
        stream = "".join(f"{byte:08b}"[::way] for byte in data)
        starts = range(0, count * self._bits, self._bits)
        return [str(int(stream[start : start + self._bits][::way], 2)) for start in starts]

    def _encode(self, codes: list[Any]) -> bytes:
        if self._packing == "decimal":
            return self.text("separator").join(f"{code}".encode("latin-1") for code in codes)
        way = -1 if self._table["bit_order"] == "lsb" else 1
        stream = "".join(f"{code:0{self._bits}b}"[::way] for code in codes)
        data = bytes(int(stream[at : at + 8].ljust(8, "0")[::way], 2) for at in range(0, len(stream), 8))
        return data.hex().upper().encode() if self._packing == "hex" else data

    def _digest(self, data: bytes) -> bytes:
        name = self._table["checksum"]
        value, size = check_value(name, data)
        if self._digest_packing == "decimal":
            return str(value).encode()
        order = self._table["checksum_order"] or ("little" if name == "crc16_modbus" else "big")
        digest = value.to_bytes(size, "little" if order == "little" else "big")
        return digest.hex().upper().encode() if self._digest_packing == "hex" else digest


def check_value(name: str, data: bytes) -> tuple[int, int]:
    """Return a checksum and its size in bytes. A CRC is the remainder of a long division."""
    if name in _CRCS:
        width, polynomial, start, reflected, last = _CRCS[name]
        way = -1 if reflected else 1
        rest = int("0" + "".join(f"{byte:08b}"[::way] for byte in data), 2) << width ^ start << 8 * len(data)
        while rest >> width:
            rest ^= polynomial << rest.bit_length() - width - 1
        return int(f"{rest:0{width}b}"[::way], 2) ^ last, width // 8
    if name == "xor":
        return sum(sum(byte >> bit & 1 for byte in data) % 2 << bit for bit in range(8)), 1
    low = sum(data) & 0xFF
    if name == "sum16":
        return sum(data) & 0xFFFF, 2
    return {"sum": low, "negated_sum": 0x100 - low & 0xFF, "inverted_sum": 0xFF - low}[name], 1


def _values(panel: Panel, groups: tuple[int, int], value_per: str) -> tuple[list[int], int, int]:
    """Return the value that sets each element, and the rows and columns in which the values lie."""
    labels: list[object] = []
    for element, (row, column) in enumerate(panel.hung):
        own_row, own_column = divmod(element, panel.columns)
        group = row // groups[0], column // groups[1]
        labels.append({"element": element, "group": group, "row": own_row, "column": own_column}[value_per])
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    columns = len(set(labels[: panel.columns]))
    return [numbers[label] for label in labels], len(numbers) // columns, columns


def _wiring(order: str | list[int], rows: int, columns: int) -> list[int]:
    """Return the value that each place in a frame holds."""
    if isinstance(order, list):
        return order
    by_columns = order.startswith("columns")
    lines, length = (columns, rows) if by_columns else (rows, columns)
    values = []
    for line in range(lines):
        for step in range(length):
            along = length - 1 - step if line % 2 and order.endswith("snake") else step
            values.append(along * columns + line if by_columns else line * columns + along)
    return values
