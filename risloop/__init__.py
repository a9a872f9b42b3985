"""risloop's public Python interface; docs/python.md shows it in use.

Only the names here and in `risloop.bench` are kept stable from one release to the next.
"""

from risloop import _shadowing  # noqa: F401

# isort: split
from controller.design.result import Design, Performance
from controller.design.user_function import DesignProblem
from controller.errors import (
    DesignerError,
    DeviceError,
    InfeasibleError,
    InputError,
    RisloopError,
    StorageError,
)
from controller.model.channels import Cascade, Channels, Target
from controller.records.point import LinkResult, Point
from controller.records.run import Run, open_run
from risloop._calls import design, draw_channels, locate, open_bench, read_channels, run, search

__all__ = [
    "Cascade",
    "Channels",
    "Design",
    "DesignProblem",
    "DesignerError",
    "DeviceError",
    "InfeasibleError",
    "InputError",
    "LinkResult",
    "Performance",
    "Point",
    "RisloopError",
    "Run",
    "StorageError",
    "Target",
    "design",
    "draw_channels",
    "locate",
    "open_bench",
    "open_run",
    "read_channels",
    "run",
    "search",
]
