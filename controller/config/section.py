"""The base of every table in a config, and errors that name the key."""

import difflib
from collections.abc import Mapping
from enum import Flag, auto
from functools import cache
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from controller.errors import InputError


class Role(Flag):
    """What a key, or a whole table, means to the work. Give it as `Annotated[int, Role.ANYTIME]`."""

    ANYTIME = auto()
    """It may change between points with the bench left open. Any other key's change voids a sounding."""
    DESIGN = auto()
    """A design depends on it, so a sweep may vary it."""
    WHOLE_RUN = auto()
    """It holds for all points of a run, so a campaign may not vary it."""


class Section(BaseModel):
    """A table whose keys are all known, and whose values are finite and of the right type."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _read_none(cls, table: Any) -> Any:
        """TOML has no null, so the word "none" unsets a key that may be unset."""
        if not isinstance(table, dict):
            return table
        optional = {name for name, field in cls.model_fields.items() if field.default is None}
        return {key: None if key in optional and value == "none" else value for key, value in table.items()}


@cache
def keys_with(schema: type[BaseModel], role: Role) -> dict[str, Any]:
    """Return the keys that have a role, as pydantic takes them: True, or a table's own such dict."""
    found: dict[str, Any] = {}
    for name, field in schema.model_fields.items():
        table = field.annotation
        if any(isinstance(mark, Role) and role in mark for mark in field.metadata):
            found[name] = True
        elif isinstance(table, type) and issubclass(table, BaseModel) and (keys := keys_with(table, role)):
            found[name] = keys
    return found


SectionT = TypeVar("SectionT", bound=BaseModel)


def validated(schema: type[SectionT], table: Mapping[str, Any], source: str, prefix: str = "") -> SectionT:
    """Return the table as a `schema`, or raise one InputError that lists everything wrong with it.

    Args:
        source: The file to name in the error.
        prefix: The table's place in that file, such as "devices.radar.".
    """
    try:
        return schema.model_validate(dict(table))
    except ValidationError as error:
        problems = (f"{source}: {_describe(schema, detail, prefix)}" for detail in error.errors())
        raise InputError("\n".join(problems)) from None


def _describe(schema: type[BaseModel], detail: ErrorDetails, prefix: str) -> str:
    key = (prefix + ".".join(map(str, detail["loc"]))).rstrip(".")
    if detail["type"] == "extra_forbidden":
        return f"unknown key {key}. {_suggest(schema, [str(part) for part in detail['loc']], prefix)}"
    if detail["type"] == "missing":
        return f"{key} is missing."
    if detail["type"] == "value_error":
        reason = detail["msg"].removeprefix("Value error, ")
        return f"{key}: {reason}" if key else reason
    expected = "should be a table" if detail["type"] == "model_type" else detail["msg"].removeprefix("Input ")
    return f"{key} {expected}, got {detail['input']!r:.60}."


def _keys(schema: type[BaseModel], path: str = "") -> list[str]:
    """Return the dotted name of every table and key of a schema."""
    names = []
    for name, field in schema.model_fields.items():
        names.append(path + name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                names += _keys(kind, f"{path}{name}.")
    return names


def _suggest(schema: type[BaseModel], location: list[str], prefix: str) -> str:
    table, name = ".".join(location[:-1]), location[-1].lower()
    keys = {key: key.rpartition(".") for key in _keys(schema)}
    siblings = {leaf: key for key, (parent, _, leaf) in keys.items() if parent == table}
    moved = [key for key, (_, _, leaf) in keys.items() if leaf == name]
    close = [siblings[leaf] for leaf in difflib.get_close_matches(name, siblings, n=1)]
    if guesses := moved or close:
        return f"Did you mean {' or '.join(prefix + guess for guess in guesses)}?"
    return f"Expected one of: {', '.join(siblings)}."
