import csv
import re
from pathlib import Path

import numpy as np
import pytest

from controller.cli.main import execute

FIELD = Path(__file__).parents[1] / "files" / "field"
GAINS = 0.3 * np.exp(1j * np.array([0.0, 2.5, 0.4, -2.0, 1.0, 3.0, -0.7, 2.0]))


def true_dbm(row):
    return 20 * np.log10(abs(1 + np.array([1 if bit == "1" else -1 for bit in f"{row:08b}"]) @ GAINS)) - 40


@pytest.fixture
def measured(tmp_path):
    """An 8×8 surface switched by columns, so that each pattern is one row eight times over."""
    rows = np.random.default_rng(0).permutation(256)[:60]
    lines = [f"0x{f'{row:02x}' * 8},{true_dbm(row):.3f}" for row in rows]
    (path := tmp_path / "measured.csv").write_text("\n".join(["pattern_hex,power_dbm", *lines]))
    return path


def test_fit_reports_proposes_and_predicts(measured, tmp_path, capsys):
    asked, to = tmp_path / "asked.csv", tmp_path / "new" / "predicted.csv"
    asked.write_text(f"pattern_hex\n{'A5' * 8}\n0x{'3c' * 8}\n{'f0' * 7}00\n")
    assert (
        execute(["fit", str(measured), "--group", "columns", "--predict", str(asked), "--to", str(to)]) == 0
    )
    out, err = capsys.readouterr()
    assert float(re.search(r"5-fold\): +([\d.]+) dB", out)[1]) < 0.2
    assert f"Best pattern: 0x{f'{max(range(256), key=true_dbm):02X}' * 8}" in out
    rows = list(csv.DictReader(to.read_text().splitlines()))
    assert [row["pattern_hex"] for row in rows] == asked.read_text().split()[1:]
    assert [float(row["predicted_dbm"]) for row in rows[:2]] == pytest.approx(
        [true_dbm(0xA5), true_dbm(0x3C)], abs=0.2
    )
    assert [row["extrapolates"] for row in rows] == ["0", "0", "1"]
    assert "1 of 3 predictions extrapolate" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--group", "diagonals"], "expected elements, columns, rows"),
        (["--group", "rows"], "at least 10 patterns that differ"),
        (["--shape", "4x4"], "line 2, pattern_hex: The pattern has 16 hex digits; expected 4"),
        (["--predict", "FILE"], "go together"),
        (["--predict", "FILE", "--to", "FILE"], "would overwrite"),
    ],
)
def test_fit_refuses_wrong_options_and_keeps_the_measurements(measured, capsys, options, message):
    before = measured.read_text()
    assert (
        execute(["fit", str(measured), *(str(measured) if word == "FILE" else word for word in options)]) == 2
    )
    assert message in capsys.readouterr().err
    assert measured.read_text() == before


@pytest.mark.parametrize(
    ("name", "options", "best"),
    [
        ("spaced_header", [], "0x7777 at -51.87 dBm"),
        ("power_names", [], "0x7777 at -51.87 dBm"),
        ("no_header", [], "0x7777 at -51.87 dBm"),
        ("no_header", ["--column", "power_dbm=2"], "0x7777 at -51.87 dBm"),
        ("pattern_ids", ["--codebook", str(FIELD / "pattern_ids_codebook.csv")], "0x7777 at"),
        ("pooled", ["--where", "frequency_hz=5.5e9"], "0x5555 at -45.02 dBm"),
    ],
)
def test_labs_own_tables_are_fitted_and_their_best_pattern_named(capsys, name, options, best):
    assert execute(["fit", str(FIELD / f"{name}.csv"), "--group", "columns", *options]) == 0
    out = capsys.readouterr().out
    assert "14 patterns" in out and f"Best measured pattern: {best}" in out


def test_pooled_frequencies_are_named_and_more_patterns_are_not_advised(capsys):
    assert execute(["fit", str(FIELD / "pooled.csv"), "--group", "columns"]) == 0
    err = capsys.readouterr().err
    assert "disagree" in err and "--where frequency_hz" in err and "more patterns" not in err


def test_no_pattern_is_proposed_that_is_predicted_under_a_measured_one(capsys):
    assert execute(["fit", str(FIELD / "best_below_measured.csv")]) == 0
    out = capsys.readouterr().out
    assert "Best measured pattern: 0x1D566DF9931E412B at -44.57 dBm" in out
    predicted = re.search(r"predicted (\S+)", out)
    assert float(predicted[1]) > -44.57 if predicted else "Best pattern: 0x1D566DF9931E412B" in out


def test_a_long_table_shows_its_progress(tmp_path, capsys):
    rng = np.random.default_rng(0)
    lines = [f"0x{row:02x},{true_dbm(row) + rng.normal(0, 0.1):.3f}" for row in rng.integers(256, size=2500)]
    (path := tmp_path / "long.csv").write_text("\n".join(["pattern_hex,power_dbm", *lines]))
    assert execute(["fit", str(path)]) == 0
    out, err = capsys.readouterr()
    assert "2,500 patterns: 0 of 11" in err and "11 of 11" in err
    assert float(re.search(r"5-fold\): +([\d.]+) dB", out)[1]) < 0.13
