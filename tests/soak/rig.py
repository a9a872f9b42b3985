"""A bench that outlives the jobs run on it, with an operator, and a record of the truth behind each capture."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from unittest.mock import patch

from controller.bench.hardware import OperatorScene
from controller.bench.interfaces import Step
from controller.bench.signals import stoppable
from controller.jobs.observer import Observer
from controller.jobs.runner import run_job
from sim.backend import sim_devices
from sim.emulated import emulated_bench
from sim.room import Room
from sim.truth import Truth


@dataclass(frozen=True)
class Moment:
    """One capture or reading, and the room as it then was."""

    step: Step
    link: str
    samples: int
    truth: Truth
    target: str


class _RoomWithAnOperator(OperatorScene):
    """Prompts as the hardware backend does, but keeps the simulated room's time."""

    def __init__(self, prompt, rig):
        super().__init__(prompt)
        self._rig, self.now, self.wait, self.known = rig, rig.room.now, rig.room.wait, rig.room.known

    def begin(self, step):
        self._rig.step = step
        self._rig.room.begin(step)


class Rig(Observer, ExitStack):
    """Attributes:
    before_call: Called before each pattern, send, capture and reading. This is where faults strike.
    after_point: Called with each point that has been committed.
    prompts: Each instruction to the operator, and whether anything was on air then.
    """

    def __init__(self, config, emulated=False):
        ExitStack.__init__(self)
        self.config, self._emulated = config, emulated
        self.before_call = self.after_point = lambda *_: None
        self.sounding = False
        self.step, self.moments, self.notices, self.prompts, self.emulators = None, [], [], [], {}

    def __enter__(self):
        if self._emulated:
            self._bench = self.enter_context(emulated_bench(self.config))
            self.room, self.emulators = self._bench.room, self._bench.emulators
        else:
            self.room = Room(self.config)
        return self

    def run(self, job, folder, resume=False):
        with patch("controller.bench.reservation.find_backend", lambda name: self._backend), stoppable():
            run_job(job, folder, "emulated" if self._emulated else "sim", self, resume)

    @property
    def on_air(self):
        return self.room.on_air or getattr(self.emulators.get("transmitter"), "emitting", False)

    def progress(self, task, *counts):
        self.sounding = task.startswith(("sounding", "fitting the channels"))

    def notice(self, text):
        self.notices.append(text)

    def prompt(self, instruction):
        self.prompts.append((instruction, self.on_air))
        self.room.set_target("away" not in instruction)

    def finished(self, point):
        self.after_point(point)
        self.moments = [moment for moment in self.moments if moment.step.point > point.index]

    @contextmanager
    def _backend(self, config, prompt):
        devices = self._bench.devices() if self._emulated else sim_devices(config, self.room)
        for name, device in devices.named.items():
            for method in ("apply", "send", "capture", "read"):
                if hasattr(device, method):
                    setattr(device, method, self._watched(name, method, getattr(device, method)))
        yield replace(devices, scene=_RoomWithAnOperator(prompt, self))

    def _watched(self, name, method, call):
        def watched(*arguments):
            self.before_call()
            result = call(*arguments)
            if method in ("capture", "read") and self.step is not None:
                truth = self.room.truth()
                target = self.room.mishaps.target if truth.target_present else "absent"
                self.moments.append(Moment(self.step, name, sum(arguments), truth, target))
            return result

        return watched
