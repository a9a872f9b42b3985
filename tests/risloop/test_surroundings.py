"""Whole processes in bad surroundings: lost output, little memory, and a user's files with risloop's names."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import risloop

RISLOOP = [sys.executable, "-m", "risloop"]
QUICK = ["--set", "run.points=2", "--set", "frame.average=4", "--set", "design.method=joint"]
LARGE = {"radio.antennas": 64, "radio.users": 64, "surface.columns": 16384, "frame.preamble_symbols": 512}

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and /proc")


def finished(words, folder, stdout=subprocess.PIPE):
    environment = os.environ | {"PYTHONPATH": str(Path(risloop.__file__).parents[1])}
    return subprocess.run(
        words, cwd=folder, env=environment, stdout=stdout, stderr=subprocess.PIPE, text=True
    )


def test_a_run_whose_output_is_closed_finishes_and_says_so(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    ended = finished([*RISLOOP, "run", "paper", "--out", "run", *QUICK], tmp_path, writing)
    os.close(writing)
    assert ended.returncode == 0 and "Traceback" not in ended.stderr
    assert "Standard output could not be written" in ended.stderr
    assert risloop.open_run(tmp_path / "run").status == "finished"
    assert (tmp_path / "run/results.csv").exists()


@linux
def test_a_command_whose_result_is_its_output_fails_on_a_full_disk(tmp_path):
    with Path("/dev/full").open("w") as full:
        ended = finished([*RISLOOP, "--version"], tmp_path, full)
    assert (ended.returncode, ended.stderr) == (
        4,
        "error: Standard output could not be written: No space left on device.\n",
    )


@pytest.mark.parametrize("name", ["controller", "configs", "sim", "drivers"])
def test_a_users_file_that_hides_a_package_is_named_and_not_run(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('their file ran')")
    ended = finished([*RISLOOP, "run", "lab", "--out", "run"], tmp_path)
    assert ended.returncode == 2 and "Traceback" not in ended.stderr
    assert f"{name}.py shadows" in ended.stderr


@linux
def test_work_beyond_the_address_space_limit_is_refused_before_it_allocates(tmp_path):
    program = f"""
import resource, risloop
from controller.cli.main import execute
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
large = [word for item in {LARGE}.items() for word in ("--set", "%s=%s" % item)]
for words in (["run", "paper", "--set", "frame.average=8700"], ["run", "paper", *large], ["sweep", *large]):
    assert execute([*words, "--out", "out"]) == 2
try:
    risloop.draw_channels(0, settings={LARGE})
except risloop.InputError as error:
    print(error)
"""
    ended = finished([sys.executable, "-c", program], tmp_path)
    assert (ended.stderr + ended.stdout).count("(ulimit -v) leaves") == 4, ended.stderr
    assert "Lower frame.average" in ended.stderr and not (tmp_path / "out").exists()
