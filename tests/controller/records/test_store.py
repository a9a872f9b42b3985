import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

from controller.errors import DeviceError, InputError
from controller.records import database
from controller.records.point import LinkResult, Point
from controller.records.store import open_run
from tests.controller.records.synthetic import CONFIG, full_point, light_point, stored, writer


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "run.sqlite")) as connection, connection:
        return connection.execute(statement).fetchall()


def test_a_point_comes_back_as_it_went_in(tmp_path):
    words = "'); DROP TABLE points; -- φ"
    point = full_point(0, settings={"design.method": words}, flags=(f"clipped: {words}",), best=np.inf)
    run = stored(tmp_path / "a ?#% φ" / "run", [point])
    (back,) = run.points()
    assert (back.settings, back.links, back.flags) == (point.settings, point.links, point.flags)
    assert back.values == point.values
    assert back.values["resound"] is False
    np.testing.assert_equal(back.arrays, point.arrays)
    assert (run.config, run.backend, run.seed, run.status) == (CONFIG, "sim", 7, "finished")
    assert run.attempts[0].versions["numpy"] == np.__version__
    assert run.created <= back.time <= run.attempts[0].ended
    assert next(run.points(arrays=False)).arrays == {}


@given(
    npst.arrays(
        st.one_of(npst.complex_number_dtypes(), npst.integer_dtypes(), npst.unicode_string_dtypes()),
        npst.array_shapes(min_dims=0, min_side=0),
    )
)
def test_any_array_of_numbers_or_text_is_kept_exactly(array):
    with closing(sqlite3.connect(":memory:")) as connection:
        for statement in database.SCHEMA:
            connection.execute(statement)
        back = database.select_array(connection, database.insert_array(connection, "x", array.T))
    assert (back.shape, back.dtype.kind) == (array.T.shape, array.dtype.kind)
    np.testing.assert_array_equal(back, array.T)


def test_equal_arrays_are_stored_once(tmp_path):
    channels = {"channel_C": np.random.default_rng(0).standard_normal(50_000)}
    stored(tmp_path, (replace(light_point(i), arrays=channels) for i in range(20)))
    assert (tmp_path / "run.sqlite").stat().st_size < 1.5 * channels["channel_C"].nbytes


def test_a_point_that_cannot_be_stored_leaves_no_part_behind(tmp_path):
    with writer(tmp_path) as run:
        with pytest.raises(TypeError, match="numbers or text"):
            run.add_point(replace(light_point(0), arrays={"W": np.ones(2), "x": np.array([object()])}))
        with pytest.raises(ValueError, match="next point is 0"):
            run.add_point(light_point(1))
        assert run.finished_points == 0
        assert run.last_point() is None
    assert [sql(tmp_path, f"SELECT * FROM {table}") for table in ("links", "arrays")] == [[], []]


def test_an_existing_run_is_never_overwritten(tmp_path):
    stored(tmp_path, [light_point(0)])
    before = (tmp_path / "run.sqlite").read_bytes()
    with pytest.raises(InputError, match="--resume"):
        writer(tmp_path)
    assert (tmp_path / "run.sqlite").read_bytes() == before


def test_a_users_own_results_file_is_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match=r"results\.csv"):
        writer(tmp_path)


def test_a_file_in_the_folders_place_is_bad_input(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="a file has that name"):
        writer(tmp_path / "taken")


def test_resuming_goes_on_with_the_points_and_states_kept(tmp_path):
    with writer(tmp_path, resume=True) as run:
        run.add_point(full_point(0))
        run.put_state("sounding", 1, {"C": np.eye(2), "note": np.array("old")})
        run.put_state("sounding", 1, {"C": 1j * np.eye(2)})
    with writer(tmp_path, resume=True) as run:
        assert run.finished_points == 1
        np.testing.assert_equal(run.last_point().arrays, full_point(0).arrays)
        np.testing.assert_equal(run.state("sounding", 1), {"C": 1j * np.eye(2)})
        assert run.state("sounding", 0) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"config": CONFIG | {"design": {"power_dbm": 31}}}, "design.power_dbm was 30.0, and is now 31"),
        ({"config": CONFIG | {"campaign": {"a.b": [1]}}}, r"campaign.a.b was unset, and is now \[1\]"),
        ({"backend": "hardware"}, "the backend was sim, and is now hardware"),
        ({"planned": 4}, "3 points were planned"),
    ],
)
def test_resuming_with_other_settings_names_them(tmp_path, change, message):
    stored(tmp_path, [light_point(0)], planned=3)
    with pytest.raises(InputError, match=message):
        writer(tmp_path, resume=True, **change)
    assert len(open_run(tmp_path).attempts) == 1


def test_a_key_added_by_a_later_release_stops_a_resumption_only_if_it_is_changed(tmp_path):
    stored(tmp_path, [light_point(0)], planned=3)
    with pytest.raises(InputError, match=r"target\.gain was 1\.0, and is now 2"):
        writer(tmp_path, config=CONFIG | {"target": {"gain": 2.0}}, resume=True)
    with writer(tmp_path, config=CONFIG | {"target": {"gain": 1.0}}, resume=True) as run:
        assert run.finished_points == 1


def test_resuming_a_campaign_in_another_order_is_refused(tmp_path):
    stored(tmp_path, [], planned=3, config={"campaign": {"a": [1, 2], "b": [3]}})
    with pytest.raises(InputError, match="order"):
        writer(tmp_path, config={"campaign": {"b": [3], "a": [1, 2]}}, resume=True)


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    stored(tmp_path, [light_point(0)])
    before = (tmp_path / "run.sqlite").read_bytes()
    with writer(tmp_path, planned=1, resume=True) as run:
        run.finish("finished")
    assert (tmp_path / "run.sqlite").read_bytes() == before


def test_every_attempts_ending_is_kept(tmp_path):
    with pytest.raises(DeviceError), writer(tmp_path) as run:
        run.note_devices({"radar": {"gain_db": np.float32(20)}})
        run.add_point(light_point(0))
        run.note_event("reconnected /dev/tty\udcff")
        raise DeviceError("The radar is silent.")
    with pytest.raises(KeyboardInterrupt), writer(tmp_path, resume=True):
        raise KeyboardInterrupt
    with pytest.raises(ValueError, match="later"), writer(tmp_path, resume=True) as run:
        run.finish("infeasible", "Out of reach.")
        raise ValueError("later")
    with writer(tmp_path, resume=True):
        seen = open_run(tmp_path)
    assert [attempt.status for attempt in seen.attempts] == ["failed", "interrupted", "infeasible", "running"]
    first = seen.attempts[0]
    assert (first.cause, first.devices) == ("The radar is silent.", {"radar": {"gain_db": 20}})
    assert "raise DeviceError" in first.traceback
    assert [(event.point, event.text) for event in seen.events] == [(1, "reconnected /dev/tty\\udcff")]


def test_a_reader_neither_holds_up_the_writer_nor_sees_later_points(tmp_path):
    with writer(tmp_path) as run:
        run.add_point(full_point(0))
        run.add_point(full_point(1))
        points = open_run(tmp_path).points()
        next(points)
        run.add_point(full_point(2))
        assert [point.index for point in points] == [1]
        assert open_run(tmp_path).finished_points == 3


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    stored(tmp_path, [light_point(0)], planned=3)
    sql(tmp_path, "PRAGMA user_version = 2")
    before = (tmp_path / "run.sqlite").read_bytes()
    for attempt in (open_run, writer, lambda folder: writer(folder, resume=True)):
        with pytest.raises(InputError, match=r"(?s)format 2.*Upgrade"):
            attempt(tmp_path)
    assert (tmp_path / "run.sqlite").read_bytes() == before


def test_another_programs_database_is_left_alone(tmp_path):
    sql(tmp_path, "CREATE TABLE theirs (x)")
    for attempt in (open_run, writer):
        with pytest.raises(InputError, match="not a risloop run"):
            attempt(tmp_path)


@pytest.mark.parametrize("spoil", [lambda data: data[: len(data) // 2], lambda data: b"text, " * 100])
def test_a_cut_off_or_foreign_file_is_named(tmp_path, spoil):
    stored(tmp_path, map(full_point, range(3)))
    path = tmp_path / "run.sqlite"
    path.write_bytes(spoil(path.read_bytes()))
    for attempt in (open_run, lambda folder: writer(folder, resume=True)):
        with pytest.raises(InputError, match=r"run\.sqlite cannot be read"):
            attempt(tmp_path)


def test_a_changed_array_is_noticed(tmp_path):
    run = stored(tmp_path, [Point(0, {}, (LinkResult("radar", 1, 1),), arrays={"W": np.ones(4)})])
    sql(tmp_path, "UPDATE arrays SET data = zeroblob(32)")
    with pytest.raises(InputError, match="checksum"):
        run.point(0)


def test_a_folder_of_runs_suggests_one_and_is_not_written_to(tmp_path):
    stored(tmp_path / "first", [light_point(0)])
    with pytest.raises(InputError, match=r"Did you mean .*first"):
        open_run(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        open_run(tmp_path / "absent")
    assert [path.name for path in tmp_path.iterdir()] == ["first"]
    assert open_run(tmp_path / "first" / "run.sqlite").finished_points == 1
