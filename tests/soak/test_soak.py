"""A short slice of benchmarks/soak.py."""

import pytest

from controller.config.loading import load_config
from controller.locate.job import Locate
from controller.records.store import open_run
from tests.soak.rig import Rig
from tests.soak.trials import soak

pytestmark = pytest.mark.slow

SLICE = [
    ("lab", 4),
    ("meter", 3),
    ("track", 3),
    ("zeromq", 2),
    pytest.param("iio", 2, marks=pytest.mark.libiio),
]


@pytest.mark.parametrize(("scenario", "faults"), SLICE)
def test_no_wrong_point_is_good_none_is_lost_and_nothing_stays_on_air(scenario, faults):
    tally = soak(scenario, faults)
    assert not tally.failures
    assert tally.struck.total() == faults and tally.counts["good"] + tally.counts["flagged"]


def test_a_scan_does_not_report_a_target_that_was_only_in_the_empty_room(tmp_path):
    job = Locate(load_config("office", ["frame.symbols=128", "sim.operator=inverts"]))
    with Rig(job.bench(0)) as rig:
        rig.run(job, tmp_path)
    assert open_run(tmp_path).point(0).flag_kinds == "room_not_empty"
