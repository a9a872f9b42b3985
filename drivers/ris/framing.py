"""The bytes of a lab's own serial board's frames."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.bench.interfaces import DeviceContext, Pattern
from controller.errors import InputError
from controller.shapes import IntArray
from drivers.ris.checksums import checksum
from drivers.ris.description import LINE_NUMBER, PLACEHOLDER, GenericOptions
from drivers.ris.options import mounted_grid, upright


@dataclass(frozen=True)
class Exchange:
    """A frame, and the reply that confirms it: a template, in which {pattern} stands for `payload`."""

    frame: bytes
    reply: str
    payload: bytes


class Framer:
    """Turns patterns into frames, or refuses a description that does not fit the surface.

    Attributes:
        bits: The width of a packed value.
    """

    def __init__(self, options: GenericOptions, context: DeviceContext) -> None:
        self._options, self._context = options, context
        codes = options.codes or list(range(context.levels))
        whole = [code for code in codes if isinstance(code, int)]
        self._codes = np.array([str(code) for code in codes] if options.packing == "decimal" else whole)
        self.bits = options.bits or max(max([len(codes) - 1, *whole]).bit_length(), 1)
        self._tile = self._mounted_tile()
        shape = upright(
            np.empty((context.rows, context.columns), int)[:: self._tile[0], :: self._tile[1]], options
        ).shape
        self._check(max(whole, default=0), shape[0] * shape[1])
        places = in_wire_order(np.arange(shape[0] * shape[1]).reshape(shape), options.order)
        lines = dict(zip(("row", "column"), np.divmod(places, shape[1]), strict=True))
        by_columns = isinstance(options.order, str) and options.order.startswith("columns")
        line = lines[options.frame_per or ("column" if by_columns else "row")]
        self._places = places
        self._runs = np.split(places, np.flatnonzero(np.diff(line)) + 1)
        self._lines = [places[line == number] for number in range(line.max() + 1)]
        self._check_frames()

    def frames(self, pattern: Pattern) -> tuple[list[Exchange], list[Exchange]]:
        """Return the frames that set a pattern, and those that read it back."""
        options, codes = self._options, self._codes[self._values(pattern)]
        if options.row_separator is None:
            whole = encode(codes[self._places], self.bits, options)
        else:
            runs = (encode(codes[run], self.bits, options) for run in self._runs)
            whole = options.row_separator.encode("latin-1").join(runs)
        query = Exchange(options.query.encode("latin-1"), options.query_reply, whole)
        queries = [query] if options.query else []
        if not options.frame_per:
            return [Exchange(self._framed(options.prefix, whole), options.reply, whole)], queries
        payloads = list(enumerate(encode(codes[line], self.bits, options) for line in self._lines))
        if LINE_NUMBER.search(options.query):
            queries = [
                Exchange(
                    _numbered(options.query, n).encode("latin-1"), _numbered(options.query_reply, n), payload
                )
                for n, payload in payloads
            ]
        return [
            Exchange(
                self._framed(_numbered(options.prefix, n), payload), _numbered(options.reply, n), payload
            )
            for n, payload in payloads
        ], queries

    def _mounted_tile(self) -> tuple[int, int]:
        """Return the rows and columns, as mounted, that one value sets."""
        options, context = self._options, self._context
        if options.value_per == "element":
            return 1, 1
        if options.value_per == "group":
            return context.group_rows, context.group_columns
        upright_line = (options.value_per == "column") == (options.rotation_deg % 180 == 0)
        key, size = ("group_rows", context.rows) if upright_line else ("group_columns", context.columns)
        if getattr(context, key) < size:
            raise InputError(
                f"devices.{context.name} has one value for each {options.value_per}, "
                "but the surface's groups are smaller than that.",
                f"Set surface.{key} = {size}.",
            )
        return (size, 1) if upright_line else (1, size)

    def _values(self, pattern: Pattern) -> IntArray:
        """Return the state that each value stands for, row by row on the upright board."""
        grid, (down, across) = mounted_grid(pattern, self._context), self._tile
        shared = grid[::down, ::across]
        rows, columns = np.indices(grid.shape)
        if not np.array_equal(shared[rows // down, columns // across], grid):
            raise InputError(
                f"{self._context.name}: the board has one value for each {self._options.value_per}, "
                "but this pattern differs within one."
            )
        return upright(shared, self._options).ravel()

    def _framed(self, prefix: str, payload: bytes) -> bytes:
        options, body = self._options, prefix.encode("latin-1") + payload
        if options.checksum:
            digest = checksum(options.checksum, body[options.checksum_skip :])
            packing = options.checksum_packing or ("hex" if options.is_text else "binary")
            order = options.checksum_order or ("little" if options.checksum == "crc16_modbus" else "big")
            if packing == "decimal":
                digest = b"%d" % int.from_bytes(digest)
            elif order == "little":
                digest = digest[::-1]
            body += options.checksum_prefix.encode("latin-1")
            body += digest.hex().upper().encode() if packing == "hex" else digest
        return body + options.ending.encode("latin-1")

    def _check(self, highest: int, count: int) -> None:
        options, table, levels = self._options, f"devices.{self._context.name}", self._context.levels
        if not levels:
            raise InputError(
                f"{table}: a serial board has discrete states, but the surface is continuous.",
                "Set surface.bits, or give the board's measured states in surface.states.",
            )
        if len(self._codes) != levels:
            raise InputError(
                f"{table}.codes has {len(self._codes)} numbers, for a surface with {levels} states."
            )
        if highest >= 2**self.bits:
            raise InputError(f"{table}.bits is {self.bits}, too few for the code {highest}.")
        if isinstance(options.order, list) and sorted(options.order) != list(range(count)):
            raise InputError(f"{table}.order must list each {options.value_per} from 0 to {count - 1} once.")

    def _check_frames(self) -> None:
        options, table = self._options, f"devices.{self._context.name}"
        count, last = self._context.rows * self._context.columns, len(self._lines) - 1
        texts = options.prefix + options.reply + options.query + options.query_reply
        for found in LINE_NUMBER.finditer(texts if options.frame_per else ""):
            if found[3] == "c" and last + int(found[2] or 0) > 0xFF:
                raise InputError(f"{table}: {found[0]} is one byte, too few for {found[1]} {last}.")
        if options.checksum_skip:
            first = self.frames(Pattern(np.ones(count, complex), np.zeros(count, np.int64)))[0][0]
            if options.checksum_skip >= len(_numbered(options.prefix, 0)) + len(first.payload):
                raise InputError(f"{table}.checksum_skip leaves nothing for the checksum to cover.")


def _numbered(template: str, line: int) -> str:
    return LINE_NUMBER.sub(lambda found: format(line + int(found[2] or 0), found[3] or ""), template)


def in_wire_order(grid: IntArray, order: str | list[int]) -> IntArray:
    """Return a board's elements in the order in which they are sent."""
    if isinstance(order, list):
        return grid.ravel()[order]
    lines = (grid.T if order.startswith("columns") else grid).copy()
    if order.endswith("snake"):
        lines[1::2] = lines[1::2, ::-1]
    return lines.ravel()


def encode(codes: NDArray[np.generic], bits: int, options: GenericOptions) -> bytes:
    """Return some values as they stand in a frame. Zeros fill a last packed byte."""
    if options.packing == "decimal":
        return options.separator.join(map(str, codes.tolist())).encode("latin-1")
    width = bits + -bits % 8 if options.packing == "bytes" else bits
    digits = (codes.astype(np.int64)[:, None] >> np.arange(width) & 1).astype(np.uint8)
    packed = (
        np.packbits(digits[:, ::-1]) if options.bit_order == "msb" else np.packbits(digits, bitorder="little")
    )
    return packed.tobytes().hex().upper().encode() if options.packing == "hex" else packed.tobytes()


def answer(template: str, payload: bytes, options: GenericOptions) -> re.Pattern[bytes]:
    """Return a search for a reply. It must not follow printable text: "NOT OK" is no "OK"."""
    echo = re.escape(payload)
    if options.packing == "hex":
        echo = b"(?i:" + echo + b")"
    parts = [re.escape(part.encode("latin-1")) for part in template.split(PLACEHOLDER)]
    return re.compile(rb"(?<![ -~])" + echo.join(parts))
