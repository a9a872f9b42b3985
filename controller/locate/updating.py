"""One update of a track: redesign, send, hear the users, refit, predict, and measure while the target moves on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.bench.interfaces import Capture, Scene
from controller.config.parts import RADAR
from controller.design.result import Design, Performance
from controller.locate.aiming import Aiming
from controller.locate.metering import EchoOutput, Service, moving_echo_snr, rate_of
from controller.locate.probing import corrected, with_probes
from controller.locate.setting_up import TrackBench
from controller.locate.steadiness import surprises
from controller.model.channels import Cascade, Target
from controller.model.problem import Problem
from controller.model.radar_filter import RadarFilter
from controller.model.units import dbm_to_watts
from controller.position.looks import Look
from controller.position.patterns import aimed
from controller.position.tracking import TrackedPlace, TrackFilter
from controller.shapes import ComplexArray
from controller.signal.reception import Reception
from controller.signal.snr import Estimate, measure_sinr

Keep = Callable[[str, Capture], None] | None

# In beamwidths: how far the target may move under one design, and how far it may then be from the beam's centre.
_TRAVEL, _STRAY = 0.35, 0.25
# Few antennas say little of where in the beam the target is. When the error passes the first of these, two looks
# are taken the second to each side of it.
_UNSURE, _ASIDE = 0.13, 0.35
# While a design is held, the looks are at most this many seconds apart.
_LOOK_EVERY_S = 0.4


@dataclass(frozen=True, eq=False)
class Update:
    """What was sent, predicted and measured.

    Attributes:
        aim: Where the design expected the target; None if no target is being followed.
        precoder: W as really sent.
        estimates: A link that lost the frame is missing.
        served_bits: The users' bits for each hertz, from the end of the last point to the end of this one.
    """

    aim: TrackedPlace | None
    design: Design
    precoder: ComplexArray
    predicted: Performance
    estimates: dict[str, Estimate]
    arrays: dict[str, ComplexArray]
    served_bits: float


class Updater:
    """It leaves each design on air until the next is ready. With no track, it serves the users alone.

    Attributes:
        surprised: Whether a look since the last scan showed a bench that has changed.
    """

    def __init__(self, bench: TrackBench, scene: Scene, aiming: Aiming) -> None:
        self._bench, self._air, self._scene, self._aiming = bench, bench.air, scene, aiming
        self._config, self._beamwidth = bench.air.config, bench.room.survey.beamwidth
        self._service, self.surprised = Service(), False
        self._noise: Problem | None = None
        self._phases = self._precoder = np.zeros(0, complex)
        # What the last send, the last look and the last users' captures took.
        self._send_s = self._look_s = self._users_s = 0.0

    def interrupted(self) -> None:
        """Note that a scan has taken the last design off the air."""
        self._service, self._phases, self.surprised = Service(), np.zeros(0, complex), False

    def update(self, track: TrackFilter | None, keep: Keep) -> Update:
        scene, room = self._scene, self._bench.room if track is None else track.room
        if track is not None and track.place(scene.now()).sine_error > _UNSURE * self._beamwidth:
            self._look_aside(track)
        aim, design, end_s = self._redesign(track)
        if track is not None and self._aiming.falls_short(
            self._posed(self._target(track, end_s)), design.phases
        ):
            aim, design, end_s = self._redesign(track)
        phases, still = design.phases, room.at(design.phases[None])[0]

        heard = self._hear_users(None)[0]
        users = tuple(
            corrected(model, phases, self._precoder, heard[link]) if link in heard else model
            for link, model in zip(self._air.users, self._bench.users, strict=True)
        )
        model = self._bench.model(users, self._target(track, end_s), still)
        cost = self._send_s / max(end_s - scene.now(), 2 * self._send_s, 1e-9)
        if (better := self._aiming.refit(model, design, self._precoder, cost)) is not None:
            self._send(phases, better)
        predicted = model.predict(phases, self._precoder).performance
        self._noise = model.problem_at(phases, self._precoder)

        receptions, estimates = self._hear_users(keep)
        arrays = {
            f"constellation_{link}": receptions[link].constellation(stream)
            for stream, link in enumerate(self._air.users)
            if link in receptions
        }
        if track is None or aim is None:
            scene.wait(max(end_s - scene.now(), 0.0))
        elif outputs := self._hold(track, aim, users, still, end_s, keep, arrays):
            estimates[RADAR] = moving_echo_snr(outputs, self._config.frame.confidence)
            arrays["radar_outputs"] = np.concatenate([each.values for each in outputs])
        self._air.confirm()
        return Update(
            aim, design, self._precoder, predicted, estimates, arrays, self._service.collect(scene.now())
        )

    def _look_aside(self, track: TrackFilter) -> None:
        air, misses = self._air, track.misses
        for side in (-_ASIDE, _ASIDE):
            place = track.place(self._scene.now())
            sines = np.clip([place.sine + side * self._beamwidth], -1, 1)
            phases = aimed(
                self._bench.room.survey, air.board, sines, np.array([place.nearness]), np.zeros(1)
            )[0]
            self._send(phases, air.frame.sounding_precoder(dbm_to_watts(self._config.design.power_dbm)))
            self._service.rate = 0.0
            self._look(track, None)
        track.misses = min(track.misses, misses)

    def _redesign(self, track: TrackFilter | None) -> tuple[TrackedPlace | None, Design, float]:
        """Design for the middle of the update, send, and take a first look. Also return when the update is to end."""
        now_s, aim = self._scene.now(), None
        speed = 0.0 if track is None else math.hypot((now := track.place(now_s)).speed, now.speed_error)
        shortest_s = 3 * self._send_s + 2 * (self._look_s + self._users_s)
        end_s = now_s + max(
            min(self._config.locate.update_s, _TRAVEL * self._beamwidth / (speed + 1e-9)), shortest_s
        )
        target = None
        if track is not None:
            aim = track.place((now_s + end_s) / 2)
            target = track.room.target(aim.sine, aim.nearness, aim.amplitude)
        design = self._aiming.design(self._posed(target), aim)
        self._send(design.phases, with_probes(design, self._bench.users))
        if track is not None:
            self._look(track, None)
        return aim, design, end_s

    def _target(self, track: TrackFilter | None, end_s: float) -> Target | None:
        """Return the target's channels under the pattern on air, halfway from now to this time."""
        if track is None:
            return None
        place = track.place((self._scene.now() + end_s) / 2)
        return track.room.target(place.sine, place.nearness, place.held_amplitude)

    def _posed(self, target: Target | None) -> Problem:
        """Return the problem in the noise that the last design met, which depends a little on the design."""
        problem = self._bench.model(self._bench.users, target, self._bench.room.static).quiet
        if self._noise is None:
            return problem
        return replace(problem, user_noise_w=self._noise.user_noise_w, radar=self._noise.radar)

    def _send(self, phases: ComplexArray, precoder: ComplexArray) -> None:
        began_s, same = self._scene.now(), np.array_equal(phases, self._phases)
        self._service.pause(began_s)
        self._phases, self._precoder = phases, precoder * self._air.send(None if same else phases, precoder)
        self._service.resume(self._scene.now())
        if same or not self._send_s:
            self._send_s = (self._scene.now() - began_s) / (1 if same else 2)

    def _hear_users(self, keep: Keep) -> tuple[dict[str, Reception], dict[str, Estimate]]:
        air, began_s, receptions, estimates = self._air, self._scene.now(), {}, {}
        for stream, link in enumerate(air.users):
            if (reception := air.receive(link, self._config.locate.average, keep)) is not None:
                receptions[link] = reception
                estimates[link] = measure_sinr(reception, stream, self._config.frame.confidence)
        self._service.rate, self._users_s = rate_of(estimates), self._scene.now() - began_s
        return receptions, estimates

    def _look(self, track: TrackFilter, keep: Keep) -> Reception | None:
        began_s = self._scene.now()
        reception = self._air.receive(RADAR, self._config.locate.average, keep)
        self._look_s = self._scene.now() - began_s
        if reception is None:
            track.misses += 1
            return None
        gains, noise = reception.mean_gains(coherent=True), reception.gain_variance
        look = Look.of(began_s + self._look_s / 2, self._phases, self._precoder, gains, noise)
        if (target := self._target(track, look.time_s)) and surprises(
            track.room, look, target.echo(look.phases)
        ):
            self.surprised, track.misses = True, track.misses + 1
            return None
        track.add(look)
        return reception

    def _hold(
        self,
        track: TrackFilter,
        aim: TrackedPlace,
        users: tuple[Cascade, ...],
        still: ComplexArray,
        end_s: float,
        keep: Keep,
        arrays: dict[str, ComplexArray],
    ) -> list[EchoOutput]:
        """Keep φ and W on air until the end, or until the target strays. u costs nothing to change, so it follows."""
        scene, outputs = self._scene, []
        count = 1 + math.ceil(max(end_s - scene.now(), 1e-9) / _LOOK_EVERY_S)
        # The first comes early, since the design was aimed some time ago.
        for share in (0.4 / count, *(1 / left for left in range(count - 1, 0, -1))):
            if (wait_s := share * (end_s - self._look_s - scene.now())) > 0:
                scene.wait(wait_s)
            target = self._target(track, scene.now() + self._look_s)
            if (reception := self._look(track, keep)) is not None and target is not None:
                taps = self._filter(users, target, still, reception)
                outputs.append(EchoOutput.of(reception, taps, self._precoder, still, self._bench.room.error))
                arrays |= {"u": taps.u, "v": taps.v}
            strayed = abs(track.place((scene.now() + end_s) / 2).sine - aim.sine) > _STRAY * self._beamwidth
            if strayed or track.misses or scene.now() + 2 * self._look_s > end_s:
                break
        return outputs

    def _filter(
        self, users: tuple[Cascade, ...], target: Target, still: ComplexArray, reception: Reception
    ) -> RadarFilter:
        """Return the best filter for the expected echo. Phase noise rides on all that was really heard."""
        phases, precoder = self._phases, self._precoder
        expected = still + target.echo(phases)
        surprise = (reception.mean_gains(coherent=True) - expected @ precoder) @ np.linalg.pinv(
            precoder, rcond=0.02
        )
        model = self._bench.model(users, target, still + surprise)
        if (noise := model.radar_noise(phases)) is not None:
            return noise.best_filter(precoder)[0]
        matched = (model.echo(phases) @ precoder).ravel(order="F")
        return RadarFilter.of(matched / np.linalg.norm(matched), len(precoder))
