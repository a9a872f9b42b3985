import pytest

from controller.bench.session import Bench
from controller.errors import DeviceError, InputError
from tests.drivers.scpi.benches import ANALYSER, VNA, bench_of, dbm, shuffled
from tests.sim.benches import opened, spy_on_air


@pytest.fixture(params=["generator", "meter"])
def name(request):
    return request.param


def source_bench(name, table=(), **faults):
    tables = (ANALYSER, dict(table)) if name == "generator" else (VNA | dict(table),)
    return bench_of(*tables, **{f"sim__faults__{name}": faults})


def test_the_power_at_the_antenna_allows_for_an_amplifier():
    with opened(bench_of(ANALYSER, {"gain_db": 20.0}), "generator", "meter") as (bench, generator, meter):
        assert meter.read().power_dbm < -160
        generator.emit(2.0)
        assert bench.emulators["generator"].output.settings["level"] == -18
        response = shuffled(bench.room, 0)
        assert meter.read().power_dbm == pytest.approx(dbm(response, 2.0), abs=0.01)


@pytest.mark.parametrize("power_dbm", [5.01, float("nan")])
def test_more_than_the_configs_power_is_never_sent(name, power_dbm):
    with opened(source_bench(name), name) as (bench, source):
        sent = spy_on_air(bench.room)
        with pytest.raises(InputError, match="the config allows 5"):
            source.emit(power_dbm)
        assert not sent


def test_a_level_that_reads_back_otherwise_never_goes_on_air(name):
    with opened(source_bench(name, level_range_dbm=[-20.0, 20.0]), name) as (bench, source):
        sent = spy_on_air(bench.room)
        with pytest.raises(DeviceError, match="reads back as -20 dBm, not -40"):
            source.emit(-40.0)
        assert not any(samples.any() for samples in sent)


def test_opening_switches_off_what_was_on_even_after_a_preset(name):
    config = source_bench(name, {"setup": ["*RST"], "restore": ["*RST"]}, on_at_boot=True)
    with opened(config) as (bench,):
        assert bench.room.on_air
        with Bench(bench.devices()):
            assert not bench.room.on_air
        assert not bench.room.on_air


@pytest.mark.parametrize("ending", [KeyboardInterrupt, ZeroDivisionError])
def test_the_output_is_off_after_any_exit_even_over_a_dropped_socket(name, ending):
    with opened(source_bench(name)) as (bench,):
        with pytest.raises(ending), Bench(devices := bench.devices()):
            devices.sources[name].emit(0.0)
            assert bench.room.on_air
            bench.emulators[name].cut_connections()
            raise ending
        assert not bench.room.on_air


@pytest.mark.parametrize("fault", [{"stuck_on": True}, {"silent_after": 0}])
def test_an_output_that_may_still_be_on_is_reported(name, fault):
    with opened(source_bench(name, {"timeout_s": 0.3, "attempts": 1})) as (bench,):
        with pytest.raises(DeviceError, match="MAY STILL BE ON AIR"), Bench(devices := bench.devices()):
            devices.sources[name].emit(0.0)
            bench.emulators[name].inject(**fault)
        assert bench.room.on_air


def test_verify_notices_a_hand_on_the_front_panel_and_mends_a_restart(name):
    with opened(source_bench(name), name) as (bench, source):
        emulator = bench.emulators[name]
        source.emit(0.0)
        emulator.power_off()
        emulator.power_on()
        source.verify()
        assert emulator.output.settings == {"frequency": 5.5e9, "level": 0.0, "output": 1.0}
        emulator.output.settings["level"] = -6.0
        with pytest.raises(DeviceError, match="reads back as -6"):
            source.verify()
