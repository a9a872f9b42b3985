"""Which of a file's variables holds which key of a channel file."""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.errors import InputError
from controller.files.channel_forms import CASCADED_KEYS, HOW_TO_NAME, KEYS
from controller.shapes import AnyArray

# What the paper's authors call the users' links. Their other names differ from ours by underscores only.
_OTHER_NAMES = {"hu": "hd", "hru": "hr"}
_LEFT_OUT, _BLOCKED = "none", "0"


def _bare(name: str) -> str:
    """G and C keep their case: a saved workspace may well hold a g or a c."""
    letters = name.rpartition(".")[2].replace("_", "")
    return letters if len(letters) == 1 else _OTHER_NAMES.get(letters.lower(), letters.lower())


_BY_BARE = {_bare(key): key for key in KEYS}


def is_whole(names: Sequence[str]) -> bool:
    """Return whether these variables make a channel file, so that no struct need be opened."""
    found = {_BY_BARE.get(_bare(name)) for name in names}
    return {"G", "h_d", "h_r", "h_dt", "h_rt"} <= found or bool({"channel_format", "C_t"} & set(names))


class Naming:
    """Matches variables to keys, whatever their case and underscores, unless the user has named them.

    Attributes:
        wanted: The variables to read.
        blocked: The direct paths that the user has said are zero.
    """

    def __init__(self, names: Sequence[str], stated: Mapping[str, str | int]) -> None:
        self._matches: dict[str, list[str]] = {}
        self.blocked: list[str] = []
        given = {_key(key): str(name).strip() for key, name in stated.items()}
        if "channel_format" in names:
            given = {}  # the file uses our keys, whatever a config says of other files
        for name in names:
            if (key := _BY_BARE.get(_bare(name))) and key not in given and name not in given.values():
                self._matches.setdefault(key, []).append(name)
        for key, matches in self._matches.items():
            # A struct's field may differ from a variable of its name, so there neither is preferred.
            if not any("." in name for name in matches):
                alike = [name for name in matches if name.lower() == key.lower()]
                self._matches[key] = [key] if key in matches else alike or matches
        for key, name in given.items():
            if name == _BLOCKED and key in ("h_d", "h_dt"):
                self.blocked.append(key)
            elif name != _LEFT_OUT:
                self._matches[key] = _variables(key, name, names)
        if "G" in self._matches and "channel_format" not in self._matches:
            self._matches = {key: found for key, found in self._matches.items() if key not in CASCADED_KEYS}
        self.wanted = {name for matches in self._matches.values() for name in matches}

    def by_key(self, arrays: Mapping[str, AnyArray]) -> dict[str, AnyArray]:
        for key, (first, *others) in self._matches.items():
            if unlike := [name for name in others if not np.array_equal(arrays[name], arrays[first])]:
                raise InputError(
                    f"{first} and {unlike[0]} differ, and either could be {key}.",
                    f"Say which it is {HOW_TO_NAME}.",
                )
        return {key: arrays[matches[0]] for key, matches in self._matches.items()}

    def respelt(self) -> list[str]:
        """Return the matches that a user might not expect, each as "Hu as h_d"."""
        return [
            f"{name} as {key}" for key, (name, *_) in self._matches.items() if name.lower() != key.lower()
        ]


def _key(text: str) -> str:
    if (key := _BY_BARE.get(_bare(text) if len(text) > 1 else text.upper())) is None:
        raise InputError(f"{text} is no key of a channel file.", f"The keys are {', '.join(sorted(KEYS))}.")
    return key


def _variables(key: str, name: str, names: Sequence[str]) -> list[str]:
    """A field may be named without its struct, and a lone struct's fields are listed without it."""
    field = name.rpartition(".")[2]
    found = (
        [name] if name in names else [held for held in names if held == field or held.endswith(f".{name}")]
    )
    if not found:
        raise InputError(f"there is no variable {name} to read as {key}. Found: {', '.join(names[:20])}.")
    return found
