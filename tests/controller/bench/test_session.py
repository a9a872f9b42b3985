"""Opening and closing a bench, with devices that record what is done to them."""

import multiprocessing
import os
import signal
import time
import uuid

import pytest

from controller.bench.hardware import OperatorScene
from controller.bench.interfaces import Devices
from controller.bench.locks import claimed
from controller.bench.session import Bench
from controller.bench.signals import Terminated, stoppable
from controller.errors import DeviceError


class Recorder:
    def __init__(self, name, calls, faults):
        self._name, self._calls, self._faults = name, calls, faults

    def __getattr__(self, action):
        def call():
            self._calls.append(f"{self._name}.{action}")
            if faults := self._faults.get(self._calls[-1]):
                faults.pop(0)()

        return call


def bench(calls, **faults):
    planned = {key.replace("_", "."): value for key, value in faults.items()}
    surface, transmitter, radar, user = (
        Recorder(name, calls, planned) for name in ("ris", "tx", "radar", "user1")
    )
    return Bench(Devices(surface, transmitter, {"radar": radar, "user1": user}, None))


def fail():
    raise DeviceError("no answer")


CLOSING = ["tx.silence", "user1.close", "radar.close", "ris.close", "tx.close"]


def test_the_transmitter_is_silenced_first_and_every_device_closed_though_one_fails():
    calls = []
    with pytest.raises(ZeroDivisionError) as caught, bench(calls, radar_close=[lambda: [][0]]):
        raise ZeroDivisionError
    assert calls == ["tx.open", "ris.open", "radar.open", "user1.open", *CLOSING]
    assert "radar did not close" in caught.value.__notes__[0]


def test_every_device_that_fails_to_open_is_reported_together():
    calls = []
    with pytest.raises(DeviceError, match="surface: no answer\nuser1: no answer"):
        bench(calls, ris_open=[fail], user1_open=[fail]).open()
    assert calls[4:] == CLOSING


def test_a_transmitter_whose_link_broke_is_silenced_over_a_new_one():
    calls = []
    with bench(calls, tx_silence=[fail]):
        pass
    assert calls[4:7] == ["tx.silence", "tx.close", "tx.open"]


def test_a_transmitter_that_cannot_be_silenced_is_an_error():
    unreachable = bench([], tx_silence=[fail], tx_open=[lambda: None, fail])
    with pytest.raises(DeviceError, match="MAY STILL BE ON AIR"), unreachable:
        pass


def test_a_second_ctrl_c_waits_until_the_bench_is_safe():
    calls = []
    impatient = bench(calls, tx_silence=[lambda: signal.raise_signal(signal.SIGINT)])
    with pytest.raises(Terminated), stoppable(), impatient:
        signal.raise_signal(signal.SIGINT)
    assert calls[4:] == CLOSING


def hold(claim, ready):
    with claimed([claim]):
        ready.set()
        time.sleep(60)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_bench_is_refused_while_claimed_and_free_once_its_owner_is_killed():
    claim, context = f"the port {uuid.uuid4()}", multiprocessing.get_context("fork")
    ready = context.Event()
    owner = context.Process(target=hold, args=(claim, ready))
    owner.start()
    try:
        assert ready.wait(30)
        with pytest.raises(DeviceError, match=f"Another risloop is using {claim}"), claimed([claim]):
            pass
    finally:
        os.kill(owner.pid, signal.SIGKILL)
        owner.join()
    with claimed([claim]):
        pass


def test_the_operator_is_asked_only_when_the_scene_must_change():
    asked = []
    scene = OperatorScene(asked.append)
    for present in (True, False, False, True):
        scene.set_target(present)
    assert [text.split()[0] for text in asked] == ["Clear", "Put"]


def test_a_ctrl_c_during_the_clean_up_does_not_hide_that_the_transmitter_is_still_on():
    def interrupt_and_fail():
        signal.raise_signal(signal.SIGINT)
        fail()

    unreachable = bench([], tx_silence=[interrupt_and_fail], tx_open=[lambda: None, fail])
    with pytest.raises(Terminated) as caught, stoppable(), unreachable:
        pass
    assert "MAY STILL BE ON AIR" in caught.value.__notes__[0]
