"""Operating the bench at one φ: refit W and u, send, predict, and only then measure."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.bench.interfaces import Capture
from controller.config import assembly
from controller.design.result import Design, Performance, evaluate
from controller.design.solve import refit
from controller.errors import InfeasibleError
from controller.loop.air import Air, random_phases
from controller.loop.effective import Effective, sound_effective
from controller.loop.knowledge import Knowledge
from controller.loop.measurement import Measurement, Transmission
from controller.loop.sounding import element_groups
from controller.model.metrics import radar_snr
from controller.model.problem import Problem
from controller.model.units import to_db
from controller.records.point import SERVED_FROM_DB
from controller.shapes import ComplexArray


@dataclass(frozen=True, eq=False)
class Outcome:
    """What was sent, what was predicted for it, and what was measured.

    Attributes:
        precoder: W as really sent.
    """

    precoder: ComplexArray
    receive_filter: ComplexArray
    predicted: Performance
    measured: Measurement


def served(links: list[str], performance: Performance) -> list[str]:
    return [link for link, sinr in zip(links, performance.sinr, strict=True) if to_db(sinr) >= SERVED_FROM_DB]


def effective_channels(air: Air, knowledge: Knowledge, problem: Problem, phases: ComplexArray) -> Effective:
    """Sounded channels are sounded again at φ. Others are taken on trust, which is what the run then tests."""
    if knowledge.sounding is None or knowledge.background is None:
        return Effective.assumed(problem, knowledge.background)
    return sound_effective(air, problem, knowledge.background, phases)


def refitted(air: Air, problem: Problem, effective: Effective, design: Design) -> Design:
    """Return W and u for the effective channels. Where the margin no longer fits, this is what it was for."""
    if effective.channels is problem.channels:
        return design
    options, posed = (
        assembly.solver_options(air.config),
        effective.posed(problem, design.phases, design.precoder),
    )
    try:
        return refit(posed, design.phases, options, design.precoder)
    except InfeasibleError:
        if not air.config.design.margin_db:
            raise
    return refit(replace(posed, requirement=assembly.requirement(air.config)), design.phases, options)


def operate(
    air: Air,
    problem: Problem,
    effective: Effective,
    design: Design,
    keep: Callable[[str, Capture], None] | None = None,
) -> Outcome:
    phases, channels = design.phases, effective.channels
    assert design.receive_filter is not None
    on_air = Transmission(
        air, phases, design.precoder, effective.background, channels.self_interference is not None
    )
    posed = effective.posed(problem, phases, on_air.precoder)
    physical = replace(posed, radar=replace(posed.radar, printed_si=False))
    predicted = replace(
        evaluate(physical, on_air.precoder, phases),
        radar_snr=radar_snr(channels, on_air.precoder, phases, physical.radar, design.receive_filter),
    )
    measured = on_air.measure(design.receive_filter, served(air.users, predicted), keep)
    return Outcome(on_air.precoder, design.receive_filter, predicted, measured)


def measure_baselines(air: Air, knowledge: Knowledge, problem: Problem) -> dict[str, Measurement]:
    """Measure a uniform and a random pattern, each with its own best W.

    They are spared the sensing constraint, which they can seldom meet, so their rates are at their best.
    """
    air.begin("baseline")
    groups, states = element_groups(air.config), air.board.states
    strongest = 1.0 if states is None else states[np.abs(states).argmax()]
    patterns = {
        "uniform": np.full(groups.size, strongest, dtype=complex),
        "random": random_phases(air.board, air.rng, int(groups.max()) + 1)[groups],
    }
    free = replace(problem, requirement=None)
    options = replace(assembly.solver_options(air.config), scheme="proposed")
    measured = {}
    for name, phases in patterns.items():
        effective = effective_channels(air, knowledge, free, phases)
        design = refit(
            effective.posed(free, phases, air.frame.sounding_precoder(free.power_w)), phases, options
        )
        measured[name] = operate(air, free, effective, design).measured
    return measured
