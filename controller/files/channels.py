"""Channel files, .npz or .mat, in the paper's form or the cascaded form. docs/files.md lists their keys."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.arrays import read_arrays, write_arrays
from controller.files.channel_draws import Draws, Stated, naming_errors
from controller.files.channel_forms import CHANNEL_FORMAT, parse_channels
from controller.files.channel_names import Naming, is_whole
from controller.files.entries import Entries
from controller.files.planar import grid_arrays
from controller.files.selection import Selection
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.shapes import AnyArray

NOTHING_STATED = Stated()
EXTRA_PREFIX = "sounding_"
# A .mat file has no vectors, scalars or strings of its own, so the extras' shapes and types go beside them.
_EXTRA_LAYOUT = "extras_layout"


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


class ChannelDraws:
    """A channel file in either form, with one draw or several. Variables that mean nothing here are not read."""

    def __init__(self, path: str | Path, stated: Stated = NOTHING_STATED) -> None:
        self._source = str(path)
        read_arrays(path, listing := Selection(lambda name: False))
        if not is_whole(listing.seen) or any("." in str(name) for name in stated.names.values()):
            read_arrays(path, listing := Selection(lambda name: False, lambda struct: True))
        with naming_errors(self._source):
            naming = Naming(listing.seen, stated.names)
        arrays = read_arrays(
            path,
            Selection(
                lambda name: name in naming.wanted or name == _EXTRA_LAYOUT or name.startswith(EXTRA_PREFIX),
                lambda struct: any(name.startswith(f"{struct}.") for name in naming.wanted),
            ),
        )
        with naming_errors(self._source):
            self._draws = Draws(arrays, listing.seen, naming, stated)
        self._extras = _extras(arrays, self._source)
        self.notes = tuple(f"{path}: {note}" for note in self._draws.notes)

    def __len__(self) -> int:
        return len(self._draws)

    def draw(self, number: int | None = None) -> ChannelFile:
        """Return a draw, counted from 0. The number may be left out where there is only one."""
        count = len(self)
        if (count > 1) if number is None else not 0 <= number < count:
            raise InputError(
                f"{self._source} holds {count} draw{'s' * (count > 1)}, and "
                f"{'one is needed here' if number is None else f'has no draw {number}'}.",
                f"Choose one with channels.draw (in Python, draw=), from 0 to {count - 1}.",
            )
        with naming_errors(self._source if count == 1 else f"{self._source}, draw {number}"):
            channels, surface = self._draws.draw(number or 0)
        return ChannelFile(channels, self._extras, surface, self.notes)


def read_channels(path: str | Path, stated: Stated = NOTHING_STATED, draw: int | None = None) -> ChannelFile:
    """Read one draw of a channel file."""
    return ChannelDraws(path, stated).draw(draw)


def write_channels(
    path: str | Path, contents: ChannelFile, beside: Mapping[str, AnyArray] | None = None
) -> None:
    """Write the cascaded form as .npz or .mat, by the path's ending, whole or not at all.

    Args:
        beside: More arrays for the user, which reading the file passes over.
    """
    extras = {name: np.asarray(value) for name, value in contents.extras.items()}
    for name in extras:
        if not name.startswith(EXTRA_PREFIX):
            raise InputError(
                f"{path}: the extra array {name} would be lost; start its name with {EXTRA_PREFIX}."
            )
    arrays = channel_arrays(contents.channels) | extras | dict(beside or {})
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
    with naming_errors(source):
        return parse_channels(Entries(Naming(list(arrays), {}).by_key(arrays)), list(arrays))[0]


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
