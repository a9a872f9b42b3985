"""Each flaw of the radios, set by itself, measured with tones as on a bench."""

import numpy as np
import pytest
from scipy.signal import welch

from controller.bench.interfaces import Step
from sim.emulated import emulated_bench
from tests.sim.rooms import PERIOD, QUIET, RATE_HZ, heard, power_db, room, settings, spectrum, tones

LEAKY = QUIET | {"sim__leakage_db": -40.0}


def test_the_carrier_leaks_at_its_level_in_the_gap_too_but_not_in_silence():
    made = room(**QUIET, radio__antennas=1, sim__carrier_leakage_db=-50.0)
    burst = tones(100)[:1] * (np.arange(PERIOD) < 500)
    gap = heard(made, burst)[0, 500:] / made.response("user1")[0, 0]
    assert power_db(gap) + 30 == pytest.approx(-20 + 12 - 50, abs=0.1)
    assert np.ptp(abs(gap)) < 1e-3 * abs(gap[0])
    assert power_db(heard(made, None)) < -270


@pytest.mark.parametrize(("link", "full_scale_dbm"), [("radar", -40), ("user1", -50)])
def test_a_receivers_dc_is_there_in_silence_and_survives_the_notch(link, full_scale_dbm):
    keys = {"sim__radar_full_scale_dbm": -40.0, "sim__user_full_scale_dbm": -50.0}
    made = room(**QUIET, **keys, sim__rx_dc_db=-60.0, sim__dc_notch_hz=300.0)
    first, second = (heard(made, None, link).mean(axis=1) for _ in range(2))
    assert power_db(first) + 30 == pytest.approx(full_scale_dbm - 60, abs=0.01)
    np.testing.assert_allclose(first, second, rtol=1e-5)


def test_the_notch_has_its_width_and_lies_at_the_receivers_own_dc():
    signal = tones(0, 1, -1, 100, power_w=1.0)
    made = room(**QUIET, sim__dc_notch_hz=2000.0)
    gains = abs(spectrum(made, signal)[0, [0, 1, -1, 100]] / made.response("user1")[0, 0])
    np.testing.assert_allclose(gains, [0, 0.5**0.5, 0.5**0.5, 1], atol=1e-3)
    detuned = room(**QUIET, sim__dc_notch_hz=2.0, sim__frequency_offset_hz=11e3)
    gain = abs(heard(detuned, tones(0, power_w=1.0)) / detuned.response("user1")[0, 0])
    np.testing.assert_allclose(gain, 1, atol=1e-3)


@pytest.mark.parametrize("key", ["sim__tx_image_db", "sim__rx_image_db"])
@pytest.mark.parametrize("link", ["radar", "user2"])
def test_an_image_appears_at_the_opposite_frequency(key, link):
    lines = spectrum(room(**LEAKY, **{key: -50.0}), tones(70), link)
    np.testing.assert_allclose(20 * np.log10(abs(lines[:, -70] / lines[:, 70])), -50, atol=0.01)


def test_two_tones_show_the_third_order_products_of_each_end():
    def products_db(made, power_w):
        lines = abs(spectrum(made, tones(50, 60, power_w=power_w))[0])
        return 20 * np.log10(lines[[40, 70]] / lines[50])

    sending, share_w = room(**QUIET, sim__tx_third_order_db=-50.0), 1e-5 / 4
    np.testing.assert_allclose(products_db(sending, share_w), -50, atol=0.1)
    np.testing.assert_allclose(products_db(sending, share_w / 10), -70, atol=0.1)
    hearing = room(**QUIET, sim__rx_third_order_db=-50.0, sim__user_full_scale_dbm=-50.0)
    at_minus_70_dbm = 1e-10 / abs(hearing.response("user1")[0, 0]) ** 2
    np.testing.assert_allclose(products_db(hearing, at_minus_70_dbm), -50, atol=0.1)


def radar_response(made, line):
    """Return the response at a spectral line, over that at the carrier."""
    columns = [spectrum(made, tones(line, antenna=m, power_w=1.0), "radar")[:, line] for m in range(4)]
    return np.transpose(columns) / made.response("radar")


def test_each_chain_has_its_own_droop_and_its_own_delay():
    edge = PERIOD // 4
    made = room(**LEAKY, sim__filter_droop_db=1.0, sim__filter_spread=0.1)
    loss_db = -20 * np.log10(abs(radar_response(made, edge)))
    assert 1.8 < loss_db.min() < loss_db.max() < 2.2
    assert min(np.ptp(loss_db[0]), np.ptp(loss_db[:, 0])) > 0.02
    delays_s = -np.angle(radar_response(room(**LEAKY, sim__chain_delay_s=3e-9), edge)) / (2 * np.pi * 250e3)
    assert 0 < delays_s.min() < delays_s.max() < 6e-9
    assert 0.3e-9 < min(np.ptp(delays_s[0]), np.ptp(delays_s[:, 0])) < 3e-9


def test_a_users_sample_clock_is_off_by_as_much_as_its_lo():
    made, count = room(**LEAKY, sim__clock_error_ppm=25.0), 60_000

    def frequency_hz(line, link):
        phase = np.unwrap(np.angle(heard(made, tones(line), link, count)[0]))
        slope, start = np.polyfit(np.arange(count), phase, 1)
        assert abs(phase - start - slope * np.arange(count)).max() < 1e-3
        return slope / (2 * np.pi) * RATE_HZ

    lo_error = frequency_hz(0, "user1") / 5.5e9
    assert 1e-6 < abs(lo_error) <= 25e-6
    stretch = (frequency_hz(200, "user1") - frequency_hz(-200, "user1")) / 400e3 - 1
    assert stretch == pytest.approx(lo_error, rel=0.01)
    assert frequency_hz(200, "radar") == pytest.approx(200e3, abs=1e-3)


def jitter_deg(made, samples, link, count=2**15):
    taken = heard(made, samples, link, count)
    return np.angle(taken / taken.mean(axis=1, keepdims=True), deg=True)


def test_each_chip_has_a_synthesiser_for_each_direction_and_a_user_has_its_own():
    made = room(**LEAKY, sim__synthesiser_noise_deg=0.59)
    same_chip = [[2, 2, 1, 1], [2, 2, 1, 1], [1, 1, 2, 2], [1, 1, 2, 2]]
    np.testing.assert_allclose(np.cov(jitter_deg(made, tones(0), "radar")) / 0.59**2, same_chip, atol=0.15)
    gains = made.response("user1")[0]
    for other, synthesisers in ((1, 2.0), (2, 1.5)):  # two equal parts average the noise of two chips
        pair = tones(0) / gains[0] + tones(0, antenna=other) / gains[other]
        assert jitter_deg(made, pair, "user1").var() / 0.59**2 == pytest.approx(synthesisers, rel=0.07)


def test_phase_noise_has_its_corner_and_never_repeats():
    made = room(**QUIET, sim__synthesiser_noise_deg=0.59, sim__phase_noise_corner_hz=10e3)
    jitter = jitter_deg(made, tones(0), "user1", 256 * 2560)[0]
    frequency_hz, density = welch(jitter, RATE_HZ, nperseg=1000, detrend=False)
    for at_khz in (2, 10, 100):
        lorentzian = 2 * 0.59**2 * 2 / (np.pi * 10e3) / (1 + (frequency_hz[at_khz] / 10e3) ** 2)
        assert density[at_khz] == pytest.approx(lorentzian, rel=0.12)
    likeness = np.fft.irfft(abs(np.fft.rfft(jitter)) ** 2) / np.sum(jitter**2)
    assert abs(likeness[200:-200]).max() < 0.05
    assert abs(np.corrcoef(jitter[: 2**15], jitter_deg(made, tones(0), "user1")[0])[0, 1]) < 0.1


def test_thermal_noise_beside_phase_noise_is_white_and_gaussian():
    noise = heard(room(sim__synthesiser_noise_deg=0.59), None, "radar", 2**15).ravel()
    assert power_db(noise) + 30 == pytest.approx(-104, abs=0.1)
    noise /= noise.std()
    assert np.mean(abs(noise) ** 2 > np.log(100)) == pytest.approx(0.01, rel=0.1)
    assert max(abs(np.mean(noise**2)), abs(np.mean(noise[1:] * noise[:-1].conj()))) < 0.02


def test_a_stream_read_in_pieces_has_no_seams():
    made = room(
        **QUIET, sim__synthesiser_noise_deg=3.0, sim__phase_noise_corner_hz=10.0, sim__clock_error_ppm=25.0
    )
    made.transmit(tones(100))
    listener = made.listen("user1")
    samples = np.hstack([listener.read(count) for count in [777, 1, 4096] * 10])[0]
    assert np.ptp(np.angle(samples[1:] / samples[:-1], deg=True)) < 0.6


@pytest.mark.parametrize(("start_s", "span_s"), [(0.0, 0.1), (-90.0, 6.0), (1e6, 60.0)])
def test_the_chains_walk_at_random_as_far_as_the_root_of_time(start_s, span_s):
    made, responses = room(sim__chain_walk_deg=0.5), []
    made.wait(start_s)
    for _ in range(150):
        responses.append(made.response("user1")[0])
        made.wait(span_s)
    steps = np.diff(np.unwrap(np.angle(responses, deg=True), period=360, axis=0), axis=0)
    assert steps.std() == pytest.approx(0.5 * np.sqrt(span_s / 60), rel=0.1)
    assert abs(np.corrcoef(steps[1:].ravel(), steps[:-1].ravel())[0, 1]) < 0.15


def test_a_later_point_is_the_same_whatever_came_before_it():
    def point(made, number):
        made.begin(Step(number, number, "probe"))
        made.set_states(np.arange(256) // 3 % 2)
        made.begin(Step(number, number, "measure"))
        return heard(made, tones(30), "radar")

    whole = room("office")
    whole.begin(Step(0, 0, "sound"))
    whole.wait(77.0)
    point(whole, 0)
    np.testing.assert_array_equal(point(whole, 1), point(room("office"), 1))


@pytest.mark.parametrize("base", ["office", "gnuradio"])
def test_emulated_radios_have_the_flaws_too(base):
    if base == "office":
        pytest.importorskip("adi")
    louder = {"sim__rx_image_db": -25.0, "sim__tx_third_order_db": -30.0, "sim__rx_dc_db": -30.0}
    with emulated_bench(settings(base, **louder)) as bench:
        devices = bench.devices()
        transmitter, radar = devices.transmitter, devices.receivers["radar"]
        try:
            transmitter.open()
            radar.open()
            transmitter.send(np.eye(4), tones(50, 60, power_w=1e-5 / 4))
            lines = abs(np.fft.fft(radar.capture(8 * PERIOD).samples, norm="forward")[:, ::8])
        finally:
            radar.close()
            transmitter.close()
    assert power_db(lines[:, -50] / lines[:, 50]) == pytest.approx(-25, abs=1)
    assert power_db(lines[:, 40] / lines[:, 50]) == pytest.approx(-29.2, abs=1)
    assert power_db(lines[:, 0]) + 30 == pytest.approx(-70, abs=1)
