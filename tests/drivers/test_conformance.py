from contextlib import contextmanager
from dataclasses import replace

import pytest

from controller.bench.interfaces import Capture
from controller.config.loading import load_config, with_values
from controller.errors import InputError
from drivers import conformance
from drivers.conformance import CHECKS, Rig, hardware_rig
from sim.backend import sim_devices
from sim.room import Room
from tests.drivers.zeromq.bench import FLAWLESS
from tests.sim.benches import generic, lab, opened


def one_board(board, antennas, **values):
    names = ("transmitter", "radar", "user1")
    tables = {f"devices__{name}__board": board for name in names} | {"devices__user1__gain_db": 30.0}
    return lab(radio__antennas=antennas, radio__users=1, **tables, **values)


def zeromq(mode):
    return with_values(
        load_config("gnuradio", FLAWLESS), {"devices.transmitter.mode": mode, "surface.bits": 1}
    )


BENCHES = {
    "opensourceris, fmcomms5, ad9364": lambda: lab(radio__users=1),
    "serial, fmcomms8": lambda: generic(radio__users=1, devices__transmitter__headroom_db=3.0),
    "pluto": lambda: one_board("pluto", 1, radio__carrier_hz=2.4e9),
    "ad9361": lambda: one_board("ad9361", 2),
    "adrv9009": lambda: one_board("adrv9009", 2),
    "adrv9009_zu11eg": lambda: one_board("adrv9009_zu11eg", 3),
}


@contextmanager
def simulated(config):
    room = Room(config)
    yield Rig(config, sim_devices(config, room), room)


@contextmanager
def emulated(config):
    with opened(config) as (bench,):
        yield Rig(bench.config, bench.devices(), bench.room)


@contextmanager
def unwitnessed(config):
    """As a lab runs the checks: on radios with flaws, and with nobody who knows the room."""
    with emulated(config) as rig:
        yield replace(rig, witness=None)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((simulated, lab), id="sim"),
        pytest.param((simulated, lambda: load_config("paper")), id="sim, continuous"),
        pytest.param((emulated, lambda: zeromq("weights")), id="zmq weights"),
        pytest.param((emulated, lambda: zeromq("stream")), id="zmq stream"),
        pytest.param((unwitnessed, lambda: load_config("small")), id="small", marks=pytest.mark.libiio),
        *[
            pytest.param((emulated, make), id=name, marks=pytest.mark.libiio)
            for name, make in BENCHES.items()
        ],
    ],
)
def rig(request):
    start, make = request.param
    with start(make()) as rig:
        yield rig


@pytest.mark.parametrize("check", CHECKS)
def test_every_driver_conforms(rig, check):
    check(rig)


def stale(devices):
    receiver, queue = devices.receivers["radar"], []
    fresh = receiver.capture

    def capture(count):
        queue.append(fresh(count))
        return queue[max(len(queue) - 2, 0)]

    receiver.capture = capture


def changed_samples(change):
    def spoil(devices):
        fresh = devices.receivers["radar"].capture
        devices.receivers["radar"].capture = lambda count: Capture(change(fresh(count).samples))

    return spoil


def replaced(device, method, value=None):
    return lambda devices: setattr(getattr(devices, device), method, lambda *_: value)


@pytest.mark.parametrize(
    ("spoil", "check", "words"),
    [
        (stale, conformance.a_capture_holds_the_latest_signal_and_no_earlier_one, "old samples"),
        (
            changed_samples(lambda x: x.conj()),
            conformance.a_capture_holds_the_latest_signal_and_no_earlier_one,
            "swaps",
        ),
        (changed_samples(lambda x: x / 2), conformance.samples_are_in_root_watts, r"-6\.0 dB"),
        (changed_samples(lambda x: x.T), conformance.captures_have_the_shape_asked_for, "shape"),
        (
            replaced("transmitter", "close"),
            conformance.silence_close_and_open_each_stop_the_transmitter,
            "on air",
        ),
        (
            replaced("transmitter", "settings", {}),
            conformance.radios_read_back_the_same_settings_after_reopening,
            "gain",
        ),
        (replaced("surface", "apply"), conformance.the_surface_shows_each_pattern, "another pattern"),
        (replaced("surface", "apply"), conformance.a_closed_device_raises_device_error, "without being open"),
    ],
)
def test_a_broken_driver_fails_the_check_that_is_meant_for_it(spoil, check, words):
    with simulated(lab()) as rig:
        spoil(rig.devices)
        with pytest.raises(AssertionError, match=words):
            check(rig)


def test_without_a_witness_the_receivers_find_a_transmitter_left_on():
    with simulated(lab()) as rig:
        blind = replace(rig, witness=None)
        for check in CHECKS:
            check(blind)
        replaced("transmitter", "silence")(rig.devices)
        with pytest.raises(AssertionError, match="still hears a tone"):
            conformance.silence_close_and_open_each_stop_the_transmitter(blind)


def test_a_real_bench_is_only_checked_inside_its_safety_limits():
    with pytest.raises(InputError, match="above the ceiling"), hardware_rig("adi", ["design.power_dbm=30"]):
        pass
