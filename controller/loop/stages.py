"""One point, through the stages of the loop in order."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from controller.config.parts import RADAR
from controller.design.result import Design
from controller.errors import InfeasibleError, RisloopError
from controller.files.channels import channel_arrays
from controller.jobs.job import Session
from controller.loop import doubts, findings
from controller.loop.air import Air
from controller.loop.angle_error import angle_findings
from controller.loop.baselines import measure_baselines, uniform_phases
from controller.loop.bench_model import BenchModel
from controller.loop.designing import Designing
from controller.loop.knowledge import Knowledge, Stamp
from controller.loop.library import ChannelLibrary
from controller.loop.measurement import Measurement, measure, served
from controller.loop.noise_budget import NoiseBudget, noise_budget
from controller.loop.pilots import Refreshed, change_since, refresh, rehearsed
from controller.loop.plan import Plan, Setting
from controller.loop.sounding_doubts import dead_chains
from controller.records.flags import Flag, FlagKind
from controller.records.point import LinkResult, Point
from controller.shapes import AnyArray, ComplexArray

_MOST_DESIGNS_AHEAD = 64
_BENCH_FAULTS = (FlagKind.NO_ECHO, FlagKind.ROOM_NOT_EMPTY, FlagKind.DEAD_CHAIN, FlagKind.CHANGED)


@dataclass
class _Draft:
    """The point under way."""

    values: findings.Values
    links: tuple[LinkResult, ...] = ()
    arrays: dict[str, AnyArray] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)
    _inner_s: float = 0.0

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Add the block's time to a stage's, less that of any block inside it."""
        name, start, outer_s, self._inner_s = f"seconds_{stage}", time.perf_counter(), self._inner_s, 0.0
        try:
            yield
        finally:
            taken_s = time.perf_counter() - start
            self.values[name] = float(self.values.get(name, 0.0)) + taken_s - self._inner_s
            self._inner_s = outer_s + taken_s


class Stages:
    """Runs points on one open bench."""

    def __init__(self, plan: Plan, session: Session, stamp: Stamp) -> None:
        self._plan, self._session = plan, session
        self._library = ChannelLibrary(session, stamp)
        self._designs: dict[int, Design | RisloopError] = {}
        self._designed_for: bytes = b""

    def point(self, index: int, previous: Point | None) -> Point:
        """Return the finished point; one with no links if the requirement was out of reach."""
        setting, trial = self._plan.at(index)
        air = Air(self._session.devices, setting.config, setting.frame, setting.board, index, trial)
        draft = _Draft({"trial": trial} | findings.setting_values(setting.config))
        if setting.designer.given:
            draft.values["designer"] = setting.designer.name
        with draft.timing("sounding"):
            knowledge = self._library.knowledge(
                air, setting, previous, lambda found: self._ahead(air, found, draft)
            )
        try:
            model, design, refreshed, knowledge = self._design_and_check(air, setting, knowledge, draft)
            final = design
            if knowledge.sounding is not None:
                refreshed, final = _refitted(air, setting, refreshed, design, draft)
            with draft.timing("measure"):
                self._measure(air, knowledge, model, refreshed, design, final, draft)
        except InfeasibleError as error:
            self._note_infeasible(setting, error, draft)
        flags = tuple(dict.fromkeys(map(str, draft.flags)))
        return Point(index, setting.values, draft.links, flags, draft.values, draft.arrays)

    def _design_and_check(
        self, air: Air, setting: Setting, knowledge: Knowledge, draft: _Draft
    ) -> tuple[BenchModel, Design, Refreshed, Knowledge]:
        """Design, and send pilots under that φ. If the bench has left its sounding behind, sound it again."""
        self._note_channels(setting, knowledge, draft)
        if setting.config.parts.radar:
            air.set_target(True)
        model, sounding = knowledge.model(setting.config, setting.frame), knowledge.sounding
        with draft.timing("design"):
            design = self._design(setting, knowledge)
        if sounding is None:
            draft.flags += air.doubts
            return model, design, Refreshed(model), knowledge
        with draft.timing("sounding"):
            air.begin("probe")
            refreshed = refresh(air, model, sounding, design.phases)
        draft.flags += air.doubts
        in_use = [*served(air.users, design.performance), RADAR]
        changes = {link: change for link, change in refreshed.change_db.items() if link in in_use}
        if not changes:
            return model, design, refreshed, knowledge
        link = max(changes, key=changes.__getitem__)
        draft.values["channel_change_db"] = changes[link]
        if changes[link] > setting.config.sounding.resound_gap_db:
            stale = doubts.stale_sounding(refreshed, sounding, link)
            if setting.stored is None and self._library.sounded_at != air.point:
                self._session.note(f"Sounding again, as {stale.detail}.")
                with draft.timing("sounding"):
                    knowledge = self._library.sound(
                        air, knowledge, lambda found: self._ahead(air, found, draft)
                    )
                return self._design_and_check(air, setting, knowledge, draft)
            draft.flags.append(replace(stale, detail=f"{stale.detail}; mend that, or sound again"))
        return model, design, refreshed, knowledge

    def _design(self, setting: Setting, knowledge: Knowledge) -> Design:
        """The designers repeat exactly, so each setting is designed once for the same channels."""
        if (fingerprint := knowledge.fingerprint) != self._designed_for:
            self._designs, self._designed_for = {}, fingerprint
        if setting.number not in self._designs:
            self._session.observer.progress("designing")
            if len(self._designs) > _MOST_DESIGNS_AHEAD:
                self._designs.clear()
            try:
                found = _designing(setting).design(knowledge.model(setting.config, setting.frame))
            except RisloopError as error:
                self._designs[setting.number] = error
            else:
                self._designs[setting.number] = found
                for note in found.notes:
                    self._session.note(f"The design from {setting.designer.name}: {note}")
        if isinstance(design := self._designs[setting.number], RisloopError):
            raise design
        return design

    def _ahead(self, air: Air, knowledge: Knowledge, draft: _Draft) -> list[Design | ComplexArray]:
        """Return the designs of the points that these channels will serve. A failure waits for its own point."""
        patterns: list[Design | ComplexArray] = []
        reach = _MOST_DESIGNS_AHEAD if knowledge.sounding else 1
        with draft.timing("design"):
            for setting in self._plan.sharing_a_sounding(air.point, reach):
                with suppress(RisloopError):
                    patterns.append(self._design(setting, knowledge))
                if setting.config.run.baselines:
                    patterns.append(uniform_phases(setting.board, knowledge.channels.elements))
        return patterns

    def _measure(
        self,
        air: Air,
        knowledge: Knowledge,
        model: BenchModel,
        refreshed: Refreshed,
        design: Design,
        final: Design,
        draft: _Draft,
    ) -> None:
        config, observer, sounding = air.config, self._session.observer, knowledge.sounding
        observer.progress("measuring")
        air.begin("measure")
        measured = measure(
            air, refreshed, final, self._session.captures.__setitem__ if config.run.keep_iq else None
        )
        if sounding is not None and not sounding.found_the_target:
            measured = measured.without_its_echo()
        draft.flags += air.doubts
        baselines = {}
        if config.run.baselines:
            observer.progress("measuring the baselines")
            baselines = measure_baselines(air, model, sounding)
            draft.flags += [
                Flag(flag.kind, f"{flag.detail} (in a baseline)", flag.link)
                for flag in air.flags(FlagKind.CLIPPED)
            ]
        cause = None if sounding is None else change_since(air, refreshed, final.phases)

        draft.links = findings.link_results(config, design, measured, baselines)
        budget = _budget(refreshed.model, final, measured)
        draft.flags += doubts.missed_bound(config, final, measured)
        if cause is None and not any(flag.kind in _BENCH_FAULTS for flag in draft.flags):
            draft.flags += doubts.hidden_echo(config, measured, model.background is not None)
        if sounding is not None:
            draft.flags += doubts.spoiled(config, draft.links, measured, budget, cause)
            if "sounded_at" in draft.values:
                draft.values["resound"] = any(flag.kind is FlagKind.CHANGED for flag in draft.flags)

        problem = refreshed.model.problem_at(final.phases, measured.precoder)
        echoes = None if measured.echo is None or measured.echo.hidden else measured.echo.echoes
        sounded = None if sounding is None else model.stated.channels.target
        angle_values, angle_arrays = angle_findings(
            config, problem, final.phases, measured.precoder, echoes, sounded
        )
        draft.values |= findings.rate_values(config, design, measured, baselines)
        draft.values |= findings.detection_values(config, measured) | angle_values
        draft.values |= {} if budget is None else budget.values()
        draft.arrays |= findings.arrays(refreshed.model, design, measured) | angle_arrays

    def _note_channels(self, setting: Setting, knowledge: Knowledge, draft: _Draft) -> None:
        draft.arrays = {
            f"channel_{name}": array for name, array in channel_arrays(knowledge.channels).items()
        }
        draft.flags = []
        if (sounding := knowledge.sounding) is not None:
            draft.flags += sounding.flags
            if not any(flag.kind is FlagKind.DEAD_CHAIN for flag in sounding.flags):
                # Release 0.1.0 did not look for these.
                draft.flags += dead_chains(knowledge.channels.users, knowledge.background)
            if sounding.mounting:
                draft.values["survey_doubt"] = sounding.mounting
                if setting.config.design.sensing == "crb":
                    draft.flags.append(Flag(FlagKind.SURVEY, sounding.mounting))
            draft.values["sounding_error_db"] = max(sounding.error_db.values())
            if setting.stored is None and self._library.sounded_at is not None:
                draft.values["sounded_at"] = self._library.sounded_at

    def _note_infeasible(self, setting: Setting, error: InfeasibleError, draft: _Draft) -> None:
        margin_db = setting.config.design.margin_db
        margin = f"The design aims design.margin_db = {margin_db:g} dB inside the bound." if margin_db else ""
        fault = next((flag for flag in draft.flags if flag.kind in _BENCH_FAULTS), None)
        remedy = error.remedy if fault is None else f"The likely cause is that {fault.detail}."
        draft.flags.append(Flag(FlagKind.INFEASIBLE, " ".join(filter(None, [error.cause, margin, remedy]))))
        if error.best is not None and np.isfinite(error.best):
            draft.values["best_found"] = error.best
        # Nothing checked this sounding against the bench, and whatever spoiled it may have been mended by now.
        if "sounded_at" in draft.values:
            draft.values["resound"] = fault is not None and fault.kind is not FlagKind.ROOM_NOT_EMPTY


def _designing(setting: Setting) -> Designing:
    return Designing(setting.config, setting.designer, setting.board)


def _refitted(
    air: Air, setting: Setting, refreshed: Refreshed, design: Design, draft: _Draft
) -> tuple[Refreshed, Design]:
    """Fit W and u to the pilots. Where the noise depends on W, rehearse that W, and fit them once more."""
    with draft.timing("design"):
        design = _designing(setting).refit(refreshed.model, design)
    if refreshed.model.white:
        return refreshed, design
    with draft.timing("sounding"):
        refreshed = rehearsed(air, refreshed, design)
    draft.flags += air.doubts
    with draft.timing("design"):
        return refreshed, _designing(setting).refit(refreshed.model, design)


def _budget(model: BenchModel, design: Design, measured: Measurement) -> NoiseBudget | None:
    taps, snr = measured.predicted.receive_filter, measured.predicted.performance.radar_snr
    if measured.echo is None or taps is None or not snr:
        return None
    budget = noise_budget(model, design.phases, measured.precoder)
    foreseen = abs(complex(taps(model.echo(design.phases) @ measured.precoder))) ** 2 / snr
    return budget and budget.as_measured(measured.echo.output, foreseen)
