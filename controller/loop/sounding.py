"""A full sounding: every channel from pilots under random patterns, and the empty room under the same ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.config.assembly import surface_grid
from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.config.surveying import mounting_doubt
from controller.errors import DeviceError
from controller.jobs.observer import Observer
from controller.loop import sounding_doubts
from controller.loop.air import LOST_REMEDY, Air, random_phases
from controller.loop.changes import Snapshot, what_changed
from controller.loop.knowledge import Knowledge, Sounding, Stamp
from controller.loop.listening import NOISE_FRAMES, AfterSending, PassHeard, Pilots, drift_rate, hear_pass
from controller.model.background import Background
from controller.model.channels import Cascade, Channels, Target
from controller.model.disturbance import Disturbance
from controller.model.units import to_db
from controller.records.flags import Flag, FlagKind
from controller.shapes import ComplexArray, IntArray
from controller.signal.cascade_fit import CascadeFit, fit_cascade
from controller.signal.disturbance import user_disturbance
from controller.signal.two_passes import RadarPass, Separated, separate, shared_out, spread


def element_groups(config: Config) -> IntArray:
    return surface_grid(config).tiles(config.surface.group_rows, config.surface.group_columns)


def pattern_count(config: Config) -> int:
    """Return the patterns in one pass. A small surface gets enough that some can be held out.

    One antenna's captures keep only their magnitude, or have no other antenna to be compared with, so it gets
    twice as many.
    """
    count = max(math.ceil(config.sounding.patterns_per_group * (int(element_groups(config).max()) + 2)), 32)
    return count * (2 if config.radio.antennas == 1 else 1)


@dataclass(frozen=True, eq=False)
class SoundedUsers:
    """Each user's channel by element, with its fit by group and its disturbance."""

    cascades: tuple[Cascade, ...]
    fits: Mapping[str, CascadeFit]
    disturbances: Mapping[str, Disturbance]


def sound_users(air: Air, observer: Observer, also: AfterSending | None = None) -> SoundedUsers:
    """Find the users' channels alone, in a stage that the caller has begun."""
    groups = element_groups(air.config)
    patterns = _fresh_patterns(air, groups)
    heard = hear_pass(air, observer, "sounding the channels", patterns, groups, air.users, also=also)
    return _fitted_users(air, observer, patterns, heard)


def sound(
    air: Air, observer: Observer, backend: str, stamp: Stamp, earlier: Background | None = None
) -> Knowledge:
    """Find every channel over the air. If the scene had to be cleared for that, it may be left so.

    Args:
        earlier: The empty room of an earlier sounding with the same stamp; the scene then need not be cleared.
    """
    air.begin("sound")
    if air.config.parts.radar:
        return _RadarSounding(air, observer, earlier).knowledge(backend, stamp)
    patterns = _fresh_patterns(air, element_groups(air.config))
    heard, changed = _steady_pass(air, observer, "sounding the channels", patterns, air.users)
    users = _fitted_users(air, observer, patterns, heard)
    flags = (
        *changed,
        *sounding_doubts.dead_chains(users.cascades, None),
        *sounding_doubts.of_users(air, users.fits),
    )
    errors = {link: to_db(fit.error) for link, fit in users.fits.items()}
    return Knowledge(
        Channels(users.cascades), None, Sounding(backend, stamp, users.disturbances, errors, flags)
    )


def _fresh_patterns(air: Air, groups: IntArray) -> ComplexArray:
    return random_phases(air.board, air.rng, pattern_count(air.config), int(groups.max()) + 1)


def _steady_pass(
    air: Air,
    observer: Observer,
    task: str,
    patterns: ComplexArray,
    links: Sequence[str],
    reference_phases: ComplexArray | None = None,
) -> tuple[PassHeard, tuple[Flag, ...]]:
    """Hear a pass between two looks under one pattern. If the bench changed meanwhile, try once more."""
    groups = element_groups(air.config)
    witness = (patterns[0] if reference_phases is None else reference_phases)[groups]
    after = Snapshot.taken(air, witness, links)
    for last in (False, True):
        heard = hear_pass(air, observer, task, patterns, groups, links, reference_phases)
        before, after = after, Snapshot.taken(air, witness, links)
        cause = what_changed(before, after, drifting=True) or sounding_doubts.jump_in(heard.references)
        if cause is None:
            return heard, ()
        if not last:
            observer.notice(f"The bench changed while {task}, so that is repeated: {cause}.")
    return heard, (Flag(FlagKind.CHANGED, f"the bench changed while {task}: {cause}"),)


def _by_element(part: Cascade, groups: IntArray) -> Cascade:
    return Cascade(part.direct, shared_out(part.reflected, groups))


def _strong_pattern(channel: Cascade, patterns: ComplexArray) -> ComplexArray:
    """Climb from the strongest of these patterns, by giving each group the best of the values that it had."""
    pattern = patterns[np.linalg.norm(channel.at(patterns), axis=1).argmax()]
    for _ in range(5):
        gains = channel.reflected @ channel.at(pattern).conj()
        pattern = patterns[(gains * patterns).real.argmax(axis=0), np.arange(len(pattern))]
    return np.asarray(pattern)


def _fitted_users(air: Air, observer: Observer, patterns: ComplexArray, heard: PassHeard) -> SoundedUsers:
    observer.progress("fitting the channels")
    fits = {
        link: fit_cascade(patterns[list(found)], np.array(list(found.values()))[:, 0], air.rng)
        for link, found in heard.responses.items()
        if link != RADAR
    }
    groups, pilots, disturbances = element_groups(air.config), Pilots(air), {}
    for link in air.users:
        # Under a random pattern the distortion is hidden in the noise, so it is measured under a strong one.
        pilots.send(_strong_pattern(fits[link].cascade, patterns)[groups])
        if (strong := pilots.hear(link, NOISE_FRAMES)) is None:
            raise DeviceError(f"{link} lost the frame while its noise was being measured.", LOST_REMEDY)
        disturbances[link] = user_disturbance(strong.reception)
    air.silence()
    return SoundedUsers(
        tuple(_by_element(fits[link].cascade, groups) for link in air.users), fits, disturbances
    )


class _RadarSounding:
    """The target's pass comes first, so that the room is still empty when the design is known.

    The caller can then record the empty room under the designed pattern, which no model gives well enough.
    """

    def __init__(self, air: Air, observer: Observer, earlier: Background | None) -> None:
        self._air, self._observer, self._earlier = air, observer, earlier
        self._groups = groups = element_groups(air.config)
        self._changed: dict[bool, tuple[Flag, ...]] = {}
        self._patterns = _fresh_patterns(air, groups)
        self._reference_phases = random_phases(air.board, air.rng, self._patterns.shape[1])
        if earlier is not None:
            self._reference_phases = earlier.reference_phases[np.unique(groups, return_index=True)[1]]
            if earlier.recorded is not None and earlier.recorded.sounded:
                self._patterns = earlier.recorded.patterns[: earlier.recorded.sounded]

    def knowledge(self, backend: str, stamp: Stamp) -> Knowledge:
        air, groups = self._air, self._groups
        self._observer.progress("listening to the noise")
        air.set_target(True)
        pilots = Pilots(air)
        # This long capture also teaches the receiver the phase noise, before the many short ones.
        quiet = pilots.at_the_bs(self._reference_phases[groups], NOISE_FRAMES)
        full, empty = self._hear(True), None if self._earlier else self._hear(False)
        users, found = self._fit(full, empty)
        if empty is None and not found.same_room:
            self._observer.notice(
                "The surface's own reflection has changed, so the empty room is sounded again."
            )
            self._earlier, empty = None, self._hear(False)
            users, found = self._fit(full, empty)
        third_pass = empty is not None and sounding_doubts.no_echo(found) and not found.uneven
        if third_pass:
            # The target may not have been in its place at the start. The empty room then still holds.
            self._observer.notice("The two passes did not differ, so the target's pass is repeated.")
            full = self._hear(True)
            users, found = self._fit(full, empty)
        if (
            quiet is None
            and (quiet := pilots.at_the_bs(self._reference_phases[groups], NOISE_FRAMES)) is None
        ):
            raise DeviceError("radar lost the frame while its noise was being measured.", LOST_REMEDY)
        air.silence()

        drift = float(np.mean([drift_rate(air, heard) for heard in (full, empty) if heard is not None]))
        disturbances = {**users.disturbances, RADAR: pilots.disturbance_at_the_bs(quiet, drift)}
        background, echo = self._with_earlier_records(spread(found.background, groups), found), found.echo
        receive = echo.target.receive.scaled(air.config.target.gain**-0.5)
        target = Target(_by_element(echo.target.transmit, groups), _by_element(receive, groups))
        errors = {link: to_db(users.fits[link].error) for link in air.users} | {RADAR: to_db(echo.error)}
        flags = (
            *(flag for changed in self._changed.values() for flag in changed),
            *sounding_doubts.dead_chains(users.cascades, background),
            *sounding_doubts.of_the_echo(air.config, found, disturbances[RADAR], third_pass, empty is None),
            *sounding_doubts.of_users(air, {link: users.fits[link] for link in air.users}),
        )
        some = self._patterns[:96, groups]
        mounting = mounting_doubt(air.config, some, background.at(some))
        report = Sounding(backend, stamp, disturbances, errors, flags, mounting or "")
        return Knowledge(Channels(users.cascades, target), background, report)

    def _hear(self, present: bool) -> PassHeard:
        air = self._air
        air.set_target(present)
        links = air.config.parts.receivers if present else [RADAR]
        task = "sounding the channels" if present else "sounding the empty room"
        heard, self._changed[present] = _steady_pass(
            air, self._observer, task, self._patterns, links, self._reference_phases
        )
        return heard

    def _fit(self, full: PassHeard, empty: PassHeard | None) -> tuple[SoundedUsers, Separated]:
        users = _fitted_users(self._air, self._observer, self._patterns, full)
        both = [index for index in full.responses[RADAR] if empty is None or index in empty.responses[RADAR]]
        if len(both) <= self._patterns.shape[1] + 4:
            reasons = "; ".join(flag.detail for flag in self._air.flags(FlagKind.LOST_FRAME))
            raise DeviceError(f"Only {len(both)} patterns were heard in both passes: {reasons}.", LOST_REMEDY)
        patterns = self._patterns[both]
        if empty is not None:
            without = _radar_pass(empty, both)
        else:
            assert self._earlier is not None
            room = self._earlier.at(self._earlier.reference_phases)
            without = RadarPass(
                self._earlier.at(patterns[:, self._groups]) - room, room, self._earlier.variance, 0.0
            )
        probed = users.fits["probe"].cascade if "probe" in users.fits else None
        return users, separate(patterns, self._reference_phases, _radar_pass(full, both), without, probed)

    def _with_earlier_records(self, background: Background, found: Separated) -> Background:
        """Keep what was recorded under designed patterns, as the chains are now."""
        earlier = self._earlier
        if earlier is None or earlier.recorded is None:
            return background
        designed = earlier.recorded.patterns[earlier.recorded.sounded :][:, self._groups]
        differences = found.change * (earlier.at(designed) - earlier.at(background.reference_phases))
        bends = earlier.bends and replace(earlier.bends, responses=found.change * earlier.bends.responses)
        return replace(background.with_records(self._groups, designed, differences), bends=bends)


def _radar_pass(heard: PassHeard, indices: list[int]) -> RadarPass:
    references = heard.references
    assert references is not None
    responses = np.array([heard.responses[RADAR][index] for index in indices])
    differences = references.taken_off(np.array(indices, float), responses)
    return RadarPass(
        differences, references.responses[-1], references.variance, 1.5 * references.noise, references.stirred
    )
