"""Design files: W, u and φ in a .npz or .mat file. Those that risloop writes also hold the predictions."""

import hashlib
from importlib.metadata import version
from pathlib import Path

import numpy as np

from controller.design.given import GivenArrays
from controller.design.result import Design
from controller.errors import InputError
from controller.files.arrays import read_arrays, write_arrays
from controller.files.entries import Entries
from controller.files.selection import Selection
from controller.shapes import AnyArray

DESIGN_FORMAT = 1

_KEYS = ("W", "phi", "u", "design_format")


def read_design(path: str | Path) -> tuple[GivenArrays, str]:
    """Return a file's W, φ and u, and a digest of those numbers alone. The rest of a workspace is passed over."""
    selection = Selection(lambda name: name in _KEYS)
    arrays = read_arrays(path, selection)
    entries = Entries(arrays)
    try:
        if entries.has("design_format") and entries.number("design_format", "a version") > DESIGN_FORMAT:
            raise InputError("its format is newer than this risloop reads.", "Upgrade risloop.")
        if missing := [key for key in ("W", "phi") if not entries.has(key)]:
            raise InputError(
                f"a design needs W and phi, and {' and '.join(missing)} is missing or empty. "
                f"The file has: {', '.join(selection.seen[:20]) or 'nothing'}.",
                "Names are case-sensitive. In MATLAB or Octave: save('design.mat', 'W', 'phi', '-v7')",
            )
    except InputError as error:
        raise InputError(f"{path}: {error.cause}", error.remedy) from None
    found = [arrays[key] for key in ("W", "phi", "u") if entries.has(key)]
    digest = hashlib.sha256(b"".join(array.tobytes() for array in found)).hexdigest()[:12]
    return GivenArrays(*found), digest


def write_design(path: str | Path, design: Design, config_json: str) -> None:
    """Write a design and the settings behind it, whole or not at all. docs/files.md lists the keys."""
    performance = design.performance
    values: dict[str, object] = {
        "design_format": DESIGN_FORMAT,
        "W": design.precoder,
        "u": design.receive_filter,
        "phi": design.phases,
        "states": design.states,
        "sum_rate": design.sum_rate,
        "sinr": performance.sinr,
        "radar_snr": performance.radar_snr,
        "crb_rad2": performance.crb,
        **{f"{stage}_sum_rate": reached.sum_rate for stage, reached in design.stages.items()},
        "history": design.history,
        "stop_reason": design.stop_reason,
        "config": config_json,
        "risloop_version": version("risloop"),
    }
    arrays: dict[str, AnyArray] = {
        key: np.asarray(value) for key, value in values.items() if value is not None
    }
    write_arrays(path, arrays)


def is_design_file(path: str | Path) -> bool:
    """Return whether a file is a design that `write_design` wrote, and so may be replaced by a new one."""
    try:
        return bool(read_arrays(path, Selection(lambda name: name == "design_format")))
    except InputError:
        return False
