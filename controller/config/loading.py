"""Reading a config: a TOML file or a bundled name, what it is based on, and overrides."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller import limits
from controller.config.releases import as_released
from controller.config.schema import CONFIG_FORMAT, Config
from controller.config.section import validated
from controller.config.spelling import parse_toml
from controller.errors import InputError
from controller.files.text import read_text
from controller.shadowing import configs_folder

Table = dict[str, Any]

_FILE_KEYS = (("channels", "file"), ("design", "file"), ("locate", "file"), ("surface", "states"))
_NAMED_STATES = ("ideal", "opensourceris")
_QUOTED = re.compile(r"""("[^"\n]*"|'[^'\n]*')""")
# A Windows path in double quotes: TOML would reject its \U, and quietly turn its \n or \t into blanks.
_QUOTED_PATH = re.compile(
    r'^[ \t]*"?(?:\w+\.)*(?:base|file|states|port)"?\s*=\s*(?:"[^"\n]*"|\[[^\]]*\])', re.MULTILINE
)


def bundled_folder() -> Path:
    return configs_folder()


def bundled_names() -> list[str]:
    return sorted(path.stem for path in bundled_folder().glob("*.toml"))


def load_config(
    source: str | Path,
    overrides: Sequence[str] = (),
    values: Mapping[str, Any] | None = None,
    resumed: Table | None = None,
) -> Config:
    """Return the config in a TOML file, or a bundled one.

    Args:
        overrides: Each "section.key=value".
        values: Dotted keys that other flags of the same command line, or a Python caller, set.
        resumed: The stored config of the work that this one is to go on with.
    """
    return overridden(_read(_locate(source, Path()), (), resumed), overrides, str(source), values)


def overridden(
    table: Table, overrides: Sequence[str], source: str, values: Mapping[str, Any] | None = None
) -> Config:
    """Return the config that a table and one command line make. Errors name `source`."""
    given = dict(map(_parse_override, overrides)) | {
        key: _plain(value) for key, value in (values or {}).items()
    }
    label = f"{source} (with its overrides)" if given else source
    return validated(Config, _layered(table, _nested(given), Path()), label)


def with_values(config: Config, values: Mapping[str, Any], source: str = "the settings") -> Config:
    """Return the config with these dotted keys changed, as by --set."""
    if not values:
        return config
    return validated(Config, _layered(config.model_dump(), _nested(values), Path()), source)


def swept(config: Config, values: Mapping[str, Any]) -> Config:
    """Return the config at one setting of its campaign. What the keys select was settled when they were named."""
    if not values:
        return config
    return validated(Config, _merged(config.model_dump(), _nested(values)), "the swept values")


def parse_value(text: str) -> Any:
    """Return text as the TOML value that it spells, or else as itself, so that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        text = text.strip()
        if text.startswith("[") and text.endswith("]"):
            return [parse_value(item) for item in text[1:-1].split(",")]
        return {"true": True, "false": False}.get(text.lower(), text)


def _plain(value: Any) -> Any:
    """Return a Python caller's value as what TOML would hold."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: expected section.key=value, such as design.power_dbm=20.")
    key = key.strip().replace('"', "")
    if key.endswith(".codes"):  # a board gets each code as it was typed
        with suppress(tomllib.TOMLDecodeError):
            return key, parse_toml(f"codes = {value}")["codes"]
    return key, parse_value(value)


def _locate(source: str | Path, folder: Path) -> Path:
    path = _path(str(source), folder)
    if str(source).lower() in bundled_names() and not path.is_file():
        return bundled_folder() / f"{str(source).lower()}.toml"
    if not str(source) or not path.exists():
        raise InputError(
            f"{source}: no such config file.", f"Give a TOML file, or one of: {', '.join(bundled_names())}."
        )
    return path


def _path(text: str, folder: Path) -> Path:
    """Resolve a path as written on any system, relative to the file that holds it."""
    path = folder / Path(text).expanduser()
    return (path if path.exists() else folder / Path(text.replace("\\", "/")).expanduser()).resolve()


def _escape_path(setting: re.Match[str]) -> str:
    def escaped(path: re.Match[str]) -> str:
        as_meant = path[0].startswith("'") or "\\" not in path[0].replace("\\\\", "")
        return path[0] if as_meant else path[0].replace("\\", "\\\\")

    return _QUOTED.sub(escaped, setting[0])


def _plain_spaces(text: str) -> str:
    """Text copied from a page or a PDF brings no-break spaces, which look right and which TOML rejects."""
    return re.sub(
        r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u2009\u202f\u3000]""", lambda match: match[1] or " ", text
    )


def _read(path: Path, children: tuple[Path, ...], resumed: Table | None = None) -> Table:
    if path in children:
        raise InputError(f"{path}: base leads back to this file.")
    if path.suffix.lower() in (".mat", ".npz"):
        raise InputError(
            f"{path}: expected a TOML config, and this looks like a channel file.",
            f"Use it with: risloop run paper --set channels.file={path.name}",
        )
    text = read_text(path, limits.MAX_CONFIG_FILE_BYTES)
    try:
        table = parse_toml(_QUOTED_PATH.sub(_escape_path, _plain_spaces(text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}.",
            'Expected [section] headings and key = value lines, with "straight quotes" and decimal points.',
        ) from None
    if not table:
        raise InputError(f"{path}: the file holds no settings.", "`risloop init` writes one to start from.")
    version = table.get("format", CONFIG_FORMAT)
    if isinstance(version, int) and version > CONFIG_FORMAT:
        raise InputError(f"{path}: format {version} is newer than this risloop reads.", "Upgrade risloop.")
    base = table.pop("base", None)
    if base is not None and not (isinstance(base, str) and base):
        raise InputError(f"{path}: base should be the name of a config, got {base!r}.")
    bundled = path.parent == bundled_folder()
    parent = (
        {}
        if base is None
        else _read(_locate(base, path.parent), (*children, path), None if bundled else resumed)
    )
    table = _layered(parent, table, path.parent)
    return as_released(path.stem, table, resumed) if bundled and resumed else table


def _nested(values: Mapping[str, Any]) -> Table:
    table: Table = {}
    for key, value in values.items():
        for part in reversed(key.split(".")):
            value = {part: value}
        table = _merged(table, value)
    return table


def _flattened(table: Table, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _merged(below: Table, above: Table) -> Table:
    merged = dict(below)
    for key, value in above.items():
        old: Any = merged.get(key)
        # One driver's options mean nothing to another.
        both_tables = isinstance(old, dict) and isinstance(value, dict)
        keep = both_tables and ("driver" not in old or value.get("driver", old["driver"]) == old["driver"])
        merged[key] = _merged(old, value) if keep else value
    return merged


def _layered(below: Table, layer: Table, folder: Path) -> Table:
    """Lay one file's or one command line's settings over those that it is based on."""
    layer = {name: dict(table) if isinstance(table, dict) else table for name, table in layer.items()}
    if isinstance(layer.get("campaign"), dict):
        layer["campaign"] = dict(_flattened(layer["campaign"]))
    campaign = layer["campaign"] if isinstance(layer.get("campaign"), dict) else {}
    for section, key in _FILE_KEYS:
        if isinstance(table := layer.get(section), dict) and key in table:
            table[key] = _resolved(table[key], folder)
        if isinstance(files := campaign.get(f"{section}.{key}"), list):
            campaign[f"{section}.{key}"] = [_resolved(file, folder) for file in files]
    implied = _nested(_selectors(campaign | dict(_flattened(layer)), campaign))
    return _merged(_merged(below, implied), layer)


def _resolved(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_resolved(file, folder) for file in value]
    is_file = isinstance(value, str) and value and value not in _NAMED_STATES
    return str(_path(value, folder)) if is_file else value


def _selectors(named: Mapping[str, Any], campaign: Mapping[str, Any]) -> Table:
    """Whoever names a channel file, a kind of states or one sensing bound means it to be used."""
    implied: Table = {}
    if named.get("channels.file"):
        implied["channels.source"] = "file"
    if "surface.bits" in named:
        implied["surface.states"] = "ideal"
    elif named.get("surface.states", "ideal") != "ideal" and "surface.states" not in campaign:
        implied["surface.bits"] = 0
    if ("design.min_snr_db" in named) != ("design.max_crb_rad2" in named):
        implied["design.sensing"] = "snr" if "design.min_snr_db" in named else "crb"
    return implied
