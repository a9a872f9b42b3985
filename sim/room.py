"""The simulated room that all simulated and emulated devices share. It only carries samples."""

import math
import threading
from collections import Counter
from collections.abc import Callable
from typing import get_args

import numpy as np

from controller.bench.interfaces import Stage, Step
from controller.bench.registry import receiver_names
from controller.config.campaign import highest_power_dbm
from controller.config.schema import Config
from controller.model.background import Background
from controller.model.channels import Channels
from controller.model.units import dbm_to_watts, from_db
from controller.shapes import ComplexArray, IntArray
from sim.listener import Arrival, FrontEnd, Listener
from sim.propagation import Propagation

# The room's own clock, which drift follows: when each stage begins, and what an action takes.
_STAGE_START_S = {"sound": -40.0, "baseline": -1.0, "probe": 0.0, "measure": 0.2}
_PATTERN_S = 0.03
_OPERATOR_S = 15.0


class Room:
    """Its noise and its clock follow from the seed and the loop's step alone, so a resumed run repeats."""

    LOOPBACK_DBM = -70.0

    def __init__(self, config: Config) -> None:
        self._config = config
        self._lock = threading.RLock()
        self._watchers: list[Callable[[], None]] = []
        self.links = tuple(receiver_names(config))
        self._draw = 0
        self._propagation = Propagation(config, self._draw)
        self._step = Step(0, 0, "sound")
        self._time_s = 0.0
        self._listeners: Counter[str] = Counter()
        self._target_present = True
        self._samples: ComplexArray | None = None
        self._responses: dict[str, ComplexArray] | None = None
        spread = np.random.default_rng([config.run.seed, 2**32]).uniform(-1, 1, len(self.links))
        self._offsets_hz = dict(zip(self.links, spread * config.sim.frequency_offset_hz, strict=True))
        self._elements = config.surface.rows * config.surface.columns
        self.states: IntArray = np.zeros(self._elements, dtype=int)
        table = self._propagation.states
        self._phases = np.ones(self._elements, complex) if table is None else table[self.states]

    def begin(self, step: Step) -> None:
        with self._lock:
            draw = step.trial if self._config.sim.redraw else 0
            if draw != self._draw:
                self._draw, self._propagation = draw, Propagation(self._config, draw)
            self._step = step
            self._time_s = step.point * self._config.sim.point_interval_s + _STAGE_START_S.get(
                step.stage, 0.0
            )
            self._listeners.clear()
        self._changed(0.0)

    def now(self) -> float:
        return self._time_s

    def set_target(self, present: bool) -> None:
        if present != self._target_present:
            self._target_present = present
            self._changed(_OPERATOR_S)

    def known(self) -> tuple[Channels, Background | None]:
        return self._propagation.truth(self._time_s, math.sqrt(self._config.target.gain))

    def set_states(self, states: IntArray) -> None:
        """Set each element's state, row by row from the top left as mounted and seen from the front."""
        table = self._propagation.states
        if table is None or len(states) != self._elements:
            raise ValueError(f"This room's surface does not take {len(states)} states.")
        self.states = np.array(states)
        self.set_phases(table[self.states])

    def set_phases(self, phases: ComplexArray) -> None:
        self._phases = phases
        self._changed(_PATTERN_S)

    def transmit(self, samples: ComplexArray | None) -> None:
        """Repeat these samples, shape (M, T) in √W, from now on. None is silence."""
        self._samples = samples if samples is not None and samples.any() else None

    @property
    def on_air(self) -> bool:
        return self._samples is not None

    @property
    def signal(self) -> ComplexArray | None:
        """The samples on air, as `transmit` took them."""
        return self._samples

    def wait(self, seconds: float) -> None:
        """Move the room's clock on, as a slow instrument does."""
        self._changed(seconds)

    def stream(self, name: str) -> np.random.Generator:
        """Return new randomness for an instrument. It follows from the step, and from the calls since it began."""
        with self._lock:
            self._listeners[name] += 1
            step = self._step.point, get_args(Stage).index(self._step.stage)
            seed = [self._config.run.seed, *step, int.from_bytes(name.encode()), self._listeners[name]]
        return np.random.default_rng(seed)

    def watch(self, callback: Callable[[], None]) -> None:
        """Call back after each change of the responses."""
        self._watchers.append(callback)

    def antennas(self, link: str) -> int:
        return self._config.radio.antennas if link == "radar" else 1

    def noise_power_w(self, link: str) -> float:
        """Return the noise in one sample; the config gives it in the narrower band of the symbols."""
        radio = self._config.radio
        level_dbm = radio.radar_noise_dbm if link == "radar" else radio.user_noise_dbm
        return dbm_to_watts(level_dbm) * self._config.frame.oversampling

    def response(self, link: str) -> ComplexArray:
        """Return the matrix from the transmit ports to the link's, with the target at its mean strength."""
        responses = self._present_responses()
        return responses[link] + responses["echo"] if link == "radar" else responses[link]

    def listen(self, link: str, loopback: bool = False, aligned: bool = False) -> Listener:
        """Start a stream of the link's samples.

        Args:
            loopback: Add a last row, cabled to the transmitter through a combiner and a pad.
            aligned: Start with the first sample of a period, which no real receiver can.
        """
        config, own_clock = self._config, link != "radar"
        front_end = FrontEnd(
            rows=self.antennas(link) + loopback,
            noise_power_w=self.noise_power_w(link),
            sample_rate_hz=config.radio.sample_rate_hz,
            frequency_offset=own_clock * self._offsets_hz[link] / config.radio.sample_rate_hz,
            phase_noise_rad=own_clock * math.radians(config.sim.phase_noise_deg),
            unknown_phase=own_clock and config.sim.capture_phase,
            unknown_start=not aligned,
        )
        with self._lock:
            self._listeners[link] += 1
            step = self._step.point, get_args(Stage).index(self._step.stage)
            seed = [config.run.seed, *step, self.links.index(link), self._listeners[link]]
        return Listener(lambda: self._arrival(link, loopback), front_end, np.random.default_rng(seed))

    def _changed(self, elapsed_s: float) -> None:
        with self._lock:
            self._time_s += elapsed_s
            self._responses = None
        for callback in self._watchers:
            callback()

    def _hidden_loss_db(self) -> float:
        sim, step = self._config.sim, self._step
        start = sim.tx_loss_from_point
        begun = start is None or step.point > start or (step.point == start and step.stage == "measure")
        return sim.tx_loss_db if begun else 0.0

    def _present_responses(self) -> dict[str, ComplexArray]:
        with self._lock:
            if self._responses is None:
                loss = math.sqrt(from_db(-self._hidden_loss_db()))
                responses = self._propagation.responses(self._phases, self._time_s)
                responses["echo"] = (
                    responses["echo"] * math.sqrt(self._config.target.gain) * self._target_present
                )
                self._responses = {name: loss * response for name, response in responses.items()}
            return self._responses

    def _arrival(self, link: str, loopback: bool) -> Arrival | None:
        samples = self._samples
        if samples is None:
            return None
        if link == "radar" and self._config.target.fluctuating:
            responses = self._present_responses()
            parts = [responses["radar"] @ samples, responses["echo"] @ samples]
        else:
            parts = [self.response(link) @ samples]
        if loopback:
            pad = math.sqrt(from_db(self.LOOPBACK_DBM - highest_power_dbm(self._config)))
            cable = pad * samples.sum(axis=0)
            parts = [np.vstack([part, cable * (index == 0)]) for index, part in enumerate(parts)]
        return Arrival(*parts)
