import itertools
import socket
import time

import numpy as np
import pytest
import pyvisa
from pyvisa.util import to_ieee_block

from controller.bench.interfaces import Generator, Step
from controller.bench.registry import build_device
from controller.errors import DeviceError, InputError
from sim.backend import sim_devices
from sim.room import Room
from tests.drivers.scpi.benches import ANALYSER, PLAIN, VNA, bench_of, dbm, meter_on_mock, shuffled
from tests.sim.benches import opened

TABLES = {
    "plain": PLAIN,
    "analyser": ANALYSER,
    "marker": {"trigger": "INIT:IMM;*WAI", "query": ":CALC1:MARK1:MAX;:CALC1:MARK1:Y?", "error_query": ""},
    "one message": {"query": "INIT;*OPC?;FETC?"},
    "watts": {"query": "MEAS?", "values": "watts", "offset_db": 3.0, "ending": "\r\n"},
    "text trace": {"query": "READ:TRAC?", "trace": "mean", "error_query": "SYSTem:ERRor:NEXT?"},
    "big end first": {"query": "READ:TRAC?", "block": "float64_be", "trace": "centre"},
    "no question mark": {"query": "read power"},
}


def follows_the_room(bench, meter, count=4):
    for seed in range(count):
        response = shuffled(bench.room, seed)
        assert meter.read().power_dbm == pytest.approx(dbm(response), abs=0.01)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_each_kind_of_table_reads_the_power_that_the_room_delivers(table):
    with opened(bench_of(table), "meter") as (bench, meter):
        follows_the_room(bench, meter)
        assert not isinstance(meter, Generator) and meter.read().response is None


@pytest.mark.parametrize("trace", ["mean", "centre"])
def test_a_vna_reads_the_complex_response(trace):
    with opened(bench_of({**VNA, "trace": trace}), "meter") as (bench, vna):
        vna.emit(-3.0)
        response, reading = shuffled(bench.room, 0), vna.read()
        assert reading.response == pytest.approx(response, rel=1e-3)
        assert reading.power_dbm == pytest.approx(dbm(response, -3.0), abs=0.01)


@pytest.mark.parametrize("table", [PLAIN, {"query": "READ?", "values": "complex"}, VNA])
def test_the_simulated_meter_gives_the_emulated_ones_readings_noise_and_clock(table):
    config = bench_of(table, sim__meter_noise_db=0.3, radio__user_noise_dbm=-100.0)
    room = Room(config)
    simulated = sim_devices(config, room).meter
    simulated.open()
    with opened(config, "meter") as (_, emulated):
        for meter in (simulated, emulated) if table is VNA else ():
            meter.emit(0.0)
        for _ in range(3):
            ours, theirs = simulated.read(), emulated.read()
            assert ours.power_dbm == pytest.approx(theirs.power_dbm, abs=1e-5)
            assert ours.response == pytest.approx(theirs.response)
    room.begin(Step(0, 0, "search"))
    start_s, levels = room.now(), [simulated.read().power_dbm for _ in range(400)]
    assert room.now() - start_s == pytest.approx(80.0)
    assert np.std(levels) == pytest.approx(0.3, rel=0.15)
    room.begin(Step(0, 0, "search"))
    assert simulated.read().power_dbm == levels[0]


FAULTS = {
    "dropped socket": {"hang_up_every": 2},
    "late reply": {"late_every": 3, "late_s": 0.45},
    "error queue": {"error_every": 2},
    "not a number": {"nan_every": 2},
    "pieces": {"piece_bytes": 7},
    "slow sweep": {"sweep_s": 0.03},
}


@pytest.mark.parametrize("table", [PLAIN, ANALYSER], ids=["plain", "analyser"])
@pytest.mark.parametrize("faults", FAULTS.values(), ids=FAULTS)
def test_no_fault_spoils_a_reading(table, faults):
    timeout = {"timeout_s": 0.3, "attempts": 5} if "late_s" in faults else {}
    with opened(bench_of(table | timeout, sim__faults__meter=faults), "meter") as (bench, meter):
        follows_the_room(bench, meter)


def test_a_late_reply_is_not_taken_for_the_next_reading_even_without_an_error_queue():
    faults = {"minimal": True, "late_every": 1, "late_s": 0.6}
    config = bench_of({**PLAIN, "timeout_s": 0.4, "attempts": 1}, sim__faults__meter=faults)
    with opened(config, "meter") as (bench, meter):
        shuffled(bench.room, 99)
        with pytest.raises(DeviceError, match=r"no answer to 'READ\?' in 0.4 s"):
            meter.read()
        bench.emulators["meter"].inject(late_every="none")
        follows_the_room(bench, meter)


def test_a_trace_that_was_not_swept_again_is_noticed():
    with opened(bench_of(ANALYSER, sim__faults__meter={"stale_every": 2}), "meter") as (bench, meter):
        follows_the_room(bench, meter)
        bench.emulators["meter"].inject(stale_every=1)
        with pytest.raises(DeviceError, match="did not sweep"):
            meter.read()


@pytest.mark.parametrize("table", [{"query": "FETC?"}, {"trigger": "INIT", "query": "FETC?"}])
def test_a_query_that_does_not_wait_is_stale_and_warned_of_and_wait_s_mends_it(table, caplog):
    with opened(bench_of(table), "meter") as (bench, meter):
        old = meter.read().power_dbm
        bench.emulators["meter"].inject(sweep_s=30.0)
        assert abs(dbm(shuffled(bench.room, 0)) - old) > 1
        assert meter.read().power_dbm == old
        assert "began before the pattern changed" in caplog.text and not meter.settings()["fresh_sweeps"]
    config = bench_of({**table, "wait_s": 0.05}, sim__faults__meter={"sweep_s": 0.02})
    with opened(config, "meter") as (bench, meter):
        follows_the_room(bench, meter)


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"nan_every": 1}, "9.91E37"),
        ({"error_every": 1}, "-231"),
        ({"hang_up_every": 1}, "closed the connection"),
        ({"silent_after": 0}, "no answer"),
    ],
)
def test_a_lasting_fault_is_an_error_that_names_it(faults, words):
    with opened(bench_of({**PLAIN, "timeout_s": 0.3, "attempts": 2}), "meter") as (bench, meter):
        bench.emulators["meter"].inject(**faults)
        with pytest.raises(DeviceError, match=words):
            meter.read()


def test_a_command_that_the_instrument_lacks_is_named_with_its_error():
    config = bench_of(ANALYSER, sim__faults__meter__actual={"setup": []})
    with pytest.raises(DeviceError, match=r"-113.* after 'FREQ:CENT"), opened(config, "meter"):
        pass
    config = bench_of({"query": "REED?", "timeout_s": 0.3}, sim__faults__meter__actual=PLAIN)
    with opened(config, "meter") as (_, meter), pytest.raises(DeviceError, match="queue held: -113"):
        meter.read()


def test_after_a_loss_of_power_the_meter_is_set_up_again_and_restored_at_the_end():
    with opened(bench_of(ANALYSER), "meter") as (bench, meter):
        bench.emulators["meter"].power_off()
        bench.emulators["meter"].power_on()
        follows_the_room(bench, meter)
        meter.close()
        assert "INIT:CONT ON" in bench.emulators["meter"].messages


@pytest.mark.parametrize("otherwise", [None, b"ERROR\n", False, "slow"])
def test_a_mock_that_knows_only_the_query_is_read_in_step(otherwise):
    levels = itertools.count(-60)

    def answer(line):
        if line != b"READ?" and otherwise == "slow":
            time.sleep(0.7)
            return b"-1\n"
        return b"%d\r\n" % next(levels) if line == b"READ?" else otherwise

    with meter_on_mock(answer) as meter:
        for _ in range(3):
            assert meter.read().power_dbm == pytest.approx(next(levels) - 1)
        assert meter.settings()["error_queue"] is False


LINE_FEED_INSIDE = float(np.frombuffer(b"\n\n\x34\xc2", "<f4")[0])


@pytest.mark.parametrize(
    ("reply", "level"),
    [
        (b"-4.525000E+01\n", -45.25),
        (b" -45.25 dBm\r\n", -45.25),
        (b"-90,-45.25,-91,\n", -45.25),
        (b"#9000000016 -4.525e+01, -80\n", -45.25),
        (to_ieee_block([-80.1, LINE_FEED_INSIDE], "f"), LINE_FEED_INSIDE),
        *[
            (to_ieee_block([-80.1, -45.25, -79.3, -81.7], kind, big) + b"\n", -45.25)
            for kind in "fd"
            for big in (False, True)
        ],
        (to_ieee_block([-45.25], "d") + b"\n", -45.25),
    ],
)
def test_text_and_blocks_as_pyvisa_writes_them_are_read(reply, level):
    with meter_on_mock(lambda _: reply, error_query="") as meter:
        assert [meter.read().power_dbm for _ in range(2)] == pytest.approx([level] * 2)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"9.91E37\n", "no valid result"),
        (b"-9.9E+37\n", "no valid result"),
        (b"NAN\n", "no valid result"),
        (to_ieee_block([9.91e37] * 4, "f"), "no valid result"),
        (b"3.2e-8\n", "no likely power in dBm"),
        (b"5.5e9,-45\n", "no likely power in dBm"),
        (b"3.2e-2 W\n", "answers in W"),
        (b"-45 dBuV\n", "no list of numbers"),
        (b"#15abcde\n", "layout is not clear"),
        (b"#3400abc", "sent only"),
    ],
)
def test_what_is_no_power_is_never_a_reading(reply, words):
    with (
        meter_on_mock(lambda _: reply, error_query="", timeout_s=0.3, attempts=1) as meter,
        pytest.raises(DeviceError, match=words),
    ):
        meter.read()


def test_a_stock_pyvisa_client_reads_the_emulators_blocks():
    with opened(bench_of(ANALYSER)) as (bench,):
        address = bench.addresses["meter"]["resource"]
        with pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n") as client:
            response = shuffled(bench.room, 0)
            for carrier_hz, heard in ((1e9, False), (5.5e9, True)):
                client.query(f"FREQ:CENT {carrier_hz};:INIT;*OPC?")
                trace = client.query_binary_values("FORM REAL,32;:TRAC? TRACE1")
                assert len(trace) == 101 and (abs(max(trace) - dbm(response)) < 0.01) == heard


def test_a_refused_connection_and_a_bad_address_say_so():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{bound.getsockname()[1]}::SOCKET"
        with pytest.raises(DeviceError, match="cannot open"):
            build_device(bench_of({**PLAIN, "resource": resource}), "meter").open()
    for resource, words in (("", "has no resource"), ("127.0.0.1:5025", "no VISA address")):
        with pytest.raises(InputError, match=words):
            build_device(bench_of({**PLAIN, "resource": resource}), "meter").open()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"query": ""}, "query is empty"),
        ({"query": "READ?\nREAD?"}, "one line"),
        ({**PLAIN, "setup": ["FREQ {frequency}"]}, "only {carrier_hz}"),
        ({**VNA, "setup": ["outp on"]}, "switches the output on itself"),
        ({**VNA, "source": {"level": "SOUR:POW 10"}}, "expected a header"),
    ],
)
def test_a_table_that_cannot_work_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        build_device(bench_of(table), "meter")
