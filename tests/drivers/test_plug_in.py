"""The driver that docs/drivers.md shows, installed as a lab would install it."""

import re
import socket
import threading
from pathlib import Path

import pytest

from controller.bench.doctor import examine
from controller.bench.registry import build_device
from controller.errors import DeviceError, InputError
from sim.emulated import emulated_bench
from tests.sim.benches import lab, random_pattern


@pytest.fixture
def installed(tmp_path, monkeypatch):
    guide = (Path(__file__).parents[2] / "docs" / "drivers.md").read_text()
    (tmp_path / "mylab.py").write_text(re.search(r"```python\n(# mylab.py.*?)```", guide, re.DOTALL)[1])
    info = tmp_path / "mylab-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mylab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[risloop.surfaces]\nmylab = mylab:UdpSurface\n")
    monkeypatch.syspath_prepend(tmp_path)


def config(port):
    return lab(devices__surface={"driver": "mylab", "host": "127.0.0.1", "port": port, "timeout_s": 0.5})


def test_a_labs_driver_is_found_through_its_entry_point_and_works(installed):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as board:
        board.bind(("127.0.0.1", 0))
        received = []

        def echo_once():
            data, sender = board.recvfrom(1024)
            received.append(list(data))
            board.sendto(data, sender)

        threading.Thread(target=echo_once, daemon=True).start()
        surface = build_device(config(board.getsockname()[1]), "surface")
        surface.open()
        surface.apply(random_pattern())
        assert received == [random_pattern().states.tolist()]
        with pytest.raises(DeviceError, match="did not answer"):
            surface.apply(random_pattern())
        surface.close()
        findings = {
            finding.subject: finding.problems
            for finding in examine(config(board.getsockname()[1]), lambda c: c)
        }
        assert findings["surface"] == ()


def test_its_options_are_validated_like_any_other(installed):
    with pytest.raises(InputError, match=r"devices\.surface\.port should be a valid integer"):
        build_device(config("eighty"), "surface")


def test_the_emulated_backend_says_that_it_has_no_emulator_for_it(installed):
    with pytest.raises(InputError, match="'mylab', which has no emulator"), emulated_bench(config(1)):
        pass
