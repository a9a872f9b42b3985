"""The receiver on samples made here, with flaws of other shapes than the simulator's."""

import numpy as np
import pytest
from scipy.signal import lfilter

from controller.model.radar_filter import RadarFilter
from controller.model.radar_noise import RadarNoise
from controller.model.scenario import complex_normal
from controller.model.units import to_db
from controller.signal.disturbance import radar_disturbance
from controller.signal.frame import Frame
from controller.signal.frame_checks import FrameError
from controller.signal.phase_noise import PhaseMoments
from controller.signal.radar import Clutter, FilterOutput, detect, filter_output, measure_radar_snr
from controller.signal.reception import radar_reception, rounding_noise_w, user_reception
from controller.signal.snr import measure_sinr
from controller.signal.sync import Sent, find_frames

FRAME = Frame(antennas=4, streams=5, symbols=256, preamble=128, oversampling=2)
CHIPS, ONE_LO = [0, 0, 1, 1], [0, 0, 0, 0]


def on_air(sent, frames, start=300.4):
    period = np.fft.fft(sent.weights @ sent.frame.waveforms)
    period *= np.exp(2j * np.pi * np.fft.fftfreq(period.shape[1]) * start)
    return np.tile(np.fft.ifft(period), frames + 1)


def wandering(rng, synthesisers, count, rms):
    """Each chain has the phase of its synthesiser, which is low-pass noise."""
    phases = lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], rng.standard_normal((4, count))) * rms
    return np.exp(1j * phases[synthesisers])


def at_the_bs(rng, response, precoder, frames, synthesisers=CHIPS, rms=0.01, dc=0.0):
    """The noise is 1 in the band of the symbols."""
    sent = Sent(FRAME, FRAME.weights(precoder, rng))
    samples = on_air(sent, frames)
    transmit, receive = (wandering(rng, synthesisers, samples.shape[1], rms) for _ in range(2))
    samples = (
        receive * (response @ (transmit * samples)) + dc + np.sqrt(2) * complex_normal(rng, *samples.shape)
    )
    return radar_reception(sent, find_frames(sent, samples), PhaseMoments())


def bench(seed, leakage=300.0):
    rng = np.random.default_rng(seed)
    precoder = complex_normal(rng, 4, 5) * [1, 1, 0.1, 0, 0]
    echo = 10 * np.outer(complex_normal(rng, 4), complex_normal(rng, 4))
    return rng, leakage * complex_normal(rng, 4, 4) + echo, echo, precoder / np.linalg.norm(precoder)


def modelled(rng, response, echo, **flaws):
    pilots = FRAME.sounding_precoder(1.0)
    heard = at_the_bs(rng, response, pilots, 32, **flaws)
    found = heard.mean_gains(True)[:, :4] / pilots[0, 0]
    return RadarNoise(
        radar_disturbance(heard, found, pilots), found, echo, FRAME.typical_streams, 256, 2, 0.0
    )


@pytest.mark.parametrize(("seed", "synthesisers", "modes"), [(0, CHIPS, 3), (1, CHIPS, 3), (2, ONE_LO, 1)])
def test_phase_noise_on_the_leakage_is_learnt_cancelled_and_predicted(seed, synthesisers, modes):
    rng, response, echo, precoder = bench(seed)
    noise = modelled(rng, response, echo, synthesisers=synthesisers)
    strengths = np.linalg.eigvalsh(noise.disturbance.phase_noise)
    assert (strengths > 0.05 * strengths[-1]).sum() == modes

    best, predicted = noise.best_filter(precoder)
    heard, wanted = at_the_bs(rng, response, precoder, 200, synthesisers), echo @ precoder
    output = filter_output(heard, best)
    matched = filter_output(heard, wanted.ravel(order="F") / np.linalg.norm(wanted))
    achieved_db, thermal_db = (
        to_db(abs(best(wanted)) ** 2 / output.scatter),
        to_db(256 * np.sum(abs(wanted) ** 2)),
    )
    assert thermal_db - 6 < achieved_db < thermal_db + 0.5
    assert achieved_db > to_db(np.sum(abs(wanted) ** 2) / matched.scatter) + 6
    assert to_db(predicted) == pytest.approx(achieved_db, abs=1)
    assert to_db(output.noise / output.scatter) == pytest.approx(0, abs=0.8)
    assert to_db(matched.noise / matched.scatter) == pytest.approx(0, abs=1)


def test_cancelling_leaves_an_echo_of_any_shape_as_it_is():
    rng, response, _, precoder = bench(3)
    stranger = 3 * complex_normal(rng, 4, 4)
    without, there = (at_the_bs(np.random.default_rng(9), response + x, precoder, 16) for x in (0, stranger))
    assert there.cancelling is not None
    found, wanted = there.mean_gains(True) - without.mean_gains(True), stranger @ precoder
    assert np.linalg.norm(found - wanted) < 0.03 * np.linalg.norm(wanted)


def test_what_repeats_is_not_noise_to_the_radar_and_clean_radios_are_left_alone():
    rng, response, echo, precoder = bench(4)
    heard = at_the_bs(rng, response, precoder, 16, rms=0.0, dc=30 + 10j)
    assert heard.cancelling is None
    u = (echo @ precoder).ravel(order="F")
    assert filter_output(heard, u / np.linalg.norm(u)).noise == pytest.approx(1 / 256, rel=0.1)


def test_the_filters_gradient_is_that_of_finite_differences():
    rng, response, echo, precoder = bench(5)
    noise = modelled(rng, response, echo)
    noise = RadarNoise(**vars(noise) | {"seconds": 1.0})
    step = 1e-6 * complex_normal(rng, 4, 5)
    rise = noise.log_snr(precoder + step)[0] - noise.log_snr(precoder - step)[0]
    assert rise == pytest.approx(2 * np.vdot(noise.log_snr(precoder)[1], step).real, rel=1e-4)
    best, snr = noise.best_filter(precoder)
    again = RadarFilter.of(best.u, 4, best.v)
    assert noise.snr(precoder, again) == pytest.approx(snr)
    assert again(echo @ precoder) == pytest.approx(np.vdot(best.u, (echo @ precoder).ravel(order="F")))
    assert noise.snr(precoder, RadarFilter.of(best.u, 4)) < snr


@pytest.mark.parametrize("offset", [0.0, 0.0003, -0.0117, 0.06])
def test_a_users_dc_notch_and_filter_are_undone(offset):
    rng, frame = np.random.default_rng(6), Frame(2, 3, 1024, 128, 2)
    sent = Sent(frame, frame.weights(np.eye(2, 3) * [1, 0, 0], rng))
    samples = on_air(sent, 8)[:1] + 0.03  # the transmitter's carrier
    samples = samples * np.exp(2j * np.pi * offset * np.arange(samples.shape[1]))
    samples = lfilter([0.8, 0.15, 0.05j], [1], lfilter([1, -1], [1, -0.999], samples + 0.1)) + 0.05
    samples = (samples + np.sqrt(2e-4) * complex_normal(rng, *samples.shape))[:, 2 * frame.period :]
    found = find_frames(sent, samples, max_offset=0.07 * bool(offset))
    assert 37.5 < to_db(measure_sinr(user_reception(sent, found), 0, 0.95).value) < 40


def test_a_long_capture_on_a_poor_clock_keeps_its_frames():
    rng, frame = np.random.default_rng(7), Frame(1, 2, 256, 64, 2)
    sent = Sent(frame, frame.weights(np.eye(1, 2), rng))
    lines = np.fft.fft(sent.weights @ frame.waveforms)[0, frame.bins] / frame.period
    times = 40.3 + np.arange(61 * frame.period) * (1 + 100e-6)
    fine = np.fft.ifft(
        np.bincount(frame.bins % 2**16, lines.real, 2**16)
        + 1j * np.bincount(frame.bins % 2**16, lines.imag, 2**16)
    )
    samples = (
        np.interp(times % frame.period * 2**16 / frame.period, np.arange(2**16), fine, period=2**16)[None]
        * 2**16
    )
    found = find_frames(sent, samples * np.exp(0.02j * np.arange(times.size)), max_offset=0.01)
    assert to_db(measure_sinr(user_reception(sent, found), 0, 0.95).value) > 40


def test_an_offset_that_nobody_allowed_for_is_named():
    rng = np.random.default_rng(8)
    sent = Sent(FRAME, FRAME.weights(FRAME.sounding_precoder(1.0), rng))
    samples = on_air(sent, 2)[:1]
    with pytest.raises(FrameError, match="oscillators differ"):
        find_frames(sent, samples * np.exp(1e-3j * np.arange(samples.shape[1])))


@pytest.mark.parametrize("slow", ["white", "walk"])
def test_noise_that_is_slower_than_a_frame_counts_and_is_covered(slow):
    rng, errors, covered = np.random.default_rng(10), [], []
    for _ in range(200):
        extra = complex_normal(rng, 64) * 2 if slow == "white" else complex_normal(rng, 64).cumsum() / 2
        values = 1000 + complex_normal(rng, 64) + extra - extra.mean()
        truth = 1e6 / (5 if slow == "white" else 1 + extra.var(ddof=1))
        found = measure_radar_snr(FilterOutput(values, complex_normal(rng, 64, 128)), Clutter(), False, 0.95)
        errors.append(to_db(found.value / truth))
        covered.append(found.low <= truth <= found.high)
    assert abs(np.median(errors)) < 0.3
    assert np.mean(covered) > 0.88


def test_the_threshold_follows_noise_that_is_not_round():
    rng = np.random.default_rng(11)

    def flat(*shape):
        return rng.standard_normal(shape) + 0.2j * rng.standard_normal(shape)

    threshold = detect(FilterOutput(flat(64), flat(64, 128)), Clutter(), 0.01).threshold
    assert np.mean(abs(flat(200_000)) ** 2 > threshold) == pytest.approx(0.01, rel=0.25)


def test_a_converters_steps_show_in_its_samples():
    samples = 9 * complex_normal(np.random.default_rng(12), 1, 5000)
    rounded = np.round(samples)
    assert rounding_noise_w(rounded * 1e-7) == pytest.approx(
        np.mean(abs(rounded - samples) ** 2) * 1e-14, rel=0.05
    )
    assert rounding_noise_w(samples) == 0
