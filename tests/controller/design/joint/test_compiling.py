import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from controller.design.joint.ascent import Effort
from controller.design.joint.search import COLD, JointSearch
from tests.controller.design.scenes import bench_problem

# Stands in for the kernels, which take too long to compile twice.
KERNEL = """
import os, sys, time
from controller.design.joint import compiling, loading

compiling._FINGERPRINT += os.environ["EDIT"]

@compiling.entry
def double(x):
    return 2 * x

loading._examples = lambda: [(double, (21,))]
loading._CHILD = f"import sys, time; time.sleep({os.environ['DELAY']}); " + loading._CHILD.replace(
    "from ", "import kernel; from "
)
"""
PROGRAM = """
import logging, sys
logging.basicConfig(format="%(name)s: %(message)s")
from kernel import double, loading

{}
loading.load_kernels()
print(double(21), "compiled here" if double.stats.cache_misses else "loaded")
"""
UNWRITABLE = """
import tempfile
from numba.core import caching
ensure = caching._CacheLocator.ensure_cache_path

def refuse(self):
    if "risloop-" not in self.get_cache_path():
        raise PermissionError(13, "Read-only file system")
    ensure(self)

caching._CacheLocator.ensure_cache_path = refuse
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def start(before="", first="", edit="", delay=0):
        (tmp_path / "program.py").write_text(first + PROGRAM.format(before))
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "EDIT": edit, "DELAY": str(delay)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, tmp_path / "program.py"], env=os.environ | settings, **pipes)

    return start


def warnings_of(process, result="42 loaded\n"):
    printed, warnings = process.communicate(timeout=120)
    assert printed == result, warnings
    return warnings


@pytest.mark.slow
def test_a_child_compiles_for_a_first_run_and_changed_kernels_and_the_wait_is_announced(start):
    assert warnings_of(start("loading.compile_in_background()")).count("risloop: Compiling the joint") == 1
    assert warnings_of(start()) == ""
    assert "Compiling" in warnings_of(start(edit="changed"))


def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path):
    import numba

    from controller.design.joint.caching import SafeCache

    def double(x):
        return 2 * x

    def loads():
        compiled = numba.njit(double)
        compiled._cache = SafeCache(double)
        assert compiled(21) == 42
        return bool(compiled.stats.cache_hits)

    def spoil_the_machine_code(data):
        at = data.index(b"\x7fELF") + 80 if b"\x7fELF" in data else len(data) // 8
        return data[:at] + b"\xcc" * 64 + data[at + 64 :]

    damages = [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-9]),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", spoil_the_machine_code),
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
        assert not loads()
        for suffix, damage in damages:
            (path,) = tmp_path.rglob(f"*.{suffix}")
            path.write_bytes(damage(path.read_bytes()))
            assert (loads(), loads()) == (False, True)


@pytest.mark.slow
def test_without_a_writable_folder_a_child_still_compiles_and_the_remedy_is_named(start):
    assert "NUMBA_CACHE_DIR" in warnings_of(start(first=UNWRITABLE))


def test_if_the_child_fails_the_process_compiles_for_itself(start):
    warnings_of(start("loading._CHILD = 'raise SystemExit(1)'"), "42 compiled here\n")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_during_the_compilation_ends_the_process_and_its_child(start):
    before = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "loading.compile_in_background(); print(loading._LOADER._child.pid, flush=True)"
    )
    process = start(before, delay=600)
    child = int(process.stdout.readline())
    assert "Compiling" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in warnings_of(process, "")
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX timers")
def test_a_signal_takes_effect_inside_a_compiled_climb():
    search = JointSearch(bench_problem(0, antennas=64, users=64, elements=64), np.random.default_rng(0))
    phases, beams = search.random_phases(), search.random_beams()

    def interrupt(*_):
        raise TimeoutError

    previous = signal.signal(signal.SIGVTALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(TimeoutError):
            search.climb(phases, beams, COLD, True, Effort(rounds=2, steps=10_000, tolerance=0.0))
    finally:
        signal.signal(signal.SIGVTALRM, previous)
    assert not search.memory.rates.any(), "the first round was left to finish"
