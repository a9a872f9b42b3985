"""The job of `risloop locate`: one scan for a still target, or a track of a moving one."""

import hashlib

from controller import limits
from controller.bench.safety import check_limits
from controller.config import assembly
from controller.config.loading import with_values
from controller.config.schema import Config
from controller.config.surveying import region_of, survey_of
from controller.errors import InputError
from controller.jobs.job import Job, Session
from controller.locate.empty_room import empty_room_path, read_empty_room
from controller.locate.finding import Finder
from controller.loop.air import Air
from controller.loop.knowledge import stamp_of
from controller.position.patterns import scan_length
from controller.records.point import Point
from controller.signal.frame import Frame

# What a pattern, a send and a capture likely cost on real devices, besides the samples' own time.
_EXCHANGE_S = 0.065


class Locate(Job):
    name = "locate"
    points = 1

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        _refuse_what_cannot_locate(config)
        check_limits(config)
        # No channel is known or read from a file here, whatever `run` would do with the config.
        bench = with_values(config, {"channels.source": "sounded"})
        self._bench = bench.using(config.parts.only("transmitter", "radar"))
        radio, frame = config.radio, config.frame
        self._frame = Frame(
            radio.antennas,
            radio.antennas + radio.users,
            frame.symbols,
            frame.preamble_symbols,
            frame.oversampling,
        )
        self._board, survey = assembly.board(config), survey_of(config)
        self._patterns = config.locate.patterns or scan_length(survey, region_of(config, survey))
        if (
            samples := self._frame.period * (config.locate.average + 1) * radio.antennas
        ) > limits.MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"One capture would hold {samples:,} samples; the limit is {limits.MAX_CAPTURE_SAMPLES:,}.",
                "Lower locate.average, frame.symbols or frame.oversampling.",
            )
        self._stored = None
        if config.locate.file:
            path = empty_room_path(config.locate.file)
            self._stored = read_empty_room(path)
            planned = {"carrier_hz": radio.carrier_hz, "sample_rate_hz": radio.sample_rate_hz}
            self._stored.refuse_other_bench(config, stamp_of(config, {"transmitter": planned}))
            self._patterns, self.inputs = (
                len(self._stored.responses.phases),
                hashlib.sha256(path.read_bytes()).hexdigest(),
            )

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
        capture_s = (self.config.locate.average + 1) * self._frame.period / self.config.radio.sample_rate_hz
        return self._patterns * (_EXCHANGE_S + capture_s) * (1 if self._stored else 2)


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
