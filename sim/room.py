"""The simulated room that all simulated and emulated devices share. It only carries samples."""

import math
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from controller.bench.interfaces import Stage, Step
from controller.config.assembly import wavelength_m
from controller.config.campaign import highest_power_dbm
from controller.config.schema import Config
from controller.config.section import validated
from controller.config.simulation import Mishaps
from controller.model.background import Background
from controller.model.channels import Channels
from controller.model.units import from_db
from controller.shapes import ComplexArray, IntArray
from sim import mishaps
from sim.clock import OPERATOR_S, RoomClock
from sim.emission import Emitter
from sim.listener import Arrival, Listener
from sim.propagation import Propagation, Situation
from sim.truth import Truth
from sim.tuner import Tuner, noise_power_w

# Within a capture, the responses are worked out anew after so much time, or so much turn of a moving echo.
_DRIFT_STEP_S, _MOTION_STEP_RAD = 0.02, 0.15


class Room:
    """Its noise and its clock follow from the seed and the loop's steps alone, so a resumed run repeats."""

    LOOPBACK_DBM = -70.0

    def __init__(self, config: Config) -> None:
        self._config = config
        self._lock = threading.RLock()
        self._watchers: list[Callable[[], None]] = []
        self.links = config.parts.receivers
        self._draw = 0
        self._propagation = Propagation(config, self._draw)
        self._step = Step(0, 0, "sound")
        self._clock = RoomClock(config)
        self._listeners: Counter[str] = Counter()
        self._target_asked_for = self._target_present = True
        self._injected: dict[str, Any] = {}
        self._mishaps_begun = False
        mishaps.check(config.sim, config)
        rng = np.random.default_rng([config.run.seed, 2**35])
        self._emitter = Emitter(config, self._propagation.paths.nodes, rng)
        self._tuners: dict[tuple[str, bool], Tuner] = {}
        self._samples: ComplexArray | None = None
        self._lines: ComplexArray | None = None
        self._cached: Situation | None = None
        self._elements = config.surface.rows * config.surface.columns
        self.states: IntArray = np.zeros(self._elements, dtype=int)
        table = self._propagation.elements.table
        self._phases = np.ones(self._elements, complex) if table is None else table[self.states]
        self.mishaps = self._present_mishaps()

    def begin(self, step: Step) -> None:
        with self._lock:
            draw = step.trial if self._config.sim.redraw else 0
            if draw != self._draw:
                self._draw, self._propagation = draw, Propagation(self._config, draw)
            self._step = step
            self._clock.begin(step)
            self._listeners.clear()
            self.mishaps = self._present_mishaps()
        self._changed()

    def now(self) -> float:
        return self._clock.now_s

    def wait(self, seconds: float) -> None:
        """Move the room's clock on, as a slow instrument does."""
        with self._lock:
            self._clock.now_s += seconds
        self._changed()

    def set_target(self, present: bool) -> None:
        if present != self._target_asked_for:
            self._target_asked_for = present
            done = {"obeys": present, "ignores": self._target_present, "inverts": not present}
            self._target_present = done[self.mishaps.operator]
            self.wait(OPERATOR_S)

    def inject(self, **keys: Any) -> None:
        """Let mishaps happen now. The keys are those of `Mishaps`, as in `inject(dead_ports=["tx2"])`."""
        with self._lock:
            mishaps.check(validated(Mishaps, keys, "Room.inject"), self._config)
            self._injected |= keys
            self.mishaps = self._present_mishaps()
        self._changed()

    def repair(self) -> None:
        """End every mishap, the config's too, and put the target where it was last asked to be."""
        self._target_present = self._target_asked_for
        self.inject(**Mishaps().model_dump())

    def known(self) -> tuple[Channels, Background | None]:
        return self._propagation.truth(self.now(), math.sqrt(self._config.target.gain), self.mishaps)

    def truth(self, time_s: float | None = None) -> Truth:
        """Return the room as it really is, now or at another time, for a test or a benchmark to judge by."""
        with self._lock:
            situation, chains = self._situation(), self._emitter.chains
            time_s = self.now() if time_s is None else time_s
            return Truth(self._config, self._propagation, situation, time_s, chains, self._tuner)

    def set_states(self, states: IntArray) -> None:
        """Set each element's state, row by row from the top left as mounted and seen from the front."""
        table = self._propagation.elements.table
        if table is None or len(states) != self._elements:
            raise ValueError(f"This room's surface does not take {len(states)} states.")
        self.states = np.array(states)
        self.set_phases(table[self.states])

    def set_phases(self, phases: ComplexArray) -> None:
        with self._lock:
            self._phases = phases
            self._clock.pattern()
        self._changed()

    def transmit(self, samples: ComplexArray | None) -> None:
        """Repeat these samples, shape (M, T) in √W, from now on. None is silence."""
        with self._lock:
            self._samples, self._lines = samples if samples is not None and samples.any() else None, None
            if self.on_air:
                self._clock.send()

    @property
    def on_air(self) -> bool:
        return self._samples is not None

    @property
    def signal(self) -> ComplexArray | None:
        """The samples on air, as `transmit` took them."""
        return self._samples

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
        return noise_power_w(self._config, link)

    def response(self, link: str) -> ComplexArray:
        """Return the matrix from the transmit ports to the link's at the carrier, with the target's mean echo."""
        with self._lock:
            parts = self._propagation.response(link, self._situation(), self.now())
        return np.asarray(parts[:, parts.shape[1] // 2].sum(axis=0))

    def listen(self, link: str, loopback: bool = False, aligned: bool = False) -> Listener:
        """Start a stream of the link's samples. The clock counts it as one capture, as long as its first read.

        Args:
            loopback: Add a last row, cabled to the transmitter through a combiner and a pad.
            aligned: Start with the first sample of a period, which no real receiver can.
        """
        with self._lock:
            self._listeners[link] += 1
            step = self._step.point, get_args(Stage).index(self._step.stage)
            seed = [self._config.run.seed, *step, self.links.index(link), self._listeners[link]]
            self._clock.capture()
            start_s, tuner = self.now(), self._tuner(link, loopback)
        rng = np.random.default_rng(seed)
        return Listener(lambda: self._arrival(link, loopback, start_s), tuner, rng, aligned, self._record)

    def _record(self, count: int) -> None:
        with self._lock:
            self._clock.record(count)

    def _changed(self) -> None:
        with self._lock:
            self._cached = None
        for callback in self._watchers:
            callback()

    def _tuner(self, link: str, loopback: bool = False) -> Tuner:
        if (link, loopback) not in self._tuners:
            spread = np.random.default_rng([self._config.run.seed, 2**32]).uniform(-1, 1, len(self.links))
            detuning = float(spread[self.links.index(link)]) if link in self.links else 0.0
            self._tuners[link, loopback] = Tuner(self._config, link, self.antennas(link) + loopback, detuning)
        return self._tuners[link, loopback]

    def _begun(self, point: int | None) -> bool:
        """Return whether this point's measurement has begun. In other jobs than a run, that is its start."""
        step = self._step
        preparing = step.stage in ("sound", "probe", "baseline")
        return point is None or step.point > point or (step.point == point and not preparing)

    def _present_mishaps(self) -> Mishaps:
        sim = self._config.sim
        self._mishaps_begun |= self._begun(sim.mishaps_from_point)
        configured = sim.model_dump(include=set(Mishaps.model_fields)) if self._mishaps_begun else {}
        return Mishaps(**configured | self._injected)

    def _situation(self) -> Situation:
        if self._cached is None:
            config, now = self._config, self.mishaps
            alpha = (
                math.sqrt(config.target.gain) * mishaps.TARGET_AMPLITUDE[now.target] * self._target_present
            )
            gain = math.sqrt(from_db(-config.sim.tx_loss_db * self._begun(config.sim.tx_loss_from_point)))
            self._cached = Situation(self._propagation.lit(self._phases, now), now, alpha, gain)
        return self._cached

    def _steady_s(self) -> float:
        speed_m_s, loose_s = self._propagation.paths.speed_m_s, self.mishaps.loose_period_s
        return min(
            _DRIFT_STEP_S if self._config.sim.chain_walk_deg else math.inf,
            _MOTION_STEP_RAD * wavelength_m(self._config) / (4 * np.pi * speed_m_s)
            if speed_m_s
            else math.inf,
            loose_s / 16 if loose_s and self.mishaps.loose_ports else math.inf,
        )

    def _arrival(self, link: str, loopback: bool, start_s: float) -> Arrival | None:
        with self._lock:
            if self._samples is None:
                return None
            if self._lines is None:
                self._lines = self._emitter.lines(self._samples)
            lines, situation, propagation = self._lines, self._situation(), self._propagation
        config, steady_s = self._config, self._steady_s()
        rate_hz, fluctuating = config.radio.sample_rate_hz, link == "radar" and config.target.fluctuating

        def spectrum(elapsed: float) -> ComplexArray:
            time_s = start_s + elapsed / rate_hz * math.isfinite(steady_s)
            response = propagation.response(link, situation, time_s)
            if not fluctuating:
                response = response.sum(axis=0, keepdims=True)
            if loopback:
                response = np.pad(response, [(0, 0), (0, 0), (0, 1), (0, 0)])
                response[0, :, -1] = math.sqrt(from_db(self.LOOPBACK_DBM - highest_power_dbm(config)))
            return self._emitter.through(response, lines)

        return Arrival(spectrum, 1 + fluctuating, lines.shape[-1], steady_s * rate_hz)
