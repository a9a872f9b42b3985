"""A bundled config as one commented file that stands on its own."""

import re

from controller.config.loading import bundled_folder, bundled_names
from controller.config.schema import Config
from controller.errors import InputError

_BASE = re.compile(r'^base = "(\w+)".*\n', re.MULTILINE)
# A table begins with the comment lines directly above its heading.
_TABLE = re.compile(r"\n\n(?=(?:#.*\n)*\[)")
_HEADING = re.compile(r"^\[(.+?)\]", re.MULTILINE)
_ENTRY = re.compile(r"\n(?=\w+ = )")


def template(name: str) -> str:
    """Return the config's text with its base written out, so that no later release can change what it means.

    The config's keys take the place of the base's. If it lists devices, they replace all of the base's.
    """
    if name not in bundled_names():
        raise InputError(
            f"There is no bundled config called {name!r}.", f"Choose from: {', '.join(bundled_names())}."
        )
    text = (bundled_folder() / f"{name}.toml").read_text(encoding="utf-8")
    if (base := _BASE.search(text)) is None:
        return text
    head, *own = _TABLE.split(_BASE.sub("", text).strip())
    _, *inherited = _TABLE.split(template(base[1]).strip())
    tables = {_name(table): table for table in own}
    has_devices = any(name.startswith("devices.") for name in tables)
    for table in inherited:
        name = _name(table)
        if not (has_devices and name.startswith("devices.")):
            tables[name] = _merged(table, tables[name]) if name in tables else table
    order = list(Config.model_fields)
    names = sorted(tables, key=lambda name: order.index(name.partition(".")[0]))
    return "\n\n".join([head, *(tables[name] for name in names)]) + "\n"


def _name(table: str) -> str:
    return str(_HEADING.findall(table)[0])


def _merged(below: str, above: str) -> str:
    """Return the base's table with the config's lines in it. A heading with a comment replaces the base's."""
    (heading, *lines), (own_heading, *own_lines) = _ENTRY.split(below), _ENTRY.split(above)
    entries = {line.partition(" ")[0]: line for line in (*lines, *own_lines)}
    return "\n".join([own_heading if "#" in own_heading else heading, *entries.values()])
