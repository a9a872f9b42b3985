import subprocess
import sys

import numpy as np
import pytest

from controller.bench.registry import build_device
from controller.errors import DeviceError, InputError
from controller.model.units import dbm_to_watts
from tests.sim.benches import eventually, generic, lab, opened, spy_on_air, tone

pytestmark = pytest.mark.libiio

WEIGHTS = np.array([[1], [0.3j], [-0.05], [0.5 - 0.5j]]) * np.sqrt(dbm_to_watts(-15) / 1.6)


def relative_error_db(sent, wanted):
    return 20 * np.log10(np.linalg.norm(sent - wanted) / np.linalg.norm(wanted))


def test_what_is_on_air_is_what_was_asked_for_to_the_dacs_resolution():
    rng = np.random.default_rng(0)
    waveforms = np.exp(2j * np.pi * rng.random((1, 4096)))
    with opened(lab(), "transmitter") as (bench, transmitter):
        sent = spy_on_air(bench.room)
        assert transmitter.send(WEIGHTS, waveforms) == 1
        assert transmitter.settings()["gain_db"] == -15 + 12 - 4
    assert relative_error_db(sent[0], WEIGHTS @ waveforms) < -55
    # Truncation in place of rounding would shrink the weakest antenna by 2 %, or add a DC offset.
    assert sent[0] @ waveforms.conj().T / 4096 == pytest.approx(WEIGHTS, rel=4e-3)
    assert np.abs((sent[0] - WEIGHTS @ waveforms).mean(axis=1)).max() < 1e-4 * abs(WEIGHTS[0])


def test_the_paper_s_six_antennas_send_32_dbm_through_an_amplifiers_calibration():
    weights = np.arange(1, 7)[:, None] * np.sqrt(dbm_to_watts(32) / 91)
    with opened(generic(), "transmitter") as (bench, transmitter):
        sent = spy_on_air(bench.room)
        assert transmitter.send(weights, tone()) == 1
    assert relative_error_db(sent[0], weights @ tone()) < -60


@pytest.mark.parametrize(
    ("values", "size"),
    [({}, 10), ({"devices__transmitter__calibration_dbm": -30.0}, 1)],
    ids=["peak", "gain"],
)
def test_too_much_is_turned_down_alike_on_all_antennas_and_says_by_how_much(values, size):
    with opened(lab(**values), "transmitter") as (bench, transmitter):
        sent = spy_on_air(bench.room)
        backoff = transmitter.send(size * WEIGHTS, tone())
    assert 0.1 < backoff < 0.6
    assert relative_error_db(sent[0], backoff * size * WEIGHTS @ tone()) < -55


def test_fewer_antennas_than_channels_go_to_the_channels_named_and_an_odd_period_repeats_whole():
    config = lab(radio__antennas=2, devices__transmitter__channels=[3, 1])
    with opened(config, "transmitter") as (bench, transmitter):
        sent = spy_on_air(bench.room)
        transmitter.send(WEIGHTS[:2], tone(3, 101))
        assert [chip.gains_db[True] for chip in bench.emulators["radar"].hardware.chips] == [[-89.75, -7]] * 2
    assert relative_error_db(sent[0], np.tile(WEIGHTS[:2] @ tone(3, 101), 4)) < -50


def test_an_lo_that_another_program_powered_down_is_switched_on():
    with opened(lab(), "transmitter") as (bench, transmitter):
        bench.emulators["transmitter"].hardware.chips[1].lo_off[True] = True
        transmitter.open()
        sent = spy_on_air(bench.room)
        transmitter.send(WEIGHTS, tone())
    assert relative_error_db(sent[0], WEIGHTS @ tone()) < -50


def test_a_send_after_the_first_writes_no_attribute():
    with opened(lab(), "transmitter") as (bench, transmitter):
        transmitter.send(WEIGHTS, tone())
        bench.emulators["transmitter"].writes.clear()
        transmitter.send(2 * WEIGHTS, tone())
        assert not bench.emulators["transmitter"].writes


def test_the_chips_are_synchronised_and_reopening_leaves_their_phases_alone():
    with opened(lab(sim__faults__transmitter__chip_phases=True), "transmitter") as (bench, transmitter):
        written = [name for name, _ in bench.emulators["transmitter"].writes]
        assert "multichip_sync" in written[written.index("filter_fir_config") :]
        sent = spy_on_air(bench.room)
        transmitter.send(WEIGHTS, tone())
        transmitter.close()
        transmitter.open()
        transmitter.send(WEIGHTS, tone())
        assert relative_error_db(sent[0], WEIGHTS @ tone()) > -20
        assert np.array_equal(sent[-1], sent[0])


def test_no_test_tone_is_ever_on_air_and_closing_leaves_the_greatest_attenuation():
    with opened(lab(sim__faults__transmitter__tones_at_boot=True)) as (bench,):
        assert bench.room.on_air
        transmitter = build_device(bench.config, "transmitter")
        transmitter.open()
        assert not bench.room.on_air
        sent = spy_on_air(bench.room)
        transmitter.send(WEIGHTS, tone())
        transmitter.send(WEIGHTS, tone())
        transmitter.close()
        assert not bench.room.on_air
        assert {samples.shape for samples in sent} == {(4, 256)}
        chips = bench.emulators["transmitter"].hardware.chips
        assert [chip.gains_db[True] for chip in chips] == [[-89.75] * 2] * 2


KILLED = """
import os, sys, adi, numpy
radio = adi.FMComms5(sys.argv[1])
radio.tx_cyclic_buffer = True
radio.tx([numpy.full(64, 2**14, complex)] * 4)
os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("closes_orphans", [False, True], ids=["its buffer", "test tones"])
def test_opening_silences_what_a_killed_process_left_on_air(closes_orphans):
    with opened(lab(sim__faults__transmitter__closes_orphans=closes_orphans)) as (bench,):
        radio = bench.emulators["transmitter"]
        assert subprocess.run([sys.executable, "-c", KILLED, radio.address], check=False).returncode == -9
        eventually(lambda: radio.hardware.cores[1].source == ("tones" if closes_orphans else "buffer"))
        assert bench.room.on_air
        transmitter = build_device(bench.config, "transmitter")
        transmitter.open()
        assert not bench.room.on_air
        transmitter.close()


def test_a_board_that_restarted_is_not_sent_to_on_its_default_carrier():
    with opened(lab(), "transmitter") as (bench, transmitter):
        transmitter.send(WEIGHTS, tone())
        bench.emulators["transmitter"].power_off()
        bench.emulators["transmitter"].power_on()
        sent = spy_on_air(bench.room)
        with pytest.raises(DeviceError, match="stopped answering"):
            transmitter.send(WEIGHTS, tone())
        assert not sent
        transmitter.open()
        transmitter.send(WEIGHTS, tone())
        assert relative_error_db(sent[0], WEIGHTS @ tone()) < -50


def test_silence_reconnects_when_only_the_link_has_broken():
    with opened(lab(), "transmitter") as (bench, transmitter):
        transmitter.send(WEIGHTS, tone())
        bench.emulators["transmitter"].cut_connections()
        assert bench.room.on_air
        transmitter.silence()
        assert not bench.room.on_air


def test_a_board_that_cannot_be_silenced_is_an_error_that_says_so():
    with opened(lab(), "transmitter") as (bench, transmitter):
        transmitter.send(WEIGHTS, tone())
        bench.emulators["transmitter"].power_off()
        with pytest.raises(DeviceError, match="may still be transmitting"):
            transmitter.close()


def test_an_interrupt_inside_a_send_leaves_no_buffer_that_silence_cannot_reach(monkeypatch):
    import iio

    push = iio.Buffer.push

    def interrupted(buffer):
        push(buffer)
        raise KeyboardInterrupt

    with opened(lab(), "transmitter") as (bench, transmitter):
        monkeypatch.setattr(iio.Buffer, "push", interrupted)
        with pytest.raises(KeyboardInterrupt) as kept:
            transmitter.send(WEIGHTS, tone())
        monkeypatch.setattr(iio.Buffer, "push", push)
        transmitter.silence()
        assert kept.tb is not None and not bench.room.on_air
        assert transmitter.send(WEIGHTS, tone()) == 1


def test_a_gain_that_does_not_take_is_an_error_and_the_board_is_still_stopped():
    faults = {"ignored": ["hardwaregain"], "tones_at_boot": True}
    with opened(lab(sim__faults__transmitter=faults)) as (bench,):
        with pytest.raises(DeviceError, match="hardwaregain reads -10"):
            build_device(bench.config, "transmitter").open()
        assert not bench.room.on_air


def test_samples_that_are_not_finite_are_refused():
    with opened(lab(), "transmitter") as (bench, transmitter):
        with pytest.raises(InputError, match="not finite"):
            transmitter.send(WEIGHTS * np.nan, tone())
        assert not bench.room.on_air
