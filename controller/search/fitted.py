"""The default method: fit the power model as the readings arrive, and let it choose what to measure."""

import math

import numpy as np

from controller.power.evidence import USUAL_NOISE_DB, Evidence, centred
from controller.power.fitting import NEPERS_PER_DB
from controller.power.learner import Learner
from controller.search.journal import Forecast
from controller.search.methods import SearchMethod, Task
from controller.shapes import IntArray


class Fitted(SearchMethod):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._table = centred(task.space.reflections)
        self._learner = Learner(task.space.wavefronts, self._table, task.readings, task.minimise)
        self._unit_dbm: float | None = None
        self._seen = 0

    def propose(self) -> IntArray:
        self._learn()
        return self._learner.next(self.task.rng)

    def answer(self, last: bool = False) -> IntArray:
        self._learn(thoroughly=last)
        best = self._learner.best()
        return super().answer() if best is None else best

    def forecast(self, states: IntArray) -> Forecast | None:
        self._learn()
        if self._unit_dbm is None or (predicted := self._learner.predict(states)) is None:
            return None
        amplitude, spread = predicted
        level_dbm = self._unit_dbm + math.log(amplitude) / NEPERS_PER_DB
        return Forecast(level_dbm, spread / amplitude / NEPERS_PER_DB, self._learner.is_sure)

    def _learn(self, thoroughly: bool = False) -> None:
        logbook = self.task.logbook
        if len(logbook.entries) == self._seen and not thoroughly:
            return
        entries, reference, self._seen = (
            logbook.good(self.task.start),
            logbook.reference,
            len(logbook.entries),
        )
        if not entries:
            return
        levels = np.array([entry.level_dbm for entry in entries])
        if self._unit_dbm is None:
            self._unit_dbm = float(levels.max())
        values = 10 ** ((levels - self._unit_dbm) / 20)
        phases = np.array([entry.sample.phase - entry.drift_rad for entry in entries])
        if reference is not None and reference.steady_phase and np.isfinite(phases).all():
            values = values * np.exp(1j * phases)
        states = np.array([entry.states for entry in entries])
        noise_db = USUAL_NOISE_DB if reference is None else reference.noise_db
        self._learner.learn(Evidence(self._table[states], values, states, self._table, noise_db), thoroughly)
