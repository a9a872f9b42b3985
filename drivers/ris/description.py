"""A lab's own serial board, as its table in the config describes it."""

import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.ris.checksums import ChecksumName
from drivers.ris.options import SerialOptions

PLACEHOLDER = "{pattern}"
LINE_NUMBER = re.compile(r"\{(row|column)(?:\+(\d{1,9}))?(?::(c|\d{0,2}[dxX]?))?\}")
"""{row} or {column}, perhaps with a number to add and a format, as in {row+1:02X}."""
MAX_CODE_BITS = 32
ORDERS = ("rows", "columns", "rows_snake", "columns_snake")


class GenericOptions(SerialOptions):
    baud: int = Field(115_200, ge=50, le=100_000_000)
    """The line's speed. The format is 8N1."""
    boot_s: float = Field(2.0, ge=0, le=600)
    """The wait after opening the port, which restarts an Arduino."""
    bits: int | None = Field(None, ge=1, le=MAX_CODE_BITS)
    """The bits of one element on the wire; the fewest that hold its codes if unset."""
    codes: list[int | float | str] = Field(default_factory=list)
    """What is sent for each of the surface's states; 0, 1, 2, … if empty. Decimal frames take volts or text too."""
    value_per: Literal["element", "group", "row", "column"] = "element"
    """What one value of a frame sets: an element, one of the surface's groups, or a whole row or column."""
    order: str | list[int] = "rows"
    """`rows`, `columns`, `rows_snake`, `columns_snake`, or each element's number in the order sent."""
    packing: Literal["hex", "binary", "bytes", "decimal"] = "hex"
    """Packed bits as hex digits or as raw bytes; whole bytes for each element; or a decimal number an element."""
    bit_order: Literal["msb", "lsb"] = "msb"
    """Whether packed elements fill each byte from its top or from its bottom."""
    separator: str = ","
    """What stands between decimal numbers."""
    row_separator: str | None = None
    """What stands between rows, in place of `separator`. Each row of packed bits then fills whole bytes."""
    prefix: str = ""
    """What precedes the pattern. With {row} or {column} in it, each row or column gets a frame of its own."""
    checksum: ChecksumName | None = None
    """The checksum that follows the pattern, before the ending. It covers the prefix and the pattern."""
    checksum_skip: int = Field(0, ge=0)
    """How many of the frame's first bytes the checksum leaves out."""
    checksum_packing: Literal["binary", "hex", "decimal"] | None = None
    """How the checksum is written. If unset: hex digits in a frame of text, and raw bytes in any other."""
    checksum_order: Literal["big", "little"] | None = None
    """Which byte of a wide checksum comes first. If unset: the high one, but the low one for crc16_modbus."""
    checksum_prefix: str = ""
    """What stands between the pattern and the checksum. The checksum does not cover it."""
    ending: str = "\n"
    """What follows the pattern."""
    reply: str
    """The board's answer to a frame, with {pattern} where it repeats the pattern; "" if it has none."""
    query: str = ""
    """A whole frame that asks for the pattern, if the board can be read back."""
    query_reply: str = PLACEHOLDER
    """The answer to `query`."""

    @property
    def is_text(self) -> bool:
        return self.packing in ("hex", "decimal")

    @property
    def frame_per(self) -> str | None:
        """`row` or `column`, if each has a frame of its own."""
        found = LINE_NUMBER.search(self.prefix)
        return found[1] if found else None

    @field_validator("codes", mode="before")
    @classmethod
    def _plain_codes(cls, codes: Any) -> Any:
        for code in codes if isinstance(codes, list) else ():
            if type(code) not in (int, float, str) or code == "" or (type(code) is float and code - code):
                raise ValueError(f"expected finite numbers, or text in quotes, got {code!r:.40}.")
            if isinstance(code, str):
                cls._one_byte_each(code)
        return codes

    @field_validator("order")
    @classmethod
    def _known_order(cls, order: str | list[int]) -> str | list[int]:
        if isinstance(order, str) and order not in ORDERS:
            raise ValueError(f"expected {', '.join(ORDERS)} or a list of elements, got {order!r}.")
        return order

    @field_validator(
        "separator", "row_separator", "prefix", "checksum_prefix", "ending", "reply", "query", "query_reply"
    )
    @classmethod
    def _one_byte_each(cls, text: str | None) -> str | None:
        if any(ord(character) > 0xFF for character in text or ""):
            raise ValueError("each character stands for one byte, from \\u0000 to \\u00FF.")
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if PLACEHOLDER not in self.query_reply:
            raise ValueError(f"query_reply must contain {PLACEHOLDER}, or it would confirm nothing.")
        if len(set(self.codes)) < len(self.codes):
            raise ValueError("codes must be different numbers.")
        if self.packing != "decimal" and not all(
            isinstance(code, int) and 0 <= code < 2**MAX_CODE_BITS for code in self.codes
        ):
            raise ValueError(
                f"packing {self.packing!r} takes whole codes from 0 to {2**MAX_CODE_BITS - 1}. "
                'For volts or text, set packing = "decimal".'
            )
        for key in ("checksum_skip", "checksum_packing", "checksum_order", "checksum_prefix"):
            if getattr(self, key) and not self.checksum:
                raise ValueError(f"{key} is set, but checksum is not.")
        return self

    @model_validator(mode="after")
    def _one_kind_of_line(self) -> Self:
        if odd := re.search(r"\{(row|column)[+:-][^{}]*\}", LINE_NUMBER.sub("", self.prefix)):
            raise ValueError(
                f"prefix has {odd[0]}. Expected a form such as {{row}}, {{row+1}}, {{row:02X}} or {{row:c}}."
            )
        if self.frame_per:
            texts = self.prefix + self.reply + self.query + self.query_reply
            if len({found[1] for found in LINE_NUMBER.finditer(texts)}) > 1:
                raise ValueError("a board has a frame for each {row} or for each {column}, not both.")
        return self
