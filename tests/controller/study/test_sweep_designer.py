"""A sweep that compares a user's designer with the schemes, through real worker processes."""

import csv

import numpy as np
import pytest
from scipy import stats

from controller.cli.main import execute
from controller.config.loading import load_config
from controller.files.designer_code import DesignerCode
from controller.study.cases import sweep_cases
from controller.study.trial import Outcome, job_json, run_job, trial_channels

SMALL = ["radio.antennas=2", "radio.users=1", "surface.columns=6", "design.min_snr_db=-20"]
MIRROR = """
import sys
import numpy as np

def mirror(problem):
    print("this must not reach the outcomes", sys.stdin.read())
    phi = np.ones(problem.channels.elements)
    h = problem.channels.users[0].at(phi)
    return np.outer(h.conj(), [1, 0, 0]) * problem.power_w**0.5 / np.linalg.norm(h), phi
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_designer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MIRROR)


def sweep(*options):
    settings = [word for setting in SMALL for word in ("--set", setting)]
    return execute(["sweep", "paper", *settings, "--out", "out", "--trials", "3", *options])


def rows(path, **wanted):
    with path.open(encoding="utf-8-sig") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def test_both_get_the_same_draws_and_share_one_table(tmp_path, capsys):
    options = ["--designer", "mine.py:mirror", "--scheme", "paper", "--vary", "design.min_snr_db=-60,60"]
    assert sweep(*options, "--workers", "2") == 0
    config, trials = load_config("paper", SMALL), tmp_path / "out/trials.csv"
    heard = [trial_channels(config, trial).users[0].at(np.ones(6)) for trial in range(3)]
    expected = np.log2(1 + 10**0.2 * np.linalg.norm(heard, axis=1) ** 2 / 1e-12)
    theirs = rows(trials, scheme="mine.py:mirror")
    assert [float(row["sum_rate"]) for row in theirs] == pytest.approx([*expected, *expected])
    assert [row["status"] for row in theirs] == ["solved"] * 3 + ["constraint_missed"] * 3

    ours = [float(row["sum_rate"]) for row in rows(trials, scheme="paper")[:3]]
    paired = stats.ttest_rel(expected, ours).confidence_interval()
    easy, hard = rows(tmp_path / "out/summary.csv", scheme="mine.py:mirror")
    assert float(easy["lead"]) + float(easy["lead_half_width_95"]) == pytest.approx(paired.high)
    assert (easy["lead_over"], easy["missed_bound"], hard["missed_bound"]) == ("paper", "0", "3")
    assert hard["solved_mean_sum_rate"] == ""
    assert "mine.py:mirror" in capsys.readouterr().out and (tmp_path / "out/sweep.png").exists()

    (tmp_path / "mine.py").write_text(MIRROR.replace("np.ones", "-np.ones"))
    assert sweep(*options, "--resume") == 2
    assert "mine.py has changed" in capsys.readouterr().err


def test_a_designer_that_raises_shows_its_traceback_and_can_be_mended(tmp_path, capsys):
    options = ["--designer", "mine.py:mirror", "--scheme", "own", "--workers", "1"]
    (tmp_path / "mine.py").write_text(MIRROR.replace("users[0]", "users[5]"))
    assert sweep(*options) == 1
    assert "line 8, in mirror\n    h = problem.channels.users[5]" in capsys.readouterr().err
    (tmp_path / "mine.py").write_text(MIRROR)
    assert sweep(*options, "--resume") == 0


def test_a_job_carries_the_code_so_that_a_worker_needs_no_file(tmp_path):
    (tmp_path / "mine.py").write_text(MIRROR.replace("sys.stdin.read()", ""))
    (case,) = sweep_cases(load_config("paper", SMALL), {}, ["own"], [DesignerCode.read("mine.py:mirror")])
    (tmp_path / "mine.py").unlink()
    assert Outcome.from_json(run_job(job_json(case, 0))).sum_rate > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--designer", "mine.py"], "expected FILE.py:NAME"),
        (["--designer", "mine.mat"], "design.file=mine.mat"),
        (["--designer", "gone.py:mirror"], "no such file"),
        (["--designer", "mine.py:miror"], "It defines: mirror"),
        (["--scheme", "own"], "needs your function"),
        (["--set", "design.file=mine.mat"], "a sweep draws many"),
    ],
)
def test_a_wrong_designer_starts_no_sweep(options, message, tmp_path, capsys):
    assert sweep(*options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
