"""Following a folder: beside a writer, after a killed one, and for a very long run."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import pytest

from controller.records import database as db
from controller.records.store import open_run
from controller.watch.following import RunFollower
from controller.watch.history import History
from controller.watch.reading import LocklessReader, WriterBusyError
from tests.controller.records.synthetic import full_point, light_point, stored, writer

WRITER = """
import os, sys
from controller.records import database as db
from tests.controller.records.synthetic import full_point, writer
with writer(sys.argv[1], 150) as run:
    # Any reader's lock now ends the run at once.
    run._database.execute("PRAGMA busy_timeout = 0")
    for index in range(int(sys.argv[2])):
        run.add_point(full_point(index))
    if int(sys.argv[2]) < 150:
        run._database.execute("PRAGMA cache_size = 1")
        run._database.execute("BEGIN")
        for index in range(int(sys.argv[2]), 150):
            db.insert_point(run._database, full_point(index))
        os._exit(1)
"""


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_writer_that_waits_for_no_lock_is_never_stopped_and_no_point_is_torn(tmp_path):
    follower = RunFollower(tmp_path / "run")
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / "run", "150"]) as process:
        while process.poll() is None:
            try:
                moment = follower.look()
            except WriterBusyError:
                continue
            assert moment is None or moment.progress.status in ("running", "finished")
    assert process.returncode == 0
    moment, written = follower.look(), list(open_run(tmp_path / "run").points(arrays=False))
    assert [(p.index, p.links, p.values) for p in moment.history.points] == [
        (p.index, p.links, p.values) for p in written
    ]


def test_a_reader_that_is_suspended_in_a_query_holds_up_no_commit_and_reads_again(tmp_path):
    stored(tmp_path, map(light_point, range(3)))
    tries = []

    def select(database):
        cursor = database.execute("SELECT point FROM points")
        tries.append(cursor.fetchone())
        if len(tries) == 1:
            with closing(db.connect(tmp_path / db.DATABASE, "rw", timeout_s=0)) as other:
                db.insert_point(other, light_point(3))
        return 1 + len(cursor.fetchall())

    assert LocklessReader(tmp_path)._read(select) == 4
    assert len(tries) == 2


def test_half_a_commit_of_a_killed_run_is_not_shown_and_its_folder_is_left_alone(tmp_path):
    subprocess.run([sys.executable, "-c", WRITER, tmp_path, "2"], check=False)
    before = files(tmp_path)
    assert f"{db.DATABASE}-journal" in before
    with closing(RunFollower(tmp_path)) as follower:
        moment = follower.look()
        assert (moment.progress.status, moment.progress.finished, moment.point.index) == ("killed", 2, 1)
        assert files(tmp_path) == before

        with writer(tmp_path, 150, resume=True) as run:
            run.add_point(full_point(2))
            progress = follower.look().progress
        assert (progress.status, progress.finished) == ("running", 3)


def test_a_run_is_followed_from_before_it_begins_until_another_takes_its_place(tmp_path):
    folder = tmp_path / "later"
    follower = RunFollower(folder)
    assert follower.look() is None
    assert not folder.exists()
    with writer(folder) as run:
        assert follower.look().point is None
        run.add_point(light_point(0, flags=("clipped: user1",)))
        assert follower.look().history.flagged == 1
    assert follower.look().progress.status == "interrupted"
    shutil.rmtree(folder)
    assert follower.look() is None
    stored(folder, map(light_point, range(2)))
    moment = follower.look()
    assert (moment.history.count, moment.history.flagged, follower.look(0).point.flags) == (2, 0, ())


def test_in_a_folder_of_runs_the_one_that_began_last_is_followed(tmp_path):
    follower = RunFollower(tmp_path)
    with writer(tmp_path / "b") as first:
        assert follower.look().folder.name == "b"
        first.add_point(light_point(0))
        stored(tmp_path / "a", [light_point(0)])
        first.add_point(light_point(1))
    assert follower.look().folder.name == "a"


def test_damage_is_not_taken_for_a_busy_writer(tmp_path):
    (tmp_path / db.DATABASE).write_bytes(b"not a database" * 100)
    with pytest.raises(sqlite3.DatabaseError):
        RunFollower(tmp_path).look()


def test_a_long_run_is_thinned_but_keeps_its_doubts_its_outliers_and_its_end():
    usual, history = light_point(0), History()
    odd = {777: light_point(777, flags=("clipped: radar",)), 12_345: light_point(12_345, error_db=5)}
    for first in range(0, 30_000, 500):
        history.extend(odd.get(index) or replace(usual, index=index) for index in range(first, first + 500))
        assert len(history.points) <= 1600
    kept = [point.index for point in history.points]
    assert kept == sorted(set(kept))
    assert {*odd, *range(29_600, 30_000)} <= set(kept)
    assert max(after - before for before, after in pairwise(kept)) < 2 * history.stride < 200
    assert (history.count, history.flagged) == (30_000, 1)
