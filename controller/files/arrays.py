"""Named arrays in .npz and .mat files. Nothing is ever unpickled, and sizes are checked before reading."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.atomic import replacing
from controller.files.selection import Selection
from controller.files.text import opened
from controller.shapes import AnyArray

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_arrays(path: str | Path, selection: Selection) -> dict[str, AnyArray]:
    """Return the selected arrays of a file. Its content, not its ending, tells its format."""
    with opened(path, limits.MAX_ARRAY_FILE_BYTES) as file:
        try:
            return _read(file, selection)
        except InputError as error:
            raise InputError(f"{path}: {error.cause}", error.remedy) from None
        except Exception as error:
            # A damaged file makes these libraries raise nearly every built-in exception.
            raise InputError(
                f"{path} is cut off or damaged ({str(error).rstrip('.') or type(error).__name__}).",
                "Copy or save it again.",
            ) from error


def write_arrays(path: str | Path, arrays: Mapping[str, AnyArray]) -> None:
    """Write a .npz or a MATLAB v7 file, by the path's ending, whole or not at all."""
    ending = Path(path).suffix.lower()
    if ending not in (".npz", ".mat"):
        raise InputError(f"{path}: expected a name that ends in .npz or .mat.")
    for name, value in arrays.items():
        if np.asarray(value).dtype.kind not in "biufcUS":
            raise InputError(f"{path}: {name} holds Python objects; only numbers and text can be stored.")
    with replacing(path) as file:
        if ending == ".npz":
            np.savez(file, **arrays)  # type: ignore[arg-type]
        else:
            from scipy.io import savemat

            savemat(file, dict(arrays), do_compression=True)


def _read(file: BinaryIO, selection: Selection) -> dict[str, AnyArray]:
    head = file.read(520)
    file.seek(0)
    if head.startswith(b"PK"):
        return _read_npz(file, selection)
    if head.startswith((_HDF5, b"MATLAB 7.3")) or head[512:] == _HDF5:
        from controller.files.hdf5 import read_hdf5

        return read_hdf5(file, selection)
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        from controller.files.matlab import read_mat5

        return read_mat5(file, selection)
    if head.startswith((b"# Created by Octave", b"# name: ")):
        from controller.files.octave import read_octave_text

        return read_octave_text(file, selection)
    if not head:
        raise InputError("the file is empty; expected a .npz or .mat file.")
    if head.startswith(b"\x93NUMPY"):
        raise InputError("this is a .npy file, which has one unnamed array.", "Save with numpy.savez.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the data.", "Run git lfs pull.")
    raise InputError(
        "this is neither a .npz file nor a .mat file of version 5 or later.",
        "Save it with numpy.savez, or in MATLAB or Octave with save -v7.",
    )


def _read_npz(file: BinaryIO, selection: Selection) -> dict[str, AnyArray]:
    arrays = {}
    npy = np.lib.format
    with zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if not selection.wants(name):
                continue
            with archive.open(member) as stream:
                old = npy.read_magic(stream) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
                if dtype.hasobject:
                    raise InputError(
                        f"{name} holds pickled Python objects, which are never loaded; expected numbers.",
                        "Save it as a plain array, or leave it out where it is None.",
                    )
                selection.reserve(name, math.prod(shape), dtype.itemsize)
                stream.seek(0)
                arrays[name] = npy.read_array(stream, allow_pickle=False)
    return arrays
