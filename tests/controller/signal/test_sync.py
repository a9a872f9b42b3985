import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.model.scenario import complex_normal
from controller.signal.frame import Frame
from controller.signal.frame_checks import FrameError
from controller.signal.reception import user_reception
from controller.signal.sync import Sent, find_frames

FRAME = Frame(antennas=3, streams=5, symbols=256, preamble=128, oversampling=2)


def transmission(rng, frame=FRAME):
    precoder = complex_normal(rng, frame.antennas, frame.streams) / 4
    return precoder, Sent(frame, frame.weights(precoder, rng))


def over_the_air(sent, channel, rng, start=0.0, offset=0.0, noise=1e-3, periods=3, clock=0.0):
    """Sum the frame's Fourier series at each sampling instant: no FFT shift, unlike the receiver."""
    frame = sent.frame
    lines = np.fft.fft(channel @ sent.weights @ frame.waveforms)[:, frame.bins] / frame.period
    times = np.arange(periods * frame.period)
    clean = lines @ np.exp(2j * np.pi * np.outer(frame.bins, start + times * (1 + clock)) / frame.period)
    return clean * np.exp(2j * np.pi * offset * times) + noise * complex_normal(rng, *clean.shape)


@given(st.integers(1, 12), st.integers(32, 300))
def test_the_streams_are_exactly_orthogonal_at_any_length(streams, symbols):
    payload = Frame(1, streams, symbols, 64).payload
    np.testing.assert_allclose(payload @ payload.conj().T, symbols * np.eye(streams), atol=1e-9)
    np.testing.assert_allclose(abs(payload), 1)


def test_the_payload_and_the_pilot_both_carry_the_precoders_power():
    precoder, sent = transmission(np.random.default_rng(0))
    symbols = (sent.weights @ FRAME.waveforms)[:, :: FRAME.oversampling]
    for span in (FRAME.payload_span, slice(FRAME.preamble)):
        assert (abs(symbols[:, span]) ** 2).sum(axis=0).mean() == pytest.approx(np.linalg.norm(precoder) ** 2)
    assert abs(symbols[:, FRAME.gap_span]).max() < 1e-12


def test_a_frame_too_short_for_its_streams_is_refused():
    with pytest.raises(InputError, match=r"frame.symbols should be at least 80"):
        Frame(8, 40, 64, 128)


@pytest.mark.parametrize("seed", range(5))
def test_any_start_and_frequency_offset_give_back_the_channel(seed):
    rng = np.random.default_rng(seed)
    (precoder, sent), channel = transmission(rng), complex_normal(rng, 1, 3)
    offset = rng.uniform(-0.02, 0.02)
    samples = over_the_air(sent, channel, rng, rng.uniform(0, FRAME.period), offset)
    found = find_frames(sent, samples, max_offset=0.02, expected_offset=-offset)
    reception = user_reception(sent, found)
    assert found.offset == pytest.approx(offset, abs=3e-7)
    np.testing.assert_allclose(abs(reception.mean_gains(coherent=False)), abs(channel @ precoder), atol=3e-4)
    assert reception.residual_power_w == pytest.approx(1e-6 / FRAME.oversampling, rel=0.2)


def test_a_users_own_sample_clock_is_followed_from_frame_to_frame():
    rng = np.random.default_rng(1)
    (_, sent), channel = transmission(rng), complex_normal(rng, 1, 3)
    samples = over_the_air(sent, channel, rng, 100.3, 0.004, periods=9, clock=20e-6)
    reception = user_reception(sent, find_frames(sent, samples, max_offset=0.01))
    assert reception.residual_power_w < 1e-4 * np.linalg.norm(reception.gains[0]) ** 2


def test_an_earlier_measurements_frame_is_refused_though_its_payload_is_the_same():
    rng = np.random.default_rng(2)
    (precoder, old), channel = transmission(rng), complex_normal(rng, 1, 3)
    stale = over_the_air(old, channel, rng, 50.0)
    for _ in range(50):
        with pytest.raises(FrameError, match="earlier"):
            find_frames(Sent(FRAME, FRAME.weights(precoder, rng)), stale)


@pytest.mark.parametrize("before", ["the old frame", "silence"])
def test_a_capture_that_is_only_partly_fresh_is_refused(before):
    rng = np.random.default_rng(3)
    (precoder, old), channel = transmission(rng), complex_normal(rng, 1, 3)
    new = Sent(FRAME, FRAME.weights(precoder, rng))
    samples = over_the_air(new, channel, rng, 700.0, periods=5)
    earlier = over_the_air(old, channel * (before != "silence"), rng, 700.0, periods=1)
    samples[:, : FRAME.period] = earlier
    with pytest.raises(FrameError):
        find_frames(new, samples)


def test_noise_or_nothing_is_never_taken_for_a_frame():
    rng = np.random.default_rng(4)
    for level in [0.0, *[1.0] * 20]:
        with pytest.raises(FrameError):
            find_frames(
                transmission(rng)[1], level * complex_normal(rng, 1, 3 * FRAME.period), max_offset=0.01
            )


def test_an_echo_too_weak_to_find_is_timed_by_the_loopback():
    rng = np.random.default_rng(5)
    (precoder, sent), echo = transmission(rng), 0.02 * complex_normal(rng, 3, 3)
    rows = over_the_air(sent, np.vstack([echo, 30 * np.ones(3)]), rng, 333.4, noise=1.0, periods=5)
    with pytest.raises(FrameError):
        find_frames(sent, rows[:3])
    quiet = over_the_air(sent, echo, rng, 333.4, noise=0.0, periods=5)
    gains = user_reception(sent, find_frames(sent, quiet, rows[3])).mean_gains(coherent=True)
    np.testing.assert_allclose(gains, echo @ precoder, atol=1e-5)
