import os
import subprocess
import sys

import pytest

# Stands in for the kernels, which take too long to compile twice.
PROGRAM = """
import logging, sys
from controller.design.joint import compiling

logging.basicConfig(format="%(name)s: %(message)s")
compiling._FINGERPRINT += sys.argv[1]

def double(x):
    return 2 * x

double.__module__ = "controller.design.joint.compiling"
print(compiling.entry(double)(21))
"""


@pytest.fixture
def run(tmp_path):
    script = tmp_path / "program.py"
    script.write_text(PROGRAM)

    def run(edit=""):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, script, edit], capture_output=True, text=True, env=environment)
        assert done.stdout == "42\n", done.stderr
        return done.stderr

    return run


def test_the_wait_is_announced_for_a_first_run_and_changed_kernels_but_not_from_the_cache(run):
    assert run().count("risloop: Compiling the joint solver") == 1
    assert run() == ""
    assert "Compiling" in run(edit="changed")
