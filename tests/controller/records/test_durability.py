"""The store under real kills, a second process, a full disk and a read-only folder."""

import itertools
import os
import sqlite3
import time
from dataclasses import replace

import numpy as np
import pytest

from controller.errors import InputError, StorageError
from controller.records import database
from controller.records.export import export_run
from controller.records.store import open_run
from tests.controller.records.processes import die, kill, needs_fork, start, wait
from tests.controller.records.synthetic import full_point, light_point, stored, writer

pytestmark = needs_fork


def large_point(index, size=20_000):
    return replace(light_point(index), arrays={"x": np.random.default_rng(index).standard_normal(size)})


def killed_in_a_commit(folder):
    """Leave one whole point, and half of a second in the file, with the journal that undoes it."""

    class Fatal:
        def __array__(self, *arguments, **options):
            die()

    def write():
        with writer(folder) as run:
            run.add_point(full_point(0))
            # More than SQLite's cache, so that it spills into the file before the commit.
            run.add_point(replace(light_point(1), arrays={"x": np.ones(500_000), "last": Fatal()}))

    assert wait(start(write)) == -9
    assert (folder / "run.sqlite-journal").exists()
    assert (folder / "run.sqlite").stat().st_size > 1e6


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path):
    ready, tell = os.pipe()
    release, _ = ends = os.pipe()

    def hold():
        with writer(tmp_path):
            # A child that outlives the writer must not keep its lock.
            start(lambda: os.close(ends[1]) or len(os.read(release, 1)))
            os.write(tell, b".")
            time.sleep(60)

    child = start(hold)
    try:
        os.close(tell)
        assert os.read(ready, 1)
        assert open_run(tmp_path).status == "running"
        with pytest.raises(InputError, match="Another risloop"):
            writer(tmp_path, resume=True)
    finally:
        assert kill(child)
    assert open_run(tmp_path).status == "killed"
    with writer(tmp_path, resume=True):
        assert [attempt.status for attempt in open_run(tmp_path).attempts] == ["killed", "running"]
    for end in (ready, *ends):
        os.close(end)


def test_a_kill_before_any_statement_of_creation_can_be_resumed(tmp_path):
    def create(folder, fatal):
        count, connect = itertools.count(), database.connect

        def traced(*arguments):
            connection = connect(*arguments)
            connection.set_trace_callback(lambda _: next(count) == fatal and die())
            return connection

        database.connect = traced
        writer(folder)

    for fatal in itertools.count():
        folder = tmp_path / str(fatal)
        if not wait(start(lambda folder=folder, fatal=fatal: create(folder, fatal))):
            break
        assert stored(folder, [light_point(0)], planned=3, resume=fatal % 2).finished_points == 1
    assert fatal > len(database.SCHEMA)


def test_half_a_commit_is_undone(tmp_path):
    killed_in_a_commit(tmp_path)
    run = open_run(tmp_path)
    assert (run.status, run.finished_points) == ("killed", 1)
    np.testing.assert_equal(run.point(0).arrays, full_point(0).arrays)


@pytest.mark.parametrize("killed", [False, True])
def test_a_run_opens_in_a_read_only_folder(tmp_path, killed, monkeypatch):
    folder = tmp_path / "run"
    killed_in_a_commit(folder) if killed else stored(folder, [full_point(0)])
    before = {path: path.read_bytes() for path in folder.iterdir()}
    # Permissions mean nothing to root; SQLite opens a file that it may not write in just this way.
    connect = database.connect
    monkeypatch.setattr(
        database, "connect", lambda path, mode: connect(path, "ro" if path in before else mode)
    )
    for path in [*before, folder]:
        path.chmod(0o555)
    try:
        np.testing.assert_equal(open_run(folder).point(-1).arrays, full_point(0).arrays)
    finally:
        folder.chmod(0o755)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_full_database_keeps_its_points_and_records_why_it_stopped(tmp_path):
    with (
        pytest.raises(StorageError, match=r"(?s)disk is full.*--resume") as caught,
        writer(tmp_path, 9) as run,
    ):
        run._database.execute("PRAGMA max_page_count = 150")
        for index in range(9):
            run.add_point(large_point(index))
    assert caught.value.__cause__.sqlite_errorcode == sqlite3.SQLITE_FULL
    stopped = open_run(tmp_path)
    assert (stopped.status, stopped.finished_points) == ("failed", 3)
    assert "disk is full" in stopped.attempts[-1].cause
    export_run(stopped, tmp_path / "kept.npz")
    np.testing.assert_equal(np.load(tmp_path / "kept.npz")["x"][2], large_point(2).arrays["x"])
    assert stored(tmp_path, map(large_point, range(3, 9)), 9, resume=True).status == "finished"
