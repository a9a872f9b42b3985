"""A signal ends the block, whatever the code inside does with its exception."""

import ctypes
import pickle
import signal
import sys
import time
from contextlib import nullcontext, suppress

import pytest

from controller.bench import session, signals
from controller.bench.interfaces import Devices
from controller.bench.session import Bench
from controller.bench.signals import Terminated, stoppable, uninterrupted, until_stopped
from controller.errors import DeviceError

FOR_EVER_S = 60


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(signals, "_REPEAT_S", 0.2)
    monkeypatch.setattr(session, "_CLEAN_UP_PATIENCE_S", 0.1)


def terminate():
    signal.raise_signal(signal.SIGTERM)


def in_a_finaliser():
    type("Doomed", (), {"__del__": lambda self: terminate()})()


def in_a_callback_from_c():
    ctypes.CFUNCTYPE(None)(terminate)()


def swallowed():
    with suppress(BaseException):
        terminate()


def swallowed_in_a_loop():
    for turn in range(10):
        try:  # noqa: SIM105
            time.sleep(FOR_EVER_S / 10) if turn else terminate()
        except BaseException:
            pass


def caught_and_kept(kept=[]):  # noqa: B006
    try:
        terminate()
    except BaseException as error:
        kept.append(error)


def turned_into_another_error():
    try:
        terminate()
    except BaseException:
        raise RuntimeError("the solver failed") from None


@pytest.mark.parametrize(
    "lose",
    [
        in_a_finaliser,
        in_a_callback_from_c,
        swallowed,
        swallowed_in_a_loop,
        caught_and_kept,
        turned_into_another_error,
    ],
)
def test_a_signal_is_never_lost(lose, capsys):
    before, went_on = (signal.getsignal(signal.SIGTERM), sys.unraisablehook), False
    with pytest.raises(Terminated, match="SIGTERM"), stoppable():
        lose()
        time.sleep(FOR_EVER_S)
        went_on = True
    assert not went_on and not capsys.readouterr().err
    assert (signal.getsignal(signal.SIGTERM), sys.unraisablehook) == before


def test_a_signal_on_the_first_line_of_an_exit_does_not_skip_it():
    class Guard(nullcontext):
        left = False

        def __exit__(self, *ending):
            terminate()
            self.left = True

    guard = Guard()
    with pytest.raises(Terminated), stoppable(), guard:
        pass
    assert guard.left


def test_the_clean_up_after_a_signal_is_left_to_finish():
    finished = False
    with pytest.raises(Terminated), stoppable():
        try:
            terminate()
        finally:
            time.sleep(0.6)
            finished = True
    assert finished


@pytest.mark.parametrize(("patience_s", "lasts_s"), [(FOR_EVER_S, 0.1), (0.1, FOR_EVER_S)])
def test_a_device_call_may_finish_unless_it_hangs(patience_s, lasts_s):
    finished = False
    with pytest.raises(Terminated) as caught, stoppable(), uninterrupted(patience_s):
        terminate()
        time.sleep(lasts_s)
        finished = True
    assert finished == (lasts_s < patience_s) != caught.value.cut_short


def test_a_command_whose_normal_end_is_a_signal_goes_on_after_it():
    went_on = False
    with stoppable():
        with until_stopped():
            terminate()
        time.sleep(0.3)
        went_on = True
    assert went_on


def test_the_exception_survives_a_process_pool():
    assert pickle.loads(pickle.dumps(Terminated(signal.SIGTERM))).exit_status == 143


class Source:
    def __init__(self, trouble=lambda: None):
        self.calls, self._trouble = [], trouble

    def open(self):
        self.calls.append("open")
        if len(self.calls) > 1:
            self._trouble()

    def silence(self):
        self.calls.append("silence")
        self._trouble()

    def close(self):
        self.calls.append("close")


def bench_with(source):
    return Bench(Devices(Source(), source, {}, None))


def unreachable():
    raise DeviceError("no answer")


def test_silence_is_confirmed_over_a_new_connection_after_a_call_was_cut_short():
    source = Source()
    with pytest.raises(Terminated), stoppable(), bench_with(source), uninterrupted(0.1):
        terminate()
        time.sleep(FOR_EVER_S)
    assert source.calls == ["open", "silence", "close", "open", "close"]


def test_a_transmitter_that_hangs_for_ever_is_given_up_with_a_warning():
    hung = Source(lambda: time.sleep(FOR_EVER_S))
    with pytest.raises(Terminated, match="MAY STILL BE ON AIR"), stoppable(), bench_with(hung):
        terminate()


@pytest.mark.parametrize(
    "error",
    [
        DeviceError("a", "b"),
        ValueError("a"),
        KeyError("a"),
        OSError(5, "a"),
        KeyboardInterrupt(),
        SystemExit(0),
    ],
)
def test_every_kind_of_exception_says_that_the_transmitter_may_be_on_air(error):
    with pytest.raises(BaseException) as caught, bench_with(Source(unreachable)):
        raise error
    assert str(caught.value).count("MAY STILL BE ON AIR") == 1
    assert error in (caught.value, caught.value.__cause__)


def test_an_error_during_the_clean_up_keeps_the_warning():
    with pytest.raises(RuntimeError, match="MAY STILL BE ON AIR"), stoppable():
        try:
            with bench_with(Source(unreachable)):
                pass
        finally:
            raise RuntimeError("the disk is full")
