"""Finding a still target: the same patterns without it and with it."""

from dataclasses import replace

import numpy as np

from controller.config.surveying import region_of, survey_of
from controller.files.arrays import write_arrays
from controller.jobs.job import Session
from controller.locate import faults
from controller.locate.answers import ambiguities, fix_values, map_arrays, survey_values
from controller.locate.empty_room import EMPTY_ROOM_FILE, EmptyRoom
from controller.locate.scanning import Responses, scan
from controller.loop.air import Air
from controller.loop.knowledge import stamp_of
from controller.position.echo import Sighting, find_target
from controller.position.geometry import Survey
from controller.position.mounting import live_antennas
from controller.position.patterns import scan_length, scan_patterns
from controller.position.scan import Scan
from controller.position.search import degrees
from controller.position.standing import echo_share, opposite, rough_echo_share, standing_target
from controller.records.flags import Flag, FlagKind
from controller.records.point import Point

_LEAST_EXPLAINED = 0.3
_CHECKED_BEAMS = 24
_SURELY_THERE, _GONE = 0.6, 0.2  # as shares of the echo


class Finder:
    """One look for the target, on an open bench."""

    def __init__(self, session: Session, air: Air) -> None:
        self._session, self._air, self._config = session, air, air.config
        self._survey = survey_of(air.config)
        self._region = region_of(air.config, self._survey)

    def point(self, stored: EmptyRoom | None) -> Point:
        air, config, scene = self._air, self._config, self._session.devices.scene
        empty = self._empty_room(stored).responses
        air.begin("locate")
        air.set_target(True)
        began = scene.now()
        occupied = scan(air, empty.phases, "scanning for the target", self._session.observer)
        duration_s = scene.now() - began

        self._session.observer.progress("fitting the scan")
        survey, flags = faults.checked_survey(self._survey, empty)
        heard = occupied.heard
        pair = Scan(
            empty.phases[heard],
            occupied.matrices[heard],
            empty.matrices[heard],
            *live_antennas(np.concatenate([empty.matrices, occupied.matrices[heard]])),
        )
        seen = find_target(
            pair, survey, self._region, config.target.false_alarm, config.frame.confidence, air.rng
        )
        flags += [replace(doubt, detail=f"{doubt.detail} (in the empty room)") for doubt in empty.doubts]
        flags += occupied.doubts
        if faults.hears_the_surface(occupied):
            flags += faults.dead_chains(occupied)
        if seen.fix is None or seen.fix.explained < _LEAST_EXPLAINED:
            flags += faults.room_change(empty, pair.changes(), occupied.noise)
        flags += self._hidden_causes(survey, occupied) if seen.fix is None else _doubts_of(seen)
        if seen.fix is not None and faults.hears_the_surface(occupied):
            flags += self._wrong_way_round(survey, pair)

        values = {"time_s": 0.0, "duration_s": duration_s, "patterns": len(pair.phases)}
        answer = {
            "chance": seen.chance,
            **survey_values(survey),
            **(fix_values(seen.fix) if seen.fix else {}),
        }
        arrays = {**map_arrays(seen.map), "scan_phi": pair.phases}
        arrays |= {"scan_response": pair.occupied, "empty_response": pair.empty}
        return Point(
            air.point,
            {},
            (),
            tuple(dict.fromkeys(map(str, flags))),
            {"stage": "scan", **values, **answer},
            arrays,
        )

    def _empty_room(self, stored: EmptyRoom | None) -> EmptyRoom:
        """Return the empty room from the config's file, or from a scan now. A resumed run scans it again."""
        session, air, config = self._session, self._air, self._config
        stamp = stamp_of(config, session.settings)
        if stored is not None:
            stored.refuse_other_bench(config, stamp, session.backend)
            return stored
        air.begin("sound")
        count = config.locate.patterns or scan_length(self._survey, self._region)
        patterns = scan_patterns(self._survey, air.board, self._region, count, air.rng)
        air.set_target(False)
        responses = scan(air, patterns, "scanning the empty room", session.observer)
        low, high = config.locate.sector_deg
        arrays = EmptyRoom(responses, session.backend, stamp, (low, high)).arrays()
        write_arrays(session.store.folder / EMPTY_ROOM_FILE, arrays)
        return EmptyRoom.from_arrays(arrays, str(session.store.folder))

    def _wrong_way_round(self, survey: Survey, pair: Scan) -> list[Flag]:
        """A target that has left changes the scan as much as one that has come. In doubt, opposite patterns tell."""
        air, changes = self._air, pair.occupied - pair.empty
        if rough_echo_share(survey, pair.phases, pair.occupied, changes) > _SURELY_THERE:
            return []
        some = np.linalg.norm(changes, axis=(1, 2)).argsort()[-_CHECKED_BEAMS:]
        turned = scan(
            air, opposite(air.board, pair.phases[some]), "checking the echo", self._session.observer
        )
        some, heard = some[turned.heard], turned.heard
        phases = np.array([pair.phases[some], turned.phases[heard]])
        responses = np.array([pair.occupied[some], turned.matrices[heard]])
        share, error = echo_share(survey, phases, responses, changes[some])
        cause = (
            "the echo is not there now, so the target was in the room that should have been empty, or it has "
            "fallen since the scan; record the empty room again, and follow each prompt"
        )
        return [Flag(FlagKind.ROOM_NOT_EMPTY, cause)] if share < min(_GONE, 1 - 4 * error) else []

    def _hidden_causes(self, survey: Survey, occupied: Responses) -> list[Flag]:
        """Two scans are also alike if the surface does not switch, or if the target stood there in both."""
        if not faults.hears_the_surface(occupied):
            return [faults.deaf_surface()]
        air, observer = self._air, self._session.observer
        turned = scan(air, opposite(air.board, occupied.phases), "checking that the room is empty", observer)
        heard = occupied.heard & turned.heard
        phases = np.array([occupied.phases[heard], turned.phases[heard]])
        matrices = np.array([occupied.matrices[heard], turned.matrices[heard]])
        if (sine := standing_target(survey, self._region, phases, matrices)) is None:
            return []
        cause = (
            f"something echoes from about {degrees(sine):z.0f}° in both scans, so the target may have "
            "been left in while the empty room was recorded; record it again"
        )
        return [Flag(FlagKind.ROOM_NOT_EMPTY, cause)]


def _doubts_of(seen: Sighting) -> list[Flag]:
    assert seen.fix is not None
    flags = [Flag(FlagKind.AMBIGUOUS, reason) for reason in ambiguities(seen.fix)]
    if seen.second_sine is not None:
        cause = (
            f"the echo from {degrees(seen.second_sine):z.0f}° has changed too, so there are two targets, or the "
            "target stood at one of the two places while the empty room was recorded; record it again"
        )
        flags.append(Flag(FlagKind.ROOM_NOT_EMPTY, cause))
    elif seen.fix.explained < _LEAST_EXPLAINED:
        cause = (
            f"a target there explains only {seen.fix.explained:.0%} of the scan, so its echo is weak or unsteady; "
            "raise the power or locate.average, and keep the target and the room still"
        )
        flags.append(Flag(FlagKind.POOR_FIT, cause))
    return flags
