import re
from pathlib import Path

import numpy as np
import pytest

import risloop


def test_the_manuals_examples_run_and_give_what_it_says(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert (names["W"].shape, names["u"].shape) == ((6, 10), (60,))
    np.testing.assert_allclose(names["phi"] ** 4, 1)
    assert names["design"].performance.radar_snr >= 10**0.7 * (1 - 1e-9)
    assert "is the best found" in capsys.readouterr().out
    assert names["arrays"]["measured_db"].shape == (2, 5)


def test_numpy_values_and_paths_serve_as_settings():
    channels = risloop.draw_channels(0, settings={"surface.columns": np.int64(8)})
    design = risloop.design(
        channels, power_dbm=np.float32(20), method="joint", settings={"design.sensing": "none"}
    )
    assert np.linalg.norm(design.precoder) ** 2 == pytest.approx(0.1, rel=1e-4)


def test_wrong_arguments_are_input_errors():
    with pytest.raises(risloop.InputError, match="exclude each other"):
        risloop.design(risloop.draw_channels(0), min_snr_db=1, max_crb=1)
    with pytest.raises(risloop.InputError, match=r"h_r must have shape \(1, 3\)"):
        risloop.Channels.from_links(np.ones((3, 2)), np.ones(2), np.ones(4), np.ones(2), np.ones(3))
