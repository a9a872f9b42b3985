"""Octave's text format, which its `save` writes unless told otherwise, even to a name ending in .mat."""

import math
import re
from typing import BinaryIO

import numpy as np

from controller.files.selection import Selection, not_an_array
from controller.shapes import AnyArray

_NUMERIC = re.compile(r"(global )?(float )?(complex |u?int\d+ |bool )?(scalar|matrix|diagonal matrix)|bool")
_Block = tuple[dict[str, str], str]


def read_octave_text(file: BinaryIO, selection: Selection) -> dict[str, AnyArray]:
    """Return the selected variables and fields. A struct that is alone in its file is always opened."""
    text = file.read().decode("utf-8", "replace").replace("\r\n", "\n")
    # Every variable ends its last line; without this a number cut short would pass for a whole one.
    if not text.endswith("\n"):
        raise EOFError("it ends in the middle of a variable")
    blocks = [_block(chunk) for chunk in re.split(r"^(?=# name: )", text, flags=re.MULTILINE)[1:]]
    starts = _outermost(blocks)
    named: dict[str, _Block] = {}
    for start, end in zip(starts, [*starts[1:], len(blocks)], strict=False):
        name, lone = blocks[start][0]["name"], len(starts) == 1
        if blocks[start][0]["type"] == "scalar struct" and (lone or selection.opens(name)):
            members = blocks[start + 1 : end]
            fields = (members[index] for index in _outermost(members))
            named |= {("" if lone else f"{name}.") + field[0]["name"]: field for field in fields}
        else:
            named[name] = blocks[start]
    return {name: _array(*block, selection) for name, block in named.items() if selection.wants(name)}


def _block(chunk: str) -> _Block:
    header = dict(re.findall(r"^# (\w+): (.*)$", chunk, re.MULTILINE))
    return header, re.sub(r"^# \w+: .*\n", "", chunk, flags=re.MULTILINE)


def _outermost(blocks: list[_Block]) -> list[int]:
    """Return where each variable starts. The members of a struct follow it as if they were variables."""
    kept, inside = [], 0
    for index, (header, _) in enumerate(blocks):
        if header["name"] != "<cell-element>":
            if inside:
                inside -= 1
            else:
                kept.append(index)
        if not header["type"].endswith("string"):
            inside += int(header.get("length", 0))
    return kept


def _array(header: dict[str, str], body: str, selection: Selection) -> AnyArray:
    name, kind = header["name"], header["type"]
    if kind.endswith("string"):
        return np.array(body.split("\n")[: int(header.get("elements", 1))])
    if not _NUMERIC.fullmatch(kind):
        raise not_an_array(name, f"variable of Octave's type {kind}")
    shape: tuple[int, ...] = ()
    if "ndims" in header:
        sizes, _, body = body.partition("\n")
        shape = tuple(map(int, sizes.split()))
    elif "rows" in header:
        shape = int(header["rows"]), int(header["columns"])
    selection.reserve(name, math.prod(shape))
    words = re.sub(r"[(),]", " ", body).replace("NA", "NaN").split()
    values: AnyArray = np.array(words, dtype=float)
    if "complex" in kind:
        values = values.view(np.complex128)
    if "diagonal" in kind:
        matrix = np.zeros(shape, values.dtype)
        np.fill_diagonal(matrix, values.reshape(min(shape)))
        return matrix
    return values.reshape(shape, order="F" if "ndims" in header else "C")
