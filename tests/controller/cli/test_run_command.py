import csv
import subprocess
import sys
from pathlib import Path

import pytest

import risloop
from controller.cli.main import execute
from controller.files.channels import ChannelFile, write_channels
from controller.records.store import open_run
from tests.controller.loop.runs import QUICK, as_overrides

PAPER = ["run", "paper", *as_overrides(QUICK, {"frame.average": 8})]


def test_a_run_ends_with_a_table_and_leaves_a_csv_and_a_plot(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert execute(PAPER) == 0
    (folder,) = (tmp_path / "runs").iterdir()
    shown = capsys.readouterr().out
    with (folder / "results.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["link"] for row in rows] == ["user1", "user2", "user3", "user4", "radar"]
    for row in rows:
        assert f"{row['link']} {float(row['predicted_db']):.2f} {float(row['measured_db']):.2f}" in " ".join(
            shown.split()
        )
    assert "sim backend" in shown
    assert (folder / "measured_vs_predicted.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_is_never_overwritten_and_resumes_only_unchanged(tmp_path, capsys):
    out = ["--out", str(tmp_path)]
    assert execute([*PAPER, *out]) == 0
    assert execute([*PAPER, *out]) == 2
    assert execute([*PAPER, *out, "--resume", "--set", "design.power_dbm=31"]) == 2
    assert "design.power_dbm" in capsys.readouterr().err
    assert execute(["run", *out, "--resume"]) == 0
    assert len(open_run(tmp_path).attempts) == 1


def test_an_unreachable_threshold_exits_3_with_the_best_value(tmp_path, capsys):
    assert execute([*PAPER, "--out", str(tmp_path), "--set", "design.min_snr_db=50"]) == 3
    assert "the best found is" in capsys.readouterr().err
    assert execute(["run", "--out", str(tmp_path), "--resume"]) == 3


@pytest.mark.parametrize("ending", [".csv", ".mat", ".npz"])
def test_export_replaces_an_earlier_export_and_nothing_else(tmp_path, ending):
    run, mine, export = (str(tmp_path / name) for name in ("run", f"mine{ending}", f"export{ending}"))
    if ending == ".csv":
        Path(mine).write_text("pattern_hex,power_dbm\n")
    else:
        write_channels(mine, ChannelFile(risloop.draw_channels(0)))
    before = Path(mine).read_bytes()
    assert execute([*PAPER, "--out", run]) == 0
    assert [execute(["export", run, file]) for file in (export, export, mine)] == [0, 0, 2]
    assert Path(mine).read_bytes() == before


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["run", "nowhere.toml"], "one of: adi, analyser, gnuradio, lab"),
        (["run", "--set", "power"], "section.key=value"),
        (["run", "--set", "design.power=3"], "Did you mean design.power_dbm?"),
        (["run", "--backend", "real"], "one of emulated, hardware, sim"),
        (["run", "--resume"], "--out"),
        (["run", "paper", "--backend", "hardware"], "simulation only"),
        (["run", "--backend", "hardware", "--set", "safety.band_hz=none"], "safety.band_hz"),
        (["run", "--set", "frame.symbols=65536", "--set", "frame.average=16384"], "the limit is"),
        (["run", "--set", "target.fluctuating=true"], "cannot be sounded"),
        (["run", "--set", "channels.file=missing.mat"], "missing.mat"),
        (
            ["run", "--set", "devices.surface.prot=x"],
            "office: unknown key devices.surface.prot. Did you mean",
        ),
        (["run", "--set", "devices.usr1.gain_db=3"], "unknown table devices.usr1"),
        (["run", "paper", "--backend", "emulated", "--dry-run"], "continuous"),
        (["run", "adi", "--backend", "emulated", "--dry-run", "--set", "radio.users=3"], "devices.user3"),
        (["init", "plato"], "Choose from"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_leaves_nothing(tmp_path, capsys, monkeypatch, words, expected):
    monkeypatch.chdir(tmp_path)
    assert execute(words) == 2
    message = capsys.readouterr().err
    assert expected in message
    assert "Traceback" not in message
    assert not list(tmp_path.iterdir())


def test_debug_shows_the_traceback_wherever_it_stands(capsys):
    assert execute(["run", "nowhere.toml", "--debug"]) == 2
    assert "Traceback" in capsys.readouterr().err


def test_init_writes_a_config_with_its_flowgraphs_and_overwrites_nothing(tmp_path):
    assert execute(["init", "gnuradio", "--out", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"bench.toml", "software_channel.grc", "usrp.grc"}
    assert execute(["run", str(tmp_path / "bench.toml"), "--dry-run"]) == 0
    (tmp_path / "bench.toml").write_text("mine")
    assert execute(["init", "--out", str(tmp_path)]) == 2
    assert (tmp_path / "bench.toml").read_text() == "mine"


@pytest.mark.parametrize("start", [["-c", "from controller.cli.main import main; main()"], ["-m", "risloop"]])
def test_help_imports_no_solver_or_plotting_library(start):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *start, "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "reproduce" in done.stdout
    assert "typer" in imported
    assert not imported & {"cvxpy", "numba", "scipy", "matplotlib", "adi", "zmq", "dask"}
