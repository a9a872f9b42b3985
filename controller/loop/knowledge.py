"""What the controller knows of the room, and a sounding's form in a channel file."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.bench.interfaces import Settings
from controller.config import assembly
from controller.config.schema import Config
from controller.errors import InputError
from controller.files.channels import EXTRA_PREFIX, ChannelFile
from controller.model.background import Background
from controller.model.channels import Channels
from controller.model.problem import Problem

SOUNDING_FORMAT = 1
_FACTS = EXTRA_PREFIX + "facts"

Stamp = Mapping[str, Any]


@dataclass(frozen=True)
class Sounding:
    """How some channels were found.

    Attributes:
        stamp: The settings that they hold for.
        noise_w: Each link's measured noise.
        error_db: Each link's error on held-out patterns, against the surface's part of its channel.
        flags: The doubts that every point which uses them inherits.
    """

    backend: str
    stamp: Stamp
    noise_w: Mapping[str, float]
    error_db: Mapping[str, float]
    flags: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Knowledge:
    channels: Channels
    background: Background | None = None
    sounding: Sounding | None = None

    def problem(self, config: Config) -> Problem:
        """Return the design problem, with the measured noise where there is one."""
        problem = assembly.problem(config, _calibrated(self.channels, config))
        if self.sounding is None:
            return problem
        noise = self.sounding.noise_w
        users = np.array([noise[f"user{number}"] for number in range(1, len(self.channels.users) + 1)])
        return replace(
            problem, user_noise_w=users, radar=replace(problem.radar, noise_power_w=noise["radar"])
        )

    def refuse_if_void(self, stamp: Stamp, source: str, partly: bool = False) -> None:
        """Raise if these are sounded channels and the settings, or with `partly` those given, have changed."""
        if self.sounding is None:
            return
        then = {key: value for key, value in self.sounding.stamp.items() if key in stamp or not partly}
        if changes := stamp_changes(then, {key: stamp[key] for key in stamp if key in then or not partly}):
            raise InputError(
                f"{source} no longer describes this bench:\n  " + "\n  ".join(changes),
                'Restore those settings, or sound again with channels.source = "sounded"; '
                "then start a new run. The transmitter's gain follows the run's highest design.power_dbm.",
            )

    def to_file(self, config: Config) -> ChannelFile:
        channels = _calibrated(self.channels, config)
        if self.sounding is None or self.background is None:
            return ChannelFile(channels)
        facts = {"format": SOUNDING_FORMAT, **vars(self.sounding)}
        extras = {EXTRA_PREFIX + name: np.asarray(value) for name, value in vars(self.background).items()}
        return ChannelFile(channels, extras | {_FACTS: np.array(json.dumps(facts))})

    @classmethod
    def from_file(cls, stored: ChannelFile, source: str) -> "Knowledge":
        if not stored.extras:
            return cls(stored.channels)
        channels, extras = stored.channels, stored.extras
        try:
            facts = json.loads(extras[_FACTS].item())
            if (version := facts.pop("format")) > SOUNDING_FORMAT:
                raise InputError(
                    f"{source}: its sounding has the newer format {version}.", "Upgrade risloop."
                )
            square, elements = (channels.antennas,) * 2, (channels.elements,)
            shapes = {
                "static": square,
                "bounce": elements + square,
                "reference_phases": elements,
                "reference": square,
            }
            parts = [np.asarray_chkfinite(extras[EXTRA_PREFIX + key]).reshape(shapes[key]) for key in shapes]
            background = Background(
                parts[0], parts[1], parts[2], parts[3], float(extras[EXTRA_PREFIX + "variance"])
            )
            sounding = Sounding(**facts | {"flags": tuple(facts["flags"])})
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{source}: its {EXTRA_PREFIX} arrays are incomplete or damaged ({error!r}).", "Sound again."
            ) from None
        return cls(channels, background, sounding)


def _calibrated(channels: Channels, config: Config) -> Channels:
    """Give the channels the derivatives that the surveyed angles imply, if there is a survey."""
    survey = config.calibration
    if survey.theta1_deg is None or survey.theta2_deg is None:
        return channels
    target = channels.required_target.located(
        math.radians(survey.theta1_deg),
        math.radians(survey.theta2_deg),
        assembly.antenna_grid(config),
        assembly.surface_grid(config),
        math.radians(survey.elevation_deg),
    )
    return replace(channels, target=target)


def stamp_of(config: Config, devices: Mapping[str, Settings]) -> Stamp:
    """Return the settings whose change voids a sounding: each moves the phases or the scale of the channels."""
    stamp: dict[str, Any] = {
        f"{name}.{key}": settings[key]
        for name, settings in devices.items()
        for key in ("carrier_hz", "sample_rate_hz", "gain_db")
        if key in settings and name != "probe"
    }
    states = assembly.board(config).states
    surface = config.surface
    return stamp | {
        "frame.oversampling": config.frame.oversampling,
        "surface.size": f"{surface.rows}x{surface.columns}",
        "surface.groups": f"{surface.group_rows}x{surface.group_columns}",
        "surface.states": "continuous" if states is None else " ".join(f"{state:.3f}" for state in states),
        "target.gain": config.target.gain,
    }


def stamp_changes(then: Stamp, now: Stamp) -> list[str]:
    """Say how two stamps differ."""

    def same(key: str) -> bool:
        first, second = then.get(key), now.get(key)
        if isinstance(first, int | float) and isinstance(second, int | float):
            # A synthesiser reads back a few hertz off what it was asked for.
            return abs(first - second) <= (10.0 if key.endswith("_hz") else 1e-6 * abs(first))
        return first == second

    return [
        f"{key} was {then.get(key)}, and is now {now.get(key)}"
        for key in sorted(then.keys() | now.keys())
        if not same(key)
    ]
