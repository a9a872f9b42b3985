import numpy as np
import pytest

from controller.cli.main import execute
from tests.sim.benches import generic, lab, opened

DIGITS = "8" + "0" * 61 + "AB"


def test_a_pattern_that_is_set_is_shown_and_read_back(capsys):
    with opened(lab()) as (bench,):
        port = bench.addresses["surface"]["port"]
        assert execute(["ris", "set", "--port", port, "--pattern", DIGITS.lower()]) == 0
        assert np.flatnonzero(bench.room.states).tolist() == [0, 248, 250, 252, 254, 255]
        capsys.readouterr()
        assert execute(["ris", "get", "--port", port]) == 0
        assert capsys.readouterr().out == f"0x{DIGITS}\n"


def test_a_config_brings_a_labs_own_board(tmp_path, capsys):
    path = tmp_path / "bench.toml"
    path.write_text('base = "paper"\n[surface]\nrows = 3\ncolumns = 5\nbits = 2\n')
    states = [0, 1, 2, 3, 3] * 3
    with opened(generic()) as (bench,):
        board = ["--config", str(path), "--port", bench.addresses["surface"]["port"]]
        assert execute(["ris", "set", *board, "--pattern", ", ".join(map(str, states))]) == 0
        assert bench.room.states.tolist() == states
        assert execute(["ris", "set", *board, "--pattern", "0,1,4"]) == 2
        assert execute(["ris", "get", *board]) == 2
        assert "cannot fetch" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("faults", "digits", "status", "words"),
    [({"stuck": True}, DIGITS, 4, "did not take the pattern"), ({}, DIGITS[1:], 2, "63 hex digits")],
)
def test_a_failure_has_its_status_and_its_cause(faults, digits, status, words, capsys):
    with opened(lab(sim__faults__surface=faults)) as (bench,):
        assert (
            execute(["ris", "set", "--port", bench.addresses["surface"]["port"], "--pattern", digits])
            == status
        )
        assert words in capsys.readouterr().err and not bench.room.states.any()


def test_no_port_is_guessed_and_a_wrong_one_is_a_device_error(tmp_path, capsys):
    assert execute(["ris", "get"]) == 2
    (tmp_path / "notes.txt").write_text("keep")
    assert execute(["ris", "get", "--port", str(tmp_path / "notes.txt")]) == 4
    assert "cannot open" in capsys.readouterr().err and (tmp_path / "notes.txt").read_text() == "keep"
