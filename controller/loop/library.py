"""Where each point's channels come from, and when a sounding must be repeated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.config.parts import RADAR
from controller.design.result import Design
from controller.errors import InputError, StorageError
from controller.files.channels import (
    EXTRA_PREFIX,
    ChannelFile,
    channel_arrays,
    channels_from_arrays,
    write_channels,
)
from controller.jobs.job import Session
from controller.loop.air import Air, random_phases
from controller.loop.knowledge import Knowledge, Stamp, stamp_changes
from controller.loop.listening import NOISE_FRAMES, Pilots, record_empty_room
from controller.loop.plan import Setting
from controller.loop.sounding import element_groups, sound
from controller.model.background import Background
from controller.records.flags import FlagKind
from controller.records.point import Point
from controller.shapes import ComplexArray
from controller.signal.echo_fit import echoes_of

_STATE = "sounding"

PatternsFor = Callable[[Knowledge], list[Design | ComplexArray]]
"""Returns the designs and the plain patterns that the coming points will use on these channels."""


@dataclass(frozen=True)
class _Handover:
    """What a point leaves for the next, read back from its record.

    Attributes:
        sounded_at: The point whose sounding it used.
        resound: Whether it found that sounding out of date.
    """

    sounded_at: int | None = None
    resound: bool = False

    @classmethod
    def of(cls, point: Point | None) -> Self:
        if point is None or "sounded_at" not in point.values:
            return cls()
        return cls(int(point.values["sounded_at"]), bool(point.values.get("resound")))


class ChannelLibrary:
    """Keeps each sounding in the run and reads it back from there, so a resumed run sees just the same.

    Attributes:
        sounded_at: The point for which the present sounding was made.
    """

    def __init__(self, session: Session, stamp: Stamp) -> None:
        self._session, self._stamp = session, stamp
        self._present: Knowledge | None = None
        self.sounded_at: int | None = None

    def knowledge(
        self, air: Air, setting: Setting, previous: Point | None, patterns_for: PatternsFor
    ) -> Knowledge:
        """Return what is known of the room, sounding it first if need be.

        Args:
            previous: The point before, if it had the same set-up.
        """
        note = self._session.note
        if setting.stored is not None:
            path, sounding = setting.config.channels.file, setting.stored.sounding
            setting.stored.refuse_if_void(self._stamp, path)
            if previous is None and sounding is not None:
                if sounding.backend != self._session.backend:
                    note(f"Note that {path} was sounded on the {sounding.backend} backend, not on this one.")
                if sounding.mounting:
                    note(sounding.mounting)
            return setting.stored
        if setting.config.channels.source == "known":
            return self._told(air, patterns_for)
        # This very point was sounded before, if it is being tried again or resumed.
        current, handover = self._load(air.point), _Handover.of(previous)
        if current is None and handover.sounded_at is not None:
            current = self._load(handover.sounded_at)
        if current is None or current.sounding is None:
            return self.sound(air, None, patterns_for)
        if changes := stamp_changes(current.sounding.stamp, self._stamp):
            note(f"Sounding again, as {'; '.join(changes)}.")
            return self.sound(air, None, patterns_for)
        if handover.resound and self.sounded_at != air.point:
            note(f"Sounding again, as prediction and measurement drifted apart at point {air.point - 1}.")
            return self.sound(air, current, patterns_for)
        return current

    def sound(self, air: Air, earlier: Knowledge | None, patterns_for: PatternsFor) -> Knowledge:
        """Sound in full and keep the result, in the run and as a channel file."""
        session, room = self._session, _trusted_room(earlier)
        found = sound(air, session.observer, session.backend, self._stamp, room)
        assert found.sounding is not None
        errors = ", ".join(f"{link} {error:.1f} dB" for link, error in found.sounding.error_db.items())
        session.note(f"Sounded. Error on held-out patterns: {errors}.")
        if found.sounding.mounting:
            session.note(found.sounding.mounting)
        records_kept = room is not None and _has_records(room) == _has_records(found.background)
        if found.sounding.found_the_target and not records_kept:
            found = _with_records(air, found, patterns_for)

        stored, path = found.to_file(air.config), session.store.folder / f"channels-{air.point}.npz"
        try:
            write_channels(path, stored)
        except (InputError, OSError) as error:
            raise StorageError(
                f"The sounding cannot be kept: {error}", "Then go on with --resume."
            ) from error
        session.store.put_state(_STATE, air.point, channel_arrays(stored.channels) | dict(stored.extras))
        self.sounded_at = None
        kept = self._load(air.point)
        assert kept is not None
        return kept

    def _told(self, air: Air, patterns_for: PatternsFor) -> Knowledge:
        """Return the simulation's true channels. The radios' noise and the room's own echo are still measured."""
        air.begin("probe")
        told = Knowledge(*self._session.devices.scene.known())
        background = told.background
        if background is None or not air.config.parts.radar:
            return told
        # As in a sounding, the reference is a pattern under which the echo is faint.
        groups, target = element_groups(air.config), told.channels.required_target
        patterns = random_phases(air.board, air.rng, 64, int(groups.max()) + 1)[:, groups]
        echoes = math.sqrt(air.config.target.gain) * echoes_of(target, patterns)
        darkest = np.linalg.norm(echoes, axis=(1, 2)).argmin()
        reference = background.linear(patterns[darkest]) + echoes[darkest]
        background, pilots = (
            replace(background, reference_phases=patterns[darkest], reference=reference),
            Pilots(air),
        )
        if (heard := pilots.at_the_bs(background.reference_phases, NOISE_FRAMES)) is None:
            return told
        told = replace(
            told,
            background=background.followed(np.ones_like(heard.response), heard.response),
            disturbances={
                RADAR: pilots.disturbance_at_the_bs(heard, pilots.drift_rate(background.reference_phases))
            },
        )
        return _with_records(air, told, patterns_for)

    def _load(self, point: int) -> Knowledge | None:
        if point != self.sounded_at:
            if (arrays := self._session.store.state(_STATE, point)) is None:
                return None
            source = f"the sounding of point {point}"
            extras = {name: array for name, array in arrays.items() if name.startswith(EXTRA_PREFIX)}
            self._present = Knowledge.from_file(
                ChannelFile(channels_from_arrays(arrays, source), extras), source
            )
            self.sounded_at = point
        return self._present


def _has_records(background: Background | None) -> bool:
    """Whether the room was recorded under a designed pattern, which is done only once the target was found."""
    recorded = None if background is None else background.recorded
    return recorded is not None and len(recorded.patterns) > recorded.sounded


def _trusted_room(earlier: Knowledge | None) -> Background | None:
    """Return an earlier empty room, unless the target may have been in it or a chain is missing from it."""
    if earlier is None or earlier.sounding is None:
        return None
    spoiling = (FlagKind.DEAD_CHAIN, FlagKind.CHANGED, FlagKind.ROOM_NOT_EMPTY)
    if any(flag.kind in spoiling for flag in earlier.sounding.flags):
        return None
    return (
        earlier.background if earlier.sounding.found_the_target or _has_records(earlier.background) else None
    )


def _with_records(air: Air, knowledge: Knowledge, patterns_for: PatternsFor) -> Knowledge:
    """Design, record the empty room under the designed patterns, and have the target put back."""
    if knowledge.background is None:
        return knowledge
    background = knowledge.background
    if patterns := patterns_for(knowledge):
        background = record_empty_room(air, background, element_groups(air.config), patterns)
    air.set_target(True)
    return replace(knowledge, background=background)
