import errno
import logging
import socket
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from serial.tools import list_ports

from controller.bench.registry import build_device
from controller.config.loading import with_values
from controller.errors import DeviceError, InputError
from tests.sim.benches import eventually, lab, on_a_terminal, opened, pattern, random_pattern


def wire_pattern(bench):
    with serial.serial_for_url(bench.addresses["surface"]["port"], 115_200, timeout=5) as port:
        port.write(b"?Pattern\n")
        return port.readline().decode().strip()


@pytest.mark.parametrize(
    ("rotation", "mirrored", "bit"),
    [(0, False, 1), (0, True, 14), (180, False, 254), (90, False, 224), (270, False, 31), (90, True, 239)],
)
def test_the_second_element_of_the_top_row_is_the_bit_that_the_mounting_puts_there(rotation, mirrored, bit):
    config = lab(devices__surface__rotation_deg=rotation, devices__surface__mirrored=mirrored)
    one = pattern(np.arange(256) == 1).states.astype(int)
    with opened(config, "surface") as (bench, surface):
        surface.apply(pattern(one))
        assert np.array_equal(bench.room.states, one)
        assert np.array_equal(surface.read(), one)
        surface.close()
        assert wire_pattern(bench) == f"#0X{1 << 255 - bit:064X}"


@pytest.mark.parametrize(("firmware", "number"), [("1.0", None), ("1.1", 0)])
def test_both_firmwares_are_recognised_and_take_patterns(firmware, number):
    with opened(lab(sim__faults__surface__firmware=firmware), "surface") as (bench, surface):
        surface.apply(random_pattern())
        assert np.array_equal(bench.room.states, random_pattern().states)
        settings = surface.settings()
        assert (settings["firmware"], settings.get("serial_number"), settings["supply_v"]) == (
            firmware,
            number,
            9.14,
        )


@pytest.mark.parametrize(
    "faults",
    [
        {"half_frame": True},
        {"stray_bytes": True},
        {"byte_gap_s": 0.0002},
        {"chatter": True},
        {"lose_every": 2},
        {"stale_reply": True, "lose_every": 2},
        {"restart_after": 1, "boot_s": 0.1},
        {"restart_on_open": True, "boot_s": 0.2},
    ],
    ids="+".join,
)
def test_patterns_arrive_over_a_troubled_link(faults):
    with opened(lab(sim__faults__surface=faults, devices__surface__attempts=5), "surface") as (
        bench,
        surface,
    ):
        for seed in range(2):
            surface.apply(random_pattern(seed=seed))
            assert np.array_equal(bench.room.states, random_pattern(seed=seed).states)


def test_half_a_frame_left_between_two_patterns_costs_only_a_retry():
    with opened(lab(), "surface") as (bench, surface):
        bench.emulators["surface"].inject(half_frame=True)
        surface.apply(random_pattern())
        assert np.array_equal(bench.room.states, random_pattern().states)


def test_opening_does_not_complete_a_frame_that_lacks_only_its_line_feed():
    with opened(lab()) as (bench,):
        with serial.serial_for_url(bench.addresses["surface"]["port"], 115_200) as port:
            port.write(b"!0x" + b"F" * 64)
        assert build_device(bench.config, "surface").diagnose() == []
        assert not bench.room.states.any()


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"stuck": True}, "did not take the pattern"),
        ({"stale_reply": True, "lose_every": 1}, "did not take the pattern"),
        ({"silent_after": 0}, "did not answer a pattern in 3 attempts; it sent nothing"),
        ({"silent_after": 0, "chatter": True, "byte_gap_s": 0.002}, r"it sent b'\.\.\."),
    ],
)
def test_a_pattern_that_did_not_take_is_an_error(faults, words):
    with opened(lab(), "surface") as (bench, surface):
        bench.emulators["surface"].inject(**faults)
        with pytest.raises(DeviceError, match=words):
            surface.apply(random_pattern())
        assert bench.emulators["surface"].served <= 3


def test_a_restart_after_a_pattern_is_found_by_verify():
    with opened(lab(sim__faults__surface__boot_s=0.05), "surface") as (bench, surface):
        surface.apply(random_pattern())
        surface.verify()
        bench.emulators["surface"].restart()
        with pytest.raises(DeviceError, match="has lost its pattern"):
            surface.verify()


def test_a_restart_between_patterns_is_reported_and_survived(caplog):
    with opened(lab(sim__faults__surface__boot_s=0.0), "surface") as (bench, surface):
        surface.apply(random_pattern())
        bench.emulators["surface"].restart()
        eventually(lambda: surface._link._serial.in_waiting)
        with caplog.at_level(logging.WARNING):
            surface.apply(random_pattern(seed=1))
        assert "restarted" in caplog.text
        assert np.array_equal(bench.room.states, random_pattern(seed=1).states)


@on_a_terminal
def test_an_unplugged_board_is_an_error_and_reopens_on_the_same_port():
    with opened(lab(sim__faults__surface={"drop_after": 1, "down_s": 1e5}), "surface") as (bench, surface):
        surface.apply(random_pattern())
        with pytest.raises(DeviceError, match="lost"):
            surface.apply(random_pattern(seed=1))
        with pytest.raises(DeviceError, match="there is no port"):
            surface.open()
        bench.emulators["surface"].power_on()
        surface.open()
        assert not surface.read().any()
        surface.apply(random_pattern(seed=1))
        assert np.array_equal(bench.room.states, random_pattern(seed=1).states)


@on_a_terminal
def test_a_second_driver_is_kept_off_the_port():
    with opened(lab(), "surface") as (bench, surface):
        with pytest.raises(DeviceError, match="another program has"):
            build_device(bench.config, "surface").open()
        surface.apply(random_pattern())


def test_the_settling_time_follows_the_read_back(monkeypatch):
    with opened(lab(devices__surface__settle_s=7.0), "surface") as (bench, surface):
        waits = []
        clock = SimpleNamespace(sleep=lambda seconds: waits.append((seconds, bench.room.states.any())))
        monkeypatch.setattr("drivers.ris.opensourceris.time", clock)
        surface.apply(random_pattern())
        assert waits == [(7.0, True)]


@pytest.mark.parametrize("listed", ["DK0AB123", "DK0AB123A", "dk0ab123"])
def test_a_board_is_found_by_its_usb_serial_number(monkeypatch, listed):
    with opened(lab()) as (bench,):
        ports = [("elsewhere", "DK0AB124"), ("built-in", None), (bench.addresses["surface"]["port"], listed)]
        found = [SimpleNamespace(device=device, serial_number=number) for device, number in ports]
        monkeypatch.setattr(list_ports, "comports", lambda: found)
        values = {"devices.surface.port": "", "devices.surface.usb_serial": "DK0AB123"}
        assert build_device(with_values(bench.config, values), "surface").diagnose() == []


def test_an_unknown_serial_number_lists_the_ports_that_are_there(monkeypatch):
    port = SimpleNamespace(device="COM7", serial_number="OTHER", vid=0x403, product="Open Source RIS")
    monkeypatch.setattr(list_ports, "comports", lambda: [port])
    with pytest.raises(DeviceError, match=r"COM7 \(Open Source RIS, serial number OTHER\)"):
        build_device(lab(devices__surface__usb_serial="DK0AB123"), "surface").open()


def test_a_port_without_permission_names_the_group_to_join(monkeypatch):
    def deny(port):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial.Serial, "open", deny)
    with pytest.raises(DeviceError, match="dialout"):
        build_device(lab(devices__surface__port="guarded"), "surface").open()


def test_a_board_is_reached_through_a_pyserial_url():
    with opened(lab()) as (bench,), socket.create_server(("127.0.0.1", 0)) as server:

        def bridge():
            client, _ = server.accept()
            with (
                client,
                serial.serial_for_url(bench.addresses["surface"]["port"], 115_200, timeout=5) as port,
            ):
                for line in client.makefile("rb"):
                    port.write(line)
                    client.sendall(port.readline())

        threading.Thread(target=bridge, daemon=True).start()
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        surface = build_device(lab(devices__surface__port=url, devices__surface__timeout_s=5.0), "surface")
        surface.open()
        surface.apply(random_pattern())
        surface.close()
        assert np.array_equal(bench.room.states, random_pattern().states)


@pytest.mark.parametrize("values", [{"surface__rows": 8}, {"surface__bits": 2}])
def test_a_surface_that_is_not_this_board_is_refused(values):
    with pytest.raises(InputError, match="16 × 16 elements with 2 states"):
        build_device(lab(**values), "surface")


@pytest.mark.parametrize("states", [[1] * 255, [2] * 256, [-1] * 256])
def test_states_that_the_board_lacks_are_refused(states):
    with pytest.raises(InputError, match="256 states from 0 to 1"):
        build_device(lab(), "surface").apply(pattern(states))
