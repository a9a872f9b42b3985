"""GNU Radio's serialized polymorphic types (PMT), which its message blocks and stream tags carry.

Only encodings that are the same from GNU Radio 3.9 on are written. That rules out vectors of complex floats,
so a matrix goes as vectors of complex scalars, and bulk samples as bytes.
"""

import struct
from typing import TypeAlias

Value: TypeAlias = (
    "bool | int | float | complex | str | bytes | list[Value] | tuple[Value, ...] | dict[str, Value] | None"
)

TRUE, FALSE, SYMBOL, INT32, DOUBLE, COMPLEX, NULL, PAIR, VECTOR, DICT, UNIFORM, UINT64, TUPLE, INT64 = range(
    14
)

_NUMBERS = {INT32: ">i", DOUBLE: ">d", UINT64: ">Q", INT64: ">q"}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, u16, …, c32, c64
_MAX_DEPTH = 64


class FormatError(ValueError):
    """The bytes are not what GNU Radio writes."""


def serialize(value: Value) -> bytes:
    """Return what `pmt.serialize_str` would: a str is a symbol, a list a vector, and bytes a u8vector."""
    match value:
        case None:
            return bytes([NULL])
        case bool():
            return bytes([TRUE if value else FALSE])
        case int():
            kind = INT32 if -(2**31) <= value < 2**31 else INT64
            return bytes([kind]) + struct.pack(_NUMBERS[kind], value)
        case float():
            return struct.pack(">Bd", DOUBLE, value)
        case complex():
            return struct.pack(">Bdd", COMPLEX, value.real, value.imag)
        case str():
            text = value.encode()
            return struct.pack(">BH", SYMBOL, len(text)) + text
        case bytes():
            return struct.pack(">BBIBx", UNIFORM, 0, len(value), 1) + value
        case dict():
            entries = (bytes([DICT, PAIR]) + serialize(key) + serialize(item) for key, item in value.items())
            return b"".join(entries) + bytes([NULL])
        case _:
            head = struct.pack(">BI", VECTOR if isinstance(value, list) else TUPLE, len(value))
            return head + b"".join(map(serialize, value))


def deserialize(data: bytes) -> Value:
    """Return the value at the start of `data`, or raise FormatError."""
    return Reader(data).value()


class Reader:
    """Reads values one after another. No length in the data is trusted beyond the bytes that are there."""

    def __init__(self, data: bytes) -> None:
        self._data = memoryview(data)
        self.position = 0

    def take(self, count: int) -> memoryview:
        if count > len(self._data) - self.position:
            raise FormatError("it is cut short")
        self.position += count
        return self._data[self.position - count : self.position]

    def unpack(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Value:
        """Return the next value. A pair comes as a tuple, and any uniform vector as its raw bytes."""
        if depth > _MAX_DEPTH:
            raise FormatError("it is nested too deeply")
        (kind,) = self.unpack("B")
        if kind in _NUMBERS:
            return self.unpack(_NUMBERS[kind])[0]
        if kind in (TRUE, FALSE, NULL):
            return None if kind == NULL else kind == TRUE
        if kind == COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind == SYMBOL:
            return bytes(self.take(*self.unpack(">H"))).decode(errors="replace")
        if kind in (VECTOR, TUPLE):
            items = [self.value(depth + 1) for _ in range(*self.unpack(">I"))]
            return items if kind == VECTOR else tuple(items)
        if kind == UNIFORM:
            return self._uniform_vector()
        if kind == PAIR:
            return self.value(depth + 1), self.value(depth + 1)
        if kind == DICT:
            return self._dictionary(depth)
        raise FormatError(f"{kind:#04x} is no PMT type")

    def _uniform_vector(self) -> bytes:
        item, count, padding = self.unpack(">BIB")
        if item >= len(_UNIFORM_ITEM_BYTES):
            raise FormatError(f"{item:#04x} is no type of uniform vector")
        self.take(padding)
        return bytes(self.take(count * _UNIFORM_ITEM_BYTES[item]))

    def _dictionary(self, depth: int) -> Value:
        entry, rest = self.value(depth + 1), self.value(depth + 1)
        if not (isinstance(entry, tuple) and len(entry) == 2 and (rest is None or isinstance(rest, dict))):
            raise FormatError("a dictionary in it is malformed")
        return {**(rest or {}), str(entry[0]): entry[1]}
