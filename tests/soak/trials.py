"""The soak's benches, and one trial on one of them: a job in a storm, resumed until it is done."""

import tempfile
import traceback
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from controller.config.loading import load_config, with_values
from controller.errors import InfeasibleError, RisloopError
from controller.jobs.job import job_class
from controller.records.store import open_run
from tests.soak.faults import Storm
from tests.soak.judge import JUDGES
from tests.soak.rig import Rig

_MOST_STOPS_IN_CALM = 3

SMALL = {
    "design.method": "joint", "run.baselines": False, "run.reconnects": 2, "run.reconnect_wait_s": 0.1,
    "surface.group_rows": 16, "frame.symbols": 128, "frame.average": 12, "design.min_snr_db": 36.0,
}  # fmt: skip
COARSE = SMALL | {"surface.group_columns": 2}
MOVING = {"locate.track_s": 30.0, "indoor.target_speed_m_s": 0.1, "indoor.target_end_angle_deg": 30.0}
SCAN = {"frame.symbols": 128, "design.min_snr_db": 36.0, "surface.group_rows": 16}
SEARCH = {"search.readings": 128, "search.methods": ["greedy", "random"], "surface.group_rows": 16}


@dataclass(frozen=True)
class Scenario:
    """Attributes:
    faults: Its share of 1,000, and `each` the most in one trial. Each trial has another room.
    saved: Whether the sounding or the empty room comes from an earlier job, which had no faults.
    gap, lasting: See `Storm`.
    """

    job: str
    config: str
    path: str
    faults: int
    each: int
    values: dict
    saved: bool = False
    gap: float = 35
    lasting: tuple[float, float] = (2, 120)


SCENARIOS = {
    "lab": Scenario("run", "lab", "sim", 150, 50, SMALL, saved=True),
    "office": Scenario("run", "office", "sim", 150, 50, SMALL, saved=True),
    "small": Scenario("run", "small", "sim", 80, 40, SMALL, saved=True),
    "pluto": Scenario("run", "pluto", "sim", 50, 25, SMALL, gap=12, lasting=(2, 40)),
    "baselines": Scenario("run", "lab", "sim", 10, 10, SMALL | {"run.baselines": True}, True, 60, (100, 200)),
    "lab sounded": Scenario("run", "lab", "sim", 20, 5, COARSE, gap=25, lasting=(2, 200)),
    "office sounded": Scenario("run", "office", "sim", 20, 5, COARSE, gap=25, lasting=(2, 200)),
    "iio": Scenario("run", "office", "iio", 50, 25, COARSE, saved=True, lasting=(2, 50)),
    "zeromq": Scenario("run", "gnuradio", "ZeroMQ", 50, 25, COARSE, saved=True, lasting=(2, 50)),
    "meter": Scenario("search", "meter", "sim", 220, 5, SEARCH, gap=50, lasting=(40, 120)),
    "analyser": Scenario("search", "analyser", "SCPI", 50, 6, SEARCH, gap=50, lasting=(40, 120)),
    "scan": Scenario("locate", "office", "sim", 40, 2, SCAN, gap=40, lasting=(4, 400)),
    "track": Scenario("locate", "office", "sim", 110, 25, SCAN | MOVING, gap=50, lasting=(2, 60)),
}


@dataclass
class Tally:
    """Attributes:
    wrong, lost, on_air, broken: What went against each target. A job is broken if it ends in a traceback, or
        cannot be finished once the bench is mended.
    """

    struck: Counter = field(default_factory=Counter)
    counts: Counter = field(default_factory=Counter)
    wrong: list = field(default_factory=list)
    lost: list = field(default_factory=list)
    on_air: list = field(default_factory=list)
    broken: list = field(default_factory=list)

    @property
    def failures(self):
        return [*self.wrong, *self.lost, *self.on_air, *self.broken]

    def add(self, other):
        for name, part in vars(self).items():
            part += getattr(other, name)


class _Enough(Exception):
    """The storm is over, and the point after it is finished."""


def soak(name, faults, seed=0):
    """Run trials of a scenario until this many faults have struck."""
    scenario, total = SCENARIOS[name], Tally()
    while (left := faults - total.struck.total()) > 0:
        seed += 1
        with tempfile.TemporaryDirectory() as folder:
            total.add(_Trial(name, seed, Path(folder)).tally(min(left, scenario.each)))
    return total


class _Trial:
    def __init__(self, name, seed, folder):
        self._scenario, self._seed, self._folder = SCENARIOS[name], seed, folder
        self._label, self._tally, self._finished = f"{name}, seed {seed}", Tally(), []

    @property
    def _asks_an_operator(self):
        config = self._rig.config
        return config.parts.radar and not self._scenario.saved and config.locate.track_s is None

    def _job(self, **values):
        scenario = self._scenario
        config = with_values(
            load_config(scenario.config), scenario.values | {"run.seed": self._seed} | values
        )
        if scenario.path != "sim":
            config = with_values(config, {f"devices.{name}.timeout_s": 0.5 for name in config.parts.names})
        return job_class(scenario.job).from_config(config)

    def tally(self, quota):
        scenario, emulated = self._scenario, self._scenario.path != "sim"
        values = {"run.points": 10 * quota + 10} if scenario.job == "run" else {}
        if scenario.saved:
            first = self._job(**{"run.points": 1})
            with Rig(first.bench(0), emulated) as rig:
                rig.run(first, self._folder / "first")
            values["channels.file"] = str(self._folder / "first" / "channels-0.npz")
        with Rig(self._job(**values).bench(0), emulated) as self._rig:
            rng = np.random.default_rng([self._seed, *self._label.encode()])
            self._storm = Storm(self._rig, rng, quota, scenario.gap, scenario.lasting)
            self._rig.before_call, self._rig.after_point = self._storm.tick, self._judge
            if self._asks_an_operator and rng.random() < 0.2:
                self._storm.mislead_the_operator()
            self._until_done(values)
            self._note(self._tally.on_air, *(f"on air at: {text}" for text, on in self._rig.prompts if on))
        stored = [_content(point) for point in open_run(self._folder / "run").points(arrays=False)]
        self._note(
            self._tally.lost, *(f"point {kept[0]} is lost" for kept in self._finished if kept not in stored)
        )
        self._tally.struck += self._storm.struck
        return self._tally

    def _until_done(self, values):
        resume, stops_in_calm = False, 0
        while stops_in_calm < _MOST_STOPS_IN_CALM:
            before, error = (self._storm.struck.total(), len(self._finished)), None
            signals = self._storm.struck["signal"]
            try:
                self._rig.run(self._job(**values), self._folder / "run", resume)
            except (Exception, KeyboardInterrupt) as raised:
                error = raised
            on_air, signalled = self._rig.on_air, self._storm.struck["signal"] > signals
            self._storm.mend()
            if on_air and "MAY STILL BE ON AIR" not in str(error):
                self._note(self._tally.on_air, f"on air with no warning, after {error!r}")
            self._tally.counts["warned"] += on_air
            if error is None or isinstance(error, _Enough | InfeasibleError):
                return
            if isinstance(error, KeyboardInterrupt) and not signalled:
                raise error  # this one is the user's
            if not isinstance(error, RisloopError | KeyboardInterrupt):
                self._note(self._tally.broken, "".join(traceback.format_exception(error)[-4:]))
            self._tally.counts["resumed"] += 1
            resume, self._rig.step = True, None
            calm = before == (self._storm.struck.total(), len(self._finished))
            stops_in_calm = stops_in_calm + 1 if calm else 0
        self._note(self._tally.broken, f"cannot go on: {error}")

    def _judge(self, point):
        self._finished.append(_content(point))
        self._tally.counts["flagged" if point.flags else "good"] += 1
        if not point.flags:
            moments = [moment for moment in self._rig.moments if moment.step.point == point.index]
            if found := "; ".join(JUDGES[self._scenario.job](self._rig.config, point, moments)):
                self._note(self._tally.wrong, f"point {point.index}: {found}")
        if self._rig.room.mishaps.operator != "obeys":
            self._storm.mend()
        if self._storm.over and (self._scenario.job == "run" or point.values.get("stage") == "update"):
            raise _Enough

    def _note(self, where, *texts):
        where += [f"{self._label}: {text} [after {'; '.join(self._storm.history[-2:])}]" for text in texts]


def _content(point):
    return (
        point.index,
        point.flags,
        point.links,
        {key: str(value) for key, value in point.values.items() if value == value},
    )
