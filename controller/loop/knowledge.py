"""What the controller knows of the room, and a sounding's form in a channel file."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controller.bench.interfaces import Settings
from controller.config import assembly
from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.errors import InputError
from controller.files.channels import EXTRA_PREFIX, ChannelFile, channel_arrays
from controller.loop.bench_model import BenchModel
from controller.loop.timing import frames_seconds
from controller.model.background import Background, Bends, Recorded
from controller.model.channels import Channels
from controller.model.disturbance import Disturbance
from controller.model.units import from_db
from controller.records.flags import Flag, FlagKind
from controller.shapes import AnyArray
from controller.signal.frame import Frame

SOUNDING_FORMAT = 2
_FACTS = EXTRA_PREFIX + "facts"

Stamp = Mapping[str, Any]


@dataclass(frozen=True)
class Sounding:
    """How some channels were found.

    Attributes:
        stamp: The settings that they hold for.
        error_db: Each link's error on held-out patterns, against the surface's part of its channel.
        flags: The doubts that every point which uses them inherits.
        mounting: How the surface's bounce contradicts the survey, if it does.
    """

    backend: str
    stamp: Stamp
    disturbances: Mapping[str, Disturbance]
    error_db: Mapping[str, float]
    flags: tuple[Flag, ...] = ()
    mounting: str = ""

    @property
    def found_the_target(self) -> bool:
        return not any(flag.kind in (FlagKind.NO_ECHO, FlagKind.ROOM_NOT_EMPTY) for flag in self.flags)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Channels, and for a bench with leakage its empty room.

    Attributes:
        disturbances: Each link's, where it was measured.
    """

    channels: Channels
    background: Background | None = None
    sounding: Sounding | None = None
    disturbances: Mapping[str, Disturbance] = field(default_factory=dict)

    @property
    def fingerprint(self) -> bytes:
        """Identifies all that a design depends on. What is recorded of the empty room later does not change it."""
        levels = [np.array([found.noise_w for found in self.disturbances.values()])]
        arrays = [*channel_arrays(self.channels).values(), *levels]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    def model(self, config: Config, frame: Frame) -> BenchModel:
        """Return the design problem, and what disturbs each link."""
        channels = _calibrated(self.channels, config)
        if not config.parts.radar:
            channels = Channels(channels.users)
        measured = self.disturbances if self.sounding is None else self.sounding.disturbances
        seconds = frames_seconds(config, frame, config.frame.average)
        background = self.background if config.parts.radar else None
        error = 0.0 if self.sounding is None else from_db(self.sounding.error_db.get(RADAR, -300.0))
        return BenchModel(assembly.problem(config, channels), frame, seconds, background, measured, error)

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
        if self.sounding is None:
            return ChannelFile(channels)
        arrays: dict[str, Any] = {"facts": json.dumps(_facts(self.sounding))}
        if self.background is not None:
            arrays |= vars(self.background)
            if (recorded := arrays.pop("recorded")) is not None:
                arrays |= vars(recorded)
            if (bends := arrays.pop("bends")) is not None:
                arrays |= {f"bend_{name}": value for name, value in vars(bends).items()}
        return ChannelFile(
            channels, {EXTRA_PREFIX + name: np.asarray(value) for name, value in arrays.items()}
        )

    @classmethod
    def from_file(cls, stored: ChannelFile, source: str) -> "Knowledge":
        if not stored.extras:
            return cls(stored.channels)
        try:
            facts = json.loads(stored.extras[_FACTS].item())
            if (version := facts["format"]) > SOUNDING_FORMAT:
                raise InputError(
                    f"{source}: its sounding has the newer format {version}.", "Upgrade risloop."
                )
            background = None if stored.channels.target is None else _background(stored)
            return cls(stored.channels, background, _sounding(facts, stored.channels))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise InputError(
                f"{source}: its {EXTRA_PREFIX} arrays are incomplete or damaged ({error!r}).", "Sound again."
            ) from None


def _facts(sounding: Sounding) -> dict[str, Any]:
    disturbances = {
        link: {name: np.asarray(value).tolist() for name, value in vars(disturbance).items()}
        for link, disturbance in sounding.disturbances.items()
    }
    flags = [str(flag) for flag in sounding.flags]
    return {"format": SOUNDING_FORMAT, **vars(sounding), "disturbances": disturbances, "flags": flags}


def _sounding(facts: dict[str, Any], channels: Channels) -> Sounding:
    stored = facts.get("disturbances") or {
        link: {"noise_w": level} for link, level in facts["noise_w"].items()
    }
    links = [f"user{number}" for number in range(1, len(channels.users) + 1)]
    disturbances = {}
    for link in [*links, *[RADAR] * (channels.target is not None)]:
        levels, chains = dict(stored[link]), channels.antennas * (2 if link == RADAR else 1)
        if (covariance := levels.pop("phase_noise", None)) is not None:
            covariance = np.asarray_chkfinite(covariance, float).reshape(chains, chains)
        disturbances[link] = Disturbance(
            **{key: float(levels[key]) for key in levels}, phase_noise=covariance
        )
    flags = tuple(map(Flag.from_stored, facts["flags"]))
    errors = {link: float(facts["error_db"][link]) for link in disturbances}
    return Sounding(
        facts["backend"], dict(facts["stamp"]), disturbances, errors, flags, facts.get("mounting", "")
    )


def _background(stored: ChannelFile) -> Background:
    def array(name: str, *shape: int, kind: type = complex) -> AnyArray:
        return np.asarray_chkfinite(stored.extras[EXTRA_PREFIX + name], kind).reshape(shape)

    elements, square = stored.channels.elements, (stored.channels.antennas,) * 2
    recorded = None
    if EXTRA_PREFIX + "patterns" in stored.extras:
        groups, checks = array("groups", elements, kind=int), array("checks", -1, kind=int)
        patterns = array("patterns", -1, np.unique(groups).size)
        excess, sounded = array("excess", len(patterns), *square), int(array("sounded", kind=int))
        recorded = Recorded(groups, patterns, excess, sounded, checks, array("echoes", len(checks), *square))
        patterns[checks][:, groups]  # an index out of range is damage too
    bends = None
    if EXTRA_PREFIX + "bend_phases" in stored.extras:
        phases = array("bend_phases", -1, elements)
        bends = Bends(
            phases, *(array(f"bend_{name}", len(phases), *square) for name in ("beams", "responses"))
        )
    return Background(
        array("static", *square),
        array("bounce", elements, *square),
        array("reference_phases", elements),
        array("reference", *square),
        float(array("variance", kind=float)),
        recorded,
        bends,
    )


def _calibrated(channels: Channels, config: Config) -> Channels:
    """Give the channels the derivatives that the surveyed angles imply, if there is a survey."""
    survey = config.calibration
    if survey.theta1_deg is None or survey.theta2_deg is None or channels.target is None:
        return channels
    target = channels.target.located(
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
    # These names are stored with each sounding, and so never change.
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
