import socket
import threading
from pathlib import Path

import numpy as np
import pytest

from controller.cli.main import execute
from controller.config.loading import load_config, with_values
from controller.errors import DeviceError, InputError
from controller.jobs.observer import Observer
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.records.store import open_run
from sim.emulated import emulated_bench
from tests.sim.benches import dotted, lab, opened, tone

QUICK = {"run.points": 1, "run.baselines": False, "design.method": "joint", "design.starts": 1}


def known(**values):
    """The `lab` room with its true channels: nothing is sounded that could absorb a driver's mistake."""
    settings = {
        "channels.source": "known",
        "design.sensing": "none",
        "frame.average": 4,
        "design.power_dbm": -30.0,
    }
    return with_values(lab(**dotted(values)), QUICK | settings | {"run.reconnect_wait_s": 0.05})


def run(config, backend, folder):
    run_campaign(Plan(config), folder / backend, backend, Observer())
    return list(open_run(folder / backend).points())


def user_gaps_db(point):
    return np.array([link.measured_db - link.predicted_db for link in point.links if link.link != "radar"])


@pytest.mark.libiio
def test_a_sounded_run_through_serial_and_pyadi_iio_is_within_half_a_db_of_the_simulator(tmp_path):
    coarse = {"surface.group_rows": 16, "surface.group_columns": 2, "design.sensing": "none"}
    config = with_values(load_config("lab"), QUICK | coarse | {"frame.symbols": 256})
    (simulated,), (emulated,) = (run(config, backend, tmp_path) for backend in ("sim", "emulated"))
    assert [link.link for link in emulated.links] == ["user1", "user2", "radar"]
    for ours, theirs in zip(emulated.links, simulated.links, strict=True):
        assert ours.measured_db == pytest.approx(theirs.measured_db, abs=0.5), ours.link


@pytest.mark.libiio
def test_the_papers_bench_measures_what_it_predicts_through_an_adrv9009_with_a_loopback(tmp_path):
    values = {"surface.bits": 2, "frame.average": 16}
    (point,) = run(with_values(load_config("paper"), QUICK | values), "emulated", tmp_path)
    assert not point.flags
    assert np.abs(user_gaps_db(point)).max() < 0.3
    assert point.links[-1].low_db - 0.3 < point.links[-1].predicted_db < point.links[-1].high_db + 0.3


@pytest.mark.libiio
def test_a_right_driver_measures_the_snr_that_the_true_channels_predict(tmp_path):
    (point,) = run(known(), "emulated", tmp_path)
    assert np.abs(user_gaps_db(point)).max() < 0.7


@pytest.mark.libiio
def test_a_driver_with_the_wrong_bit_order_measures_the_wrong_snr(tmp_path, monkeypatch):
    pack = np.packbits
    monkeypatch.setattr(np, "packbits", lambda bits: pack(bits, bitorder="little"))
    (point,) = run(known(), "emulated", tmp_path)
    assert user_gaps_db(point).max() < -3


@pytest.mark.libiio
def test_a_board_that_hangs_otherwise_than_its_table_says_measures_the_wrong_snr(tmp_path):
    (point,) = run(known(sim__faults__surface__actual={"mirrored": True}), "emulated", tmp_path)
    assert user_gaps_db(point).max() < -3


@pytest.mark.libiio
def test_a_driver_with_the_wrong_scale_measures_the_wrong_snr(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.iio.transmitter.FULL_SCALE", 2**14)
    (point,) = run(known(), "emulated", tmp_path)
    assert user_gaps_db(point) == pytest.approx([-6, -6], abs=0.7)


@pytest.mark.libiio
def test_a_wrong_calibration_measures_the_wrong_snr(tmp_path):
    (point,) = run(known(sim__faults__transmitter__actual={"calibration_dbm": 1.0}), "emulated", tmp_path)
    assert user_gaps_db(point) == pytest.approx([-3, -3], abs=0.7)


@pytest.mark.libiio
def test_a_run_survives_drop_outs_and_stale_buffers(tmp_path):
    faults = {
        "surface": {"drop_after": 1, "down_s": 0.01},
        "transmitter": {"drop_after": 0, "down_s": 0.01},
        "user1": {"stale_every": 2},
    }
    config = with_values(known(sim__faults=faults), {"run.points": 3, "run.reconnects": 6})
    points = run(config, "emulated", tmp_path)
    assert len(points) == 3 and max(np.abs(user_gaps_db(point)).max() for point in points) < 0.7
    assert sum("Reconnecting" in event.text for event in open_run(tmp_path / "emulated").events) >= 2


@pytest.mark.libiio
def test_a_pattern_that_did_not_take_is_never_logged(tmp_path):
    config = with_values(known(sim__faults__surface__stuck=True), {"run.reconnects": 0})
    with pytest.raises(DeviceError, match="did not take"):
        run(config, "emulated", tmp_path)
    assert not list(open_run(tmp_path / "emulated").points())


def test_no_real_address_survives_and_nothing_is_claimed():
    values = {
        "devices.surface.usb_serial": "REAL",
        **{f"devices.{name}.uri": "ip:real-bs.invalid" for name in ("transmitter", "radar")},
        **{f"devices.{name}.uri": f"ip:real-{name}.invalid" for name in ("user1", "probe")},
        "campaign": {"devices.user1.uri": ["ip:real.invalid"], "design.power_dbm": [-20.0]},
    }
    with opened(with_values(lab(), values)) as (bench,):
        assert "real" not in bench.config.model_dump_json().lower()
        assert list(bench.config.campaign) == ["design.power_dbm"]
        assert bench.emulators["transmitter"] is bench.emulators["radar"] is not bench.emulators["user1"]
        assert bench.devices().claims == ()


def test_everything_stops_with_the_bench():
    before = set(threading.enumerate())
    with opened(lab(sim__faults__transmitter__tones_at_boot=True)) as (bench,):
        client = socket.create_connection(("127.0.0.1", int(bench.addresses["user1"]["uri"].split(":")[2])))
    with client:
        assert set(threading.enumerate()) <= before
    assert not bench.room.on_air
    assert not Path(bench.addresses["surface"]["port"]).parent.exists()


@pytest.mark.parametrize("name", ["lab", "adi", "paper"])
def test_the_bundled_radios_clip_where_the_simulated_ones_do(name):
    config = load_config(name)
    for device, table in config.devices.items():
        if "gain_db" in table:
            simulated = (
                config.sim.radar_full_scale_dbm if device == "radar" else config.sim.user_full_scale_dbm
            )
            assert table["calibration_dbm"] - table["gain_db"] == simulated, device


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"surface__bits": 0}, "continuous"),
        ({"radio__users": 3}, r"no \[devices.user3\] table"),
        ({"sim__faults__usr1": {}}, "Expected one of: surface, transmitter, radar, user1, user2"),
        ({"sim__faults__user1": 3}, "should be a table"),
        ({"sim__faults__user1__stale_evry": 3}, r"Did you mean sim.faults.user1.stale_every"),
        ({"sim__faults__surface__lose_every": 0}, "greater than or equal to 1"),
        ({"sim__faults__radar__actual__gain": 3}, r"With sim.faults.radar.actual: .* unknown key"),
    ],
)
def test_a_bench_that_cannot_be_emulated_is_refused(values, words):
    with pytest.raises(InputError, match=words), emulated_bench(lab(**values)):
        pass


@pytest.mark.parametrize("name", [pytest.param("office", marks=pytest.mark.libiio), "gnuradio"])
def test_the_emulated_radios_carry_the_rooms_flaws(name):
    flaws = {"sim.rx_image_db": -25.0, "sim.tx_image_db": -90.0, "sim.filter_droop_db": 3.0}
    with opened(with_values(load_config(name), flaws), "transmitter", "radar") as (_, transmitter, radar):
        transmitter.send(np.eye(4, 1) * 2e-3, tone(8) + tone(64))
        lines = abs(np.fft.fft(radar.capture(4096).samples)[:, ::16]) ** 2
    levels_db = 10 * np.log10((lines / lines[:, 8:9]).mean(axis=0))
    assert levels_db[-8] == pytest.approx(-25, abs=3)
    assert levels_db[64] == pytest.approx(-6, abs=1.5)


@pytest.mark.libiio
@pytest.mark.parametrize(
    ("arguments", "devices"),
    [
        (["pluto"], "surface transmitter user1"),
        (["small", "--set", "radio.users=0"], "surface transmitter radar"),
        (["gnuradio", "--set", "radio.radar=false"], "surface transmitter user1 user2"),
        (["openris"], "surface meter"),
    ],
)
def test_doctor_checks_the_parts_that_a_bench_has(arguments, devices, capsys):
    assert execute(["doctor", *arguments, "--backend", "emulated"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line[5:] for line in lines if line.startswith("ok")] == ["config", *devices.split()]
