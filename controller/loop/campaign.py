"""The job of `risloop run`: `run.points` passes through the loop, for each setting of a campaign."""

from pathlib import Path
from typing import Self

from controller.config.phrases import requirement_text
from controller.config.schema import Config
from controller.jobs.job import Job, Session
from controller.jobs.observer import Observer
from controller.jobs.runner import run_job
from controller.loop.knowledge import stamp_of
from controller.loop.plan import Plan
from controller.loop.sounding import element_groups, pattern_count
from controller.loop.stages import Stages
from controller.records.point import Point


class Campaign(Job):
    name = "run"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.config)
        self._plan, self.points, self.inputs = plan, plan.points, plan.inputs
        self._open: tuple[Session, Stages] | None = None

    @classmethod
    def from_config(cls, config: Config) -> Self:
        return cls(Plan(config))

    def prepare(self) -> None:
        self._plan.setting(0).designer.prepare()

    def bench(self, index: int) -> Config:
        return self._plan.at(index)[0].config

    def point(self, session: Session, index: int, previous: Point | None) -> Point:
        if self._open is None or self._open[0] is not session:
            self._open = session, Stages(self._plan, session, stamp_of(self.bench(index), session.settings))
        return self._open[1].point(index, previous)

    def plan_rows(self) -> dict[str, str]:
        config = self.bench(0)
        channels = {
            "known": "known to the simulation",
            "file": f"from {config.channels.file}",
            "sounded": f"sounded: {int(element_groups(config).max()) + 1} groups, {pattern_count(config)} patterns"
            + " with the target and the same in the empty room" * config.parts.target,
        }
        return {
            "channels": channels[config.channels.source],
            "design": f"{config.design.method}, {requirement_text(config)}",
            **{f"sweep {key}": ", ".join(map(str, values)) for key, values in config.campaign.items()},
            "points": f"{self.points}, of {config.frame.average} frames each",
        }

    def likely_seconds(self) -> float:
        total, setup = 0.0, None
        for setting in map(self._plan.setting, range(self._plan.settings)):
            total += setting.point_seconds() * self.config.run.points
            total += setting.sounding_seconds() if setting.config.setup() != setup else 0.0
            setup = setting.config.setup()
        return total


def run_campaign(plan: Plan, folder: Path, backend: str, observer: Observer, resume: bool = False) -> None:
    """Run a plan into a folder, with no summary after it."""
    run_job(Campaign(plan), folder, backend, observer, resume)
