"""A full sounding: the empty room, then every channel, from pilots sent under random patterns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.config.assembly import surface_grid
from controller.config.schema import Config
from controller.errors import DeviceError
from controller.loop.air import LOST_REMEDY, Air, random_phases
from controller.loop.knowledge import Knowledge, Sounding, Stamp
from controller.loop.observer import Observer
from controller.model.background import Background
from controller.model.channels import Cascade, Channels, Target
from controller.model.units import dbm_to_watts, from_db, to_db
from controller.shapes import ComplexArray, IntArray
from controller.signal.cascade_fit import CascadeFit, energy, fit_cascade
from controller.signal.echo_fit import EchoFit, fit_echo
from controller.signal.empty_room import chain_change, fit_background, followed

_STRONG_DIRECT_DB = 10.0
_LOST_AT_THE_START = 8
_DRIFT_ROUNDS = 4


def element_groups(config: Config) -> IntArray:
    return surface_grid(config).tiles(config.surface.group_rows, config.surface.group_columns)


def pattern_count(config: Config) -> int:
    """Return the patterns in one pass. A small surface gets enough that some can be held out."""
    return max(math.ceil(config.sounding.patterns_per_group * (int(element_groups(config).max()) + 2)), 32)


@dataclass(frozen=True, eq=False)
class _Heard:
    """One link's response to each pattern whose frame it found."""

    phases: ComplexArray
    responses: ComplexArray
    noise_w: float


class _Pass:
    """One pass through fresh patterns. The radar's responses have the reference pattern's taken off."""

    def __init__(self, air: Air, groups: IntArray, reference_phases: ComplexArray, links: list[str]) -> None:
        self._air, self._groups, self._reference_phases = air, groups, reference_phases
        self._power_w = dbm_to_watts(air.config.design.power_dbm)
        self._phases = random_phases(air.board, air.rng, pattern_count(air.config), reference_phases.size)
        self._responses: dict[str, dict[int, ComplexArray]] = {link: {} for link in links}
        self._noise: dict[str, list[float]] = {link: [] for link in links}
        self._references: dict[float, ComplexArray] = {}

    def run(self, task: str, observer: Observer) -> None:
        count = len(self._phases)
        for index, phases in enumerate(self._phases):
            observer.progress(task, index, count)
            if index % self._air.config.sounding.refresh_every == 0:
                self._hear_reference(index - 0.5)
            for link, response in self._exchange(phases, list(self._responses)).items():
                self._responses[link][index] = response
            if index + 1 == _LOST_AT_THE_START:
                self._require(1, index + 1)
        self._hear_reference(count - 0.5)
        self._air.silence()
        self._require(count // 2, count)

    def _exchange(self, phases: ComplexArray, links: list[str]) -> dict[str, ComplexArray]:
        air, antennas = self._air, self._air.frame.antennas
        scale = air.send(phases[self._groups], air.frame.sounding_precoder(self._power_w))
        responses = {}
        for link in links:
            if (reception := air.receive(link, air.config.sounding.average)) is not None:
                gains = reception.mean_gains(coherent=link == "radar")[:, :antennas]
                responses[link] = gains / (scale * math.sqrt(self._power_w / antennas))
                self._noise[link].append(reception.disturbance().noise_w)
        return responses

    def _hear_reference(self, time: float) -> None:
        for response in self._exchange(self._reference_phases, ["radar"]).values():
            self._references[time] = response

    def _require(self, least: int, sent: int) -> None:
        for link, heard in self._responses.items():
            if len(heard) < least or (link == "radar" and not self._references):
                reasons = [
                    doubt.partition("; ")[2] for doubt in self._air.doubts if f"lost_frame: {link};" in doubt
                ]
                raise DeviceError(
                    f"{link} found the frame under only {len(heard)} of {sent} patterns: {'; '.join(reasons)}.",
                    LOST_REMEDY,
                )

    @property
    def first_reference(self) -> ComplexArray:
        return self._references[min(self._references)]

    @property
    def last_reference(self) -> ComplexArray:
        return self._references[max(self._references)]

    def heard(self, link: str) -> _Heard:
        found = self._responses[link]
        responses = np.array(list(found.values()))
        if link == "radar":
            entries = np.array(list(self._references.values())).reshape(len(self._references), -1).T
            drifting = np.array([np.interp(list(found), list(self._references), entry) for entry in entries])
            responses = responses - drifting.T.reshape(responses.shape)
        return _Heard(self._phases[list(found)], responses, float(np.mean(self._noise[link])))


def sound(
    air: Air, observer: Observer, backend: str, stamp: Stamp, empty_room: Background | None = None
) -> Knowledge:
    """Find every channel over the air.

    Args:
        empty_room: From an earlier sounding with the same stamp; the scene then need not be cleared again.
    """
    config, groups = air.config, element_groups(air.config)
    air.begin("sound")
    if empty_room is None:
        air.set_target(False)
        reference_phases = random_phases(air.board, air.rng, int(groups.max()) + 1)
        empty = _Pass(air, groups, reference_phases, ["radar"])
        empty.run("sounding the empty room", observer)
        heard = empty.heard("radar")
        background = fit_background(heard.phases, heard.responses, reference_phases, empty.last_reference)
    else:
        background = _grouped(empty_room, groups)
    air.set_target(True)
    receivers = [*air.users, *(["probe"] if config.sounding.probe else [])]
    full = _Pass(air, groups, background.reference_phases, ["radar", *receivers])
    full.run("sounding the channels", observer)

    observer.progress("fitting the channels")
    captures = {link: full.heard(link) for link in ["radar", *receivers]}
    fits = {link: _fit_receiver(captures[link], air.rng) for link in receivers}
    probed = fits["probe"].cascade if "probe" in fits else None
    echo, background = _fit_target(full, captures["radar"], background, probed)

    receive = echo.target.receive.scaled(config.target.gain**-0.5)
    found = Channels(tuple(fits[link].cascade for link in air.users), Target(echo.target.transmit, receive))
    errors = {link: fits[link].error for link in air.users} | {"radar": echo.error}
    flags = [f"{doubt} (while sounding)" for doubt in air.doubts if doubt.startswith("clipped")]
    report = Sounding(
        backend,
        stamp,
        {link: heard.noise_w for link, heard in captures.items()},
        {link: to_db(error) for link, error in errors.items()},
        (*flags, *_poor_fits(errors, fits, config)),
    )
    channels = found.mapped(lambda part: Cascade(part.direct, _spread(part.reflected, groups)))
    background = replace(
        background,
        bounce=_spread(background.bounce, groups),
        reference_phases=background.reference_phases[groups],
    )
    return Knowledge(channels, background, report)


def _fit_receiver(heard: _Heard, rng: np.random.Generator) -> CascadeFit:
    return fit_cascade(heard.phases, heard.responses[:, 0], rng)


def _fit_target(
    full: _Pass, heard: _Heard, background: Background, probed: Cascade | None
) -> tuple[EchoFit, Background]:
    """Take the empty room off the radar's responses, fit what is left, and bring the empty room up to date."""
    bounce = background.at(heard.phases) - background.at(background.reference_phases)
    change = np.ones_like(background.reference)
    guesses: list[ComplexArray] = []
    unexplained = heard.responses
    # The chains have drifted since the room was empty, and the bounce shows how. The echo hardly resembles the
    # bounce, so it biases that only a little; less with each round, as it is fitted and taken out.
    for _ in range(_DRIFT_ROUNDS):
        before, after = (part - part.mean(axis=0) for part in (bounce, unexplained))
        found = chain_change(before, after, 0.0)
        if energy(after - found * before) < energy(after) / 2:
            change = found
        guesses = guesses or [full.first_reference - change * background.at(background.reference_phases)]
        echo = fit_echo(heard.phases, heard.responses - change * bounce, guesses, probed)
        echoes = np.array([echo.target.echo(phases) for phases in heard.phases])
        unexplained = heard.responses - echoes
        guesses, probed = [echo.offset], echo.target.transmit
    empty = replace(background, reference=background.at(background.reference_phases))
    empty = followed(empty, change, full.last_reference - echo.offset)
    # Every measurement takes the echo under the reference pattern from this fit, so let that be the faintest.
    darkest = np.linalg.norm(echoes, axis=(1, 2)).argmin()
    phases = heard.phases[darkest]
    return echo, replace(empty, reference_phases=phases, reference=empty.at(phases) + echoes[darkest])


def _poor_fits(errors: Mapping[str, float], fits: Mapping[str, CascadeFit], config: Config) -> list[str]:
    flags = []
    for link, error in errors.items():
        if error <= from_db(config.sounding.max_error_db):
            continue
        if link == "radar":
            advice = (
                "the echo is weak or unsteady: use a larger target, more power, larger groups or more frames "
                "(sounding.average), look at the leakage more often (sounding.refresh_every), or set sounding.probe"
            )
        elif config.radio.antennas == 1:
            advice = "one antenna leaves only each capture's magnitude: share the LO, or use two antennas"
        elif (static_db := to_db(fits[link].static)) > _STRONG_DIRECT_DB:
            advice = (
                f"its direct path is {static_db:.0f} dB above the surface's: block that path or aim the antennas "
                "at the surface, use larger groups (surface.group_rows, surface.group_columns), or share the LO"
            )
        else:
            advice = "raise the power or sounding.patterns_per_group, or use larger groups"
        flags.append(f"poor_fit: {link}, with an error of {to_db(error):.1f} dB; {advice}")
    return flags


def _spread(rows: ComplexArray, groups: IntArray) -> ComplexArray:
    """Share each group's row among its elements, so that grouping sums it back."""
    return np.asarray((rows.T / np.bincount(groups)).T[groups])


def _grouped(background: Background, groups: IntArray) -> Background:
    _, leaders, sizes = np.unique(groups, return_index=True, return_counts=True)
    bounce = background.bounce[leaders] * sizes[:, None, None]
    return replace(background, bounce=bounce, reference_phases=background.reference_phases[leaders])
