import csv
import socketserver
import threading

import numpy as np
import pytest

import risloop
from controller.cli.main import execute
from controller.errors import DeviceError
from controller.files.patterns import format_pattern
from tests.controller.search.rooms import SmallRoom

ROOM = SmallRoom.drawn(1, 15, 0, shape=(4, 6))


class Lab:
    """A lab's own surface and meter, in a small room."""

    def __init__(self):
        self.states, self.readings, self.trouble = None, 0, lambda: None

    def apply(self, pattern):
        self.states = pattern.states

    def read(self):
        level = self.trouble()
        self.readings += 1
        return level or float(ROOM.dbm(self.states)) + 0.3 * np.sin(self.readings**2)

    def search(self, folder, resume=False, **settings):
        (config := folder / "bench.toml").write_text(
            "[radio]\ncarrier_hz = 5.5e9\n[surface]\nrows = 4\ncolumns = 6\nbits = 1\n[run]\nreconnect_wait_s = 0.0\n"
        )
        keys = {f"search.{key}": value for key, value in settings.items()}
        devices = {"surface": self, "meter": self.read}
        return risloop.search(
            config, folder / "run", backend="hardware", settings=keys, devices=devices, resume=resume
        )


def test_a_labs_objects_get_exactly_their_readings_and_keep_the_best_pattern(tmp_path, capsys):
    lab = Lab()
    run = lab.search(tmp_path, methods=["fitted", "random"], readings=40)
    assert lab.readings == run.finished_points == 80
    assert ROOM.dbm(np.zeros(24, int)) < ROOM.best_dbm() - 5
    assert ROOM.dbm(lab.states) > ROOM.best_dbm() - 0.5
    fitted = run.point(39)
    assert (fitted.arrays["best_states"] == lab.states).all() and run.point(-1).values[
        "left_on_surface"
    ] == "fitted"
    assert fitted.values["best_dbm"] == pytest.approx(ROOM.dbm(lab.states), abs=0.4)
    assert fitted.values["best_gain_db"] == pytest.approx(
        ROOM.dbm(lab.states) - ROOM.dbm(np.zeros(24, int)), abs=0.7
    )

    folder = str(tmp_path / "run")
    assert execute(["check", folder]) == execute(["report", folder]) == 0
    assert format_pattern(lab.states) in (tmp_path / "run" / "report.html").read_text()
    assert execute(["export", folder, str(tmp_path / "run.mat")]) == 0


def test_an_interrupted_search_repeats_no_reading_and_ends_as_an_unbroken_one(tmp_path):
    (whole := tmp_path / "whole").mkdir()
    expected, lab = Lab().search(whole, readings=40).arrays("power_dbm", "states"), Lab()

    def interrupt():
        if lab.readings == 29:
            raise KeyboardInterrupt

    lab.trouble = interrupt
    with pytest.raises(KeyboardInterrupt):
        lab.search(tmp_path, readings=40)
    lab.trouble = lambda: None
    found = lab.search(tmp_path, resume=True, readings=40).arrays("power_dbm", "states")
    assert lab.readings == 40
    assert all(np.array_equal(found[name], expected[name]) for name in expected)


def test_a_source_that_goes_off_stops_the_search_until_it_is_resumed(tmp_path):
    lab = Lab()
    lab.trouble = lambda: -120.0 if lab.readings >= 30 else None
    with pytest.raises(DeviceError, match="the source may be off"):
        lab.search(tmp_path, readings=90)
    assert lab.readings < 50
    lab.trouble = lambda: None
    columns = lab.search(tmp_path, resume=True, readings=90).arrays("power_dbm", "good")
    assert not columns["good"][columns["power_dbm"] == -120].any() and columns["good"][-30:].all()
    assert ROOM.dbm(lab.states) > ROOM.best_dbm() - 0.5
    assert execute(["check", str(tmp_path / "run")]) == 1


def test_the_smallest_config_works_on_hardware_with_a_meter_that_knows_one_query(tmp_path):
    lab = Lab()

    class Meter(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                if line.strip() == b"READ?":
                    self.wfile.write(b"%.2f\n" % lab.read())

    with socketserver.TCPServer(("127.0.0.1", 0), Meter) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        (config := tmp_path / "bench.toml").write_text(
            "[radio]\ncarrier_hz = 5.5e9\n[surface]\nrows = 4\ncolumns = 6\nbits = 1\n"
            "[devices.meter]\ndriver = 'scpi'\n"
            f"resource = 'TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET'\nquery = 'READ?'\n"
        )
        try:
            risloop.search(config, tmp_path / "run", backend="hardware", devices={"surface": lab})
        finally:
            server.shutdown()
    assert lab.readings == 64 and ROOM.dbm(lab.states) > ROOM.best_dbm() - 0.5


@pytest.mark.parametrize(("config", "column"), [("analyser", "power_dbm"), ("vna", "phase_deg")])
def test_the_bundled_instruments_go_through_pyserial_and_pyvisa_to_the_plot(tmp_path, config, column):
    options = ["--method", "csm,codebook", "--readings", "20", "--out", str(tmp_path)]
    assert execute(["search", config, "--backend", "emulated", *options]) == 0
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert len(rows) == 40 and all(row[column] and row["good"] == "1" for row in rows)
    assert float(rows[-1]["best_gain_db"]) > 2 and (rows[0]["role"] == "floor") == (config == "analyser")
    assert (tmp_path / "gain.png").read_bytes().startswith(b"\x89PNG")


def test_a_radio_reads_the_level_that_a_meter_reads(tmp_path):
    levels = []
    for name, meter in (("radio", {}), ("meter", {"devices.meter": {"driver": "scpi", "query": "READ?"}})):
        settings = {"search.methods": ["random"], "search.readings": 12, **meter}
        levels.append(
            risloop.search("lab", tmp_path / name, settings=settings).arrays("power_dbm")["power_dbm"][:4]
        )
    assert levels[0] == pytest.approx(levels[1], abs=1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "fitted,anneal"], "there is no method 'anneal'. Choose from fitted, greedy"),
        (["--readings", "3"], "search.readings should be greater than or equal to 8"),
        (["--set", "search.receiver=user2"], "which this bench lacks"),
        (["analyser", "--set", "design.power_dbm=20"], "above the ceiling"),
    ],
)
def test_a_search_that_cannot_work_is_refused_and_leaves_nothing(tmp_path, capsys, options, message):
    assert execute(["search", *options, "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()


def test_the_dry_run_and_the_doctor_know_a_search(capsys):
    assert execute(["search", "--dry-run", "--method", "all", "--readings", "100", "--minimise"]) == 0
    out = capsys.readouterr().out
    assert "the weakest signal at meter" in out and "0:02:20" in out
    assert execute(["doctor", "analyser", "--backend", "emulated"]) == 0


def test_a_radio_with_no_transmitter_reads_the_power_of_its_samples(tmp_path):
    lab = Lab()
    (config := tmp_path / "bench.toml").write_text("[surface]\nrows = 4\ncolumns = 6\nbits = 1\n")

    def capture(count):
        return 10 ** ((lab.read() - 30) / 20) * np.exp(0.3j * np.arange(count))

    settings = {"search.methods": ["greedy"], "search.readings": 48}
    devices = {"surface": lab, "user1": capture}
    run = risloop.search(config, tmp_path / "run", backend="hardware", settings=settings, devices=devices)
    assert run.point(-1).values["best_dbm"] == pytest.approx(ROOM.dbm(lab.states), abs=0.4)
    assert ROOM.dbm(lab.states) > ROOM.dbm(np.zeros(24, int)) + 3
