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

# Version 2 may lack the users or the target. A file with both is still written as version 1.
CHANNEL_FORMAT = 2

_PAPER = {"G": "N×M", "h_d": "K×M", "h_r": "K×N", "h_dt": "M", "h_rt": "N"}
_CASCADED = {"h_d": "K×M", "C": "K×N×M", "h_dt": "M", "C_t": "N×M"}
_RECEIVE, _SLOPES, _RECEIVE_SLOPES = ("h_dt_rx", "C_t_rx"), ("dh_dt", "dC_t"), ("dh_dt_rx", "dC_t_rx")
_ANGLES = ("theta1", "theta2")
# How many axes each key has in one draw.
AXES = {
    **dict.fromkeys((*_ANGLES, "theta2_other"), 0),
    **dict.fromkeys(("h_dt", "h_rt", "h_dt_rx", "dh_dt", "dh_dt_rx"), 1),
    **dict.fromkeys(("G", "h_d", "h_r", "H_si", "C_t", "C_t_rx", "dC_t", "dC_t_rx"), 2),
    "C": 3,
}
KEYS = frozenset((*AXES, *LAYOUT_KEYS, "channel_format"))
CASCADED_KEYS = frozenset(("C", "C_t", *_RECEIVE, *_SLOPES, *_RECEIVE_SLOPES))
HOW_TO_NAME = "with --name KEY=VARIABLE, or in a config's [channels.names]"
# The radar's SNR goes with the eighth power of a link, which must stay a finite number.
_MAX_AMPLITUDE = 1e15


def is_cascaded(entries: Entries) -> bool:
    return entries.has("channel_format") or (not entries.has("G") and any(map(entries.has, ("C", "C_t"))))


def parse_channels(entries: Entries, names: Sequence[str]) -> tuple[Channels, Grid | None]:
    """Return the channels, and the surface's layout if it is stated. `names` is all that the file holds."""
    version = entries.number("channel_format", "a version") if entries.has("channel_format") else 1
    if version not in range(1, CHANNEL_FORMAT + 1):
        raise InputError(
            f"channel_format is {version:g}, but this risloop reads versions 1 to {CHANNEL_FORMAT}.",
            "Upgrade risloop to read a newer file.",
        )
    cascaded = is_cascaded(entries)
    _require(entries, cascaded, names)
    n, m, sizes = _cascaded_sizes(entries) if cascaded else _paper_sizes(entries)
    _check_limits(m, n, 1)
    # G comes first: where it disagrees with the vectors, that is the plainest thing to say.
    G = None if cascaded else _link(entries, "G", (n, m), f"N×M, {sizes}")
    users = _users(entries, G, n, m, sizes) if entries.has("h_d") else ()
    surface = stated_grid(entries, n)
    target = _target(entries, G, n, m, surface) if entries.has("h_dt") else None
    _refuse_doubtful_transposes(entries)
    leak = _link(entries, "H_si", (m, m), f"M×M, {sizes}") if entries.has("H_si") else None
    if leak is not None and len(entries.transposed) >= 3 and not np.array_equal(leak, leak.T):
        _refuse_doubtful_transposes(entries)
    return Channels(users, target, leak), surface


def _require(entries: Entries, cascaded: bool, names: Sequence[str]) -> None:
    """The users and the target are each whole or absent, and one of them is there."""
    parts = [("h_d", "C"), ("h_dt", "C_t")] if cascaded else [("h_d", "h_r"), ("h_dt", "h_rt")]
    begun = [part for part in parts if any(map(entries.has, part))] or parts[:1]
    needed = [*(() if cascaded else ("G",)), *(key for part in begun for key in part)]
    if missing := [key for key in needed if not entries.has(key)]:
        held = ", ".join(names[:20]) + ("…" if len(names) > 20 else "") or "nothing"
        form = _CASCADED if cascaded else _PAPER
        raise InputError(
            f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing or empty. Found: {held}.",
            f"A channel file has {', '.join(f'{key} ({shape})' for key, shape in form.items())}; the users' "
            f"pair or the target's may be left out. Say which variable holds a key {HOW_TO_NAME}. "
            "For a blocked direct path, name it 0, as in h_d=0.",
        )


def _paper_sizes(entries: Entries) -> tuple[int, int, str]:
    """Return N, M, and where they come from."""
    shape = entries.shape("G")
    if len(long_axes(shape)) > 2:
        raise InputError(f"G should be a matrix (N×M), got {shape_text(shape)}.")
    if entries.has("h_dt"):
        m, n = entries.length("h_dt"), entries.length("h_rt")
        return n, m, f"with M = {m} from h_dt and N = {n} from h_rt"
    n, m = shape if len(shape) == 2 else (*long_axes(shape), 1, 1)[:2]
    if not _users_fit(entries, n, m) and _users_fit(entries, m, n):
        n, m = m, n
    return n, m, f"with M = {m} and N = {n} from G"


def _users_fit(entries: Entries, n: int, m: int) -> bool:
    k = _other_side(entries.shape("h_d"), m)
    return k is not None and _other_side(entries.shape("h_r"), n) == k


def _cascaded_sizes(entries: Entries) -> tuple[int, int, str]:
    """Return N, M, and where they come from."""
    if entries.has("h_dt"):
        m = entries.length("h_dt")
        if (n := _other_side(shape := entries.shape("C_t"), m)) is None:
            raise InputError(f"C_t should be N×M, with M = {m} from h_dt, got {shape_text(shape)}.")
        return n, m, f"with M = {m} from h_dt and N = {n} from C_t"
    direct, reflected = entries.shape("h_d"), entries.shape("C")
    m = reflected[2] if len(reflected) == 3 else (1, *direct)[-1]
    n = max(math.prod(reflected) // math.prod(direct), 1)
    return n, m, f"with M = {m} and N = {n} from C"


def _other_side(shape: tuple[int, ...], side: int) -> int | None:
    """Return the length of a matrix's other side, or None if it is no matrix with this one."""
    other = math.prod(shape) // side
    return other if sorted(long_axes(shape)) == sorted(long_axes((other, side))) else None


def _users(entries: Entries, G: ComplexArray | None, n: int, m: int, sizes: str) -> tuple[Cascade, ...]:
    if (k := _other_side(entries.shape("h_d"), m)) is None:
        raise InputError(f"h_d should be K×M, {sizes}, got {shape_text(entries.shape('h_d'))}.")
    _check_limits(m, n, k)
    h_d = _link(entries, "h_d", (k, m), f"K×M, {sizes}")
    if G is None:
        reflected = _link(entries, "C", (k, n, m), f"K×N×M, {sizes} and K = {k} from h_d")
    else:
        reflected = _link(entries, "h_r", (k, n), f"K×N, {sizes} and K = {k} from h_d")[:, :, None] * G
    return tuple(map(Cascade, h_d, reflected))


def _target(entries: Entries, G: ComplexArray | None, n: int, m: int, surface: Grid | None) -> Target:
    if G is None:
        transmit = _cascade(entries, ("h_dt", "C_t"), n, m)
        receive = _receive_side(entries, _RECEIVE, transmit)
        return Target(transmit, receive, _carried_bearing(entries, transmit, receive))
    echo = Cascade(_link(entries, "h_dt", (m,), "M"), _link(entries, "h_rt", (n,), "N")[:, None] * G)
    return Target(echo, echo, _bearing(entries, echo, surface))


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
            "Save every matrix as documented: G is N×M, h_d is K×M and h_r is K×N. If the users' links are "
            "the columns h of y = hᴴx, give them all as columns, and state the convention hermitian.",
        )
