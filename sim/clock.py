"""The room's own time. It follows from what the bench is asked to do, never from the computer's clock."""

from controller.bench.interfaces import Stage, Step
from controller.config.schema import Config

PATTERN_S, SEND_S, CAPTURE_S, OPERATOR_S = 0.025, 0.02, 0.02, 15.0

_RUNNING_STAGES = ("search", "locate", "track")
# Without `sim.device_delays`, the stages of a run begin at these times, and only patterns take any.
_STAGE_START_S = {"sound": -40.0, "baseline": -1.0, "probe": 0.0, "measure": 0.2}
_PATTERN_ALONE_S = 0.03


class RoomClock:
    """A run's points begin at fixed times, so that a resumed run repeats. Other jobs' time never jumps.

    Attributes:
        now_s: The time. A run's first sounding ends at about zero.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self.now_s = 0.0
        self._running = False
        self._point: int | None = None
        self._stages: list[Stage] = []
        self._sending = False

    @property
    def _delays(self) -> bool:
        return self._running or self._config.sim.device_delays

    def begin(self, step: Step) -> None:
        start_s = step.point * self._config.sim.point_interval_s
        first, self._sending = self._point is None, False
        if step.point != self._point or step.stage in self._stages or "sound" in (step.stage, *self._stages):
            self._stages = []
        self._running |= step.stage in _RUNNING_STAGES
        if self._running:
            self.now_s = start_s if first else self.now_s
        elif not self._delays:
            self.now_s = start_s + _STAGE_START_S[step.stage]
        elif not self._stages:
            self.now_s = start_s - (self._sounding_s() if step.stage == "sound" else 0.0)
        self._point = step.point
        self._stages.append(step.stage)

    def pattern(self) -> None:
        self.now_s += PATTERN_S if self._delays else _PATTERN_ALONE_S
        self._sending = False

    def send(self) -> None:
        """An emulated radio changes its output several times in one send, so those in a row count once."""
        self.now_s += SEND_S * (self._delays and not self._sending)
        self._sending = True

    def capture(self) -> None:
        self.now_s += CAPTURE_S * self._delays
        self._sending = False

    def record(self, samples: int) -> None:
        self.now_s += samples / self._config.radio.sample_rate_hz * self._delays

    def _sounding_s(self) -> float:
        """Return about how long a sounding takes: one pass for all receivers, and one of the empty room."""
        config = self._config
        surface, frame, parts = config.surface, config.frame, config.parts
        groups = -(-surface.rows // surface.group_rows) * -(-surface.columns // surface.group_columns)
        samples = (
            (config.sounding.average + 1) * (frame.symbols + frame.preamble_symbols) * frame.oversampling
        )
        capture_s = CAPTURE_S + samples / config.radio.sample_rate_hz
        each_s = (1 + parts.radar) * (PATTERN_S + SEND_S) + (len(parts.receivers) + parts.radar) * capture_s
        references = 1 + parts.radar / config.sounding.refresh_every
        patterns = config.sounding.patterns_per_group * (groups + 1) * references
        return patterns * each_s + 2 * OPERATOR_S * parts.radar
