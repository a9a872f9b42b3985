"""Going on with work that an earlier release began, whose bundled configs were not today's."""

from typing import Any

from controller.config.schema import Config

# These gain keys, but never change a value.
_STABLE = ("lab", "paper")
# These were based on `lab`, and are now based on `office`.
_REBASED = ("adi", "gnuradio")


def as_released(name: str, table: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """Return a bundled config as it was when a stored config was made from it.

    The user's own file and overrides are laid over the result, so a change that they make is still refused.
    """
    if "radar" in stored.get("radio", {}):  # which release 0.1.0 did not have
        return table
    if name in _REBASED:
        return stored if _drivers(table) == _drivers(stored) else stored | {"devices": table["devices"]}
    return _known(table, stored) if name in _STABLE else table


def _drivers(table: dict[str, Any]) -> object:
    return table.get("devices", {}).get("transmitter", {}).get("driver")


def _known(table: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """Leave out the keys that came later, which then take their defaults."""
    sections = {name for name in Config.model_fields if name not in ("devices", "campaign")}
    return {
        name: {key: value[key] for key in value if key in stored.get(name, {})}
        if name in sections and isinstance(value, dict)
        else value
        for name, value in table.items()
    }
