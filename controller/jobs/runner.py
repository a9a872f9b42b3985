"""Running any job: each point in turn, committed as it finishes, on a bench that is reconnected if it drops out."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from controller.bench.reservation import Reservation
from controller.bench.session import Bench
from controller.config.schema import Config
from controller.errors import DeviceError, InfeasibleError, InputError, StorageError
from controller.jobs.job import Job, Session
from controller.jobs.observer import Observer
from controller.records.flags import FlagKind
from controller.records.iq import write_iq
from controller.records.point import Point
from controller.records.store import RunWriter, open_run

_LONGEST_WAIT_S = 300.0
_ON_AIR = "may be on air"


def run_job(
    job: Job,
    folder: Path,
    backend: str,
    observer: Observer,
    resume: bool = False,
    own: Mapping[str, object] | None = None,
) -> None:
    """Run the job's unfinished points into a folder. However it ends, every source is silenced first.

    Args:
        own: A lab's own objects, by the name of the device that each stands for.

    Raises:
        InfeasibleError: After all points have run, if any found no design.
        DeviceError: If a device fails and reconnecting does not mend it. The run can be resumed.
    """
    begin = RunWriter.resume if resume else RunWriter.create
    with ExitStack() as stack:
        # The matrices are small, and a thread pool's wake-ups cost more than it saves.
        stack.enter_context(threadpool_limits(1))
        reservation = stack.enter_context(Reservation(backend, observer.prompt, own))
        # A bench that is refused leaves no run behind, so the same command can be given again.
        if not resume:
            reservation.bench(job.bench(0))
        config = job.config.model_dump()
        writer = stack.enter_context(
            begin(folder, config=config, backend=backend, planned_points=job.points, job=job.name)
        )
        if writer.finished_points < writer.planned_points:
            _refuse_changed_files(writer, job)
            _refuse_another_designer(writer, job)
            job.prepare()
        observer.started(writer.finished_points, writer.planned_points)
        _Runner(job, writer, reservation, observer).run()
        if error := _infeasibility(folder):
            writer.finish("infeasible", error.cause)
            raise error


def _refuse_changed_files(writer: RunWriter, job: Job) -> None:
    began_with = writer.state("inputs", 0)
    if began_with is None:
        writer.put_state("inputs", 0, {"digest": np.array(job.inputs)})
    elif began_with["digest"] != job.inputs:
        raise InputError(
            f"A file that the run in {writer.folder} reads has changed since it began: "
            "a channel file, a state table or a design file.",
            "Restore it, or choose another folder with --out.",
        )


def _refuse_another_designer(writer: RunWriter, job: Job) -> None:
    """One run must not mix two algorithms. Code that has never finished a point may be mended."""
    stored = writer.state("designer", 0)
    began_with = "" if stored is None else str(stored["fingerprint"])
    if began_with == job.designer:
        return
    if writer.finished_points:
        raise InputError(
            f"The run in {writer.folder} cannot be resumed with another designer: "
            f"it was {began_with or 'none'}, and is now {job.designer or 'none'}.",
            "Give the same function, with its code unchanged, or choose another folder with --out.",
        )
    writer.put_state("designer", 0, {"fingerprint": np.array(job.designer)})


class _Runner:
    def __init__(self, job: Job, writer: RunWriter, reservation: Reservation, observer: Observer) -> None:
        self._job, self._writer, self._reservation, self._observer = job, writer, reservation, observer
        self._session: Session | None = None
        self._bench: Bench | None = None
        self._ever_open = False

    def run(self) -> None:
        try:
            with self._reservation:
                self._points()
        finally:
            if self._bench is not None:
                with suppress(StorageError):
                    self._note_sources(self._bench)

    def _note_sources(self, bench: Bench) -> None:
        """A resumed run must know what this one may have left on air, even if it is killed."""
        self._writer.put_state(_ON_AIR, 0, {"sources": np.array(sorted(bench.may_be_on_air), dtype=str)})

    def _points(self) -> None:
        previous = self._writer.last_point()
        setup = None if previous is None else self._job.bench(previous.index).setup()
        for index in range(self._writer.finished_points, self._writer.planned_points):
            config = self._job.bench(index)
            if config.setup() != setup:
                setup, previous = config.setup(), None
            previous = self._point(index, config, previous)
            if previous is None:
                self._writer.plan_no_more()
                return
            self._writer.add_point(previous)
            self._observer.finished(previous)

    def _point(self, index: int, config: Config, previous: Point | None) -> Point | None:
        """Run a point. After a failure nothing of it is kept: it starts again on a freshly opened bench."""
        bench, run = self._reservation.bench(config), config.run
        failures = 0
        while True:
            try:
                session = self._opened(bench)
                session.captures.clear()
                point = self._job.point(session, index, previous)
            except DeviceError as error:
                # A bench that never opened is wired or configured wrongly, and waiting will not mend that.
                if failures == run.reconnects or not self._ever_open:
                    error.add_note("Every finished point is kept. Go on with --resume.")
                    raise
                self._session = None
                problems = bench.close()
                wait_s = min(run.reconnect_wait_s * 2**failures, _LONGEST_WAIT_S)
                failures += 1
                plan = f"Reconnecting in {wait_s:g} s ({failures}/{run.reconnects})."
                text = " ".join([error.cause, *problems, plan])
                self._writer.note_event(text)
                self._observer.notice(text)
                time.sleep(wait_s)
            else:
                if run.keep_iq:
                    _keep_captures(session, index, config)
                return point

    def _opened(self, bench: Bench) -> Session:
        if self._session is None or self._session.devices is not bench.devices:
            self._observer.progress("connecting")
            if self._bench is None and (earlier := self._writer.state(_ON_AIR, 0)) is not None:
                bench.presume_on_air(earlier["sources"].tolist())
            self._bench = bench
            bench.open()
            self._note_sources(bench)
            self._ever_open = True
            settings = bench.settings()
            self._writer.note_devices(settings)
            backend = self._reservation.backend
            self._session = Session(bench.devices, settings, backend, self._writer, self._observer)
        return self._session


def _keep_captures(session: Session, index: int, config: Config) -> None:
    for link, capture in session.captures.items():
        write_iq(
            session.store.folder,
            point=index,
            link=link,
            samples=capture.samples,
            sample_rate_hz=config.radio.sample_rate_hz,
            carrier_hz=config.radio.carrier_hz,
            backend=session.backend,
        )


def _infeasibility(folder: Path) -> InfeasibleError | None:
    run, count, example = open_run(folder), 0, ""
    for point in run.points(arrays=False):
        if reasons := [flag.detail for flag in point.doubts if flag.kind is FlagKind.INFEASIBLE]:
            count += 1
            example = example or f"Point {point.index}: {reasons[-1]}"
    text = f"{count} of {run.planned_points} points have no feasible design. {example}"
    return InfeasibleError(text) if count else None
