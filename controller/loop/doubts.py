"""Why a measured point may not be what it seems."""

import math
from collections.abc import Iterator

from controller.config import assembly
from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.design.result import Design
from controller.loop.knowledge import Sounding
from controller.loop.measurement import Measurement
from controller.loop.noise_budget import NoiseBudget
from controller.loop.pilots import Refreshed
from controller.model.problem import MaxCrb, MinSnr
from controller.model.units import from_db, to_db, watts_to_dbm
from controller.records.flags import Flag, FlagKind
from controller.records.point import LinkResult
from controller.signal.cascade_fit import energy

_MOST_ROOM_CHANGE_DB = -26.0
_CLEAR_MISS_DB = 1.0

_MOVEMENT = "the radar's noise rose too, so someone or something may be moving in the room"
_TARGET_GONE = (
    "the target is missing, has fallen or was moved, since the patterns that lit it best no longer show it"
)


def stale_sounding(refreshed: Refreshed, sounding: Sounding, link: str) -> Flag:
    """Say why this link's channel is no longer as it was sounded."""
    text = f"{link}'s channel is {refreshed.change_db[link]:.1f} dB off its sounding"
    if cause := refreshed.named_cause:
        return Flag(FlagKind.CHANGED, f"{text}: {cause}", link)
    if link == RADAR and refreshed.target_gone and sounding.found_the_target:
        return Flag(FlagKind.NO_ECHO, f"{text}: {_TARGET_GONE}", link)
    return Flag(FlagKind.POOR_FIT, f"{text}: the room or the bench has changed", link)


def _bound(config: Config) -> MinSnr | MaxCrb | None:
    return None if config.design.scheme == "comm_only" else assembly.requirement(config, -0.01)


def missed_bound(config: Config, design: Design, measured: Measurement) -> Iterator[Flag]:
    """Flag a design that is predicted to miss the bound as it was sent."""
    if measured.predicted.performance.meets(_bound(config)):
        return
    sent_dbm = watts_to_dbm(energy(measured.precoder))
    if design.misses_bound:
        cause = "your own design does; it was sent and measured all the same"
    elif sent_dbm < watts_to_dbm(energy(design.precoder)) - 0.01:
        cause = f"only {sent_dbm:.1f} dBm could be sent; lower the power, or set design.margin_db"
    elif config.design.si_formula == "printed":
        cause = 'the printed formula understates the self-interference; use design.si_formula = "physical"'
    else:
        cause = "the final W distorts more than was allowed for; set design.margin_db"
    yield Flag(FlagKind.CONSTRAINT_MISSED, f"the prediction misses the sensing bound, as {cause}", RADAR)


def hidden_echo(config: Config, measured: Measurement, sounded: bool) -> Iterator[Flag]:
    """Flag an echo that the point needs, and that cannot be told from the empty room's error."""
    if measured.echo is None or not measured.echo.hidden or (_bound(config) is None and measured.users):
        return
    advice = (
        "the target is missing, weak or fallen, something moved, or the room was not recorded under this pattern"
        if sounded
        else 'the BS hears more than one target, such as its own leakage; use channels.source = "sounded"'
    )
    yield Flag(FlagKind.NO_ECHO, f"the echo cannot be told from the error in the empty room: {advice}", RADAR)


def far_off(link: LinkResult, gap_db: float) -> bool:
    """Whether the measurement is this far from its prediction, and its interval does not reach it."""
    if link.predicted_db is None or link.high_db is None:
        return False
    low_db, measured_db = (-math.inf if level is None else level for level in (link.low_db, link.measured_db))
    slack_db = min(link.high_db - max(measured_db, link.high_db - 2 * gap_db), gap_db)
    return abs(measured_db - link.predicted_db) > gap_db and not (
        low_db - slack_db <= link.predicted_db <= link.high_db + slack_db
    )


def spoiled(
    config: Config,
    links: tuple[LinkResult, ...],
    measured: Measurement,
    budget: NoiseBudget | None,
    cause: str | None,
) -> Iterator[Flag]:
    """Flag a point on sounded channels whose bench did not hold still from its pilots to its end.

    The prediction is then moments old, so a gap is no result. On channels that are taken on trust it is one.

    Args:
        cause: What the pilots after the point showed to have changed, if anything.
    """
    echo, unsteady = measured.echo, budget is not None and budget.surprise > from_db(1.5)
    causes = _MOVEMENT if unsteady else "a loose connector, or something that moved, is the likely cause"
    if cause is not None:
        yield Flag(FlagKind.CHANGED, f"the bench changed during this point: {cause}")
        return
    if echo is not None and echo.room_change > from_db(_MOST_ROOM_CHANGE_DB):
        share = math.sqrt(echo.room_change)
        yield Flag(
            FlagKind.CHANGED,
            f"what the BS hears of itself changed by {share:.0%} during the point: {causes}",
            RADAR,
        )
    for link in links:
        if not far_off(link, config.sounding.resound_gap_db) or link.predicted_db is None:
            continue
        level = "in the noise" if link.measured_db is None else f"{link.measured_db:.1f} dB"
        text = f"{link.link} measured {level}, where its pilots had just shown {link.predicted_db:.1f} dB"
        if link.link != RADAR:
            yield Flag(FlagKind.CHANGED, f"{text}: {causes}", link.link)
        elif budget is not None and unsteady:
            yield Flag(FlagKind.UNSTEADY, f"{text}, as its noise rose. {budget.advice}", RADAR)
        else:
            yield Flag(FlagKind.CHANGED, f"{text}: the target may have moved; or else {causes}", RADAR)
    bound = _bound(config)
    if echo is None or echo.hidden or not isinstance(bound, MinSnr):
        return
    if measured.predicted.performance.meets(bound) and echo.snr.high < bound.ratio * from_db(-_CLEAR_MISS_DB):
        text = f"the radar measured {to_db(echo.snr.high):.1f} dB at most, under the sensing bound."
        yield Flag(FlagKind.CONSTRAINT_MISSED, text if budget is None else f"{text} {budget.advice}", RADAR)
