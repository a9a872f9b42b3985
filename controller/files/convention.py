"""Whether a file's vectors h act as hᵀx, as in Liu et al., or as hᴴx, as in most other papers."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from controller.files.entries import long_axes
from controller.shapes import AnyArray

Convention = Literal["transpose", "hermitian"]

_USERS, _TARGET = ("h_d", "h_r"), ("h_dt", "h_rt")
_HOW_TO_STATE = "--convention hermitian (in a config, channels.convention)"


def from_hermitian(arrays: Mapping[str, AnyArray], g_is_turned: bool) -> dict[str, AnyArray]:
    """Return the paper's links, given those of y = (h_dᴴ + h_rᴴ Φ G) x.

    Args:
        g_is_turned: G is stored M×N, which in this convention is the Gᴴ of that formula.
    """
    keys = (*_USERS, *_TARGET, *(("G",) if g_is_turned else ()))
    numeric = (key for key in keys if key in arrays and np.asarray(arrays[key]).dtype.kind in "iufc")
    return {
        **arrays,
        **{key: np.conj(arrays[key]) if key == "G" else np.conj(arrays[key]).T for key in numeric},
    }


def turned(arrays: Mapping[str, AnyArray], documented: Mapping[str, tuple[int, int]]) -> list[str]:
    """Return the keys whose stored shape is the reverse of the documented one, a row for a column included."""
    shapes = {key: np.shape(arrays[key]) for key in documented if key in arrays}
    return [
        key
        for key, shape in shapes.items()
        if documented[key][0] != documented[key][1]
        and (shape if len(shape) == 2 else long_axes(shape)) == documented[key][::-1]
    ]


def convention_notes(
    convention: Convention | None, turned_keys: Sequence[str], single_antenna: bool
) -> list[str]:
    """Return what a user must know, given the matrices that are stored against the convention's layout."""
    users = " and ".join(key for key in turned_keys if key in _USERS)
    if convention == "hermitian":
        notes = ["G is stored M×N, so its conjugate transpose was taken."] if "G" in turned_keys else []
        if users:
            notes.append(
                f"{users}: stored with a row for each user, and conjugated as the convention says. "
                "If those rows are hᴴ already, leave the convention out."
            )
        return notes
    # With one antenna, G is a vector, and tools save vectors as rows or columns at will.
    hints = users or ("G" if "G" in turned_keys and not single_antenna else "")
    if convention is not None or not hints:
        return []
    return [
        f"{hints}: stored as papers do that write y = hᴴx, but read as y = hᵀx, with nothing conjugated. "
        f"If your model is hᴴx, this design would be wrong: state {_HOW_TO_STATE}. "
        "The convention transpose silences this note."
    ]
