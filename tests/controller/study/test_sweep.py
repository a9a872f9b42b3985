import csv
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
from scipy import stats

from controller.cli.main import execute
from controller.config import assembly
from controller.config.loading import load_config
from controller.design.solve import solve
from controller.errors import DeviceError, InputError
from controller.study import cluster
from controller.study.cases import sweep_cases
from controller.study.local_workers import run_locally
from controller.study.summary import summarise
from controller.study.sweep import Execution, run_sweep
from controller.study.sweep_store import DATABASE, open_sweep
from controller.study.trial import Outcome, job_json, run_job, trial_channels

SMALL = ["radio.antennas=2", "radio.users=2", "surface.columns=6", "design.min_snr_db=0"]
OPTIONS = [word for setting in SMALL for word in ("--set", setting)]
TRIALS = 6


def small_cases(*overrides):
    return sweep_cases(
        load_config("paper", [*SMALL, *overrides]), {"design.min_snr_db": [0, 60]}, ["paper", "bf_only"]
    )


def untimed(outcomes):
    return {case: [replace(outcome, seconds=0) for outcome in trials] for case, trials in outcomes.items()}


@pytest.fixture(scope="module")
def reference():
    """Every job, done one after the other in this process."""
    return untimed(
        {
            number: [Outcome.from_json(run_job(job_json(case, trial))) for trial in range(TRIALS)]
            for number, case in enumerate(small_cases())
        }
    )


def local_workers(parent=None):
    found = []
    for child in psutil.Process(parent).children():
        with suppress(psutil.Error):
            found += [child] * ("controller.study.worker" in child.cmdline())
    return found


def test_an_outcome_is_the_solvers_own_on_the_shared_draw(tmp_path):
    (table := tmp_path / "states.csv").write_text("real,imag\n0.9,0\n-0.5,0.1\n")
    config = load_config("paper", [*SMALL, f"surface.states={table}", "surface.group_columns=2"])
    (case,) = sweep_cases(config, {}, ["paper"])
    problem = assembly.problem(config, trial_channels(config, 3))
    expected = solve(problem, assembly.solver_options(case.config), assembly.board(config))
    table.unlink()  # as on a worker with another disk
    assert Outcome.from_json(run_job(job_json(case, 3))).sum_rate == expected.sum_rate


def test_cases_share_each_trials_draw_and_trials_differ():
    varied = {"design.power_dbm": [20, 30], "scenario.self_interference_db": [-110, -100]}
    cases = sweep_cases(load_config("paper"), varied, ["paper", "joint"])
    draws = [[trial_channels(case.config, trial).users[0].reflected for case in cases] for trial in (0, 1)]
    assert len(cases) == 8 and all(np.array_equal(draw, draws[0][0]) for draw in draws[0])
    assert not np.allclose(draws[0][0], draws[1][0], atol=0)


def test_results_do_not_depend_on_the_workers_even_if_one_is_killed(tmp_path, reference, caplog):
    def kill_the_workers(tally):
        if tally.done == 2:
            for worker in local_workers():
                worker.kill()

    outcomes = run_sweep(small_cases(), Execution(tmp_path, workers=2), TRIALS, kill_the_workers)
    assert untimed(outcomes) == reference
    assert "another takes its place" in caplog.text
    assert not local_workers()


def test_a_job_that_kills_every_worker_fails_and_the_next_is_tried(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    outcomes = dict(run_locally(iter([((0, 0), "{}"), ((0, 1), "{}")]), 1))
    assert [outcome.status for outcome in outcomes.values()] == ["failed", "failed"]
    assert "3 workers died" in outcomes[0, 0].note


def test_an_interrupted_sweep_resumes_with_only_what_is_missing(tmp_path, reference):
    def interrupt(tally):
        if tally.done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        run_sweep(small_cases(), Execution(tmp_path, TRIALS, workers=1), 99, interrupt)
    assert "5 of 24 designs are kept" in stop.value.__notes__[0] and not local_workers()
    tallies = []
    outcomes = run_sweep(small_cases(), Execution(tmp_path, resume=True, workers=1), 99, tallies.append)
    assert untimed(outcomes) == reference
    assert [tally.done for tally in tallies] == list(range(5, 25)) and tallies[-1].infeasible == 12


@pytest.mark.slow
def test_a_killed_sweep_leaves_no_worker_and_no_lock_and_keeps_its_designs(tmp_path, reference):
    command = ["sweep", *OPTIONS, "--vary", "design.min_snr_db=0,60", "--scheme", "paper,bf_only"]
    command += ["--out", str(tmp_path), "--workers", "1"]
    log = tmp_path / f"{DATABASE}-wal"
    with subprocess.Popen([sys.executable, "-m", "risloop", *command, "--trials", "5000"]) as process:
        try:
            while process.poll() is None and not (log.exists() and log.stat().st_size > 150_000):
                time.sleep(0.02)
            workers = local_workers(process.pid)
        finally:
            process.kill()
    for worker in workers:
        with suppress(psutil.NoSuchProcess):
            deadline = time.monotonic() + 60
            while worker.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.02)
    with open_sweep(tmp_path, small_cases(), 1, resume=True) as store:
        assert workers and len(store.outcomes()) >= 5

    assert execute([*command, "--resume", "--trials", str(TRIALS)]) == 0
    rows = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert [float(row["sum_rate"]) for row in rows] == [
        o.sum_rate for case in reference.values() for o in case
    ]


def stored(folder, outcomes):
    with open_sweep(folder, small_cases(), TRIALS, resume=False) as store:
        for case, trials in outcomes.items():
            for trial, outcome in enumerate(trials):
                store.add((case, trial), outcome)


def test_the_command_counts_and_shows_infeasible_draws(tmp_path, reference, capsys):
    stored(tmp_path, reference | {0: [*reference[0][:4], *reference[2][4:]]})
    options = ["--vary", "design.min_snr_db=[0, 60]", "--scheme", "paper", "--scheme", "BF-only", "--resume"]
    assert execute(["sweep", *OPTIONS, *options, "--out", str(tmp_path)]) == 0
    rates = [outcome.sum_rate for outcome in reference[0][:4]]
    row = next(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert (row["scheme"], row["trials"], row["infeasible"]) == ("paper", "6", "2")
    assert float(row["mean_sum_rate"]) == pytest.approx(sum(rates) / 6)
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [
        "0",
        "paper",
        f"{sum(rates) / 6:.2f}",
        f"{float(row['half_width_95']):.2f}",
        "2",
        f"{sum(rates) / 4:.2f}",
    ] in printed
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_interval_is_students():
    rates = [3.0, 7.5, 0.0, 6.0]
    total = summarise([Outcome("solved" if rate else "infeasible", rate) for rate in rates])
    interval = stats.ttest_1samp(rates, 0).confidence_interval(0.95)
    assert (total.mean - total.half_width, total.mean + total.half_width) == pytest.approx(interval)


def test_a_stored_sweep_is_never_overwritten_or_mixed(tmp_path, reference):
    def refusal(cases, resume=True):
        with pytest.raises(InputError) as error, open_sweep(tmp_path, cases, 1, resume):
            pass
        return error.value.cause

    stored(tmp_path, reference)
    assert "already holds a sweep" in refusal(small_cases(), resume=False)
    assert "design.power_dbm was 32.0, and is now 31.0" in refusal(small_cases("design.power_dbm=31"))
    assert "states differ" in refusal(small_cases("surface.bits=1"))
    assert "4 cases, where these make 3" in refusal(small_cases()[:3])
    with open_sweep(tmp_path, small_cases(), 1, resume=True) as store:
        assert "Another sweep is running" in refusal(small_cases())
        assert len(store.outcomes()) == 4 * TRIALS
    with closing(sqlite3.connect(tmp_path / DATABASE)) as database:
        database.execute("PRAGMA user_version = 2")
    assert "has format 2" in refusal(small_cases())
    (tmp_path / DATABASE).write_text("not a database " * 100)
    assert "is damaged" in refusal(small_cases())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--vary design.power_dmb=1,2", "Did you mean design.power_dbm?"),
        ("--vary surface.bits=1,many", "surface.bits should be a valid integer"),
        ("--vary surface.bits=1,1", "lists a value twice"),
        ("--vary surface.bits", "expected section.key=V1,V2"),
        ("--vary sim.tx_loss_db=0,3", "has no effect on a design"),
        ("--vary design.method=paper,joint --scheme joint", "sets design.method, which is also varied"),
        ("--scheme best", "There is no scheme 'best'"),
        ("--trials 0", "at least 1"),
        ("--trials 1000001", "the limit is 1,000,000"),
        ("--workers 2 --scheduler inproc://unused", "exclude each other"),
        ("lab", "an indoor room"),
    ],
)
def test_a_wrong_sweep_is_refused_before_it_starts(tmp_path, capsys, words, message):
    assert execute(["sweep", *words.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_though_a_worker_dies(tmp_path, reference, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_IN_FLIGHT", 8)
    monkeypatch.setattr(cluster, "_BATCH", 2)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as dask:
        address, victim = dask.scheduler_address, next(iter(dask.workers.values())).pid

        def kill_a_worker(tally):
            if tally.done == 3:
                os.kill(victim, signal.SIGKILL)

        outcomes = run_sweep(
            small_cases(), Execution(tmp_path / "a", scheduler=address), TRIALS, kill_a_worker
        )
        assert untimed(outcomes) == reference

        def stop_the_cluster(tally):
            if tally.done == 3:
                dask.close()

        with pytest.raises(DeviceError, match="was lost") as lost:
            run_sweep(small_cases(), Execution(tmp_path / "b", scheduler=address), 50, stop_the_cluster)
        assert "--resume" in lost.value.__notes__[0]
