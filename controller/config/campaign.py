"""The settings that a campaign or a sweep goes through."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from controller import limits
from controller.config.schema import Config
from controller.config.section import Role
from controller.errors import InputError


def grid_size(varied: Mapping[str, Sequence[Any]]) -> int:
    return math.prod(map(len, varied.values()))


def grid(varied: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """Yield each combination of the keys' values, the last key changing fastest; one empty one without keys."""
    for chosen in itertools.product(*varied.values()):
        yield dict(zip(varied, chosen, strict=True))


def campaign_settings(config: Config) -> Iterator[dict[str, Any]]:
    """Yield the values of each setting of the config's campaign."""
    for key, values in config.campaign.items():
        if Config.has_role(key, Role.WHOLE_RUN):
            raise InputError(f"campaign: {key} holds for the whole run and cannot be swept.")
        if not values:
            raise InputError(f"campaign: {key} should be a list of at least one value, got [].")
    if (points := config.run.points * grid_size(config.campaign)) > limits.MAX_POINTS:
        raise InputError(f"The campaign has {points} points; the limit is {limits.MAX_POINTS}.")
    yield from grid(config.campaign)


def highest_power_dbm(config: Config) -> float:
    """Return the most that any point of the run asks the transmitter for."""
    return float(max(config.campaign.get("design.power_dbm", [config.design.power_dbm])))
