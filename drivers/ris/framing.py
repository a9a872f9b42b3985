"""A lab's own serial board as its config describes it, and the bytes of its frames."""

import re
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from controller import limits
from controller.shapes import IntArray
from drivers.ris.options import SerialOptions

PLACEHOLDER = "{pattern}"
ORDERS = ("rows", "columns", "rows_snake", "columns_snake")


class GenericOptions(SerialOptions):
    baud: int = Field(115_200, ge=50, le=100_000_000)
    """The line's speed. The format is 8N1."""
    boot_s: float = Field(2.0, ge=0, le=600)
    """The wait after opening the port, which restarts an Arduino."""
    bits: int | None = Field(None, ge=1, le=limits.MAX_BITS)
    """The bits of one element on the wire; the fewest that hold its codes if unset."""
    codes: list[int] = Field(default_factory=list)
    """The number sent for each of the surface's states; 0, 1, 2, … if empty."""
    order: str | list[int] = "rows"
    """`rows`, `columns`, `rows_snake`, `columns_snake`, or each element's number in the order sent."""
    packing: Literal["hex", "binary", "bytes", "decimal"] = "hex"
    """Packed bits as hex digits or as raw bytes; a byte an element; or a decimal number an element."""
    bit_order: Literal["msb", "lsb"] = "msb"
    """Whether packed elements fill each byte from its top or from its bottom."""
    separator: str = ","
    """What stands between decimal numbers."""
    prefix: str = ""
    """What precedes the pattern."""
    ending: str = "\n"
    """What follows the pattern."""
    reply: str
    """The board's answer to a frame, with {pattern} where it repeats the pattern; "" if it has none."""
    query: str = ""
    """A whole frame that asks for the pattern, if the board can be read back."""
    query_reply: str = PLACEHOLDER
    """The answer to `query`."""

    @field_validator("order")
    @classmethod
    def _known_order(cls, order: str | list[int]) -> str | list[int]:
        if isinstance(order, str) and order not in ORDERS:
            raise ValueError(f"expected {', '.join(ORDERS)} or a list of elements, got {order!r}.")
        return order

    @field_validator("separator", "prefix", "ending", "reply", "query", "query_reply")
    @classmethod
    def _one_byte_each(cls, text: str) -> str:
        if any(ord(character) > 0xFF for character in text):
            raise ValueError("each character stands for one byte, from \\u0000 to \\u00FF.")
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if PLACEHOLDER not in self.query_reply:
            raise ValueError(f"query_reply must contain {PLACEHOLDER}, or it would confirm nothing.")
        if self.packing == "decimal" and not self.ending:
            raise ValueError("decimal frames vary in length, so they need an ending.")
        if len(set(self.codes)) < len(self.codes) or not all(0 <= code <= 255 for code in self.codes):
            raise ValueError("codes must be different numbers from 0 to 255.")
        return self


def in_wire_order(grid: IntArray, order: str | list[int]) -> IntArray:
    """Return a board's elements in the order in which they are sent."""
    if isinstance(order, list):
        return grid.ravel()[order]
    lines = (grid.T if order.startswith("columns") else grid).copy()
    if order.endswith("snake"):
        lines[1::2] = lines[1::2, ::-1]
    return lines.ravel()


def encode(codes: IntArray, bits: int, options: GenericOptions) -> bytes:
    """Return the part of a frame between its prefix and its ending. Zeros fill a last packed byte."""
    if options.packing == "decimal":
        return options.separator.join(map(str, codes.tolist())).encode("latin-1")
    column = codes.astype(np.uint8)[:, None]
    if options.packing == "bytes":
        return column.tobytes()
    if options.bit_order == "msb":
        packed = np.packbits(np.unpackbits(column, axis=1)[:, -bits:])
    else:
        packed = np.packbits(np.unpackbits(column, axis=1, bitorder="little")[:, :bits], bitorder="little")
    return packed.tobytes().hex().upper().encode() if options.packing == "hex" else packed.tobytes()


def answer(template: str, payload: bytes, options: GenericOptions) -> re.Pattern[bytes]:
    """Return a search for a reply. It must not follow printable text: "NOT OK" is no "OK"."""
    echo = re.escape(payload)
    if options.packing == "hex":
        echo = b"(?i:" + echo + b")"
    parts = [re.escape(part.encode("latin-1")) for part in template.split(PLACEHOLDER)]
    return re.compile(rb"(?<![ -~])" + echo.join(parts))
