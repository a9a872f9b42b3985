"""Hearing the sounded channels once more, under the very pattern that is about to be used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from controller.config.parts import RADAR
from controller.design.result import Design
from controller.loop.air import Air, random_phases
from controller.loop.bench_model import BenchModel
from controller.loop.changes import UNKNOWN_CAUSE, Snapshot, what_changed
from controller.loop.knowledge import Sounding
from controller.loop.listening import Pilots
from controller.loop.sounding import element_groups
from controller.model.background import Background
from controller.model.channels import Cascade, Channels, Target
from controller.model.units import from_db, to_db
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy, turned_to
from controller.signal.disturbance import user_disturbance
from controller.signal.echo_fit import echoes_of, rank_one
from controller.signal.empty_room import RoomCheck, check_room
from controller.signal.radar import filter_output

_FRAMES = 16
_CHECK_FRAMES = 4
_NOTHING = Snapshot({}, {})
_MODEL_ALLOWANCE = 3.0
"""A model may miss a designed pattern by this many times its error on random ones, with nothing having changed."""


@dataclass(frozen=True, eq=False)
class Refreshed:
    """The model, corrected so that it is right at one φ.

    Attributes:
        change_db: For each link, how far it was from its sounding; a plain loss of x dB gives x.
        room: How the BS's own responses compared with the sounding's; None without a radar, or if frames were lost.
        heard: What the pilots showed, and `sounded` what the sounding had led one to expect.
    """

    model: BenchModel
    change_db: Mapping[str, float] = field(default_factory=dict)
    room: RoomCheck | None = None
    heard: Snapshot = _NOTHING
    sounded: Snapshot = _NOTHING

    @property
    def target_gone(self) -> bool:
        return self.room is not None and abs(self.room.echo_gain) + 2 * self.room.echo_error < 0.3

    @property
    def named_cause(self) -> str | None:
        """The one mishap that explains how the pilots differ from the sounding, if there is one."""
        found = what_changed(self.sounded, self.heard, drifting=True)
        return None if found == UNKNOWN_CAUSE else found


def refresh(air: Air, model: BenchModel, sounding: Sounding, phases: ComplexArray) -> Refreshed:
    """Send pilots under φ. A link that loses the frame keeps its modelled channel, and leaves a doubt."""
    pilots, channels = Pilots(air), model.stated.channels
    background, target, room = model.background, channels.target, None
    disturbances, changes = dict(model.disturbances), {}
    if background is not None and (checked := _checked_room(pilots, model, background)) is not None:
        background, room = checked
    pilots.send(phases)
    looks = {link: pilots.hear(link, _FRAMES) for link in [*[RADAR] * (background is not None), *air.users]}

    def allowed(link: str, expected: ComplexArray) -> float:
        return min(_MODEL_ALLOWANCE * from_db(sounding.error_db[link]), 0.1) * energy(expected)

    if target is not None and background is not None and (heard := looks[RADAR]) and room:
        disturbances[RADAR] = pilots.disturbance_at_the_bs(heard, disturbances[RADAR].drift)
        echo, expected = heard.response - background.at(phases), model.echo(phases)
        doubt = (2 * heard.noise + background.variance) * echo.size + energy(background.errors(phases))
        shape_db = _change_db(expected, echo, allowed(RADAR, expected) + _MODEL_ALLOWANCE * doubt)
        changes[RADAR] = max(shape_db, _level_change_db(room) if sounding.found_the_target else 0.0)
        # Under a pattern that was not recorded, the empty room's error can be far greater than the model's.
        if unknown := energy(background.errors(phases)):
            expected = room.change * room.echo_gain * expected
            allowance = max(allowed(RADAR, expected), 0.02 * energy(expected))
            echo = expected + (echo - expected) * allowance / (allowance + unknown)
        target = _corrected_target(target, phases, echo / math.sqrt(model.stated.radar.target_gain))

    users = []
    for link, user in zip(air.users, channels.users, strict=True):
        if (heard := looks[link]) is not None:
            expected, found = user.at(phases), heard.response[0]
            changes[link] = _change_db(expected, found, allowed(link, expected) + heard.noise * found.size)
            user = _corrected(user, phases, turned_to(found, expected))
            disturbances[link] = user_disturbance(heard.reception)
        users.append(user)
    air.silence()
    air.confirm()
    stated = replace(model.stated, channels=Channels(tuple(users), target))
    corrected = replace(model, stated=stated, background=background, disturbances=disturbances)
    return Refreshed(corrected, changes, room, Snapshot.of(looks), _as_sounded(model, air.users, phases))


def _as_sounded(model: BenchModel, users: list[str], phases: ComplexArray) -> Snapshot:
    responses = dict(zip(users, model.stated.channels.user_matrix(phases)[:, None], strict=True))
    if model.background is not None:
        responses[RADAR] = model.background.at(phases) + model.echo(phases)
    return Snapshot(responses, dict.fromkeys(responses, 0.0))


def change_since(air: Air, refreshed: Refreshed, phases: ComplexArray) -> str | None:
    """Send the pilots once more, and return the cause if the bench is no longer as they first found it."""
    before = refreshed.heard
    echo = refreshed.model.echo(phases) if RADAR in before.responses else None
    return what_changed(before, Snapshot.taken(air, phases, before.responses), echo)


def rehearsed(air: Air, refreshed: Refreshed, design: Design) -> Refreshed:
    """Send the design's own W for a moment, and correct the level of each link's distortion by what is heard.

    The model of the distortion is never exact, and pilots excite it otherwise than W does. The channels stay.
    """
    model, phases = refreshed.model, design.phases
    precoder = design.precoder * air.send(phases, design.precoder)
    disturbances, users = dict(model.disturbances), model.user_links(phases)

    def rescaled(link: str, received: ComplexArray, white_w: float) -> None:
        found, received_w = disturbances[link], energy(received) / len(received)
        disturbances[link] = replace(
            found, distortion=(max(white_w, found.noise_w / 2) - found.noise_w) / received_w
        )

    if (noise := model.radar_noise(phases)) is not None and (heard := air.receive(RADAR, _FRAMES)):
        taps = noise.best_filter(precoder)[0]
        if snr := replace(noise, seconds=0.0).snr(precoder, taps):
            excess = (
                filter_output(heard, taps).cell_noise * snr / abs(complex(taps(noise.echo @ precoder))) ** 2
            )
            received = noise.response @ precoder
            rescaled(RADAR, received, noise.disturbance.white_w(received) * excess)
    for link, channel, found in zip(air.users, users.channels, users.disturbances, strict=True):
        received = (channel @ precoder)[None]
        if energy(received) > found.noise_w and (heard := air.receive(link, _FRAMES)):
            excess_w = heard.residual_power_w - found.at_a_user(channel, precoder)
            rescaled(link, received, found.white_w(received) + excess_w)
    air.silence()
    air.confirm()
    return replace(refreshed, model=replace(model, disturbances=disturbances))


def _checked_room(
    pilots: Pilots, model: BenchModel, background: Background
) -> tuple[Background, RoomCheck] | None:
    """Return the empty room as it is now, by patterns whose echo is known to be strong; None if a frame was lost."""
    air, recorded, target = pilots.air, background.recorded, model.stated.channels.required_target
    if recorded is not None and recorded.checks.size:
        patterns, echoes = recorded.patterns[recorded.checks][:, recorded.groups], recorded.echoes
    else:
        groups = element_groups(air.config)
        patterns = random_phases(air.board, air.rng, 64, int(groups.max()) + 1)[:, groups]
        echoes = math.sqrt(model.stated.radar.target_gain) * echoes_of(target, patterns)
        brightest = np.linalg.norm(echoes, axis=(1, 2)).argsort()[-3:]
        patterns, echoes = patterns[brightest], echoes[brightest] - model.echo(background.reference_phases)
    frames = max(air.config.sounding.average, _CHECK_FRAMES)
    if (found := pilots.around_references(patterns, background.reference_phases, frames)) is None:
        return None
    differences, reference = found
    bounces = background.at(patterns) - background.at(background.reference_phases)
    room = check_room(bounces, echoes, differences, 1.5 * reference.noise + background.variance)
    return background.followed(room.change, reference.response, room.echo_gain), room


def _level_change_db(room: RoomCheck) -> float:
    """Return by how much the echo has surely changed: by itself, or with the chains."""
    level = abs(room.echo_gain) * math.sqrt(float(np.mean(np.abs(room.change) ** 2)))
    nearest = min(max(1.0, level - 3 * room.echo_error), level + 3 * room.echo_error)
    return abs(to_db(max(nearest, 0.01) ** 2))


def _change_db(model: ComplexArray, found: ComplexArray, allowed: float) -> float:
    """Return the loss that would be as far from the model as the channel found is, in strength or in shape.

    A common phase does not count, nor does an error of the energy that is allowed.
    """
    error = energy(turned_to(found.ravel(), model.ravel()) - model.ravel()) - allowed
    share = math.sqrt(max(error, 0.0) / energy(model)) if energy(model) else 1.0
    return -to_db(max(1 - share, 0.01) ** 2)


def _corrected(model: Cascade, phases: ComplexArray, found: ComplexArray) -> Cascade:
    return Cascade(model.direct + found - model.at(phases), model.reflected)


def _corrected_target(model: Target, phases: ComplexArray, echo: ComplexArray) -> Target:
    """The echo fixes only its factors' product, so split it as the model does: the derivatives then still fit."""
    receive, transmit = rank_one(echo)
    expected = model.transmit.at(phases)
    split = math.sqrt(energy(expected) / (energy(transmit) or 1.0)) or 1.0
    factor = split * np.exp(1j * np.angle(np.vdot(transmit, expected)))
    return Target(
        _corrected(model.transmit, phases, transmit * factor),
        _corrected(model.receive, phases, receive / factor),
        model.bearing,
    )
