import sys
from types import SimpleNamespace

import pytest

from controller.bench.registry import build_device
from controller.config.loading import with_values
from controller.errors import DeviceError, InputError
from drivers.iio import library
from tests.sim.benches import generic, lab, opened


def fails_alike(config, name, words):
    """Both the doctor's look and a real opening must name the cause."""
    device = build_device(config, name)
    assert [words in str(problem) for problem in device.diagnose()] == [True]
    with pytest.raises((DeviceError, InputError)) as failure:
        device.open()
    assert words in str(failure.value)
    device.close()


@pytest.mark.libiio
@pytest.mark.parametrize(
    ("name", "board", "words"),
    [
        ("user1", "ad9361", "has 1 of the 2 channels"),
        ("radar", "adrv9009_zu11eg", "is no adrv9009_zu11eg: it lacks adrv9009-phy"),
        ("transmitter", "fmcomms8", "is no fmcomms8"),
    ],
)
def test_another_board_than_the_one_named_is_refused(name, board, words):
    with opened(lab()) as (bench,):
        fails_alike(with_values(bench.config, {f"devices.{name}.board": board}), name, words)


@pytest.mark.libiio
def test_a_stock_pluto_is_refused_above_its_range():
    with opened(lab(devices__user1__board="pluto")) as (bench,):
        fails_alike(bench.config, "user1", "tunes from 325 to 3800 MHz")


@pytest.mark.libiio
def test_an_adrv9009_whose_profile_has_another_rate_is_refused():
    with opened(generic()) as (bench,):
        fails_alike(
            with_values(bench.config, {"radio.sample_rate_hz": 2e6}), "radar", "fixes its rate at 1000000"
        )


@pytest.mark.libiio
def test_a_radio_that_is_off_is_named_with_its_address():
    with opened(lab()) as (bench,):
        bench.emulators["user1"].power_off()
        fails_alike(bench.config, "user1", f"no radio answers at {bench.emulators['user1'].address}")


@pytest.mark.libiio
def test_an_empty_uri_is_never_given_to_libiio(monkeypatch):
    monkeypatch.setattr("iio.Context", lambda *_: pytest.fail("libiio would search for a radio"))
    fails_alike(lab(), "radar", "devices.radar.uri is empty")


@pytest.mark.libiio
def test_an_fmcomms5_is_refused_without_the_library_that_synchronises_it(monkeypatch):
    with opened(lab()) as (bench,):
        library.pyadi()
        monkeypatch.setitem(sys.modules, "ad9361", None)
        fails_alike(bench.config, "transmitter", "apt install libad9361-0")
        assert build_device(bench.config, "user1").diagnose() == []


@pytest.mark.libiio
def test_diagnosing_writes_nothing_and_finds_a_power_out_of_reach():
    with opened(lab(devices__transmitter__calibration_dbm=-20.0)) as (bench,):
        (problem,) = build_device(bench.config, "transmitter").diagnose()
        assert "every frame would be turned down" in problem.cause
        assert not bench.emulators["transmitter"].writes and not bench.emulators["transmitter"].served


@pytest.mark.parametrize("error", [ImportError, OSError, AttributeError])
def test_without_libiio_the_message_says_what_to_install(monkeypatch, error):
    def missing(name):
        raise error("undefined symbol: iio_get_backends_count")

    with opened(lab()) as (bench,):
        monkeypatch.setattr(library, "importlib", SimpleNamespace(import_module=missing))
        fails_alike(bench.config, "user1", "apt install libiio0")


def test_libiio_1_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", SimpleNamespace(version=(1, 0, "abcdefg")))
    with pytest.raises(DeviceError, match=r"libiio 1\.0 is installed"):
        library.pyadi()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"devices__radar__uri": "ip:"}, "expected ip:HOST"),
        ({"devices__radar__uri": "radio.invalid"}, "expected ip:HOST"),
        ({"devices__radar__board": "ad9361"}, "has 2, counted from 0"),
        ({"devices__radar__channels": [0, 1]}, "2 channels for 4 antennas"),
        ({"devices__radar__loopback_channel": 3}, "uses a channel twice"),
        ({"devices__radar__gain_db": 65}, "takes -10 to 62 dB"),
        ({"devices__radar__gain_db": 30.5}, "in steps of 1"),
        ({"devices__radar__gain_db": -5, "radio__carrier_hz": 2.4e9}, "takes -3 to 71 dB"),
        ({"radio__sample_rate_hz": 250e3}, "from 521e3"),
    ],
)
def test_a_table_that_the_board_cannot_serve_is_refused_before_connecting(values, words):
    with pytest.raises(InputError, match=words):
        build_device(lab(**values), "radar")
