"""Measuring the echo: the radar filter's output less the room's own, with an honest error on the latter."""

from dataclasses import dataclass, replace

import numpy as np

from controller.config.parts import RADAR
from controller.loop.air import Air
from controller.loop.pilots import Refreshed
from controller.model.background import Background
from controller.model.radar_filter import RadarFilter
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy
from controller.signal.empty_room import gain_between
from controller.signal.radar import (
    Clutter,
    Detections,
    FilterOutput,
    detect,
    filter_output,
    measure_radar_snr,
)
from controller.signal.reception import Reception
from controller.signal.snr import Estimate

_FEWEST_REFERENCE_FRAMES = 4
_MIXING = 8.0  # a cubic changes a weak signal's gain by this many times the power of its own products


@dataclass(frozen=True, eq=False)
class EchoMeasurement:
    """The radar's part of a measurement.

    Attributes:
        snr: Its value and lower end are 0 where the echo is `hidden`.
        hidden: Whether the echo cannot be told from the error in the empty room. It then has no detections.
        outputs: The filter's output in each frame, less the empty room.
        echoes: Y Sᴴ / L less the empty room, shape (frames, M, K + M).
        room_change: How much the BS's own response changed around the measurement, as a share of its power.
    """

    snr: Estimate
    hidden: bool
    detections: Detections | None
    output: FilterOutput
    outputs: ComplexArray
    echoes: ComplexArray
    room_change: float

    def withheld(self) -> "EchoMeasurement":
        return replace(self, snr=Estimate(0.0, 0.0, self.snr.high), hidden=True, detections=None)


@dataclass(frozen=True, eq=False)
class _Room:
    """What the room adds to Y Sᴴ / L, and the variance of the filter's output for the error in that."""

    gains: ComplexArray
    variance: float
    change: float = 0.0


class EchoMeter:
    """Hears the room without the echo, where there is anything to hear, and takes it off the measurement.

    A sounded room is heard under its reference pattern and the same W, before and after. That gives the leakage
    as it is now, so only the far weaker bounce comes from the sounding. Residual self-interference is the same
    under any pattern, so only taking the target away tells it from the echo.
    """

    def __init__(self, air: Air, refreshed: Refreshed, phases: ComplexArray, precoder: ComplexArray) -> None:
        self._air, self._phases, self._precoder = air, phases, precoder
        self._interfered = refreshed.model.stated.channels.self_interference is not None
        self._background = None if self._interfered else refreshed.model.background
        self._check = refreshed.room
        self._references: list[tuple[Reception | None, float]] = []

    def hear_the_room_before(self) -> None:
        if self._interfered:
            self._air.set_target(False)
            self._hear(self._phases, self._air.config.frame.average)
            self._air.set_target(True)
        else:
            self.hear_the_room_after()

    def hear_the_room_after(self) -> None:
        if self._background is not None:
            frames = max(self._air.config.frame.average // 4, _FEWEST_REFERENCE_FRAMES)
            self._hear(self._background.reference_phases, frames)

    def _hear(self, phases: ComplexArray, frames: int) -> None:
        scale = self._air.send(phases, self._precoder)
        self._references.append((self._air.receive(RADAR, frames), scale))
        self._air.confirm()

    def measured(
        self, reception: Reception, sent: ComplexArray, receive_filter: RadarFilter
    ) -> EchoMeasurement | None:
        """Return None if the frame was lost while the room was being heard."""
        scale = float(np.linalg.norm(sent) / np.linalg.norm(self._precoder))
        references = [(heard, scale / then) for heard, then in self._references if heard is not None]
        if len(references) < len(self._references):
            return None
        output = filter_output(reception, receive_filter)
        room = _heard_room(references, receive_filter) if references else _unheard_room(reception)
        if self._background is not None:
            room = self._with_the_bounce(self._background, room, sent, receive_filter, reception)
        clutter = Clutter(complex(receive_filter(room.gains)), room.variance, cancelled=not self._interfered)

        target = self._air.config.target
        found = EchoMeasurement(
            measure_radar_snr(output, clutter, target.fluctuating, self._air.config.frame.confidence),
            False,
            detect(output, clutter, target.false_alarm, target.fluctuating),
            output,
            output.values - clutter.mean,
            reception.gains - room.gains,
            room.change,
        )
        return found.withheld() if clutter.hides(output) else found

    def _with_the_bounce(
        self,
        background: Background,
        room: _Room,
        sent: ComplexArray,
        receive_filter: RadarFilter,
        reception: Reception,
    ) -> _Room:
        before, noise = background.reference @ sent, reception.gain_variance
        gain = gain_between(before, room.gains, noise)
        bounce = gain * (background.at(self._phases) - background.reference) @ sent
        bend, unknown = background.bend(self._phases, sent)
        errors = [background.errors(self._phases)]
        if self._check is not None:
            errors.append(self._check.misfit / len(self._check.misfit) ** 0.5)
        variance = energy(receive_filter(np.concatenate(errors) @ sent))
        variance += background.variance * receive_filter.white_gain(sent)
        # If the leakage is no longer as the pilots found it, the bounce will be off by as large a share.
        change = max(energy(room.gains - gain * before) - 4 * noise * before.size, 0.0) / (
            energy(before) or 1.0
        )
        # And compression mixes the bounce with the leakage, otherwise under this W than under the pilots.
        variance += (change + _MIXING * unknown * reception.distortion) * energy(bounce) / len(sent)
        return _Room(
            room.gains + bounce + bend @ sent,
            room.variance + variance,
            max(room.change, change, abs(gain - 1) ** 2),
        )


def _heard_room(references: list[tuple[Reception, float]], receive_filter: RadarFilter) -> _Room:
    gains = np.array([heard.mean_gains(coherent=True) * ratio for heard, ratio in references])
    variances = [filter_output(heard, receive_filter).mean_variance * ratio**2 for heard, ratio in references]
    # Whatever changed from before the measurement to after it may have been on either side of it.
    step, noise = gains[-1] - gains[0], sum(heard.gain_variance for heard, _ in references)
    variance = max(sum(variances) / len(gains) ** 2, abs(complex(receive_filter(step))) ** 2 / 4)
    change = max(energy(step) - 4 * noise * step.size, 0.0) / (energy(gains[0]) or 1.0)
    return _Room(gains.mean(axis=0), variance, change)


def _unheard_room(reception: Reception) -> _Room:
    """Nothing is known of the room. One target's echo has rank one, so whatever else is heard shows its error."""
    gains = reception.mean_gains(coherent=True)
    others = np.linalg.svd(gains, compute_uv=False)[1:]
    excess = float((others**2).sum()) - (3 * gains.size + 20) * reception.gain_variance
    return _Room(np.zeros_like(gains), max(excess, 0.0) / max(others.size, 1))
