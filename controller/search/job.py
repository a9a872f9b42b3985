"""The job of `risloop search`. Each point is one reading."""

import hashlib

from controller import limits
from controller.config import assembly
from controller.config.loading import with_values
from controller.config.schema import Config
from controller.errors import DeviceError, InputError
from controller.jobs.job import Job, Session
from controller.loop.plan import frame_of
from controller.records.point import Point
from controller.records.search.roles import Purpose
from controller.search import points
from controller.search.course import Course, closing_readings
from controller.search.journal import Breakdown, Request, Sample
from controller.search.receivers import METER, PowerReader, parts_for, reader_for, receiver_of
from controller.search.space import SearchSpace
from controller.shapes import IntArray

_METER_S, _EXCHANGE_S = 0.2, 0.065
MOST_FITTED = 2**23  # readings × groups


class Search(Job):
    name = "search"

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        settings, self._space, parts = config.search, SearchSpace.of(config), parts_for(config)
        self._receiver, self._board = receiver_of(config), assembly.board(config)
        self._refuse_what_cannot_work()
        # No channel is known to a search, whatever `run` would do with the config.
        known = {"channels.source": "sounded"} if config.channels.source == "known" else {}
        self._bench = with_values(config, known).using(parts)
        self.points = len(settings.methods) * settings.readings
        self.inputs = hashlib.sha256(self._space.reflections.round(9).tobytes()).hexdigest()

        self._notes: list[str] = []
        self._course = Course(self._space, settings, config.run.seed, parts.generator, self._notes.append)
        self._steps = self._course.steps()
        self._wanted: Request | Breakdown | None = None
        self._open: tuple[Session, PowerReader] | None = None
        self._has_read = False

    def bench(self, index: int) -> Config:
        return self._bench

    def point(self, session: Session, index: int, previous: Point | None) -> Point:
        if self._open is None:
            self._wanted = next(self._steps)
        if self._open is None or self._open[0] is not session:
            self._open = session, reader_for(session.devices, self._bench, self._board)
        reader, logbook = self._open[1], self._course.logbook
        while logbook.released <= index:
            self._advance(session, reader)
        left = self._course.best() if index == self.points - 1 else None
        if left is not None:
            reader.apply(self._space.pattern(left.states))
        return points.point_of(logbook.entries[index], self._course, self._space, left)

    def _advance(self, session: Session, reader: PowerReader) -> None:
        """Give the search one more reading: a stored one while it is being resumed, and then a new one."""
        wanted, index, settings = self._wanted, len(self._course.logbook.entries), self.config.search
        assert wanted is not None
        if isinstance(wanted, Breakdown):
            self._answer(None)
            if self._has_read:
                raise DeviceError(wanted.cause, "Check the source, the cables and the surface's supply.")
            return
        answer = None if self._has_read else points.kept(session.store, index)
        method, done = divmod(index, settings.readings)
        task = "going through the stored readings" if answer else f"searching by {settings.methods[method]}"
        session.observer.progress(task, done, settings.readings, "readings")
        if answer is None:
            floor = wanted.purpose is Purpose.FLOOR
            sample = (
                reader.read_floor(index) if floor else reader.read(self._space.pattern(wanted.states), index)
            )
            points.keep(session.store, index, wanted.states, sample)
            answer, self._has_read = (wanted.states, sample), True
        self._answer(answer)
        for text in self._notes * self._has_read:
            session.note(text)
        self._notes.clear()

    def _answer(self, answer: tuple[IntArray, Sample] | None) -> None:
        try:
            self._wanted = self._steps.send(answer)
        except StopIteration:
            self._wanted = None

    def plan_rows(self) -> dict[str, str]:
        settings, space = self.config.search, self._space
        return {
            "goal": f"the {'weakest' if settings.minimise else 'strongest'} signal at {self._receiver}",
            "patterns": f"{space.tiles.size} groups of {space.levels} states",
            "methods": ", ".join(settings.methods),
            "readings": f"{settings.readings} for each method, "
            f"of which {closing_readings(settings.readings)} choose and confirm its pattern",
        }

    def likely_seconds(self) -> float:
        if self._receiver == METER:
            return self.points * _METER_S
        samples = (self.config.search.average + 1) * frame_of(self.config).period
        return self.points * (_EXCHANGE_S + samples / self.config.radio.sample_rate_hz)

    def _refuse_what_cannot_work(self) -> None:
        config, groups = self.config, self._space.tiles.size
        if config.campaign:
            raise InputError(
                "risloop search does not go through a [campaign].",
                "Remove it, or search once for each value.",
            )
        if "fitted" in config.search.methods and groups * config.search.readings > MOST_FITTED:
            raise InputError(
                f"The fitted method takes at most {MOST_FITTED // groups:,} readings of {groups:,} groups.",
                "Lower --readings, or group the elements with surface.group_rows and surface.group_columns.",
            )
        if self._receiver != METER:
            samples = (config.search.average + 1) * frame_of(config).period
            if samples > limits.MAX_CAPTURE_SAMPLES:
                raise InputError(
                    f"One capture would hold {samples:,} samples; the limit is {limits.MAX_CAPTURE_SAMPLES:,}.",
                    "Lower search.average, frame.symbols or frame.oversampling.",
                )
