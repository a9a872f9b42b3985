"""Following a moving target: a scan to find it, updates while it is in view, and another scan when it is lost."""

import math
from dataclasses import replace

import numpy as np

from controller.bench.interfaces import Step
from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.config.surveying import region_of
from controller.jobs.job import Session
from controller.locate import steadiness, track_records
from controller.locate.aiming import Aiming
from controller.locate.answers import map_arrays, survey_values
from controller.locate.scanning import require_frames
from controller.locate.setting_up import set_up
from controller.locate.stopwatch import Stopwatch
from controller.locate.updating import Updater
from controller.loop.air import Air
from controller.loop.changes import UNKNOWN_CAUSE
from controller.loop.listening import Pilots
from controller.model.problem import Board
from controller.position.acquisition import Sweep
from controller.position.looks import Look
from controller.position.patterns import sweep_patterns
from controller.position.tracking import TrackedPlace, TrackFilter
from controller.records.flags import Flag, FlagKind
from controller.records.point import Point
from controller.shapes import ComplexArray
from controller.signal.frame import Frame

_LOST_AFTER_LOOKS = 3
_DOUBTFUL_UPDATES = 2  # a target that turns round stands still for one
_NO_TARGET = Flag(FlagKind.NO_ECHO, "no target is in view; the users are served between the scans", RADAR)
_UNSEEN = Flag(
    FlagKind.NO_ECHO, "the last looks did not show the target, so its place is only expected", RADAR
)
_PHANTOM = Flag(
    FlagKind.LOST_TRACK,
    "the echo stands still and cannot be told from the room's error, so a scan follows",
    RADAR,
)
_LOST = Flag(FlagKind.LOST_TRACK, "the echo has left the beam, so a scan looks for it again", RADAR)


class Follower:
    """A track on one open bench. After a reconnection the chains' phases are new, and so is the follower."""

    def __init__(self, session: Session, config: Config, frame: Frame, board: Board, index: int) -> None:
        self.session, self._config, self._scene = session, config, session.devices.scene
        self.stopwatch = Stopwatch(session.devices)
        self._air = Air(self.stopwatch.devices, config, frame, board, index, 0)
        self._track: TrackFilter | None = None
        self._outdated, self._doubtful = False, 0
        self._settled = False  # the first update after a scan says little about the rest
        self._next_scan_s = self._ended_s = self._zero_s = -math.inf

    def start(self, elapsed_s: float) -> None:
        """Sound the bench. The track's time then goes on from `elapsed_s`."""
        self.bench = bench = set_up(self._air, self.session.observer)
        self._room, self._region = bench.room, region_of(self._config, bench.room.survey)
        self._aiming = Aiming(self._config, self._air.board, bench.room.survey)
        self._updater = Updater(bench, self._scene, self._aiming)
        # The solver loads at its first use, and a target would not wait for that.
        anywhere = TrackedPlace(0.0, 0.0, 0.0, 1e-3, 1e-3, 0.0, 0.0, 0.0)
        model = bench.model(bench.users, bench.room.target(0.0, 0.0, anywhere.amplitude), bench.room.static)
        rehearsal = Aiming(self._config, self._air.board, bench.room.survey)
        design = rehearsal.design(model.quiet, anywhere)
        rehearsal.refit(model, design, design.precoder, 0.0)
        self._ended_s = self._scene.now()
        self._zero_s = self._ended_s - elapsed_s
        self.stopwatch.lap()

    def point(self, index: int) -> Point:
        if self._outdated:
            self.session.note("Sounding again, as the bench has changed.")
            self._air.point, self._outdated = index, False
            self.start(self._ended_s - self._zero_s)
        self._scene.begin(Step(index, 0, "track"))
        self._air.doubts.clear()
        began_s = self._ended_s
        scanning = self._track is None and (began_s >= self._next_scan_s or not self._air.users)
        point = self._scan(index) if scanning else self._update(index)
        values = {
            "time_s": self._ended_s - self._zero_s,
            "duration_s": self._ended_s - began_s,
            **survey_values(self._room.survey),
            **point.values,
        }
        if self._track is not None:
            place, error = self._track.place(self._ended_s), self._room.survey.sine_error
            values |= track_records.place_values(place, error, self._config.frame.confidence)
        values["seconds_controller"] = self.stopwatch.lap()
        flags = (*point.flags, *map(str, (*self._air.doubts, *self.bench.flags)))
        return replace(point, values=values, flags=tuple(dict.fromkeys(flags)))

    def stop(self) -> None:
        self._air.silence()

    def _scan(self, index: int) -> Point:
        """Send each beam once, and the likeliest again. If nothing has moved under those, send the rest again."""
        air, began_s = self._air, self._scene.now()
        self.session.observer.progress("scanning for the target")
        patterns = sweep_patterns(self._room.survey, air.board, self._region, air.rng)
        first = [look for phases in patterns if (look := self._look(phases)) is not None]
        require_frames(air, len(first), len(patterns), len(patterns) // 2)
        sweep, looks = Sweep(self._room, self._region, first), list(first)
        for some, last in zip(sweep.rounds(), (False, True), strict=True):
            for number in some:
                if (look := self._look(first[number].phases)) is not None:
                    sweep.add_second(number, look)
                    looks.append(look)
            sighted, found = sweep.target(may_be_still=last)
            if sighted is not None:
                break
        self._ended_s = self._scene.now()
        self._updater.interrupted()
        if cause := steadiness.change_in_a_scan(self._room, looks):
            self._outdated = True
            return Point(
                index, {}, (), (str(steadiness.changed(cause)),), {"stage": "scan"}, map_arrays(found)
            )
        self._room = sweep.room
        self._settled, self._doubtful = False, 0
        self._track = None if sighted is None else TrackFilter(sweep.room, self._region, sighted)
        # With no target, the users get as much time as the scans do.
        self._next_scan_s = -math.inf if sighted else 2 * self._ended_s - began_s
        self.session.observer.progress("tracking" if sighted else "serving the users")
        return Point(
            index, {}, (), (str(_NO_TARGET),) * (sighted is None), {"stage": "scan"}, map_arrays(found)
        )

    def _look(self, phases: ComplexArray) -> Look | None:
        pilots = Pilots(self._air)
        pilots.send(phases)
        began_s = self._scene.now()
        if (heard := pilots.hear(RADAR, self._config.locate.average)) is None:
            return None
        time_s = (began_s + self._scene.now()) / 2
        return Look(time_s, phases, np.eye(len(heard.response), dtype=complex), heard.response, heard.noise)

    def _update(self, index: int) -> Point:
        keep = self.session.captures.__setitem__ if self._config.run.keep_iq else None
        began_s, track, aiming = self._ended_s, self._track, self._aiming
        update = self._updater.update(track, keep)
        self._ended_s = self._scene.now()
        flags = track_records.missed_bound(update, aiming)
        echo = update.estimates.get(RADAR)
        doubtful = track is not None and steadiness.may_be_the_room(track.place(self._ended_s), echo)
        self._doubtful = self._doubtful + 1 if doubtful else 0
        if track is None:
            flags = [_NO_TARGET]
        elif self._updater.surprised:
            flags, self._room, self._track = [steadiness.changed(UNKNOWN_CAUSE)], track.room, None
        elif track.misses >= _LOST_AFTER_LOOKS or not self._in_the_sector(track.place(self._ended_s)):
            flags, self._room, self._track = [_LOST], track.room, None
        elif self._doubtful >= _DOUBTFUL_UPDATES:
            flags, self._room, self._track = [_PHANTOM], track.room, None
        elif track.misses > 1:
            flags.append(_UNSEEN)
        elif not track.misses and self._settled:
            aiming.learn(track_records.radar_db(update))
        self._settled = True
        values = {"stage": "update", **track_records.update_values(update, aiming, self._ended_s - began_s)}
        links = track_records.update_links(self._air.users, update)
        flags += steadiness.spoiled_users(links)
        arrays = track_records.update_arrays(update, self._room if track is None else track.room)
        return Point(index, {}, links, tuple(map(str, flags)), values, arrays)

    def _in_the_sector(self, place: TrackedPlace) -> bool:
        spare = self._room.survey.beamwidth / 2
        return self._region.low_sine - spare <= place.sine <= self._region.high_sine + spare
