import re
from pathlib import Path

import pytest

from controller.config.assembly import board
from controller.config.campaign import campaign_settings, highest_power_dbm
from controller.config.loading import bundled_names, load_config, swept
from controller.config.schema import Config
from controller.config.template import template
from controller.errors import InputError
from tests.controller.config.reference import reference_tables

TEXT = '# Müller’s bench\nbase = "paper"\n[design]\npower_dbm = 21.5\n'


def saved(folder, content):
    path = folder / "bench.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_paper_is_the_published_scenario():
    config = load_config("paper")
    assert (config.radio.antennas, config.radio.users, config.surface.rows * config.surface.columns) == (
        6,
        4,
        49,
    )
    assert (config.design.power_dbm, config.design.min_snr_db, config.design.margin_db) == (32, 7, 0)
    assert (config.surface.bits, config.scenario.self_interference_db) == (0, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_an_editor_saved_it(tmp_path, encoding, ending):
    config = load_config(saved(tmp_path, TEXT.replace("\n", ending).encode(encoding)))
    assert config == load_config("paper", ["design.power_dbm=21.5"])


@pytest.mark.parametrize(
    "written", [r'"data\new\room.mat"', r'"data\\new\\room.mat"', r"'data\new\room.mat'"]
)
def test_a_windows_path_is_found_beside_the_config(tmp_path, written):
    config = load_config(saved(tmp_path, f"[channels]\nfile = {written}\n"))
    assert (config.channels.source, Path(config.channels.file)) == ("file", tmp_path / "data/new/room.mat")


def test_a_drive_letter_is_no_escape_and_a_frames_ending_still_is(tmp_path):
    text = '[channels]\nfile = "C:\\Users\\lab\\ch.mat"\n[devices.surface]\nending = "\\r\\n"\n'
    config = load_config(saved(tmp_path, text))
    assert config.channels.file.replace("\\", "/").endswith("C:/Users/lab/ch.mat")
    assert config.devices["surface"]["ending"] == "\r\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[design]\npowr_dbm = 3", "unknown key design.powr_dbm. Did you mean design.power_dbm?"),
        ("[radio]\npower_dbm = 3", "Did you mean design.power_dbm?"),
        ("[desing]\npower_dbm = 3", "Did you mean design?"),
        ("[run]\nxyzzy = 3", "Expected one of: seed, points"),
        ('[design]\npower_dbm = "high"', "design.power_dbm should be a valid number, got 'high'"),
        ("[design]\npower_dbm = nan", "design.power_dbm should be a finite number"),
        ("[design]\npolish = 1", "design.polish should be a valid boolean"),
        ('[design]\nmethod = "best"', "should be 'paper', 'joint' or 'own'"),
        ("design = 3", "design should be a table"),
        ("[surface]\nrows = 1000\ncolumns = 1000", "the limit is 16384"),
        ("[radio]\nantennas = 100000", "radio.antennas should be less than or equal to 64"),
        ("[design]\npower_dbm = 2,5", "not valid TOML"),
        ('[design]\nmethod = "pap', "not valid TOML"),
        ("# nothing", "holds no settings"),
        ("format = 2", "newer"),
        ('base = "bench.toml"', "leads back"),
    ],
)
def test_bad_input_names_the_file_the_key_and_what_was_expected(tmp_path, text, expected):
    with pytest.raises(InputError, match=rf"bench\.toml: .*{re.escape(expected)}"):
        load_config(saved(tmp_path, text))


def test_every_problem_is_reported_at_once():
    with pytest.raises(InputError, match=r"(?s)run\.points.*design\.power_dbm"):
        load_config("paper", ["design.power_dbm=x", "run.points=0"])


def test_an_override_takes_effect_without_its_selector_being_set_too():
    assert load_config("lab", ["design.max_crb_rad2=0.1"]).design.sensing == "crb"
    assert load_config("lab", ["design.max_crb_rad2=0.1", "design.sensing=none"]).design.sensing == "none"
    assert load_config("lab", ["surface.bits=2"]).surface.states == "ideal"
    assert load_config("lab", ["sim.leakage_db=none"]).sim.leakage_db is None


def test_a_selector_given_on_the_same_command_line_wins():
    config = load_config("paper", ["design.sensing=none", "campaign.design.min_snr_db=[3]"])
    assert swept(config, next(campaign_settings(config))).design.sensing == "none"
    config = load_config("lab", ["campaign.surface.bits=[2]"])
    assert board(swept(config, next(campaign_settings(config)))).states.size == 4
    table = ["surface.states=opensourceris"]
    assert abs(board(load_config("paper", table, {"surface.bits": 1})).states).max() < 0.9
    with pytest.raises(InputError, match="means 4 states"):
        board(load_config("paper", table, {"surface.bits": 2}))


def test_another_driver_does_not_inherit_the_first_ones_options():
    assert "board" not in load_config("gnuradio").devices["transmitter"]
    assert load_config("adi", ["devices.radar.gain_db=3"]).devices["radar"]["board"] == "fmcomms5"


def test_a_campaign_is_every_combination_however_its_keys_are_spelt(tmp_path):
    path = saved(tmp_path, '[campaign]\n"design.power_dbm" = [1, 5.5]\nsurface.bits = [1]\n')
    config = load_config(path, ["campaign.design.method=[paper,joint]"])
    settings = list(campaign_settings(config))
    assert len(settings) == 4
    assert settings[-1] == {"design.power_dbm": 5.5, "surface.bits": 1, "design.method": "joint"}
    assert highest_power_dbm(config) == 5.5


def test_a_campaign_cannot_move_its_own_safety_limits():
    with pytest.raises(InputError, match="cannot be swept"):
        list(campaign_settings(load_config("lab", ["campaign.safety.max_power_dbm=[50]"])))


@pytest.mark.parametrize("name", bundled_names())
def test_a_written_config_stands_alone_and_means_the_same(tmp_path, name):
    written, bundled = load_config(saved(tmp_path, template(name))), load_config(name)
    assert "base =" not in template(name)
    assert written.model_dump(exclude={"devices"}) == bundled.model_dump(exclude={"devices"})
    assert written.devices.items() <= bundled.devices.items()


def test_the_manual_lists_every_key_as_it_is():
    manual = (Path(__file__).parents[3] / "docs/configuration.md").read_text(encoding="utf-8")
    assert reference_tables(Config) in manual, "run: python -m tests.controller.config.reference"


def test_no_break_spaces_count_as_spaces_outside_quotes(tmp_path):
    path = tmp_path / "pasted.toml"
    path.write_text('[surface]\n\xa0rows\xa0=\xa04\nstates = "a\xa0b.csv"\n', encoding="utf-8")
    surface = load_config(path).surface
    assert (surface.rows, surface.states) == (4, str(tmp_path / "a\xa0b.csv"))


def test_windows_paths_are_read_in_a_list_too(tmp_path):
    path = tmp_path / "windows.toml"
    path.write_text(r"""surface.states = ["cells\new.s1p", 'cells\two.s1p', "cells\\b.s1p"]""")
    names = ("new.s1p", "two.s1p", "b.s1p")
    assert load_config(path).surface.states == [str(tmp_path / "cells" / name) for name in names]
