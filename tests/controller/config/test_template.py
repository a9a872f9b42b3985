"""What `risloop init` writes means what the bundled config means."""

import re
import shlex

import pytest

from controller.cli.main import execute
from controller.cli.options import BUNDLED_HELP
from controller.config.loading import bundled_names, load_config
from controller.config.template import template


def described(config):
    return config.model_dump() | {"devices": {name: config.devices.get(name) for name in config.parts.names}}


@pytest.mark.parametrize("name", bundled_names())
def test_a_template_stands_alone_and_equals_its_config(name, tmp_path):
    text = template(name)
    assert "\nbase =" not in text
    (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
    assert described(load_config(tmp_path / "bench.toml")) == described(load_config(name))


def test_init_starts_from_office(tmp_path):
    assert execute(["init", "--out", str(tmp_path)]) == 0
    assert described(load_config(tmp_path / "bench.toml")) == described(load_config("office"))


@pytest.mark.parametrize("name", bundled_names())
def test_init_advises_a_command_that_suits_the_bench(name, tmp_path, capsys):
    assert execute(["init", name, "--out", str(tmp_path / "my lab")]) == 0
    advice = shlex.split(re.search(r"Try it.*risloop (.*)", capsys.readouterr().out)[1])
    assert advice[0] == ("search" if name in ("meter", "analyser", "vna", "openris") else "run")
    assert execute([*advice, "--dry-run"]) == 0


def test_the_help_names_every_bundled_config():
    assert set(bundled_names()) <= set(re.findall(r"\w+", BUNDLED_HELP))
