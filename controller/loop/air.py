"""One exchange over the air: set the surface, send a frame, and get that very frame back from a receiver."""

from collections.abc import Callable
from typing import get_args

import numpy as np

from controller.bench.interfaces import Capture, Devices, Pattern, Stage, Step
from controller.bench.registry import user_names
from controller.bench.signals import uninterrupted
from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.design.quantize import nearest_states
from controller.errors import DeviceError
from controller.model.problem import Board
from controller.records.flags import Flag, FlagKind
from controller.shapes import ComplexArray
from controller.signal.frame import Frame
from controller.signal.frame_checks import FrameError
from controller.signal.phase_noise import PhaseMoments
from controller.signal.reception import Reception, radar_reception, rounding_noise_w, user_reception
from controller.signal.sync import Frames, Sent, aligned_frames, find_frames

_CAPTURES = 4  # a radio's queue can hold a few old buffers

LOST_REMEDY = (
    "Check the cables, the power and the gains. At a user, check radio.max_frequency_offset_hz; at the BS a weak "
    "echo needs leakage, a loopback channel or a longer frame.preamble_symbols."
)


def pattern_of(board: Board, phases: ComplexArray) -> Pattern:
    """Return the pattern that gives these reflections, each of which is one of the board's states."""
    return Pattern(phases, None if board.states is None else nearest_states(phases, board.states))


def random_phases(board: Board, rng: np.random.Generator, *shape: int) -> ComplexArray:
    return np.exp(2j * np.pi * rng.random(shape)) if board.states is None else rng.choice(board.states, shape)


class Air:
    """The exchanges of one point.

    Attributes:
        doubts: What was wrong with this stage's captures, in the order in which it was seen.
    """

    def __init__(
        self, devices: Devices, config: Config, frame: Frame, board: Board, point: int, trial: int
    ) -> None:
        self.frame, self.config, self.board = frame, config, board
        self.point, self._trial = point, trial
        assert devices.transmitter is not None
        self._devices, self._transmitter = devices, devices.transmitter
        self.doubts: dict[Flag, None] = {}
        self._phase_noise = PhaseMoments()
        self.users = user_names(config)
        self._offsets: dict[str, float] = {}
        self._sent = Sent(frame, np.zeros((0, 0), complex))
        self.rng = np.random.default_rng(0)

    def begin(self, stage: Stage) -> None:
        """Start a stage. Its pilots and patterns follow from the seed, the point and the stage alone."""
        self._devices.scene.begin(Step(self.point, self._trial, stage))
        self.rng = np.random.default_rng(
            [self.config.run.seed, self.point, get_args(Stage).index(stage), 2**33]
        )
        self.doubts, self._phase_noise = {}, PhaseMoments()

    def set_target(self, present: bool) -> None:
        """Nobody is asked to walk into the room with the transmitter on."""
        self.silence()
        self._devices.scene.set_target(present)

    def silence(self) -> None:
        with uninterrupted():
            self._transmitter.silence()

    def send(self, phases: ComplexArray | None, precoder: ComplexArray) -> float:
        """Apply φ, then send W S under a new pilot. Return the amplitude really sent over that asked for.

        The order matters: a capture with this pilot in it was then also made under this pattern. With no
        φ, the surface keeps the one that it has.
        """
        self._sent = Sent(self.frame, self.frame.weights(precoder, self.rng))
        if phases is not None:
            with uninterrupted():
                self._devices.surface.apply(pattern_of(self.board, phases))
        with uninterrupted():
            return self._transmitter.send(self._sent.weights, self.frame.waveforms)

    def receive(
        self, link: str, frames: int, keep: Callable[[str, Capture], None] | None = None
    ) -> Reception | None:
        """Return this many frames of what is on air; None, and a doubt, if they cannot be found.

        Args:
            keep: Called with the link's name and the capture that was used.
        """
        reason = ""
        for _ in range(_CAPTURES):
            capture = self._capture(link, (frames + 1) * self.frame.period)
            try:
                found = self._synchronised(link, capture, frames)
            except FrameError as error:
                reason = str(error)
                continue
            if capture.clipped:
                self.doubts[Flag(FlagKind.CLIPPED, f"{link}; lower its gain, or the power", link)] = None
            if keep is not None:
                keep(link, capture)
            if link != RADAR:
                return user_reception(self._sent, found)
            converter_w = rounding_noise_w(capture.samples) / self.frame.oversampling
            return radar_reception(self._sent, found, self._phase_noise, converter_w)
        self.doubts[Flag(FlagKind.LOST_FRAME, f"{link}; {reason}", link)] = None
        return None

    def flags(self, kind: FlagKind) -> list[Flag]:
        return [doubt for doubt in self.doubts if doubt.kind is kind]

    def confirm(self) -> None:
        """Raise unless the surface, if it can tell, held its pattern through the captures: a restart clears it."""
        if (verify := getattr(self._devices.surface, "verify", None)) is not None:
            with uninterrupted():
                verify()

    def _capture(self, link: str, count: int) -> Capture:
        with uninterrupted():
            capture = self._devices.receivers[link].capture(count)
        shape = (self.frame.antennas if link == RADAR else 1, count)
        if capture.samples.shape != shape or not np.isfinite(capture.samples).all():
            raise DeviceError(
                f"{link} should give finite samples of shape {shape}, got {capture.samples.shape}."
            )
        return capture

    def _synchronised(self, link: str, capture: Capture, frames: int) -> Frames:
        if capture.aligned:
            return aligned_frames(self.frame, capture.samples, frames)
        radio = self.config.radio
        max_offset = 0.0 if link == RADAR else radio.max_frequency_offset_hz / radio.sample_rate_hz
        found = find_frames(
            self._sent, capture.samples, capture.loopback, max_offset, self._offsets.get(link)
        )
        self._offsets[link] = found.offset
        return found
