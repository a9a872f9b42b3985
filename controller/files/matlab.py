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
    """Return the selected variables and fields. A struct that is alone in its file is always opened."""
    sizes = _unpacked_sizes(file)
    variables = whosmat(file)
    lone_struct = len(variables) == 1 and variables[0][1:] == ((1, 1), "struct")
    names, structs = [], []
    for (name, shape, kind), size in zip(variables, sizes, strict=True):
        if lone_struct or (kind == "struct" and selection.opens(name)):
            structs.append(name)
        elif not selection.wants(name):
            continue
        elif kind in ("struct", "object", "function", "opaque"):
            raise not_an_array(name, f"MATLAB {kind}")
        else:
            names.append(name)
        selection.reserve(name, max(math.prod(shape), size // 16))
    loaded = loadmat(file, variable_names=names + structs)
    arrays = {name: _plain(name, loaded[name], selection) for name in names}
    for name in structs:
        for field in loaded[name].dtype.names or ():
            if selection.wants(full := field if lone_struct else f"{name}.{field}"):
                members = loaded[name][field]
                arrays[full] = _plain(full, members.item() if members.size == 1 else members, selection)
    return arrays


def _plain(name: str, value: Any, selection: Selection) -> AnyArray:
    """Return numbers or text. The like-sized members of a cell or a struct array go along further axes."""
    if sparse.issparse(value):
        selection.reserve(name, math.prod(value.shape))
        value.tocsc().check_format()
        value = value.toarray()
    array = np.asarray(value)
    if array.dtype.kind == "O" and len({np.shape(member) for member in array.flat}) == 1:
        stacked = np.stack([_plain(name, member, selection) for member in array.flat], axis=-1)
        return stacked.reshape(*stacked.shape[:-1], *(size for size in array.shape if size > 1))
    if array.dtype.kind not in "biufcU":
        raise not_an_array(name, "MATLAB cell of unlike members, a struct or an object")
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
