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
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# By class, the parts of a real array: flags, shape, name, a sparse one's two indices, and the values.
_PARTS = {5: 6} | dict.fromkeys((4, *range(6, 16)), 4)
_COMPLEX_FLAG = 0x800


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
    if sparse.issparse(value):
        value.tocsc().check_format()
        value = value.toarray()
    array = np.asarray(value)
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
        elif kind == _MATRIX and position <= end:
            _check_matrix(memoryview(file.read(size)), tag)
        sizes.append(size)
    if position != end:
        raise EOFError("it ends in the middle of a variable")
    file.seek(0)
    return sizes


def _check_matrix(data: memoryview, tag: struct.Struct) -> None:
    """Refuse a malformed variable. With no checksum to stop it first, scipy's reader can crash on one."""
    position = parts = 0
    while position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        position += tag.size
        if kind >> 16:  # up to four bytes, packed into the tag itself
            kind, size = kind & 0xFFFF, 0
        if position + size > len(data) or kind not in (*_PLAIN_TYPES, _MATRIX):
            raise ValueError("a variable is malformed")
        if kind == _MATRIX:
            _check_matrix(data[position : position + size], tag)
        else:
            parts += 1
        position += -(-size // 8) * 8
    if parts:
        flags = tag.unpack_from(data, tag.size)[0]
        if parts < _PARTS.get(flags & 0xFF, 0) + bool(flags & _COMPLEX_FLAG):
            raise ValueError("a variable lacks its values")
