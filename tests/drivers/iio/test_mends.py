"""Where a real AD936x differs from an ideal radio: the emulator shows each, and the driver deals with it."""

import numpy as np
import pytest
from scipy import signal

from controller.bench.registry import build_device
from controller.cli.main import execute
from controller.errors import InputError
from tests.sim.benches import lab, opened, spy_on_air, tone

pytestmark = pytest.mark.libiio

WEIGHTS = np.array([[1], [0.3j], [-0.5], [0.5 - 0.5j]]) * 3e-3
LOW, EDGE = 8, 64  # cycles in 256 samples; at two samples a symbol the band ends at 64
PLUTO = {"radio__antennas": 1, "radio__carrier_hz": 2.45e9, "devices__user1__board": "pluto"}


def lines(samples, cycles):
    return samples @ tone(cycles * samples.shape[1] // 256, samples.shape[1]).conj()[0] / samples.shape[1]


def analogue_gain(cycles, baseband_hz, butterworth, pole):
    at = [cycles / 256 * 1e6]
    stages = (
        signal.butter(order, corner * baseband_hz, analog=True)
        for order, corner in ((3, butterworth), (1, pole))
    )
    return np.prod([abs(signal.freqs(*stage, at)[1][0]) for stage in stages])


def droops(**values):
    """Return the gain at the band's edge over that near its middle, in the transmitter and in the radar."""
    with opened(lab(**values), "transmitter", "radar") as (bench, transmitter, radar):
        sent = spy_on_air(bench.room)
        transmitter.send(WEIGHTS, tone(LOW) + tone(EDGE))
        heard = radar.capture(8192).samples
    on_air, both = (abs(lines(samples, EDGE) / lines(samples, LOW)) for samples in (sent[0], heard))
    return on_air, both / on_air


def test_filters_as_narrow_as_the_rate_droop_as_the_data_sheet_says():
    narrow = {"rf_bandwidth_hz": 1e6}
    sending, receiving = droops(devices__transmitter=narrow, devices__radar=narrow)
    assert sending == pytest.approx(analogue_gain(EDGE, 625e3, 1.6, 5), abs=1.5e-3)
    assert receiving == pytest.approx(analogue_gain(EDGE, 500e3, 1.4, 2.5), abs=4e-3)
    assert receiving.max() < 0.985


def test_the_drivers_filters_are_flat_over_the_band_on_every_chip():
    sending, receiving = droops()
    assert sending == pytest.approx(1, abs=2e-3) and receiving == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize(
    ("values", "widest_hz"),
    [({}, 56e6), (PLUTO, 20e6), (PLUTO | {"devices__user1__board": "ad9364"}, 20e6)],
    ids=["AD9364", "Pluto", "an AD9363 under another name"],
)
def test_the_bandwidth_stays_within_the_chips_range(values, widest_hz):
    with opened(lab(radio__sample_rate_hz=20e6, **values)) as (bench,):
        bench.emulators["user1"].hardware.chips[0]._widest_hz = widest_hz
        user = build_device(bench.config, "user1")
        user.open()
        user.close()
        assert user.settings()["rf_bandwidth_hz"] == widest_hz


@pytest.mark.parametrize(("table", "low", "high"), [({"quadrature_tracking": True}, 0.01, 1), ({}, 0, 0.002)])
def test_the_phase_between_chips_holds_still_only_without_quadrature_tracking(table, low, high):
    with opened(lab(devices__radar=table), "radar") as (bench, radar):
        bench.room.transmit(WEIGHTS * tone(LOW))
        heard = np.array([lines(radar.capture(2048).samples, LOW) for _ in range(6)])
    between = heard[:, 2] / heard[:, 0]
    assert low < np.angle(between / between[0]).std() < high


def test_a_radio_that_only_receives_stops_transmitting_and_stays_so():
    with opened(lab()) as (bench,):
        radio, user = bench.emulators["user1"], build_device(bench.config, "user1")
        assert radio.emitting
        user.open()
        user.close()
        chip = radio.hardware.chips[0]
        assert (radio.emitting, chip.lo_off, chip.gains_db[True]) == (False, [False, True], [-89.75])


@pytest.mark.parametrize("silence", [False, True])
def test_a_radios_own_test_tones_drown_what_it_listens_to_unless_it_is_silenced(silence):
    with opened(lab(**PLUTO, devices__user1__silence_transmitter=silence), "user1") as (bench, user):
        power = np.mean(abs(user.capture(1000).samples) ** 2) / bench.room.noise_power_w("user1")
    assert power < 2 if silence else power > 1000


def test_a_radio_that_only_received_can_be_tuned_anew_and_can_transmit():
    with opened(lab(), "radar") as (bench, radar):
        assert all(chip.lo_off[True] for chip in bench.emulators["radar"].hardware.chips)
        transmitter = build_device(bench.config, "transmitter")
        transmitter.open()
        radar.open()
        transmitter.send(WEIGHTS, tone(LOW))
        radar.open()
        assert abs(lines(bench.room.signal, LOW)) == pytest.approx(abs(WEIGHTS[:, 0]), rel=0.01)
        transmitter.close()


def test_a_receiver_that_spells_the_transmitters_address_otherwise_does_not_mute_it():
    with opened(lab(), "transmitter") as (bench, transmitter):
        bench.config.devices["radar"]["uri"] = bench.addresses["radar"]["uri"].replace("1:", "1:0")
        radar = build_device(bench.config, "radar")
        radar.open()
        transmitter.send(WEIGHTS, tone(LOW))
        radar.close()
        assert abs(lines(bench.room.signal, LOW)) == pytest.approx(abs(WEIGHTS[:, 0]), rel=0.01)


def test_a_capture_longer_than_the_kernels_block_has_a_gap():
    with opened(lab(sim__faults__radar__max_block_bytes=16 * 1024), "radar") as (bench, radar):
        bench.room.transmit(WEIGHTS * tone(LOW))
        samples = radar.capture(2048).samples[0]
    steps = np.angle(samples[1:] / samples[:-1]) - 2 * np.pi * LOW / 256
    assert np.flatnonzero(abs(steps) > 0.5).tolist() == [1023]


def test_more_than_16_mib_is_refused_before_the_radio_is_asked():
    with opened(lab(radio__antennas=3), "transmitter", "radar") as (bench, transmitter, radar):
        radar.check_capture(2**20)  # three antennas move all four channels
        with pytest.raises(InputError, match="at most 16 MiB without a gap"):
            radar.capture(2**20 + 1)
        with pytest.raises(InputError, match="one period takes"):
            transmitter.send(WEIGHTS[:3], np.ones((1, 2**20 + 4)))
        assert not bench.emulators["radar"].served


def test_a_run_whose_captures_are_too_long_is_refused_before_it_sounds(tmp_path, capsys):
    long = ["lab", "--backend", "emulated", "--set", "frame.average=512"]
    assert execute(["run", *long, "--out", str(tmp_path / "run")]) == 2
    assert "Lower frame.average" in capsys.readouterr().err and not (tmp_path / "run").exists()
    assert execute(["doctor", "lab", *long[-2:]]) == 1
    assert "FAIL radar\n     radar: one capture takes" in capsys.readouterr().out
