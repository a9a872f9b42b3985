"""What a run will do, checked in full before any device is touched."""

import hashlib
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from controller import limits
from controller.bench.safety import check_limits
from controller.config import assembly
from controller.config.campaign import campaign_settings
from controller.config.designers import as_own, designer_for, with_own_method
from controller.config.loading import swept
from controller.config.memory import check_run_memory
from controller.config.parts import Parts
from controller.config.schema import ChannelsSection, Config
from controller.design.designer import Designer
from controller.design.user_function import UserFunction
from controller.errors import InputError
from controller.files.channels import ChannelFile
from controller.loop.knowledge import Knowledge, stamp_of
from controller.loop.sounding import pattern_count
from controller.loop.timing import DESIGN_S, exchange_seconds
from controller.model.problem import Board
from controller.signal.frame import Frame

_shared_frame = lru_cache(maxsize=1)(Frame)  # it keeps its waveforms


def frame_of(config: Config) -> Frame:
    radio, frame = config.radio, config.frame
    streams = radio.antennas + radio.users
    return _shared_frame(radio.antennas, streams, frame.symbols, frame.preamble_symbols, frame.oversampling)


@dataclass(frozen=True, eq=False)
class Setting:
    """One combination of a campaign's values, and all that follows from it.

    Attributes:
        stored: What the channel file holds, if that is the source.
    """

    number: int
    values: dict[str, Any]
    config: Config
    frame: Frame
    board: Board
    designer: Designer
    stored: Knowledge | None

    @property
    def sounded(self) -> bool:
        return self.config.channels.source == "sounded" or bool(self.stored and self.stored.sounding)

    def sounding_seconds(self) -> float:
        """Return how long a first sounding likely takes on real devices, less the operator's time."""
        config = self.config
        if config.channels.source != "sounded":
            return 0.0
        frames, receivers = config.sounding.average, len(config.parts.receivers)
        radar_alone = (
            config.parts.radar * self._exchange_s(1, frames) * (1 + 2 / config.sounding.refresh_every)
        )
        return pattern_count(config) * (radar_alone + self._exchange_s(receivers, frames))

    def point_seconds(self) -> float:
        config = self.config
        frames = config.frame.average
        once = self._exchange_s(len(config.parts.links), frames)
        if self.sounded:
            # The pilots before and after; and at the BS, the room's checks and the measurement's references.
            radar_alone = 7 * self._exchange_s(1, 4) + 2 * self._exchange_s(1, frames // 4)
            pilots = sum(self._exchange_s(len(config.parts.links), count) for count in (16, 16, 4))
            once += pilots + config.parts.radar * radar_alone
        return DESIGN_S + once * (3 if config.run.baselines else 1)

    def _exchange_s(self, receivers: int, frames: int) -> float:
        return exchange_seconds(self.config, self.frame, receivers, frames)


class Plan:
    """The points of a run: `run.points` of each setting in turn.

    Attributes:
        inputs: A digest of the channel files, state tables and design files that the config names.
    """

    def __init__(self, config: Config, function: UserFunction | None = None) -> None:
        config, self._function = with_own_method(config, function), function
        self._file: tuple[ChannelsSection, ChannelFile] | None = None
        self._values = list(campaign_settings(config))
        self._given = config
        self.setting = lru_cache(maxsize=2)(self._setting)
        self.config = config if config.campaign else self.setting(0).config
        self.settings = len(self._values)
        self.points = self.settings * config.run.points
        inputs = hashlib.sha256()
        for number in range(self.settings):
            setting = self.setting(number)
            sounding = setting.config.channels.source == "sounded"
            check_run_memory(setting.config, setting.frame.period, pattern_count(setting.config) * sounding)
            if setting.config.surface.states != "ideal":
                inputs.update(np.round(np.asarray(setting.board.states), 9).tobytes())
            if setting.stored is not None:
                inputs.update(Path(setting.config.channels.file).read_bytes())
            if setting.designer.given and setting.config.design.file:
                inputs.update(setting.designer.digest.encode())
        self.inputs = inputs.hexdigest()

    def at(self, point: int) -> tuple[Setting, int]:
        """Return a point's setting, and which repeat of it the point is."""
        number, trial = divmod(point, self._given.run.points)
        return self.setting(number), trial

    def sharing_a_sounding(self, point: int, most: int) -> Iterator[Setting]:
        """Yield a point's setting, and those after it that leave the bench open and its sounding valid."""
        first = self.at(point)[0]
        setup = first.config.setup()
        following = map(self.setting, range(first.number, min(first.number + most, self.settings)))
        return takewhile(lambda setting: setting.config.setup() == setup, following)

    def _setting(self, number: int) -> Setting:
        values = self._values[number]
        config, stored = swept(self._given, values), None
        if config.channels.source == "file":
            contents = self._read(config)
            stored = Knowledge.from_file(contents, config.channels.file)
            config = assembly.fitted_to(config, contents.channels, config.channels.file, contents.surface)
        designer = designer_for(config, self._function)
        config = as_own(config) if designer.given else config
        config = _with_radios_only(config)
        radio = config.radio
        setting = Setting(
            number,
            values,
            config,
            frame_of(config),
            assembly.board(config),
            designer,
            stored,
        )
        check_limits(config)
        _check_sizes(setting)
        _check_sensing(setting)
        if stored is not None:
            # The gains are known only once the radios are open, and are compared then.
            planned = {"carrier_hz": radio.carrier_hz, "sample_rate_hz": radio.sample_rate_hz}
            stored.refuse_if_void(
                stamp_of(config, {"transmitter": planned}), config.channels.file, partly=True
            )
        return setting

    def _read(self, config: Config) -> ChannelFile:
        if self._file is None or self._file[0] != config.channels:
            told = () if self._file is None else self._file[1].notes
            self._file = config.channels, assembly.channel_file(config)
            for note in self._file[1].notes:
                if note not in told:
                    logging.getLogger("risloop").warning(note)
        return self._file[1]


def _with_radios_only(config: Config) -> Config:
    parts = config.parts
    if not parts.links:
        raise InputError(
            "This bench has neither users nor a radar, so `risloop run` has no link to measure.",
            "With a meter, use `risloop search`."
            if parts.meter
            else "Set radio.users, or radio.radar = true.",
        )
    return config.using(Parts.described(config.radio.radar, config.radio.users, config.sounding.probe, ()))


def _check_sizes(setting: Setting) -> None:
    config, frame = setting.config, setting.frame
    frames = max(config.frame.average, config.sounding.average) + 1
    samples = frame.period * max(frames * frame.antennas, frame.streams + frame.codes)
    if samples > limits.MAX_CAPTURE_SAMPLES:
        raise InputError(
            f"One capture would hold {samples:,} samples; the limit is {limits.MAX_CAPTURE_SAMPLES:,}.",
            "Lower frame.average, frame.symbols or frame.oversampling.",
        )
    if config.channels.source == "sounded" and pattern_count(config) > limits.MAX_SOUNDING_PATTERNS:
        least = math.ceil(pattern_count(config) / limits.MAX_SOUNDING_PATTERNS)
        raise InputError(
            f"A sounding would take {pattern_count(config)} patterns; the limit is {limits.MAX_SOUNDING_PATTERNS}.",
            f"Make the groups {least} times as large with surface.group_rows and surface.group_columns.",
        )


def _check_sensing(setting: Setting) -> None:
    config = setting.config
    if setting.sounded and config.target.fluctuating:
        raise InputError(
            "A fluctuating target cannot be sounded: its echo must hold still. Unset target.fluctuating."
        )
    if config.design.sensing != "crb":
        return
    if setting.stored is not None and not setting.sounded:
        try:
            setting.stored.model(config, setting.frame)
        except InputError as error:
            raise InputError(f"{config.channels.file}: {error.cause}", error.remedy) from None
    if not setting.sounded or (setting.stored is not None and setting.stored.channels.bearing is not None):
        return
    needed = {
        "calibration.theta1_deg": config.calibration.theta1_deg,
        "calibration.theta2_deg": config.calibration.theta2_deg,
        "radio.antenna_pitch_m": config.radio.antenna_pitch_m,
        "surface.pitch_across_m": config.surface.pitch_across_m,
    }
    if missing := [key for key, value in needed.items() if value is None]:
        raise InputError(
            f"A CRB on sounded channels needs a calibrated bench, and lacks {', '.join(missing)}.",
            "Echoes show how the channels are, but not how they change with the angles. Survey the target's azimuth "
            "at the BS and at the surface, and both arrays' pitches. Also give the board's measured surface.states: "
            "they alone tell the direct path from the surface's. See docs/crb.md.",
        )
