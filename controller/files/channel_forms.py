"""From a file's arrays to channels: the paper's separate links, or the cascades that sounding finds."""

import math
from collections.abc import Sequence

import numpy as np

from controller import limits
from controller.errors import InputError
from controller.files.entries import Entries, long_axes, shape_text
from controller.files.planar import LAYOUT_KEYS, stated_grid, surface_slope
from controller.files.text import size_text
from controller.model.arrays import Grid
from controller.model.channels import Bearing, Cascade, Channels, Target
from controller.shapes import ComplexArray

CHANNEL_FORMAT = 1

_PAPER = {"G": "N×M", "h_d": "K×M", "h_r": "K×N", "h_dt": "M", "h_rt": "N"}
_CASCADED = {"h_d": "K×M", "C": "K×N×M", "h_dt": "M", "C_t": "N×M"}
_RECEIVE, _SLOPES, _RECEIVE_SLOPES = ("h_dt_rx", "C_t_rx"), ("dh_dt", "dC_t"), ("dh_dt_rx", "dC_t_rx")
_ANGLES = ("theta1", "theta2")
KEYS = frozenset(
    (
        *_PAPER,
        *_CASCADED,
        *_RECEIVE,
        *_SLOPES,
        *_RECEIVE_SLOPES,
        *_ANGLES,
        *LAYOUT_KEYS,
        "H_si",
        "channel_format",
    )
)
# The radar's SNR goes with the eighth power of a link, which must stay a finite number.
_MAX_AMPLITUDE = 1e15


def parse_channels(entries: Entries, names: Sequence[str]) -> tuple[Channels, Grid | None]:
    """Return the channels, and the surface's layout if it is stated. `names` is all that the file holds."""
    cascaded = entries.has("channel_format") or (entries.has("C_t") and not entries.has("G"))
    if entries.has("channel_format") and (version := entries.number("channel_format", "a version")) != 1:
        raise InputError(
            f"channel_format is {version:g}, but this risloop reads version {CHANNEL_FORMAT}.",
            "Upgrade risloop to read a newer file.",
        )
    _require(entries, _CASCADED if cascaded else _PAPER, names)
    if not cascaded and len(long_axes(entries.shape("G"))) > 2:
        raise InputError(
            f"G should be a matrix (N×M), got {shape_text(entries.shape('G'))}.",
            "A channel file holds one draw; save each draw in a file of its own.",
        )

    m = entries.length("h_dt")
    n = _other_side(entries, "C_t", m, "N×M") if cascaded else entries.length("h_rt")
    sizes = f"with M = {m} from h_dt and N = {n} from {'C_t' if cascaded else 'h_rt'}"
    _check_limits(m, n, 1)
    # G comes first: where it disagrees with the vectors, that is the plainest thing to say.
    G = None if cascaded else _link(entries, "G", (n, m), f"N×M, {sizes}")
    k = _other_side(entries, "h_d", m, "K×M")
    _check_limits(m, n, k)

    h_d = _link(entries, "h_d", (k, m), f"K×M, {sizes}")
    if G is None:
        reflected = _link(entries, "C", (k, n, m), f"K×N×M, {sizes} and K = {k} from h_d")
        transmit = _cascade(entries, ("h_dt", "C_t"), n, m)
    else:
        reflected = _link(entries, "h_r", (k, n), f"K×N, {sizes} and K = {k} from h_d")[:, :, None] * G
        transmit = Cascade(_link(entries, "h_dt", (m,), "M"), _link(entries, "h_rt", (n,), "N")[:, None] * G)
    receive = _receive_side(entries, _RECEIVE, transmit) if cascaded else transmit
    surface = stated_grid(entries, n)
    bearing = (
        _carried_bearing(entries, transmit, receive) if cascaded else _bearing(entries, transmit, surface)
    )
    _refuse_doubtful_transposes(entries)
    leak = _link(entries, "H_si", (m, m), f"M×M, {sizes}") if entries.has("H_si") else None
    if leak is not None and len(entries.transposed) >= 3 and not np.array_equal(leak, leak.T):
        _refuse_doubtful_transposes(entries)
    users = tuple(map(Cascade, h_d, reflected))
    return Channels(users, Target(transmit, receive, bearing), leak), surface


def _require(entries: Entries, form: dict[str, str], names: Sequence[str]) -> None:
    if missing := [key for key in form if not entries.has(key)]:
        held = ", ".join(names[:20]) + ("…" if len(names) > 20 else "") or "nothing"
        raise InputError(
            f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing or empty. Found: {held}.",
            f"A channel file needs {', '.join(f'{key} ({shape})' for key, shape in form.items())}. "
            "Use zeros for a blocked path.",
        )


def _other_side(entries: Entries, key: str, m: int, form: str) -> int:
    """Return the length of a matrix's side that is not M."""
    shape = entries.shape(key)
    other = math.prod(shape) // m
    if sorted(long_axes(shape)) != sorted(long_axes((other, m))):
        raise InputError(f"{key} should be {form}, with M = {m} from h_dt, got {shape_text(shape)}.")
    return other


def _check_limits(m: int, n: int, k: int) -> None:
    for name, size, limit in (
        ("antennas (M)", m, limits.MAX_ANTENNAS),
        ("elements (N)", n, limits.MAX_ELEMENTS),
        ("users (K)", k, limits.MAX_USERS),
    ):
        if size > limit:
            raise InputError(f"there are {size} {name}; the limit is {limit}.")
    if (size := 16 * k * n * m) > limits.MAX_ARRAY_FILE_BYTES:
        raise InputError(
            f"the K×N×M cascades would take {size_text(size)}; "
            f"the limit is {size_text(limits.MAX_ARRAY_FILE_BYTES)}."
        )


def _link(entries: Entries, key: str, shape: tuple[int, ...], meaning: str) -> ComplexArray:
    value = entries.array(key, shape, meaning)
    if (largest := abs(value).max()) > _MAX_AMPLITUDE:
        raise InputError(
            f"{key} reaches {largest:.3g}; expected linear amplitudes, below {_MAX_AMPLITUDE:g}."
        )
    return value


def _both(entries: Entries, keys: tuple[str, str]) -> bool:
    """Return whether a pair of keys is there; one without the other is a mistake."""
    first, second = map(entries.has, keys)
    if first != second:
        there, missing = keys if first else keys[::-1]
        raise InputError(f"{there} is there but {missing} is missing; expected both or neither.")
    return first


def _cascade(entries: Entries, keys: tuple[str, str], n: int, m: int) -> Cascade:
    return Cascade(_link(entries, keys[0], (m,), "M"), _link(entries, keys[1], (n, m), "N×M"))


def _receive_side(entries: Entries, keys: tuple[str, str], transmit: Cascade) -> Cascade:
    """Return the receive cascade, which is the transmit one itself unless the file's differs."""
    if not _both(entries, keys):
        return transmit
    receive = _cascade(entries, keys, *transmit.reflected.shape)
    same = (receive.direct == transmit.direct).all() and (receive.reflected == transmit.reflected).all()
    return transmit if same else receive


def _bearing(entries: Entries, echo: Cascade, surface: Grid | None) -> Bearing | None:
    if not _both(entries, _ANGLES):
        return None
    theta1, theta2 = map(entries.angle, _ANGLES)
    n, m = echo.reflected.shape
    slopes = Cascade(
        Grid(1, m).azimuth_slope(theta1) * echo.direct,
        surface_slope(entries, surface or Grid(1, n), theta2)[:, None] * echo.reflected,
    )
    return Bearing(theta1, theta2, slopes, slopes)


def _carried_bearing(entries: Entries, transmit: Cascade, receive: Cascade) -> Bearing | None:
    if not _both(entries, _SLOPES):
        return None
    if not _both(entries, _ANGLES):
        raise InputError("dh_dt and dC_t are there, but the angles theta1 and theta2 are missing.")
    if receive is not transmit and not _both(entries, _RECEIVE_SLOPES):
        raise InputError("the target's receive channel is its own, but dh_dt_rx and dC_t_rx are missing.")
    slopes = _cascade(entries, _SLOPES, *transmit.reflected.shape)
    theta1, theta2 = map(entries.angle, _ANGLES)
    return Bearing(theta1, theta2, slopes, _receive_side(entries, _RECEIVE_SLOPES, slopes))


def _refuse_doubtful_transposes(entries: Entries) -> None:
    if entries.transposed and entries.square:
        raise InputError(
            f"{' and '.join(entries.transposed)}: stored transposed. {entries.square[0]} may be too, "
            "but it is square, so its shape cannot tell.",
            "Save every matrix as documented: G is N×M, h_d is K×M and h_r is K×N.",
        )
