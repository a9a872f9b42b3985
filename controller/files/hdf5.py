"""MAT files that are HDF5 inside: MATLAB's v7.3, and Octave's -hdf5."""

from typing import Any, BinaryIO

import h5py
import numpy as np

from controller.errors import InputError
from controller.files.selection import Selection, not_an_array
from controller.shapes import AnyArray


def read_hdf5(file: BinaryIO, selection: Selection) -> dict[str, AnyArray]:
    """Return the selected variables and fields. A struct that is alone in its file is always opened."""
    arrays = {}
    with h5py.File(file, "r") as root:
        lone = len(_names(root)) == 1
        for name in _names(root):
            group, members = root, {name: name}
            if (lone or selection.opens(name)) and (inner := _unwrapped(root, name))[1].endswith("struct"):
                group = inner[0]
                members = {field if lone else f"{name}.{field}": field for field in _names(group)}
            for full in filter(selection.wants, members):
                arrays[full] = _array(group, members[full], selection)
    return arrays


def _names(group: Any) -> list[str]:
    # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
    return [name for name in group if not name.startswith("#")]


def _child(group: Any, name: str) -> Any:
    """Return a member, unless reading it would open another file."""
    if isinstance(group.get(name, getlink=True), h5py.HardLink):
        node = group[name]
        if not (isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)):
            return node
    raise InputError(f"{name} is a link to other data; expected an array stored in the file itself.")


def _unwrapped(group: Any, name: str) -> tuple[Any, str]:
    """Return a variable's node and its class. Octave wraps each in a group of `type` and `value`."""
    node = _child(group, name)
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return _child(node, "value"), _text(_child(node, "type")[()])
    return node, "sparse" if "MATLAB_sparse" in node.attrs else _text(node.attrs.get("MATLAB_class", ""))


def _text(value: Any) -> str:
    return value.decode("ascii", "replace") if isinstance(value, bytes) else str(value)


def _array(group: Any, name: str, selection: Selection) -> AnyArray:
    node, kind = _unwrapped(group, name)
    is_object = "MATLAB_object_decode" in node.attrs
    if not isinstance(node, h5py.Dataset) or node.dtype.hasobject or is_object or "range" in kind:
        raise not_an_array(name, f"MATLAB {kind or 'group'}")
    if "MATLAB_empty" in node.attrs or "OCTAVE_EMPTY_MATRIX" in node.attrs:
        return np.empty((0, 0))
    selection.reserve(name, node.size, node.dtype.itemsize)
    array = np.asarray(node[()])
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    # MATLAB and Octave store their column-major arrays with the axes reversed. Only they state a class.
    if kind:
        array = array.T
    if kind in ("char", "string", "sq_string") and array.dtype.kind in "iu":
        return np.array(["".join(map(chr, row)).rstrip("\0") for row in np.atleast_2d(array)])
    return array.astype(str) if array.dtype.kind == "S" else array
