"""Channel files, .npz or .mat, in the paper's form or the cascaded form. docs/files.md lists their keys."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.arrays import read_arrays, write_arrays
from controller.files.channel_forms import CHANNEL_FORMAT, KEYS, parse_channels
from controller.files.entries import Entries
from controller.files.planar import grid_arrays
from controller.files.selection import Selection
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.shapes import AnyArray

EXTRA_PREFIX = "sounding_"
# A .mat file has no vectors, scalars or strings of its own, so the extras' shapes and types go beside them.
_EXTRA_LAYOUT = "extras_layout"
# G and C must match exactly: a saved workspace may well hold a g or a c.
_BY_LOWER_CASE = {key.lower(): key for key in KEYS if len(key) > 1}


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """What a channel file holds.

    Attributes:
        extras: The numeric or text arrays whose keys start with `sounding_`, untouched.
        surface: The surface's layout, where the file states it.
        notes: What was done to read the file, for the user to see.
    """

    channels: Channels
    extras: Mapping[str, AnyArray] = field(default_factory=dict)
    surface: Grid | None = None
    notes: tuple[str, ...] = ()


def read_channels(path: str | Path) -> ChannelFile:
    """Read a channel file in either form. Keys that mean nothing here are not read."""
    selection = Selection(
        lambda name: (
            name in (*KEYS, _EXTRA_LAYOUT) or name.lower() in _BY_LOWER_CASE or name.startswith(EXTRA_PREFIX)
        )
    )
    arrays = read_arrays(path, selection)
    return replace(_parsed(arrays, str(path), selection.seen), extras=_extras(arrays, str(path)))


def write_channels(path: str | Path, contents: ChannelFile) -> None:
    """Write the cascaded form as .npz or .mat, by the path's ending, whole or not at all."""
    extras = {name: np.asarray(value) for name, value in contents.extras.items()}
    for name in extras:
        if not name.startswith(EXTRA_PREFIX):
            raise InputError(
                f"{path}: the extra array {name} would be lost; start its name with {EXTRA_PREFIX}."
            )
    arrays = channel_arrays(contents.channels) | extras
    if contents.surface is not None:
        arrays |= grid_arrays(contents.surface)
    if extras and Path(path).suffix.lower() == ".mat":
        layout = {name: [value.dtype.str, value.shape] for name, value in extras.items()}
        arrays[_EXTRA_LAYOUT] = np.array(json.dumps(layout))
    write_arrays(path, arrays)


def channel_arrays(channels: Channels) -> dict[str, AnyArray]:
    """Return the cascaded form's arrays, all numeric."""
    target = channels.target
    whole = target is not None and bool(channels.users)
    arrays: dict[str, AnyArray] = {"channel_format": np.array(1 if whole else CHANNEL_FORMAT)}
    if channels.users:
        arrays["h_d"] = np.array([user.direct for user in channels.users])
        arrays["C"] = np.array([user.reflected for user in channels.users])
    if target is not None:
        arrays |= {
            "h_dt": target.transmit.direct,
            "C_t": target.transmit.reflected,
            "h_dt_rx": target.receive.direct,
            "C_t_rx": target.receive.reflected,
        }
    if target is not None and (bearing := target.bearing) is not None:
        arrays |= {
            "theta1": np.array(bearing.theta1),
            "theta2": np.array(bearing.theta2),
            "dh_dt": bearing.transmit.direct,
            "dC_t": bearing.transmit.reflected,
            "dh_dt_rx": bearing.receive.direct,
            "dC_t_rx": bearing.receive.reflected,
        }
    if channels.self_interference is not None:
        arrays["H_si"] = channels.self_interference
    return arrays


def channels_from_arrays(arrays: Mapping[str, AnyArray], source: str) -> Channels:
    """Return the channels that arrays in either form describe. Errors name `source`."""
    return _parsed(arrays, source, list(arrays)).channels


def _parsed(arrays: Mapping[str, AnyArray], source: str, names: Sequence[str]) -> ChannelFile:
    respelt = {
        _BY_LOWER_CASE[name.lower()]: arrays[name] for name in arrays if name.lower() in _BY_LOWER_CASE
    }
    entries = Entries(respelt | {key: arrays[key] for key in KEYS if key in arrays})
    try:
        channels, surface = parse_channels(entries, names)
    except InputError as error:
        raise InputError(f"{source}: {error.cause}", error.remedy) from None
    notes = tuple(f"{source}: {key} was transposed (not conjugated) to fit." for key in entries.transposed)
    return ChannelFile(channels, surface=surface, notes=notes + _near_misses(names, source))


def _near_misses(names: Sequence[str], source: str) -> tuple[str, ...]:
    """An optional key that is misspelt would otherwise be passed over like the rest of a workspace."""
    present = {name.lower() for name in names}
    absent = {_bare(key): key for lower, key in _BY_LOWER_CASE.items() if lower not in present}
    return tuple(
        f"{source}: {name} was not read. Did you mean {absent[_bare(name)]}?"
        for name in names
        if _bare(name) in absent
    )


def _bare(name: str) -> str:
    return name.lower().replace("_", "")


def _extras(arrays: Mapping[str, AnyArray], source: str) -> dict[str, AnyArray]:
    extras = {name: value for name, value in arrays.items() if name.startswith(EXTRA_PREFIX)}
    if _EXTRA_LAYOUT not in arrays:
        return extras
    try:
        layout = json.loads(arrays[_EXTRA_LAYOUT].item())
        for name in extras.keys() & layout.keys():
            value, (dtype, shape) = extras[name], layout[name]
            if value.dtype.kind == "U":
                # MATLAB pads the rows of a text array with spaces, and holds no row for empty text.
                padded = value.size > 1
                value = (
                    np.strings.rstrip(value, " ") if padded else value if value.size else np.full(shape, "")
                )
            extras[name] = value.reshape(shape).astype(dtype)
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source}: the {EXTRA_PREFIX} arrays do not match {_EXTRA_LAYOUT} ({error})."
        ) from None
    return extras
