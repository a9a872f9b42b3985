"""A bundled config as one commented file that stands on its own."""

import re

from controller.config.loading import bundled_folder, bundled_names
from controller.errors import InputError

_BASE = re.compile(r'^base = "(\w+)".*\n', re.MULTILINE)
# A table begins with the comment lines directly above its heading.
_TABLE = re.compile(r"\n\n(?=(?:#.*\n)*\[)")
_HEADING = re.compile(r"^\[(.+?)\]", re.MULTILINE)


def template(name: str) -> str:
    """Return the config's text with its base written out, so that no later release can change what it means.

    A table of the config replaces the base's whole, and so do its devices.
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
    replaced = {_section(table) for table in own}
    return (
        "\n\n".join([head, *own, *(table for table in inherited if _section(table) not in replaced)]) + "\n"
    )


def _section(table: str) -> str:
    return str(_HEADING.findall(table)[0].partition(".")[0])
