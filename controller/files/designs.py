"""Design files: W, u and φ in a .npz file, with what the model predicts for them."""

from importlib.metadata import version
from pathlib import Path

import numpy as np

from controller.design.result import Design
from controller.errors import InputError
from controller.files.arrays import read_arrays, write_arrays
from controller.files.selection import Selection
from controller.shapes import AnyArray

DESIGN_FORMAT = 1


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
