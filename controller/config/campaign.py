"""The settings that a campaign goes through."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from controller import limits
from controller.config.schema import Config
from controller.errors import InputError

_FIXED = ("format", "campaign", "safety", "run.points")


def campaign_settings(config: Config) -> Iterator[dict[str, Any]]:
    """Yield each combination of the swept keys, the last changing fastest; one empty one without a campaign."""
    for key, values in config.campaign.items():
        if any(f"{key}.".startswith(f"{fixed}.") for fixed in _FIXED):
            raise InputError(f"campaign: {key} holds for the whole run and cannot be swept.")
        if not values:
            raise InputError(f"campaign: {key} should be a list of at least one value, got [].")
    points = config.run.points * math.prod(map(len, config.campaign.values()))
    if points > limits.MAX_POINTS:
        raise InputError(f"The campaign has {points} points; the limit is {limits.MAX_POINTS}.")
    for chosen in itertools.product(*config.campaign.values()):
        yield dict(zip(config.campaign, chosen, strict=True))


def highest_power_dbm(config: Config) -> float:
    """Return the most that any point of the run asks the transmitter for."""
    return float(max(config.campaign.get("design.power_dbm", [config.design.power_dbm])))
