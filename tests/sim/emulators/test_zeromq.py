import threading

import pytest

from controller.config.loading import load_config
from controller.errors import DeviceError, InputError
from sim.emulators.zeromq import zeromq_radios
from sim.room import Room
from tests.drivers.zeromq.bench import TONES, bench, impatient, kill, wait_until_off_air, weights


@pytest.mark.parametrize(
    ("faults", "complaint"),
    [
        ({"stale_sample": 1}, "Did you mean sim.faults.zmq.stale_samples"),
        ({"late_s": -1}, "sim.faults.zmq.late_s"),
        ({"silent": ["user9"]}, "silent names user9"),
        ({"real_gnuradio": True, "late_s": 1.0}, "no other faults"),
        (3, "should be a table"),
    ],
)
def test_a_bad_faults_table_is_refused_by_its_key(faults, complaint):
    config = load_config("gnuradio")
    with pytest.raises(InputError, match=complaint), zeromq_radios(Room(config), config, faults):
        pass


def test_only_zmq_devices_are_emulated_and_only_on_this_computer():
    with bench('devices.user2.driver="iio"') as rig:
        addresses = rig.radios.addresses
    assert set(addresses) == {"transmitter", "radar", "user1"}
    places = [value for table in addresses.values() for key, value in table.items() if "address" in key]
    assert len(places) == 5
    assert all(place.startswith(("tcp://127.0.0.1:", "ipc://")) for place in places)


def test_stopping_leaves_no_thread_and_nothing_on_air():
    before = set(threading.enumerate())
    with bench() as rig:
        transmitter = rig.opened("transmitter")
        transmitter.send(weights(0), TONES)
        kill(transmitter)
    assert not rig.room.on_air
    assert set(threading.enumerate()) <= before


def test_an_early_reply_comes_before_the_signal_is_on_air():
    with bench(early_reply=True, late_s=60.0) as rig:
        rig.opened("transmitter").send(weights(0), TONES)
        assert not rig.room.on_air


def test_a_drop_out_takes_the_signal_and_the_receivers_with_it():
    with bench(drop_after=1, down_s=1e6) as rig:
        transmitter, radar = rig.opened("transmitter"), rig.opened("radar")
        transmitter.send(weights(0), TONES)
        with pytest.raises(DeviceError):
            impatient(transmitter).send(weights(1), TONES)
        wait_until_off_air(rig)
        with pytest.raises(DeviceError, match="no samples came"):
            impatient(radar).capture(10)
        rig.radios.inject(down_s=0.0)
        assert rig.opened("radar").capture(10).samples.any()
