"""Getting the compiled kernels into this process, without ever losing a signal.

LLVM calls back into Python, and an exception raised there, such as Ctrl-C's, is discarded. So a child process
compiles into numba's cache, and a second thread loads from it. The main thread, where signals arrive, only waits.
"""

import atexit
import logging
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from controller.design.joint.annealing import Walk, anneal
from controller.design.joint.ascent import Effort, climb
from controller.design.joint.caching import NotCachedError
from controller.design.joint.objective import Terms
from controller.design.joint.scene import NO_SENSING, PackedProblem, allocate

# The child gets this process's import path, so that it finds the same files and the same cache.
_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _build; _build(cached_only=False)"
# On Windows, Ctrl-C does not end a wait that has no timeout.
_POLL_S = 0.1


def _examples() -> list[tuple[Any, tuple[object, ...]]]:
    """Return each function that Python calls, with arguments of the types that it is given."""
    scene = PackedProblem(np.zeros(8), np.zeros((2, 8)), np.zeros((0, 2), dtype=complex), NO_SENSING, 0.0)
    shared = (scene, *allocate(scene, 2), Terms(1.0, 0.0, 1.0))
    whole, real = np.zeros((2, 2), dtype=np.int64), np.zeros((2, 2))
    walk = Walk(np.zeros(2, dtype=complex), whole, whole, real, real[0], whole[0], whole[1])
    return [(climb, (*shared, True, Effort(1, 1, 1.0))), (anneal, (*shared, walk, 1))]


def _build(cached_only: bool) -> bool:
    """Load the kernels from the cache, or else compile them if that is allowed. Return whether they are here."""
    for function, arguments in _examples():
        if cached_only and not function._cache.cache_path:
            return False
        function._cache.required = cached_only
        try:
            function.compile(tuple(map(numba.typeof, arguments)))
        except NotCachedError:
            return False
        finally:
            function._cache.required = False
    return True


def _build_aside(cached_only: bool) -> bool:
    pool = ThreadPoolExecutor(1)
    task = pool.submit(_build, cached_only)
    pool.shutdown(wait=False)
    while not task.done():
        wait([task], _POLL_S)
    return task.result()


class _Loader:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._loaded = bool(numba.config.DISABLE_JIT)
        self._child: subprocess.Popen[bytes] | None = None
        atexit.register(self._end_child)

    def _compiling(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def _end_child(self) -> None:
        if self._child is not None and self._compiling():
            self._child.kill()
            self._child.wait()

    def begin(self) -> None:
        with self._lock:
            if self._loaded or self._compiling():
                return
            self._loaded = _build_aside(cached_only=True)
            if self._loaded or not sys.executable or getattr(sys, "frozen", False):
                return
            with suppress(OSError):
                self._child = subprocess.Popen(
                    [sys.executable, "-c", _CHILD, *map(str, sys.path)],
                    env={**os.environ, "NUMBA_CACHE_DIR": numba.config.CACHE_DIR},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )

    def finish(self) -> None:
        with self._lock:
            self.begin()
            if self._loaded:
                return
            logging.getLogger("risloop").warning(
                "Compiling the joint solver, which takes about 20 s. It is cached for later runs."
            )
            while self._child is not None and self._compiling():
                with suppress(subprocess.TimeoutExpired):
                    self._child.wait(_POLL_S)
            # This compiles only if the child failed, as it does on a full disk.
            self._loaded = _build_aside(cached_only=False)


_LOADER = _Loader()


def compile_in_background() -> None:
    """Load the kernels if they are cached; if not, start compiling them, and return at once."""
    _LOADER.begin()


def load_kernels() -> None:
    """Return once the kernels can be called. If that means waiting for the compiler, log a warning."""
    _LOADER.finish()
