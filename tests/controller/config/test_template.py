"""What `risloop init` writes means what the bundled config means."""

import pytest

from controller.cli.main import execute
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
