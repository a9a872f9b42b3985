"""Jobs on this machine's cores, each worker a process that is replaced if it dies."""

import logging
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress

from controller.study.trial import Outcome

Key = tuple[int, int]

# A job that takes this many workers with it is itself the cause, as when it runs out of memory.
_ATTEMPTS = 3
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_log = logging.getLogger("risloop")


def usable_cores() -> int:
    """Return the cores that this process may use, which a batch system may have narrowed."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    def __init__(self, quiet: bool) -> None:
        self._command = [sys.executable, "-P", "-m", "controller.study.worker", *["--quiet"] * quiet]
        self._process: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()
        self.stopped = False

    def run(self, job: str) -> Outcome:
        status = None
        for _ in range(_ATTEMPTS):
            if (process := self._running()) is None:
                break
            assert process.stdin is not None and process.stdout is not None
            with suppress(OSError):
                print(job, file=process.stdin, flush=True)
                if (reply := process.stdout.readline()).endswith("\n"):
                    return Outcome.from_json(reply)
            status = self.release()
            if not self.stopped:
                _log.warning("A worker ended with status %s; another takes its place.", status)
        return Outcome(
            "failed", note=f"{_ATTEMPTS} workers died on this design, the last with status {status}"
        )

    def stop(self) -> None:
        """End the process from another thread, and start no other."""
        with self._lock:
            self.stopped = True
            if self._process is not None:
                self._process.kill()

    def release(self) -> int | None:
        """End the process, and return its exit status."""
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return None
        with suppress(OSError), process:
            process.kill()
        return process.wait()

    def _running(self) -> subprocess.Popen[str] | None:
        with self._lock:
            if self._process is None and not self.stopped:
                # In a session of its own it does not get the terminal's Ctrl-C; the sweep ends it.
                self._process = subprocess.Popen(
                    self._command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env=os.environ | _ONE_THREAD,
                    start_new_session=True,
                )
            return self._process


def run_locally(jobs: Iterator[tuple[Key, str]], workers: int) -> Generator[tuple[Key, Outcome], None, None]:
    """Yield each job's outcome as it finishes. Closing the generator ends every worker."""
    finished: queue.SimpleQueue[tuple[Key, Outcome] | BaseException | None] = queue.SimpleQueue()
    taking = threading.Lock()

    def serve(worker: _Worker) -> None:
        try:
            while not worker.stopped:
                with taking:
                    job = next(jobs, None)
                if job is None:
                    break
                finished.put((job[0], worker.run(job[1])))
        except BaseException as error:
            finished.put(error)
        finally:
            worker.release()
            finished.put(None)

    crew = [_Worker(quiet=number > 0) for number in range(workers)]
    threads = [threading.Thread(target=serve, args=(worker,), daemon=True) for worker in crew]
    try:
        for thread in threads:
            thread.start()
        while workers:
            try:
                # With a timeout, because Ctrl-C cannot interrupt an endless wait on Windows.
                item = finished.get(timeout=1.0)
            except queue.Empty:
                continue
            if isinstance(item, BaseException):
                raise item
            if item is None:
                workers -= 1
            else:
                yield item
    finally:
        for worker in crew:
            worker.stop()
        for thread in threads:
            if thread.is_alive():
                thread.join()
