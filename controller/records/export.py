"""A run as a .csv, .mat or .npz file."""

import codecs
import csv
import io
import json
import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controller.config.parts import RADAR
from controller.errors import InputError
from controller.files.arrays import read_arrays
from controller.files.atomic import replacing
from controller.files.selection import Selection
from controller.records.columns import LEVELS
from controller.records.point import LinkResult
from controller.records.run import Run

EXPORT_FORMAT = 1


def export_run(run: Run, path: str | Path) -> None:
    """Write the run's finished points in the format that the file's ending names."""
    path = Path(path)
    write = {".csv": _write_csv, ".mat": _write_mat, ".npz": _write_npz}.get(path.suffix.lower())
    if write is None:
        raise InputError(
            f"{path} does not end in .csv, .mat or .npz.", "The ending chooses the format; use one of those."
        )
    if path.is_file() and not _is_export(path):
        raise InputError(f"{path} exists and is not an export, so it is left alone.", "Choose another name.")
    try:
        with replacing(path) as file:
            write(run, file)
    except (MemoryError, OverflowError):
        raise InputError(
            f"The run's arrays are too large for one {path.suffix} file.",
            "Export it as .csv, or read it a point at a time in Python with open_run(DIR).points().",
        ) from None


def _is_export(path: Path) -> bool:
    """Whether the file is empty or an earlier export; a channel file has the same endings."""
    try:
        with path.open("rb") as file:
            head = file.read(16)
        if not head or path.suffix.lower() == ".csv":
            return not head or head.removeprefix(codecs.BOM_UTF8).startswith((b"point,link,", b"point,good,"))
        return bool(read_arrays(path, Selection(lambda name: name == "export_format")))
    except (InputError, OSError):
        return False


def _write_csv(run: Run, file: BinaryIO) -> None:
    settings: dict[str, None] = {}
    values: dict[str, None] = {}
    by_link = run.job == "run"
    for point in run.points(arrays=False):
        by_link |= bool(point.links)
        settings |= dict.fromkeys(point.settings)
        # Without the timings, the same seed gives the same file.
        values |= dict.fromkeys(name for name in point.values if not name.startswith("seconds_"))

    text = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
    writer = csv.writer(text)
    columns = ("link", *LEVELS) if by_link else ()
    nothing = LinkResult(RADAR if run.config.get("radio", {}).get("radar", True) else "", None, None)
    writer.writerow(map(_cell, ["point", *columns, "good", "flags", "backend", *settings, *values]))
    for point in run.points(arrays=False):
        shared = [not point.flags, "; ".join(point.flags), run.backend]
        shared += [*map(point.settings.get, settings), *map(point.values.get, values)]
        # An infeasible point has no links, but must not vanish from the table.
        for link in point.links or (nothing,):
            writer.writerow(map(_cell, [point.index, *(getattr(link, name) for name in columns), *shared]))
    text.detach()


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return repr(int(value) if isinstance(value, bool) else value)
    text = value if isinstance(value, str) else json.dumps(value)
    # A spreadsheet would run such text as a formula.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _contents(run: Run) -> dict[str, Any]:
    return {
        **run.arrays(),
        "export_format": EXPORT_FORMAT,
        "run_id": run.id,
        "job": run.job,
        "backend": run.backend,
        "status": run.status,
        "planned_points": run.planned_points,
        "config_json": json.dumps(run.config),
        "versions_json": json.dumps(run.attempts[0].versions),
    }


def _write_npz(run: Run, file: BinaryIO) -> None:
    np.savez_compressed(file, **_contents(run))


def _write_mat(run: Run, file: BinaryIO) -> None:
    from scipy.io import savemat
    from scipy.io.matlab import MatWriteError

    contents = _contents(run)
    for name, value in contents.items():
        kind = np.asarray(value).dtype.kind
        if kind == "U" and np.ndim(value):
            # A cell array, since a char matrix pads its rows with spaces.
            contents[name] = value.astype(object)
        elif kind == "i" and np.all(np.abs(value) <= 2**53):
            # MATLAB rounds any arithmetic that touches an integer type.
            contents[name] = np.asarray(value, dtype=float)
    try:
        savemat(file, contents, do_compression=True, oned_as="column")
    except MatWriteError as error:
        raise OverflowError from error
