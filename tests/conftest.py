"""Skips for tests that need something outside Python; where RISLOOP_REQUIRE_ALL is set, those fail instead."""

import ctypes.util
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and the matrices are small.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("risloop", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("risloop")

NEEDS = {
    "libiio": (
        lambda: ctypes.util.find_library("iio"),
        "libiio is not installed (Debian: libiio0 libad9361-0)",
    ),
    "gnuradio": (lambda: shutil.which("grcc"), "GNU Radio is not installed (Debian: gnuradio)"),
    "browser": (lambda: shutil.which("chromium"), "Chromium is not installed (Debian: chromium)"),
}


def pytest_sessionstart(session):
    """Compile the joint solver once, before the workers start, rather than once in each."""
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        import risloop

        risloop.design(risloop.draw_channels(0), method="joint", bits=1)


def pytest_runtest_setup(item):
    for marker, (found, reason) in NEEDS.items():
        if item.get_closest_marker(marker) and not found():
            if os.environ.get("RISLOOP_REQUIRE_ALL"):
                pytest.fail(reason)
            pytest.skip(reason)


@pytest.fixture(scope="session")
def reference_data():
    """The reference material that may lie beside a checkout. It is not the project's to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference data (../shared) is not beside this checkout")
    return folder
