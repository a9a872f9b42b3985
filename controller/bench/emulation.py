"""Reaching the emulators through their entry point, and writing a config that points at them."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol

from controller.bench.interfaces import Scene
from controller.config.campaign import highest_power_dbm
from controller.config.loading import with_values
from controller.config.schema import Config
from controller.errors import InputError
from controller.files.atomic import replacing, write_error
from controller.files.channels import ChannelFile, write_channels

HEADING = "# Written by `risloop emulate`. These addresses last only as long as that command runs.\n"


class EmulatedRoom(Scene, Protocol):
    @property
    def on_air(self) -> bool: ...


class Emulation(Protocol):
    """Running emulators: their room, the config with their addresses, and those addresses by device."""

    @property
    def room(self) -> EmulatedRoom: ...

    @property
    def config(self) -> Config: ...

    @property
    def addresses(self) -> Mapping[str, Mapping[str, Any]]: ...


def start_emulators(config: Config) -> AbstractContextManager[Emulation]:
    found = entry_points(group="risloop.emulation")
    if "bench" not in found.names:
        raise InputError("The emulators' entry point is not installed.", "Reinstall risloop.")
    emulation: AbstractContextManager[Emulation] = found["bench"].load()(config)
    return emulation


def write_ready_config(emulation: Emulation, path: Path) -> None:
    """Write a config that the hardware backend accepts, in place of nothing but an earlier such file.

    That backend needs safety limits and has no known channels, so these are supplied where they lack.
    """
    _refuse_to_overwrite(path)
    config, values = emulation.config, dict[str, Any]()
    radio = config.radio
    if config.safety.max_power_dbm is None:
        values["safety.max_power_dbm"] = highest_power_dbm(config)
    if config.safety.band_hz is None:
        values["safety.band_hz"] = [radio.carrier_hz + side * radio.sample_rate_hz for side in (-1, 1)]
    if config.parts.links and config.channels.source == "known":
        channel_path = path.with_name(f"{path.stem}-emulated-channels.npz")
        write_channels(channel_path, ChannelFile(emulation.room.known()[0], {}))
        values["channels.file"] = str(channel_path)
    table = with_values(config, values).model_dump(exclude_none=True)
    with replacing(path) as file:
        file.write((HEADING + "\n".join(_toml_lines(table, ())) + "\n").encode())


def _refuse_to_overwrite(path: Path) -> None:
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(HEADING)) not in (b"", HEADING.encode()):
                    raise InputError(
                        f"{path} exists, and `emulate` did not write it.", "Choose another name."
                    )
    except OSError as error:
        raise write_error(path, error) from error


def _toml_lines(table: Mapping[str, Any], place: tuple[str, ...]) -> Iterator[str]:
    values = {key: value for key, value in table.items() if not isinstance(value, dict)}
    if place and values:
        yield f"\n[{'.'.join(map(_toml_key, place))}]"
    for key, value in values.items():
        yield f"{_toml_key(key)} = {_toml_value(value)}"
    for key in (key for key in table if key not in values):
        yield from _toml_lines(table[key], (*place, key))


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml_value(key)


def _toml_value(value: Any) -> str:
    """TOML spells strings, numbers and lists as JSON does, but for the DEL character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
