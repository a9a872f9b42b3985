"""The whole loop through the serial board and ZeroMQ, against the in-process simulator on the same room."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from controller.config.loading import load_config
from controller.errors import DeviceError
from controller.jobs.observer import Observer
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.records.run import open_run
from tests.drivers.zeromq.bench import FLAWLESS, MODES, PATIENT_S

pytestmark = pytest.mark.slow

QUICK = (
    "run.points=1",
    "run.baselines=false",
    "design.min_snr_db=30",
    "design.method=joint",
    "design.starts=1",
    "frame.symbols=256",
    *(
        f"devices.{name}.timeout_s={PATIENT_S}"
        for name in ("surface", "transmitter", "radar", "user1", "user2")
    ),
)
# benchmarks/zeromq.py sounds the bundled bench in full, under real GNU Radio too.
COARSE_SOUNDING = (
    *FLAWLESS,
    "surface.group_rows=16",
    "surface.group_columns=4",
    "sounding.patterns_per_group=3",
)
# The software channel is a matrix, with no oscillators.
KNOWN = *FLAWLESS, 'channels.source="known"', "sim.phase_noise_deg=0", "sim.frequency_offset_hz=0"
REAL = "sim.faults.zmq.real_gnuradio=true"


@cache
def run(backend, *overrides):
    with TemporaryDirectory() as folder:
        plan = Plan(load_config("gnuradio", [*QUICK, *overrides]))
        run_campaign(plan, Path(folder, "run"), backend, Observer())
        (point,) = open_run(Path(folder, "run")).points(arrays=False)
    return point


def gap_db(overrides, *emulated_only):
    """Return the largest difference, over the links, between what the two backends measure."""
    point, reference = run("emulated", *overrides, *emulated_only), run("sim", *overrides)
    assert point.flags == ()
    assert [link.link for link in point.links] == ["user1", "user2", "radar"]
    pairs = zip(point.links, reference.links, strict=True)
    return max(abs((a.measured_db or -float("inf")) - b.measured_db) for a, b in pairs)


def test_the_bundled_calibrations_are_the_simulated_rooms():
    config = load_config("gnuradio")
    assert {name: table.get("full_scale_dbm") for name, table in config.devices.items()} == {
        "surface": None,
        "transmitter": config.design.power_dbm + 12,  # as the simulated DAC
        "radar": config.sim.radar_full_scale_dbm,
        **dict.fromkeys(("user1", "user2", "probe"), config.sim.user_full_scale_dbm),
    }


@pytest.mark.parametrize("mode", MODES)
def test_the_emulated_bench_is_within_half_a_db_of_the_simulator(mode):
    assert gap_db(COARSE_SOUNDING, f"devices.transmitter.mode={mode}") < 0.5


@pytest.mark.gnuradio
@pytest.mark.parametrize("mode", MODES)
def test_real_gnu_radio_is_within_half_a_db_of_the_simulator(mode):
    assert gap_db(KNOWN, REAL, f"devices.transmitter.mode={mode}") < 0.5


@pytest.mark.gnuradio
def test_a_pattern_that_does_not_reach_the_elements_shows_through_real_gnu_radio():
    assert gap_db(KNOWN, REAL, "sim.faults.surface.loose_connector=true") > 3


@pytest.mark.parametrize("real", [(), pytest.param((REAL,), marks=pytest.mark.gnuradio)])
@pytest.mark.parametrize(
    ("lack", "links"), [("radio.radar=false", ["user1", "user2"]), ("radio.users=0", ["radar"])]
)
def test_a_bench_may_lack_its_radar_or_its_users(lack, links, real):
    measured = run("emulated", *KNOWN, lack, *real).links
    assert [link.link for link in measured] == links
    assert all(abs(link.measured_db - link.predicted_db) < 1 for link in measured)


def test_a_run_outlives_a_drop_out():
    faults = "sim.faults.zmq.drop_after=0", "sim.faults.zmq.down_s=0.1"
    retries = "devices.transmitter.timeout_s=4", "run.reconnects=10", "run.reconnect_wait_s=0"
    assert gap_db(KNOWN, *faults, *retries) < 0.5


def test_old_samples_that_outlast_the_flush_are_never_measured():
    with pytest.raises(DeviceError, match="found the frame"):
        run("emulated", *KNOWN, "sim.faults.zmq.stale_samples=1000000", "run.reconnects=0")
