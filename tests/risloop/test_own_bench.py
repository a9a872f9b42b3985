"""A lab's own objects, scripts and designers, on the hardware backend with no device tables."""

import functools
import itertools
import signal
import time
import uuid

import numpy as np
import pytest

import risloop
from tests.risloop.vendor import CONFIG, NOISE_W, Radio


@pytest.fixture
def radio():
    return Radio()


@pytest.fixture
def config(tmp_path):
    (tmp_path / "bench.toml").write_text(CONFIG)
    return tmp_path / "bench.toml"


@pytest.fixture
def run(config, radio, tmp_path):
    return functools.partial(risloop.run, config, tmp_path / "run", backend="hardware", devices=radio.devices)


def unplugged():
    raise OSError(19, "No such device")


def at_call(number, action):
    calls = itertools.count(1)
    return lambda: action() if next(calls) == number else None


def test_a_run_finds_the_best_pattern_though_the_vendors_library_fails_once(run, radio):
    radio.faults["capture"] = at_call(5, unplugged)
    result = run()
    best = max(np.linalg.norm(radio.channel(states)) for states in itertools.product((0, 1), repeat=8))
    np.testing.assert_allclose(
        result.arrays()["measured_db"], 10 * np.log10(1e-3 * best**2 / NOISE_W), atol=1
    )
    assert radio.on_air is None and not radio.is_open


def test_a_mistake_in_a_wrapper_shows_as_itself_and_leaves_the_bench_silent(run, radio):
    radio.faults["capture"] = lambda: radio.misspelt
    with pytest.raises(AttributeError, match="misspelt"):
        run()
    assert radio.on_air is None and not radio.is_open


@pytest.mark.parametrize("returns", [False, True])
def test_the_warning_outlasts_reconnections_until_silence_is_confirmed(run, radio, tmp_path, returns):
    def pull_the_cable():
        attempts = itertools.count()
        radio.faults |= {"silence": unplugged, "capture": unplugged}
        radio.faults["open"] = lambda: (
            radio.faults.pop("silence", 0) if returns and next(attempts) > 2 else unplugged()
        )
        unplugged()

    radio.faults["capture"] = pull_the_cable
    with pytest.raises(risloop.DeviceError) as caught:
        run()
    stored = risloop.open_run(tmp_path / "run").attempts[-1].cause
    assert (radio.on_air is None) == returns
    assert (
        str(caught.value).count("MAY STILL BE ON AIR") == stored.count("MAY STILL BE ON AIR") == (not returns)
    )


def test_a_resumed_run_warns_until_it_has_reached_the_transmitter(run, radio):
    def pull_the_cable():
        radio.faults |= dict.fromkeys(["silence", "open"], unplugged)
        unplugged()

    radio.faults["capture"] = pull_the_cable
    for _ in range(2):
        with pytest.raises(risloop.DeviceError, match="MAY STILL BE ON AIR"):
            run(resume=True)
    radio.faults = {"capture": unplugged}
    with pytest.raises(risloop.DeviceError):
        run(resume=True)
    radio.faults = {"open": unplugged}
    with pytest.raises(risloop.DeviceError) as caught:
        run(resume=True)
    assert radio.on_air is None and "ON AIR" not in str(caught.value)


def test_own_sources_need_safety_limits(run):
    with pytest.raises(risloop.InputError, match=r"safety\.band_hz"):
        run(settings={"safety.band_hz": "none"})


def test_a_script_reads_the_true_levels(config, radio):
    states = np.array([[0, 1, 1, 0], [1, 1, 0, 0]])
    channel = radio.channel(states.ravel())
    precoder = np.array([[0.02, 0.001, 0], [0.01j, 0, 0.002]])
    with risloop.open_bench(config, backend="hardware", devices=radio.devices) as bench:
        bench.set_pattern(states)
        bench.send(precoder)
        reading = bench.read("user1")
    powers = abs(channel @ precoder) ** 2
    truth = powers.sum() * 1e3, powers.sum() / NOISE_W, powers[0] / (powers[1:].sum() + NOISE_W)
    np.testing.assert_allclose(
        [reading.power_dbm, reading.snr_db, reading.sinr_db], 10 * np.log10(truth), atol=0.3
    )
    assert radio.on_air is None and not radio.is_open
    with pytest.raises(risloop.InputError, match="closed"):
        bench.send()


def test_a_script_is_refused_what_is_unsafe_or_meaningless(config, radio):
    with risloop.open_bench(config, backend="hardware", devices=radio.devices) as bench:
        bench.set_pattern(0)
        for call, message in [
            (lambda: bench.send(power_dbm=1), "at most"),
            (lambda: bench.send(power_dbm=np.nan), "at most"),
            (lambda: bench.send(np.ones((2, 3))), "too much power"),
            (lambda: bench.set_pattern(2), "from 0 to 1"),
            (lambda: bench.set_pattern(-np.ones(8)), "phases="),
            (lambda: bench.set_pattern(np.zeros((4, 2))), "shape"),
            (lambda: bench.read("radar"), "It has: user1"),
            (bench.read, "Call send first"),
        ]:
            with pytest.raises(risloop.InputError, match=message):
                call()
            assert radio.on_air is None


def test_a_script_holds_the_lock_and_is_silenced_by_a_signal(config, radio):
    other, port = Radio(), f"the radio {uuid.uuid4()}"
    radio.claims = other.claims = lambda: [port]
    with (
        pytest.raises(KeyboardInterrupt),
        risloop.open_bench(config, "hardware", devices=radio.devices) as bench,
    ):
        bench.set_pattern(1)
        bench.send()
        second = risloop.open_bench(config, "hardware", devices=other.devices)
        with pytest.raises(risloop.DeviceError, match="Another risloop"), second:
            pass
        signal.raise_signal(signal.SIGTERM)
        time.sleep(60)
    assert radio.on_air is None


def test_a_script_reads_a_meter_under_its_own_generator(tmp_path):
    class Generator:
        level = None

        def emit(self, power_dbm):
            self.level = power_dbm

        def silence(self):
            self.level = None

    (tmp_path / "meter.toml").write_text(
        "[surface]\nbits = 1\n[design]\npower_dbm = 0.0\n" + CONFIG[CONFIG.index("[safety]") :]
    )
    source, patterns = Generator(), []
    devices = {
        "surface": patterns.append,
        "generator": source,
        "meter": lambda: source.level - patterns[-1].states.sum(),
    }
    with risloop.open_bench(tmp_path / "meter.toml", "hardware", devices=devices) as bench:
        bench.set_pattern(1)
        bench.send(power_dbm=-3)
        assert bench.read().power_dbm == -3 - 49
    assert source.level is None


def fixed(problem, share=1.0):
    return np.eye(2, 3) * np.sqrt(share * problem.power_w / 2), np.ones(8)


def test_a_resumed_run_refuses_another_designer_and_none(run, radio, tmp_path):
    def stop_after_a_point():
        if risloop.open_run(tmp_path / "run").finished_points:
            raise KeyboardInterrupt

    radio.faults["send"] = stop_after_a_point
    with pytest.raises(KeyboardInterrupt):
        run(designer=functools.partial(fixed, share=0.5))
    radio.faults.clear()
    for other in (None, fixed, functools.partial(fixed, share=0.25), lambda problem: fixed(problem, 0.5)):
        with pytest.raises(risloop.InputError, match="designer"):
            run(resume=True, designer=other)
    assert run(resume=True, designer=functools.partial(fixed, share=0.5)).finished_points == 2
