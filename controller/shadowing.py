"""Naming a user's own file that hides one of risloop's top-level packages, before that file is run."""

import sys
from importlib.util import find_spec
from pathlib import Path

from controller.errors import InputError

_PACKAGES = ("configs", "drivers", "sim")
_HOME = Path(__file__).resolve().parents[1]


def refuse_shadowed(package: str) -> None:
    """Raise an `InputError` if the name is one of risloop's packages, and Python finds something else under it."""
    if package not in _PACKAGES:
        return
    if package in sys.modules:
        found = getattr(sys.modules[package], "__file__", None)
    else:
        found = getattr(find_spec(package), "origin", None)
    if found is not None and Path(found).resolve() != (_HOME / package / "__init__.py").resolve():
        theirs = Path(found).parent if Path(found).name == "__init__.py" else Path(found)
        raise InputError(
            f"{theirs} shadows risloop's own package `{package}`.",
            f"Rename it, for example to my_{theirs.name}.",
        )


def configs_folder() -> Path:
    """Return the folder of the bundled configs, tables and flowgraphs."""
    refuse_shadowed("configs")
    return _HOME / "configs"
