"""The job of `risloop locate`: one scan for a still target, or a track of a moving one."""

import hashlib
import math

from controller import limits
from controller.bench.safety import check_limits
from controller.config import assembly
from controller.config.loading import with_values
from controller.config.memory import check_run_memory
from controller.config.phrases import requirement_text
from controller.config.schema import Config
from controller.config.surveying import region_of, survey_of
from controller.design.result import SolverOptions
from controller.design.solve import prepare
from controller.errors import InputError
from controller.jobs.job import Job, Session
from controller.locate.empty_room import empty_room_path, read_empty_room
from controller.locate.finding import Finder
from controller.locate.following import Follower
from controller.loop.air import Air
from controller.loop.knowledge import stamp_of
from controller.loop.plan import frame_of
from controller.loop.sounding import pattern_count
from controller.loop.timing import exchange_seconds
from controller.position.patterns import scan_length
from controller.records.point import Point

# It only bounds the number of points.
_SHORTEST_UPDATE_S = 0.02


class Locate(Job):
    name = "locate"
    points = 1

    @classmethod
    def from_config(cls, config: Config) -> "Locate":
        return cls(config) if config.locate.track_s is None else Track(config)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        _refuse_what_cannot_locate(config)
        check_limits(config)
        # No channel is known or read from a file here, whatever `run` would do with the config.
        bench = with_values(config, {"channels.source": "sounded"})
        self._bench = bench.using(config.parts.only("transmitter", "radar"))
        radio, self._frame = config.radio, frame_of(config)
        self._board, survey = assembly.board(config), survey_of(config)
        self._patterns = config.locate.patterns or scan_length(survey, region_of(config, survey))
        samples = self._frame.period * (config.locate.average + 1) * radio.antennas
        if samples > limits.MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"One capture would hold {samples:,} samples; the limit is {limits.MAX_CAPTURE_SAMPLES:,}.",
                "Lower locate.average, frame.symbols or frame.oversampling.",
            )
        self._stored = None
        if config.locate.file and config.locate.track_s is None:
            path = empty_room_path(config.locate.file)
            self._stored = read_empty_room(path)
            planned = {"carrier_hz": radio.carrier_hz, "sample_rate_hz": radio.sample_rate_hz}
            self._stored.refuse_other_bench(config, stamp_of(config, {"transmitter": planned}))
            self._patterns = len(self._stored.responses.phases)
            self.inputs = hashlib.sha256(path.read_bytes()).hexdigest()

    def bench(self, index: int) -> Config:
        return self._bench

    def point(self, session: Session, index: int, previous: Point | None) -> Point | None:
        air = Air(session.devices, self._bench, self._frame, self._board, index, 0)
        return Finder(session, air).point(self._stored)

    def plan_rows(self) -> dict[str, str]:
        low, high = self.config.locate.sector_deg
        return {
            "scan": f"{self._patterns} patterns, from {low:g}° to {high:g}°",
            "empty room": f"from {self.config.locate.file}"
            if self._stored
            else "scanned first, with the same patterns",
        }

    def likely_seconds(self) -> float:
        each_s = exchange_seconds(self.config, self._frame, 1, self.config.locate.average)
        return self._patterns * each_s * (1 if self._stored else 2)


class Track(Locate):
    """Its points are scans and updates, and how many there will be depends on the target."""

    def __init__(self, config: Config) -> None:
        _refuse_what_cannot_track(config)
        super().__init__(config)
        assert config.locate.track_s is not None
        self._seconds = config.locate.track_s
        self.follower: Follower | None = None
        self._bench = self._bench.using(config.parts.only("transmitter", *config.parts.links))
        check_run_memory(self._bench, self._frame.period, pattern_count(config))
        self.points = math.ceil(self._seconds / _SHORTEST_UPDATE_S) + 2

    def prepare(self) -> None:
        prepare(SolverOptions("joint"))

    def point(self, session: Session, index: int, previous: Point | None) -> Point | None:
        follower, elapsed_s = self.follower, 0.0 if previous is None else float(previous.values["time_s"])
        if follower is not None and follower.session is not session:
            follower = None
        if elapsed_s >= self._seconds:
            if follower is not None:
                follower.stop()
            return None
        if follower is None:
            if self.config.locate.file:
                session.note("A track learns the room with the target present, so locate.file is not read.")
            follower = Follower(session, self._bench, self._frame, self._board, index)
            follower.start(elapsed_s)
            self.follower = follower
        return follower.point(index)

    def share_done(self, point: Point) -> float:
        return min(float(point.values["time_s"]) / self._seconds, 1.0)

    def plan_rows(self) -> dict[str, str]:
        low, high = self.config.locate.sector_deg
        return {
            "channels": f"sounded first, with {pattern_count(self.config)} patterns and the target present",
            "design": f"joint, {requirement_text(self.config)}",
            "track": f"{self._seconds:g} s, from {low:g}° to {high:g}°",
            "updates": f"at least every {self.config.locate.update_s:g} s",
        }

    def likely_seconds(self) -> float:
        config = self._bench
        each_s = exchange_seconds(config, self._frame, len(config.parts.links), config.sounding.average)
        return pattern_count(config) * each_s + self._seconds


def _refuse_what_cannot_track(config: Config) -> None:
    design = config.design
    if design.sensing == "crb":
        raise InputError(
            "A track can bound the radar's SNR, but not the CRB: the target's place does not give its direct path.",
            "Set design.min_snr_db.",
        )
    if design.file or design.method == "own" or design.scheme != "proposed":
        raise InputError(
            "A track redesigns with the joint solver.",
            'Unset design.file, and set design.scheme = "proposed".',
        )


def _refuse_what_cannot_locate(config: Config) -> None:
    if not (config.parts.radar and config.parts.transmitter):
        raise InputError(
            "A target is found by its echo, and this bench has no radar.",
            "To find a receiver from what it measured, use --scan FILE --to FILE.csv.",
        )
    if config.campaign:
        raise InputError(
            "risloop locate does not go through a [campaign].", "Remove it, or run once for each value."
        )
    if config.target.fluctuating:
        raise InputError(
            "A scan needs an echo that holds still from frame to frame.", "Unset target.fluctuating."
        )
