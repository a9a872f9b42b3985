import struct
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from controller import limits
from controller.errors import DeviceError, InputError
from sim.room import Room
from tests.drivers.zeromq.bench import PERIOD, TONES, bench, impatient, misfit_db, radar_misfit_db, weights

CLEAN_DB = -40  # the room's noise is below this; one lost sample is far above


def test_a_capture_is_in_root_watts_with_each_antenna_in_its_row():
    with bench() as rig:
        rig.room.transmit(weights(0) @ TONES)
        assert radar_misfit_db(rig, rig.opened("radar"), weights(0)) < CLEAN_DB
        assert radar_misfit_db(rig, rig.opened("radar", full_scale_dbm=-39.0), weights(0)) > -20


def test_users_that_share_a_stream_each_get_their_own_channel():
    with bench("radio.user_noise_dbm=-140") as rig:
        rig.room.transmit(weights(0) @ TONES)
        for name in ("user1", "user2"):
            samples = rig.opened(name).capture(PERIOD).samples
            assert misfit_db(samples, rig.room.response(name) @ weights(0)) < -20


@pytest.mark.parametrize(
    ("stale", "flush", "fresh"), [(4096, 4096, True), (9000, 9000, True), (9000, 8000, False)]
)
def test_the_flush_removes_exactly_as_many_old_samples_as_it_says(stale, flush, fresh):
    with bench(stale_samples=stale) as rig:
        radar = rig.opened("radar", flush_samples=flush)
        rig.room.transmit(weights(0) @ TONES)
        radar.capture(PERIOD)
        rig.room.transmit(weights(1) @ TONES)
        assert (radar_misfit_db(rig, radar, weights(1)) < CLEAN_DB) == fresh


@pytest.mark.parametrize("fault", ["lose_every", "overflow_every"])
def test_a_capture_starts_again_after_lost_samples(fault):
    with bench(**{fault: 13}) as rig:
        rig.room.transmit(weights(0) @ TONES)
        radar = rig.opened("radar")
        assert max(radar_misfit_db(rig, radar, weights(0), periods=4) for _ in range(5)) < CLEAN_DB


@pytest.mark.parametrize("fault", ["lose_every", "overflow_every"])
def test_a_stream_that_never_runs_unbroken_for_long_enough_is_an_error(fault):
    with bench() as rig:
        radar = rig.opened("radar")
        rig.radios.inject(**{fault: 2})
        with pytest.raises(DeviceError, match=r"keeps losing samples|no samples came"):
            impatient(radar).capture(4 * PERIOD)


@pytest.mark.parametrize(("level", "clipped"), [(0.95, False), (1.05, True)])
def test_clipping_is_reported_from_full_scale_on(level, clipped):
    with bench() as rig:
        column = weights(0)[:, :1]
        full_scale = 10 ** ((rig.config.sim.radar_full_scale_dbm - 30) / 20)
        column *= level * full_scale / np.abs(rig.room.response("radar") @ column).max()
        rig.room.transmit(column @ TONES[:1])
        radar = rig.opened("radar")
        assert radar.capture(PERIOD).clipped == clipped
        assert ["clipping" in str(problem) for problem in radar.diagnose()] == [True] * clipped


def test_the_loopback_comes_apart_from_the_antennas():
    with bench("devices.radar.loopback=true") as rig:
        rig.room.transmit(weights(0) @ TONES)
        capture = rig.opened("radar").capture(PERIOD)
        pad = 10 ** ((Room.LOOPBACK_DBM - rig.config.design.power_dbm) / 20)
        assert misfit_db(capture.samples, rig.room.response("radar") @ weights(0)) < CLEAN_DB
        assert misfit_db(capture.loopback[None], pad * weights(0).sum(axis=0, keepdims=True)) < -20


def test_settings_say_that_they_are_only_declared():
    with bench() as rig:
        settings = rig.opened("radar").settings()
    assert (settings["gain_db"], settings["source"]) == (30.0, "declared in the config")


def test_a_silent_stream_times_out_and_works_again_when_it_is_back():
    with bench() as rig:
        radar, patient = rig.opened("radar"), rig.opened("radar")
        rig.radios.inject(silent=["radar"])
        with pytest.raises(DeviceError, match="radar: no samples came"):
            impatient(radar).capture(10)
        assert "no samples came" in str(*radar.diagnose())
        rig.radios.inject(silent=[])
        assert patient.capture(10).samples.shape == (4, 10)


@pytest.mark.parametrize(("name", "width", "found"), [("radar", 5, 4), ("user1", 2, 1)])
def test_a_wrong_vector_length_is_refused_with_the_right_one(name, width, found):
    with bench() as rig, pytest.raises(DeviceError, match=f"expected {width} channels .* length of {found}"):
        rig.opened(name, stream_channels=width)


def test_a_sink_without_tags_is_refused_with_the_remedy():
    with bench(pass_tags=False) as rig, pytest.raises(DeviceError, match="Pass Tags to Yes"):
        rig.opened("radar")


def test_channels_beyond_the_stream_and_oversized_captures_are_refused():
    with bench() as rig:
        with pytest.raises(InputError, match="needs channels 2 to 2, but its stream_channels is 2"):
            rig.closed("user2", first_channel=2, stream_channels=2)
        with pytest.raises(InputError, match="a capture takes 1 to"):
            rig.opened("radar").capture(limits.MAX_CAPTURE_SAMPLES)


@contextmanager
def repeating(items, kind=zmq.PUB):
    """Yield the address of a sink that sends these items of four channels again and again."""
    stop = threading.Event()
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")

        def send():
            offset = 0
            while not stop.wait(0.002):
                if socket.poll(0, zmq.POLLOUT):
                    socket.send(struct.pack("<HBQQ", 0x5FF0, 1, offset, 0) + items.astype("<c8").tobytes())
                    offset += len(items)

        thread = threading.Thread(target=send)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{port}"
        finally:
            stop.set()
            thread.join()


def test_samples_that_are_not_numbers_are_an_error():
    with bench() as rig, repeating(np.full((4096, 4), np.nan)) as address:
        radar = rig.opened("radar", address=address)
        with pytest.raises(DeviceError, match="NaN"):
            radar.capture(10)


def test_a_push_sink_which_would_queue_old_samples_is_never_read():
    with (
        bench() as rig,
        repeating(np.zeros((64, 4)), zmq.PUSH) as address,
        pytest.raises(DeviceError, match="not PUSH or REP"),
    ):
        rig.opened("radar", address=address, timeout_s=0.1)


def test_an_oversized_message_is_never_taken_in(monkeypatch):
    monkeypatch.setattr(limits, "MAX_MESSAGE_BYTES", 1000)
    with bench() as rig, repeating(np.zeros((64, 4))) as address, pytest.raises(DeviceError, match="at most"):
        rig.opened("radar", address=address, timeout_s=0.1)
