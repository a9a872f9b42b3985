"""One pass through the loop: channels, design, refit, send, measure, and the point that records it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from controller.bench.interfaces import Capture, Devices
from controller.config import assembly
from controller.design.result import Design
from controller.design.solve import solve
from controller.errors import InfeasibleError
from controller.files.channels import channel_arrays
from controller.loop import findings
from controller.loop.air import Air
from controller.loop.effective import Effective
from controller.loop.knowledge import Knowledge, Stamp
from controller.loop.library import ChannelLibrary
from controller.loop.observer import Observer
from controller.loop.operation import effective_channels, measure_baselines, operate, refitted, served
from controller.loop.plan import Setting
from controller.model.problem import Problem
from controller.records.point import Point
from controller.shapes import AnyArray


@dataclass(frozen=True, eq=False)
class _Designed:
    """A design, and what it was made from. The solvers repeat exactly, so it serves while those stay."""

    setting: Setting
    knowledge: Knowledge
    problem: Problem
    design: Design


@dataclass
class _Notes:
    """The point under way."""

    values: findings.Values
    arrays: dict[str, AnyArray] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        name, start = f"seconds_{stage}", time.perf_counter()
        try:
            yield
        finally:
            self.values[name] = float(self.values.get(name, 0.0)) + time.perf_counter() - start


class Passes:
    """Runs points on one open bench."""

    def __init__(self, devices: Devices, stamp: Stamp, library: ChannelLibrary, observer: Observer) -> None:
        self._devices, self._stamp, self._library, self._observer = devices, stamp, library, observer
        self._designed: _Designed | None = None

    def run(
        self,
        index: int,
        setting: Setting,
        trial: int,
        previous: Point | None,
        keep: Callable[[str, Capture], None] | None,
    ) -> Point:
        """Return the finished point; one with no links if the requirement was out of reach."""
        air = Air(self._devices, setting.config, setting.frame, setting.board, index, trial)
        notes = _Notes({"trial": trial} | findings.setting_values(setting.config))
        point = Point(index, setting.values, ())
        with notes.timing("sounding"):
            knowledge = self._library.knowledge(air, self._devices.scene, setting, self._stamp, previous)
        try:
            designed, effective = self._prepare(air, setting, knowledge, notes)
            point = self._measure(air, designed, effective, notes, point, keep)
        except InfeasibleError as error:
            margin_db = setting.config.design.margin_db
            margin = (
                f"The design aims design.margin_db = {margin_db:g} dB inside the bound." if margin_db else ""
            )
            notes.flags.append(" ".join(filter(None, ["infeasible:", error.cause, margin, error.remedy])))
            if error.best is not None and np.isfinite(error.best):
                notes.values["best_found"] = error.best
        return replace(
            point, flags=tuple(dict.fromkeys(notes.flags)), values=notes.values, arrays=notes.arrays
        )

    def _prepare(
        self, air: Air, setting: Setting, knowledge: Knowledge, notes: _Notes
    ) -> tuple[_Designed, Effective]:
        """Design, and sound the effective channels. If they have left the last full sounding behind, repeat it."""
        self._note_channels(setting, knowledge, notes)
        with notes.timing("design"):
            designed = self._design(setting, knowledge)
        with notes.timing("sounding"):
            air.begin("probe")
            effective = effective_channels(air, knowledge, designed.problem, designed.design.phases)
        notes.flags += air.doubts
        in_use = [*served(air.users, designed.design.performance), "radar"]
        changes = {link: change for link, change in effective.change_db.items() if link in in_use}
        if setting.config.design.sensing == "none":
            changes.pop("radar", None)
        if not changes:
            return designed, effective
        link = max(changes, key=changes.__getitem__)
        notes.values["channel_change_db"] = changes[link]
        if changes[link] > setting.config.sounding.resound_gap_db:
            reason = f"{link}'s channel is {changes[link]:.1f} dB off its sounding"
            if setting.stored is None and self._library.sounded_at != air.point:
                self._library.note(f"Sounding again, as {reason}.")
                with notes.timing("sounding"):
                    knowledge = self._library.sound(air, self._stamp, knowledge)
                return self._prepare(air, setting, knowledge, notes)
            notes.flags.append(f"poor_fit: {reason}, so the room or the bench has changed; sound again")
        return designed, effective

    def _note_channels(self, setting: Setting, knowledge: Knowledge, notes: _Notes) -> None:
        notes.arrays = {
            f"channel_{name}": array for name, array in channel_arrays(knowledge.channels).items()
        }
        notes.flags = []
        if knowledge.sounding is not None:
            notes.flags += knowledge.sounding.flags
            notes.values["sounding_error_db"] = max(knowledge.sounding.error_db.values())
            if setting.stored is None and self._library.sounded_at is not None:
                notes.values["sounded_at"] = self._library.sounded_at

    def _design(self, setting: Setting, knowledge: Knowledge) -> _Designed:
        last = self._designed
        if last is None or last.setting is not setting or last.knowledge is not knowledge:
            self._observer.progress("designing")
            problem = knowledge.problem(setting.config)
            design = solve(problem, assembly.solver_options(setting.config), setting.board)
            last = self._designed = _Designed(setting, knowledge, problem, design)
        return last

    def _measure(
        self,
        air: Air,
        designed: _Designed,
        effective: Effective,
        notes: _Notes,
        point: Point,
        keep: Callable[[str, Capture], None] | None,
    ) -> Point:
        config, problem, design = air.config, designed.problem, designed.design
        with notes.timing("design"):
            final = refitted(air, problem, effective, design)
        with notes.timing("measure"):
            self._observer.progress("measuring")
            air.begin("measure")
            outcome = operate(air, problem, effective, final, keep)
            notes.flags += [*air.doubts, *findings.missed_requirement(config, outcome)]
            baselines = {}
            if config.run.baselines:
                self._observer.progress("measuring the baselines")
                baselines = measure_baselines(air, designed.knowledge, problem)
                notes.flags += [
                    f"{doubt} (in a baseline)" for doubt in air.doubts if doubt.startswith("clipped")
                ]
            angle_values, angle_arrays = findings.angle_findings(config, effective, design, outcome)

        links = findings.link_results(air.users, design, outcome, baselines)
        notes.values |= findings.rate_values(config, design, outcome, baselines)
        notes.values |= findings.detection_values(config, outcome) | angle_values
        if "sounded_at" in notes.values:
            notes.values["resound"] = findings.drifted_apart(links, config.sounding.resound_gap_db)
        notes.arrays |= angle_arrays | {
            "W": outcome.precoder,
            "u": outcome.receive_filter,
            "phi": design.phases,
            "history": np.array(design.history),
            "effective_users": effective.channels.user_matrix(design.phases),
            "effective_echo": effective.channels.required_target.echo(design.phases),
            **({} if design.states is None else {"states": design.states}),
            **{f"constellation_{link}": symbols for link, symbols in outcome.measured.constellations.items()},
        }
        return replace(point, links=links)
