"""Channel files as other people's scripts save them: other names, structs, draws, and y = hᴴx."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import risloop
from controller.cli.main import execute
from controller.config.loading import load_config
from controller.errors import InputError
from controller.files.channel_draws import Stated
from controller.files.channels import ChannelDraws, ChannelFile, read_channels, write_channels
from controller.loop.plan import Plan
from controller.model.channels import Channels
from tests.controller.files.samples import assert_same_channels, links, save_npz, save_v73

FIELD = Path(__file__).parent / "field"
AUTHORS = {"G": "G", "h_d": "Hu", "h_r": "Hru", "h_dt": "hdt", "h_rt": "hrt", "H_si": "Hsi"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.mat"


def renamed(arrays, names):
    return {names.get(key, key): value for key, value in arrays.items()}


def drawn(count, *sizes):
    return [{key: value * (1 + draw / 8) for key, value in links(*sizes).items()} for draw in range(count)]


def assert_draws(path, expected, axis=None):
    draws = ChannelDraws(path, Stated(draw_axis=axis))
    assert len(draws) == len(expected)
    for number, arrays in enumerate(expected):
        assert_same_channels(draws.draw(number).channels, Channels.from_links(**arrays))


def designed(tmp_path, name, *options):
    words = ["design", str(FIELD / name), "--method", "joint", "--out", str(tmp_path), *options]
    assert execute([*words, "--set", "design.sensing=none"]) == 0
    return [dict(np.load(file)) for file in sorted(tmp_path.glob("*.npz"))]


@pytest.mark.parametrize(
    ("name", "rates"),
    [("channel_names.mat", [9.88]), ("no_target.mat", [9.88]), ("draws.mat", [9.88, 9.81, 12.19])],
)
def test_files_from_the_field_get_their_designs(tmp_path, name, rates):
    assert [design["sum_rate"] for design in designed(tmp_path, name)] == pytest.approx(rates, abs=0.006)


@pytest.mark.parametrize("name", ["zero_target.mat", "no_target.mat"])
def test_a_bound_without_a_target_names_the_setting_that_drops_it(tmp_path, capsys, name):
    assert execute(["design", str(FIELD / name), "--out", str(tmp_path)]) in (2, 3)
    error = capsys.readouterr().err
    assert "no target" in error and "design.sensing" in error


def test_a_hermitian_files_design_reaches_its_rate_under_that_model(tmp_path, capsys):
    designed(tmp_path, "hermitian.mat")
    assert "--convention hermitian" in capsys.readouterr().err
    (design,) = designed(tmp_path, "hermitian.mat", "--convention", "hermitian")
    assert "note" not in capsys.readouterr().err
    given = loadmat(FIELD / "hermitian.mat")
    row = given["h_d"].conj().T + given["h_r"].conj().T @ np.diag(design["phi"]) @ given["G"]
    signal, *others = abs(row @ design["W"])[0] ** 2
    assert np.log2(1 + signal / (sum(others) + 1e-12)) == pytest.approx(8.90, abs=0.006)


@pytest.mark.parametrize("sizes", [(5, 3, 2), (5, 3, 1), (5, 3, 3), (5, 1, 2)])
@pytest.mark.parametrize("turn_g", [False, True])
def test_columns_of_the_hermitian_convention_give_the_same_channels(path, sizes, turn_g):
    arrays = links(*sizes)
    keys = ("h_d", "h_r", "h_dt", "h_rt", *("G",) * turn_g)
    savemat(path, arrays | {key: arrays[key].conj().T for key in keys})
    if turn_g and sizes[1] == sizes[2]:
        with pytest.raises(InputError, match="square"):
            read_channels(path, Stated(convention="hermitian"))
    else:
        found = risloop.read_channels(path, convention="hermitian")
        assert_same_channels(found, Channels.from_links(**arrays))


@pytest.mark.parametrize(("users", "keys"), [(1, ["h_d", "h_r"]), (2, ["h_d", "h_r"]), (2, ["G"])])
def test_shapes_that_hint_at_the_hermitian_convention_get_a_note_until_one_is_stated(path, users, keys):
    arrays = links(k=users)
    savemat(path, arrays | {key: arrays[key].T for key in keys})
    assert any("hᴴx" in note for note in read_channels(path).notes)
    assert not any("hᴴx" in note for note in read_channels(path, Stated(convention="transpose")).notes)


def test_a_file_that_risloop_wrote_ignores_what_is_stated_for_others(path):
    write_channels(path, ChannelFile(channels := Channels.from_links(**links())))
    assert_same_channels(read_channels(path, Stated({"G": "H1"}, "hermitian")).channels, channels)


@pytest.mark.parametrize(
    "names", [AUTHORS, {"h_d": "Hd", "h_r": "HR", "h_dt": "h_d_t", "theta1": "theta_1", "H_si": "HSI"}]
)
@pytest.mark.parametrize("write", [savemat, save_npz, save_v73])
def test_names_match_whatever_their_case_and_underscores(path, names, write):
    write(path, renamed(links(), names))
    contents = read_channels(path)
    assert_same_channels(contents.channels, Channels.from_links(**links()))
    assert f"{names['h_d']} as h_d" in contents.notes[0]


def test_a_struct_is_found_among_other_variables_in_every_format(path):
    fields, expected = renamed(links(), AUTHORS), Channels.from_links(**links())
    savemat(path, {"Channel": fields, "Prms": {"M": 3}, "G": fields["G"], "trial": 7})
    assert_same_channels(read_channels(path).channels, expected)

    save_v73(path, fields | {"trial": 7})
    with h5py.File(path, "r+") as file:
        file.create_group("Channel").attrs["MATLAB_class"] = np.bytes_("struct")
        for name in fields:
            file.move(name, f"Channel/{name}")
    assert_same_channels(read_channels(path).channels, expected)

    text = (FIELD.parent / "saved" / "octave_struct_text.mat").read_text()
    path.write_text(f"{text}# name: trial\n# type: scalar\n7\n")
    assert_same_channels(read_channels(path).channels, expected)


def test_the_documented_name_wins_and_other_rivals_must_be_named(path):
    arrays = links()
    savemat(path, arrays | {"Hd": 2 * arrays["h_d"], "Prms": {"theta1": 45}, "ct": {"a": 1}})
    assert_same_channels(read_channels(path).channels, Channels.from_links(**arrays))
    savemat(path, {"near": arrays, "far": arrays | {"G": arrays["G"] / 2}})
    with pytest.raises(InputError, match=r"near.G and far.G differ"):
        read_channels(path)
    assert_same_channels(read_channels(path, Stated({"G": "near.G"})).channels, Channels.from_links(**arrays))


def test_any_variable_can_be_named_and_a_direct_path_blocked(path):
    arrays, names = links(), {"G": "H1", "h_r": "G"}
    savemat(path, renamed({key: value for key, value in arrays.items() if key != "h_d"}, names))
    with pytest.raises(InputError, match=r"(?s)h_d is missing.*Found: H1, G.*--name"):
        read_channels(path, Stated(names))
    found = risloop.read_channels(path, names=names | {"h_d": 0, "H_si": "none"})
    assert_same_channels(found, Channels.from_links(**arrays | {"h_d": np.zeros((2, 3)), "H_si": None}))
    for wrong, message in [({"G": "H2"}, "no variable H2"), ({"F": "H1"}, "F is no key")]:
        with pytest.raises(InputError, match=message):
            read_channels(path, Stated(wrong))


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("count", [3, 7])
@pytest.mark.parametrize("sizes", [(5, 3, 2), (5, 3, 1), (5, 1, 2)])
@pytest.mark.parametrize("fixed", [(), ("G", "h_dt", "h_rt", "H_si", "theta1", "theta2")])
def test_draws_are_found_along_the_first_axis_or_the_last(path, axis, count, sizes, fixed):
    draws = [draw | {key: links(*sizes)[key] for key in fixed} for draw in drawn(count, *sizes)]
    stacked = {key: np.stack([draw[key] for draw in draws], axis) for key in draws[0] if key not in fixed}
    savemat(path, draws[0] | stacked)
    assert_draws(path, draws, "last" if axis else "first")
    if not (fixed and sizes[2] == 1):
        assert_draws(path, draws)
    elif len(ChannelDraws(path)) == 1:
        assert any(f"read as {count} users" in note for note in read_channels(path).notes)


def test_draws_may_be_cells_or_a_struct_array(path):
    draws = drawn(4)
    members = np.empty((1, 4), dtype=[(key, object) for key in draws[0]])
    for number, draw in enumerate(draws):
        members[0, number] = tuple(draw.values())
    for variables in ({"Channel": members}, {key: members[key] for key in draws[0]}):
        savemat(path, variables)
        assert_draws(path, draws)


def test_draws_that_could_be_read_in_two_ways_are_refused(path):
    rng = np.random.default_rng(0)
    savemat(path, {key: rng.normal(size=(3, 3, 3)) for key in ("G", "h_d", "h_r")})
    with pytest.raises(InputError, match=r"first axis.*or 3 draws, along the last"):
        read_channels(path)
    savemat(path, {"G": np.ones((5, 3, 4)), "h_d": np.ones((3, 4)), "h_r": np.ones((5, 4))})
    with pytest.raises(InputError, match="4 users, or one user in each draw"):
        read_channels(path)


def test_a_run_takes_the_draw_that_its_config_names():
    values = {"channels.file": str(FIELD / "draws.mat")}
    with pytest.raises(InputError, match=r"(?s)holds 3 draws.*channels.draw"):
        Plan(load_config("paper", values=values))
    plan = Plan(load_config("paper", ['campaign."channels.draw"=[2,0]'], values))
    for number, draw in enumerate([2, 0]):
        expected = risloop.read_channels(FIELD / "draws.mat", draw=draw)
        assert_same_channels(plan.setting(number).stored.channels, expected)
