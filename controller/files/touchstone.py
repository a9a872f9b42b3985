"""Touchstone files, parsed by scikit-rf."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.tables import TextTable
from controller.files.text import read_text


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s[1-9]p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path) -> TextTable:
    """Return the table that a VNA would export: the frequency, and two columns for each S-parameter."""
    # Not skrf.Network, which first tries to unpickle whatever it is given.
    from skrf.io.touchstone import Touchstone

    text = read_text(path, limits.MAX_TABLE_FILE_BYTES, any_code_page=True)
    text = re.sub(r"\n\s+", "\n", text).replace("−", "-")
    if not re.search(r"^[^!\n]*\d\.\d", re.sub(r"(?m)^[#\[].*", "", text), re.MULTILINE):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # some analysers follow the computer's decimal comma
    remedy = "Export it again from the analyser or the simulator."
    if re.search(r"\[number of ports\]\s*\d\d", text, re.IGNORECASE):
        raise InputError(f"{path} has more than 9 ports; expected the reflection of one element.")
    stream = io.StringIO(text)
    stream.name = path.name
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
            hertz, matrices = parsed.get_sparameter_arrays()
    except Exception as error:
        # A damaged file makes the parser raise nearly every built-in exception.
        raise InputError(
            f"{path} is cut off or is not Touchstone ({str(error).strip():.100}).", remedy
        ) from error
    ports = matrices.shape[1]
    whole = hertz.size and parsed.s_flat.shape[1] in (ports**2, ports * (ports + 1) // 2)
    if not (whole and np.isfinite(matrices).all() and np.isfinite(hertz).all()):
        raise InputError(f"{path}: expected finite {ports}-port data at one frequency or more.", remedy)
    names = [f"S{i + 1}{j + 1} {part}" for i, j in np.ndindex(ports, ports) for part in ("real", "imag")]
    values = np.column_stack([hertz, np.ascontiguousarray(matrices).reshape(hertz.size, -1).view(float)])
    rows = tuple(tuple(map(repr, row)) for row in values.tolist())
    return TextTable(str(path), ("frequency_hz", *names), rows, tuple(range(1, len(rows) + 1)))
