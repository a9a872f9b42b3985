"""A whole run: each point in turn, committed as it finishes, on a bench that is reconnected if it drops out."""

import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from controller.bench.interfaces import Capture, Devices
from controller.bench.locks import claimed
from controller.bench.registry import find_backend
from controller.bench.session import Bench
from controller.config.schema import Config
from controller.errors import DeviceError, InfeasibleError, InputError
from controller.loop.knowledge import stamp_of
from controller.loop.library import ChannelLibrary
from controller.loop.observer import Observer
from controller.loop.passes import Passes
from controller.loop.plan import Plan, Setting
from controller.records.iq import write_iq
from controller.records.point import Point
from controller.records.store import RunWriter, open_run

_LONGEST_WAIT_S = 300.0


def run_campaign(plan: Plan, folder: Path, backend: str, observer: Observer, resume: bool = False) -> None:
    """Run the plan's unfinished points into a folder. However it ends, the transmitter is silenced first.

    Raises:
        InfeasibleError: After all points have run, if any found no design.
        DeviceError: If a device fails and reconnecting does not mend it. The run can be resumed.
    """
    begin = RunWriter.resume if resume else RunWriter.create
    with ExitStack() as stack:
        # The matrices are small, and a thread pool's wake-ups cost more than it saves.
        stack.enter_context(threadpool_limits(1))
        station = stack.enter_context(_Station(backend, observer))
        # A bench that is refused leaves no run behind, so the same command can be given again.
        if not resume:
            station.prepare(plan.at(0)[0])
        writer = stack.enter_context(
            begin(folder, config=plan.config.model_dump(), backend=backend, planned_points=plan.points)
        )
        first = writer.finished_points
        if first < plan.points:
            _refuse_changed_files(writer, plan)
        observer.started(first, plan.points)
        with station:
            _Runner(plan, writer, station, observer).run(first)
        if error := _infeasibility(folder, plan.points):
            writer.finish("infeasible", error.cause)
            raise error


def _refuse_changed_files(writer: RunWriter, plan: Plan) -> None:
    began_with = writer.state("inputs", 0)
    if began_with is None:
        writer.put_state("inputs", 0, {"digest": np.array(plan.inputs)})
    elif began_with["digest"] != plan.inputs:
        raise InputError(
            f"The channel file or state table has changed since the run in {writer.folder} began.",
            "Restore it, or choose another folder with --out.",
        )


class _Station(ExitStack):
    """The backend, its locks and its open bench, for as long as the set-up stays the same."""

    def __init__(self, backend: str, observer: Observer) -> None:
        super().__init__()
        self.backend = backend
        self._start, self._observer = find_backend(backend), observer
        self._prepared: tuple[object, Bench] | None = None

    def prepare(self, setting: Setting) -> Bench:
        """Return the setting's bench, claimed but perhaps not yet open."""
        if self._prepared is None or self._prepared[0] != setting.setup:
            self.close()
            devices: Devices = self.enter_context(self._start(setting.config, self._observer.prompt))
            self.enter_context(claimed(devices.claims))
            self._prepared = setting.setup, self.push(Bench(devices))
        return self._prepared[1]


class _Runner:
    def __init__(self, plan: Plan, writer: RunWriter, station: _Station, observer: Observer) -> None:
        self._plan, self._writer, self._station, self._observer = plan, writer, station, observer
        self._library = ChannelLibrary(writer, station.backend, observer)
        self._open: tuple[Bench, Passes] | None = None
        self._ever_open = False

    def run(self, first: int) -> None:
        previous = self._writer.last_point()
        for index in range(first, self._plan.points):
            setting, trial = self._plan.at(index)
            if index and not trial and self._plan.at(index - 1)[0].setup != setting.setup:
                previous = None
            previous = self._point(index, setting, trial, previous)
            self._writer.add_point(previous)
            self._observer.finished(previous)

    def _point(self, index: int, setting: Setting, trial: int, previous: Point | None) -> Point:
        """Run a point. After a failure nothing of it is kept: it starts again on a freshly opened bench."""
        bench, run = self._station.prepare(setting), setting.config.run
        failures = 0
        while True:
            try:
                captures: dict[str, Capture] = {}
                keep = captures.__setitem__ if run.keep_iq else None
                point = self._passes(bench, setting.config).run(index, setting, trial, previous, keep)
            except DeviceError as error:
                # A bench that never opened is wired or configured wrongly, and waiting will not mend that.
                if failures == run.reconnects or not self._ever_open:
                    error.add_note("Every finished point is kept. Go on with --resume.")
                    raise
                self._open = None
                problems = bench.close()
                wait_s = min(run.reconnect_wait_s * 2**failures, _LONGEST_WAIT_S)
                failures += 1
                plan = f"Reconnecting in {wait_s:g} s ({failures}/{run.reconnects})."
                self._library.note(" ".join([error.cause, *problems, plan]))
                time.sleep(wait_s)
            else:
                self._keep(index, setting.config, captures)
                return point

    def _passes(self, bench: Bench, config: Config) -> Passes:
        if self._open is None or self._open[0] is not bench:
            self._observer.progress("connecting")
            bench.open()
            self._ever_open = True
            settings = bench.settings()
            self._writer.note_devices(settings)
            self._open = (
                bench,
                Passes(bench.devices, stamp_of(config, settings), self._library, self._observer),
            )
        return self._open[1]

    def _keep(self, index: int, config: Config, captures: dict[str, Capture]) -> None:
        for link, capture in captures.items():
            write_iq(
                self._writer.folder,
                point=index,
                link=link,
                samples=capture.samples,
                sample_rate_hz=config.radio.sample_rate_hz,
                carrier_hz=config.radio.carrier_hz,
                backend=self._station.backend,
            )


def _infeasibility(folder: Path, planned: int) -> InfeasibleError | None:
    count, example = 0, ""
    for point in open_run(folder).points(arrays=False):
        if not point.links:
            count += 1
            example = example or f"Point {point.index}: {point.flags[-1].removeprefix('infeasible: ')}"
    return (
        InfeasibleError(f"{count} of {planned} points have no feasible design. {example}") if count else None
    )
