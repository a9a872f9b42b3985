import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from controller.cli.main import execute
from controller.model.scenario import complex_normal

M, N, K = 3, 8, 2
NOISE_W, SYMBOLS = 1e-12, 1024


def links(echo=1.0):
    rng = np.random.default_rng(0)
    return {
        "G": 1e-3 * complex_normal(rng, N, M),
        "h_d": 1e-5 * complex_normal(rng, K, M),
        "h_r": 1e-2 * complex_normal(rng, K, N),
        "h_dt": echo * 1.5e-4 * np.exp(-1j * np.pi * np.arange(M) * np.sin(0.7)),
        "h_rt": echo * 2e-2 * np.exp(-1j * np.pi * np.arange(N) * np.sin(0.8)),
        "theta1": 0.7,
        "theta2": 0.8,
    }


def achieved(path):
    """Return the sum-rate, radar SNR in dB and power of a design file, from the paper's formulas alone."""
    given = links()
    with np.load(path) as design:
        W, u, phi = design["W"], design["u"], design["phi"]
    assert (W.shape, u.shape, phi.shape) == ((M, K + M), (M * (K + M),), (N,))
    power = abs((given["h_d"] + given["h_r"] @ np.diag(phi) @ given["G"]) @ W) ** 2
    rate = sum(np.log2(1 + power[k, k] / (power[k].sum() - power[k, k] + NOISE_W)) for k in range(K))
    h = given["h_dt"] + given["G"].T @ np.diag(phi) @ given["h_rt"]
    echo = np.kron(np.eye(K + M), np.outer(h, h)) @ W.ravel(order="F")
    snr = SYMBOLS * abs(np.vdot(u, echo)) ** 2 / (NOISE_W * np.vdot(u, u).real)
    return rate, 10 * np.log10(snr), np.sum(abs(W) ** 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("near.npz", **links(), power_dbm=0)
    savemat("[b]far.mat", links(echo=1e-3))
    return tmp_path


def design(words):
    return execute(["design", *words.split(), "--out", "out"])


def test_the_table_shows_the_papers_rate_and_the_polished_one_that_the_file_achieves(capsys):
    assert design("near.npz --power-dbm 30 --min-snr-db 12") == 0
    paper, polished = map(
        float, re.search(r"near.npz +3×8×2 +(\S+) +(\S+)", capsys.readouterr().out).groups()
    )
    rate, snr_db, power_w = achieved("out/near.npz")
    assert rate == pytest.approx(polished, abs=0.005) and polished >= paper
    assert snr_db >= 12 - 1e-6 and power_w <= 1 + 1e-8

    assert design("near.npz --power-dbm 30 --min-snr-db 12 --no-polish") == 0
    assert "polished" not in capsys.readouterr().out
    assert achieved("out/near.npz")[0] == pytest.approx(paper, abs=0.005)


def test_bits_give_the_ideal_states_whatever_board_the_config_names():
    assert design("near.npz --method joint --bits 1 --set surface.states=opensourceris") == 2
    Path("board.toml").write_text('base = "paper"\n[surface]\nstates = "opensourceris"\n')
    assert design("near.npz --method joint --bits 2 --config board.toml") == 0
    with np.load("out/near.npz") as result:
        np.testing.assert_allclose(result["phi"], 1j ** result["states"], atol=1e-12)
    assert achieved("out/near.npz")[1] >= 7 - 1e-6


def test_a_crb_bound_replaces_the_snr_threshold():
    assert design("near.npz --method joint --max-crb 0.011 --set design.min_snr_db=90") == 0
    with np.load("out/near.npz") as result:
        assert result["crb_rad2"] <= 0.011 * (1 + 1e-8)


def test_an_infeasible_file_gets_no_design_and_the_others_go_on(folder, capsys):
    assert design("[b]far.mat --method joint --set design.sensing=none") == 0
    assert design("[b]far.mat near.npz --method joint") == 3
    out, err = capsys.readouterr()
    assert re.search(r"\[b\]far.mat +infeasible", out)
    assert re.search(r"far.mat: No design reaches .* the best found is -\d+", err)
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["[b]far.npz.previous", "near.npz"]


def test_a_bad_file_exits_2_and_the_others_go_on(folder, capsys):
    np.savez("blind.npz", **{key: value for key, value in links().items() if "theta" not in key})
    assert design("blind.npz missing.npz near.npz --method joint --max-crb 1") == 2
    err = capsys.readouterr().err
    assert "blind.npz: A CRB bound needs the target's angles" in err and "missing.npz: no such file" in err
    assert [path.name for path in (folder / "out").iterdir()] == ["near.npz"]


def test_a_channel_file_is_never_overwritten_by_its_design(folder, capsys):
    before = (folder / "near.npz").read_bytes()
    assert execute(["design", "near.npz", "--out", "."]) == 2
    assert "not a design file" in capsys.readouterr().err
    assert (folder / "near.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("near.npz near.mat", "would both be designed to"),
        ("near.npz --min-snr-db 3 --max-crb 0.1", "exclude each other"),
        ("near.npz --bits 9", "surface.bits should be less than or equal to 8"),
        ("near.npz --power-dbm nan", "design.power_dbm should be a finite number"),
    ],
)
def test_wrong_options_are_refused_before_anything_is_written(folder, capsys, words, message):
    assert design(words) == 2
    assert message in capsys.readouterr().err
    assert not (folder / "out").exists()
