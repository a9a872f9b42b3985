"""What release 0.1.0 promised: its calls, flags and keys, and every format that it stored."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer
from scipy.io import loadmat

import risloop
import risloop.bench
from controller.cli.main import app, execute
from controller.config.loading import load_config
from controller.config.schema import Config
from controller.records.keys import dotted
from tests.fixtures.release_0_1.make import SMALL, described, flags

RELEASE = Path(__file__).parents[1] / "fixtures" / "release_0_1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
AS_BEGUN = [word for setting in SMALL for word in ("--set", setting)]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize("module", [risloop, risloop.bench])
def test_every_call_takes_what_it_did_and_demands_no_more(module):
    for name, then in INTERFACE["calls"][module.__name__].items():
        now = described(getattr(module, name))
        assert set(then["members"]) <= set(now["members"]), name
        today = {
            key: (place, kind, optional) for place, (key, kind, optional) in enumerate(now["parameters"])
        }
        for place, (key, kind, optional) in enumerate(then["parameters"]):
            new_place, new_kind, still_optional = today.pop(key)
            assert kind == "KEYWORD_ONLY" or (new_place, new_kind) == (place, kind), (name, key)
            assert still_optional or not optional, (name, key)
        assert all(optional for _, _, optional in today.values()), name


def test_every_command_has_its_flags():
    today = flags(typer.main.get_command(app))
    for command, then in INTERFACE["flags"].items():
        assert {word for word in then if word.startswith("-")} <= set(today[command]), command


def test_every_key_keeps_its_default():
    today = dotted(Config().model_dump())
    assert {key: today[key] for key in INTERFACE["keys"]} == INTERFACE["keys"]


@pytest.mark.parametrize("name", ["lab", "paper"])
def test_the_configs_that_others_build_on_keep_their_values(name):
    today, then = dotted(load_config(name).model_dump()), INTERFACE["bundled"][name]
    assert {key: today[key] for key, value in then.items() if value is not None} == {
        key: value for key, value in then.items() if value is not None
    }


@pytest.mark.parametrize("name", ["lab", "paper", "adi", "gnuradio"])
def test_a_config_that_init_wrote_is_planned(name):
    assert execute(["run", f"{name}.toml", "--dry-run"]) == 0


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_channel_file_and_its_design_give_the_stored_rate(ending):
    channels = risloop.read_channels(f"channels.{ending}")
    stored = np.load("design.npz")
    gains = abs(channels.user_matrix(stored["phi"]) @ stored["W"]) ** 2
    sinr = gains.diagonal() / (gains.sum(axis=1) - gains.diagonal() + 1e-12)
    assert np.log2(1 + sinr).sum() == pytest.approx(stored["sum_rate"])
    settings = {"channels.file": f"channels.{ending}", "design.file": "design.npz", "run.points": 1}
    run = risloop.run("paper", "played", settings=settings | {"design.min_snr_db": -10, "frame.average": 8})
    assert run.point(0).values["measured_rate"] == pytest.approx(stored["sum_rate"], abs=0.3)


def assert_sound(point):
    assert not point.flags
    assert all(abs(link.measured_db - link.predicted_db) < 1.5 for link in point.links)
    assert all(abs(link.measured_db - link.refitted_db) < 5 for link in point.links)


def test_a_sounding_serves_a_new_run():
    reuse = ["--set", "channels.file=lab_run/channels-0.npz", "--set", "run.points=1"]
    assert execute(["run", "lab", *AS_BEGUN, *reuse, "--out", "reused"]) == 0
    assert_sound(risloop.open_run("reused").point(0))


@pytest.mark.parametrize(
    ("folder", "config"), [("lab_run", []), ("lab_run", ["lab", *AS_BEGUN]), ("adi_run", ["adi", *AS_BEGUN])]
)
def test_an_unfinished_run_goes_on_with_its_sounding(folder, config, capsys):
    before = risloop.open_run(folder).point(0)
    assert execute(["run", *config, "--out", folder, "--resume", "--set", "design.power_dbm=-21"]) == 2
    assert "design.power_dbm was -20.0" in capsys.readouterr().err
    assert execute(["run", *config, "--out", folder, "--resume"]) == 0
    run = risloop.open_run(folder)
    assert (run.job, run.status, run.finished_points) == ("run", "finished", 2)
    assert run.point(0).links == before.links
    assert run.point(1).values["sounded_at"] == 0
    assert_sound(run.point(1))


def test_an_export_has_all_that_it_had_and_may_be_replaced():
    table, arrays, matlab = (
        rows("export.csv"),
        dict(np.load("export.npz")),
        loadmat("export.mat", squeeze_me=True),
    )
    assert [execute(["export", "lab_run", f"export.{ending}"]) for ending in ("csv", "npz", "mat")] == [0] * 3
    assert all(old.items() <= new.items() for old, new in zip(table, rows("export.csv"), strict=True))
    for then, today in ((arrays, np.load("export.npz")), (matlab, loadmat("export.mat", squeeze_me=True))):
        for name in then.keys() - {"__header__", "__globals__"}:
            np.testing.assert_equal(today[name], then[name], name)


def test_an_unfinished_sweep_goes_on():
    command = "sweep paper --vary design.power_dbm=30,32 --scheme joint --workers 1 --out sweep --resume"
    assert execute([*command.split(), "--set", "surface.columns=8", "--set", "design.min_snr_db=-10"]) == 0
    for then, today in zip(rows("sweep_trials.csv"), rows("sweep/trials.csv"), strict=True):
        exact = then["trial"] == "0"
        assert float(today["sum_rate"]) == pytest.approx(float(then["sum_rate"]), rel=0 if exact else 0.02)
