"""A stored config as dotted keys. It is a plain dict, which today's schema need not accept."""

import json
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from typing import Any


def dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return every value of nested tables under its dotted key."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= dotted(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def changed_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return a phrase for each difference between two configs.

    A key that a later release added is no difference while it has its default.
    """
    before, after, defaults = dotted(old), dotted(new), _defaults()
    before |= {key: defaults[key] for key in after if key in defaults and key not in before}
    changes = [
        f"{key} was {shown(before.get(key))}, and is now {shown(after.get(key))}"
        for key in before | after
        if before.get(key) != after.get(key)
    ]
    # The order of a campaign's keys is the order of its points.
    if not changes and list(old.get("campaign", {})) != list(new.get("campaign", {})):
        changes.append(f"the campaign's keys were in the order {', '.join(old['campaign'])}")
    return changes


@cache
def _defaults() -> dict[str, Any]:
    from controller.config.schema import Config

    return dotted(Config().model_dump(mode="json"))


def shown(value: object) -> str:
    """Return a value much as a config spells it."""
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, float) and 1e6 <= abs(value) < 1e16:
        return format(Decimal(repr(value)).normalize(), "e").replace("+", "")
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
