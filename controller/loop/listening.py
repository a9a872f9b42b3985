"""Hearing each link's response to one stream from each antenna: under one pattern, or through a pass of many."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.config.parts import RADAR
from controller.design.result import Design
from controller.errors import DeviceError
from controller.jobs.observer import Observer
from controller.loop.air import LOST_REMEDY, Air
from controller.loop.timing import exchange_seconds
from controller.model.background import Background
from controller.model.disturbance import Disturbance
from controller.model.units import dbm_to_watts
from controller.records.flags import FlagKind
from controller.shapes import ComplexArray, IntArray
from controller.signal.disturbance import radar_disturbance
from controller.signal.empty_room import References, chain_change, gain_between
from controller.signal.reception import Reception

AfterSending = Callable[[ComplexArray, float], None]
"""Called with φ and the amplitude really sent over that asked for, while a pattern's pilots are on air."""

NOISE_FRAMES = 32
_RECORDING_FRAMES = 16
_DRIFT_CAPTURES, _DRIFT_FRAMES = 24, 8
_LOST_AT_THE_START = 8


@dataclass(frozen=True, eq=False)
class Heard:
    """One link's response, shape (A, M), and the variance that white noise gives each of its entries."""

    response: ComplexArray
    noise: float
    reception: Reception


class Pilots:
    """Sends the sounding precoder, at the config's power."""

    def __init__(self, air: Air) -> None:
        self.air = air
        self._asked = self.precoder = air.frame.sounding_precoder(dbm_to_watts(air.config.design.power_dbm))

    def send(self, phases: ComplexArray) -> float:
        scale = self.air.send(phases, self._asked)
        self.precoder = self._asked * scale
        return scale

    def hear(self, link: str, frames: int) -> Heard | None:
        if (reception := self.air.receive(link, frames)) is None:
            return None
        amplitude, frame = abs(self.precoder[0, 0]), self.air.frame
        noise = (
            reception.gain_variance
            if link == RADAR
            else reception.residual_power_w / (frame.symbols * frames)
        )
        return Heard(
            reception.mean_gains(link == RADAR)[:, : frame.antennas] / amplitude,
            noise / amplitude**2,
            reception,
        )

    def at_the_bs(self, phases: ComplexArray, frames: int) -> Heard | None:
        self.send(phases)
        heard = self.hear(RADAR, frames)
        self.air.confirm()
        return heard

    def disturbance_at_the_bs(self, heard: Heard, drift: float) -> Disturbance:
        return replace(radar_disturbance(heard.reception, heard.response, self.precoder), drift=drift)

    def drift_rate(self, phases: ComplexArray) -> float:
        """Return how fast the chains' phases walk, in rad² a second, from a short row of captures."""
        air = self.air
        heard = [found for _ in range(_DRIFT_CAPTURES) if (found := self.at_the_bs(phases, _DRIFT_FRAMES))]
        responses = np.array([found.response for found in heard])
        walk = References(np.arange(len(heard), dtype=float), responses, 0.0).walk
        return walk / exchange_seconds(air.config, air.frame, 1, _DRIFT_FRAMES)

    def around_references(
        self, patterns: ComplexArray, reference_phases: ComplexArray, frames: int
    ) -> tuple[ComplexArray, Heard] | None:
        """Return each pattern's response less the reference's, and the last reference; None if a frame was lost.

        The reference is heard before and after each, so that a steady drift cancels.
        """
        order = [reference_phases, *(row for phases in patterns for row in (phases, reference_phases))]
        heard = [found for phases in order if (found := self.at_the_bs(phases, frames)) is not None]
        if len(heard) < len(order):
            return None
        responses = np.array([found.response for found in heard])
        return responses[1::2] - (responses[:-1:2] + responses[2::2]) / 2, heard[-1]


def record_empty_room(
    air: Air, background: Background, groups: IntArray, designs: Sequence[Design | ComplexArray]
) -> Background:
    """Hear the room with the target away under each design, or bare pattern, and add that to what is known of it.

    The target is left away. One whose frame is lost leaves a doubt, and no record.
    """
    air.set_target(False)
    pilots, reference = Pilots(air), background.reference_phases
    change = _chains_since(pilots, background)
    for design in designs:
        phases = design.phases if isinstance(design, Design) else design
        if not isinstance(design, Design) and background.has_recorded(phases):
            continue
        if (found := pilots.around_references(phases[None], reference, _RECORDING_FRAMES)) is None:
            continue
        if not background.has_recorded(phases):
            background = background.with_records(groups, phases[None], found[0] / change)
        if isinstance(design, Design):
            background = _with_its_bend(air, background, design, found[0][0], found[1])
    air.silence()
    return background


def _chains_since(pilots: Pilots, background: Background) -> ComplexArray:
    """Return how the chains have drifted since the sounding's other records, from the bounce in the empty room."""
    recorded = background.recorded
    if recorded is not None and recorded.checks.size:
        patterns = recorded.patterns[recorded.checks][:, recorded.groups]
        if found := pilots.around_references(patterns, background.reference_phases, _DRIFT_FRAMES):
            bounces = background.at(patterns) - background.at(background.reference_phases)
            return chain_change(bounces, found[0], 1.5 * found[1].noise + background.variance)
    return np.ones_like(background.reference)


def _with_its_bend(
    air: Air, background: Background, design: Design, bounce: ComplexArray, reference: Heard
) -> Background:
    """Hear the same again under the design's own W, as a measurement will."""
    gains: list[ComplexArray] = []
    for phases in (background.reference_phases, design.phases, background.reference_phases):
        scale = air.send(phases, design.precoder)
        if (reception := air.receive(RADAR, _RECORDING_FRAMES)) is None:
            return background
        gains.append(reception.mean_gains(coherent=True) / scale)
        noise = reception.gain_variance
        air.confirm()
    room, precoder = np.mean(gains[::2], axis=0), design.precoder
    gain = gain_between(reference.response @ precoder, room, noise)
    return background.with_bend(
        design.phases, precoder * scale, (gains[1] - room - gain * bounce @ precoder) * scale
    )


@dataclass(frozen=True, eq=False)
class PassHeard:
    """What a pass through many patterns gave.

    Attributes:
        responses: For each link, its response under each pattern whose frame it found, by the pattern's index.
    """

    responses: Mapping[str, Mapping[int, ComplexArray]]
    references: References | None


def hear_pass(
    air: Air,
    observer: Observer,
    task: str,
    patterns: ComplexArray,
    groups: IntArray,
    links: Sequence[str],
    reference_phases: ComplexArray | None = None,
    also: AfterSending | None = None,
) -> PassHeard:
    """Send each pattern, given by group. With the radar among the links, the reference pattern comes in between.

    Raises:
        DeviceError: If a link loses the frame under most patterns.
    """
    pilots, settings, count = Pilots(air), air.config.sounding, len(patterns)
    responses: dict[str, dict[int, ComplexArray]] = {link: {} for link in links}
    references: dict[float, tuple[ComplexArray, float]] = {}
    for index in range(count + 1):
        if reference_phases is not None and (index % settings.refresh_every == 0 or index == count):
            pilots.send(reference_phases[groups])
            if (heard := pilots.hear(RADAR, settings.average)) is not None:
                references[index - 0.5] = heard.response, heard.noise
        if index == count:
            break
        observer.progress(task, index, count)
        scale = pilots.send(patterns[index, groups])
        for link in links:
            if (heard := pilots.hear(link, settings.average)) is not None:
                responses[link][index] = heard.response
        if also is not None:
            also(patterns[index, groups], scale)
        if index + 1 == _LOST_AT_THE_START:
            _require(air, responses, 1, index + 1)
    air.silence()
    _require(air, responses, math.ceil(0.6 * count), count)
    if reference_phases is None:
        return PassHeard(responses, None)
    if not references:
        raise DeviceError("radar never found the frame under the reference pattern.", LOST_REMEDY)
    heard_then, noises = zip(*references.values(), strict=True)
    followed = References(np.array(list(references)), np.array(heard_then), float(np.median(noises)))
    return PassHeard(responses, followed)


def drift_rate(air: Air, heard: PassHeard) -> float:
    """Return how fast the chains' phases walked in a pass, in rad² a second of a real bench's time."""
    references, config = heard.references, air.config
    if references is None or len(references.times) < 2:
        return 0.0
    patterns = float(np.diff(references.times).mean())
    each_s, reference_s = (
        exchange_seconds(config, air.frame, n, config.sounding.average) for n in (len(heard.responses), 1)
    )
    return references.walk / (patterns * each_s + reference_s)


def _require(air: Air, responses: Mapping[str, Mapping[int, ComplexArray]], least: int, sent: int) -> None:
    for link, heard in responses.items():
        if len(heard) < least:
            reasons = [
                flag.detail.removeprefix(f"{link}; ")
                for flag in air.flags(FlagKind.LOST_FRAME)
                if flag.link == link
            ]
            raise DeviceError(
                f"{link} found the frame under only {len(heard)} of {sent} patterns: {'; '.join(reasons)}.",
                LOST_REMEDY,
            )
