"""MAT files of versions 5 to 7, as MATLAB, Octave and scipy write them."""

import math
import os
import struct
import zlib
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from controller.files.selection import Selection, not_an_array
from controller.shapes import AnyArray

_HEADER_BYTES = 128
_COMPRESSED = 15


def read_mat5(file: BinaryIO, selection: Selection) -> dict[str, AnyArray]:
    """Return the selected variables; or, where the file holds one struct and no more, its selected fields."""
    sizes = _unpacked_sizes(file)
    variables = whosmat(file)
    lone_struct = len(variables) == 1 and variables[0][1:] == ((1, 1), "struct")
    names = []
    for (name, shape, kind), size in zip(variables, sizes, strict=True):
        if not (lone_struct or selection.wants(name)):
            continue
        if kind in ("cell", "struct", "object", "function", "opaque") and not lone_struct:
            raise not_an_array(name, f"MATLAB {kind}")
        selection.reserve(name, max(math.prod(shape), size // 16))
        names.append(name)
    loaded = loadmat(file, variable_names=names)
    if not lone_struct:
        return {name: _plain(name, loaded[name]) for name in names}
    fields = loaded[names[0]][0, 0]
    arrays = {}
    for name in filter(selection.wants, fields.dtype.names or ()):
        if sparse.issparse(fields[name]):
            selection.reserve(name, math.prod(fields[name].shape))
        arrays[name] = _plain(name, fields[name])
    return arrays


def _plain(name: str, value: Any) -> AnyArray:
    array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    if array.dtype.kind not in "biufcU":
        raise not_an_array(name, "MATLAB cell, struct or object")
    return array


def _unpacked_sizes(file: BinaryIO) -> list[int]:
    """Return each variable's bytes once unpacked. A cut-off file shows here, even in a variable not read."""
    end = file.seek(0, os.SEEK_END)
    file.seek(_HEADER_BYTES - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    sizes, position = [], _HEADER_BYTES
    while position + tag.size <= end:
        file.seek(position)
        kind, size = tag.unpack(file.read(tag.size))
        position += tag.size + size
        if kind == _COMPRESSED and position <= end:
            _, size = tag.unpack(zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size))
        sizes.append(size)
    if position != end:
        raise EOFError("it ends in the middle of a variable")
    file.seek(0)
    return sizes
