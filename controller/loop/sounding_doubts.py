"""What can be wrong with a sounding, each with its cause and what to change."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from controller.config.parts import RADAR
from controller.config.schema import Config
from controller.loop.air import Air
from controller.loop.changes import Snapshot, what_changed
from controller.model.background import Background
from controller.model.channels import Cascade
from controller.model.disturbance import Disturbance
from controller.model.units import from_db, to_db
from controller.records.flags import Flag, FlagKind
from controller.shapes import RealArray
from controller.signal.cascade_fit import CascadeFit
from controller.signal.empty_room import References
from controller.signal.two_passes import Separated

_STRONG_DIRECT_DB = 10.0
_NO_ECHO_DB = -1.5
_DEAD_DB = -20.0
_LEAST_COUPLING_DB = -16.0
_FAST_WALK_DEG = 1.0


def no_echo(found: Separated) -> bool:
    """Whether the fit foretells next to nothing of the held-out patterns."""
    return found.echo.error > from_db(_NO_ECHO_DB)


def jump_in(references: References | None) -> str | None:
    """Return the cause of the first jump from one of a pass's references to the next, even if it was undone."""
    if references is None:
        return None
    looks = [Snapshot({RADAR: response}, {RADAR: references.noise}) for response in references.responses]
    return next(filter(None, (what_changed(before, after) for before, after in pairwise(looks))), None)


def of_users(air: Air, fits: Mapping[str, CascadeFit]) -> tuple[Flag, ...]:
    flags = [
        Flag(flag.kind, f"{flag.detail} (while sounding)", flag.link) for flag in air.flags(FlagKind.CLIPPED)
    ]
    for link, fit in fits.items():
        if fit.error <= from_db(air.config.sounding.max_error_db):
            continue
        if (static_db := to_db(fit.static)) > _STRONG_DIRECT_DB:
            advice = (
                f"its direct path is {static_db:.0f} dB above the surface's: block that path or aim the antennas "
                "at the surface, or use larger groups (surface.group_rows, surface.group_columns)"
            )
        else:
            advice = (
                "it is weak, it moved, or the elements are strongly coupled: raise the power, sounding.average or "
                "sounding.patterns_per_group, or use larger groups"
            )
        flags.append(_poor_fit(link, fit.error, advice))
    return tuple(flags)


def of_the_echo(
    config: Config, found: Separated, disturbance: Disturbance, third_pass: bool, room_reused: bool
) -> tuple[Flag, ...]:
    """Judge the target's fit.

    Args:
        third_pass: Whether the first two passes were alike, so that the operator is already in doubt.
        room_reused: Whether the empty room is an earlier sounding's.
    """
    if found.uneven and found.echo.error > from_db(config.sounding.max_error_db):
        text = "the echo was there for only a part of its pass: the target fell, or was moved, while it was sounded"
        return (Flag(FlagKind.NO_ECHO, text, RADAR),)
    if no_echo(found):
        causes = (
            "the target is missing or has fallen"
            + ", or it was left in the room that should have been empty" * (not room_reused)
        )
        advice = _echo_advice(found, disturbance)
        text = f"the room sounds the same with the target as without: {causes}; or else {advice}"
        return (Flag(FlagKind.NO_ECHO, text, RADAR),)
    share, error = found.occupancy, found.occupancy_error
    if share + 2 * error > 0.5 if third_pass else share > max(0.5, 3 * error):
        text = (
            "the target seems to have been in the room while it should have been empty, and missing while it "
            "should have been there; start a new run, and follow each prompt"
        )
        return (Flag(FlagKind.ROOM_NOT_EMPTY, text, RADAR),)
    if found.echo.error > from_db(config.sounding.max_error_db):
        return (_poor_fit(RADAR, found.echo.error, _echo_advice(found, disturbance)),)
    return ()


def _echo_advice(found: Separated, disturbance: Disturbance) -> str:
    """Name the largest of what competes with the echo under a random pattern."""
    if found.stirred:
        return "someone or something moves in the room: keep people and fans still, or use a larger target"
    background = found.background
    assert background.recorded is not None
    bounce = background.linear(background.recorded.patterns)
    coupling = float(np.mean(np.abs(background.recorded.excess) ** 2)) - found.variance
    if (
        coupling > from_db(_LEAST_COUPLING_DB) * float(bounce.var(axis=0).mean())
        and coupling > 10 * found.variance
    ):
        return (
            "the elements are so strongly coupled that the echo is far from the linear model: use larger groups, "
            "or accept it with sounding.max_error_db"
        )
    if found.variance < 6 * found.noise:
        return (
            "the echo is weak against the noise, or the target moves or is not one point: use a larger, compact "
            "target, more power, larger groups or more frames (sounding.average), or set sounding.probe"
        )
    if (walk := math.degrees(math.sqrt(60 * disturbance.drift))) > _FAST_WALK_DEG:
        return (
            f"the echo is weak against the leakage's drift, {walk:.1f}° in a minute for each chain: let the radios "
            "warm up, isolate the antennas better, lower sounding.refresh_every, or use a larger target"
        )
    return (
        "the echo is weak against changes from one capture to the next, from phase noise or drift on the leakage: "
        "isolate the antennas better, or use a larger target"
    )


def _poor_fit(link: str, error: float, advice: str) -> Flag:
    return Flag(FlagKind.POOR_FIT, f"{link}, with an error of {to_db(error):.1f} dB; {advice}", link)


def dead_chains(users: Sequence[Cascade], background: Background | None) -> tuple[Flag, ...]:
    """Name each of the BS's chains that is far weaker than the others on every link."""
    sent = [(np.abs(user.direct) ** 2 + (np.abs(user.reflected) ** 2).sum(axis=0)) for user in users]
    sides = {"transmit": sent}
    if background is not None:
        room = np.abs(background.reference) ** 2 + (np.abs(background.bounce) ** 2).sum(axis=0)
        sides = {"transmit": [*sent, room.sum(axis=0)], "receive": [room.sum(axis=1)]}
    return tuple(
        Flag(
            FlagKind.DEAD_CHAIN,
            f"the BS's {side} chain {number} is dead, at {level_db:.0f} dB against the strongest; check its cable, "
            "its antenna and its channel in [devices]",
        )
        for side, views in sides.items()
        for number, level_db in enumerate(_best_levels_db(views), 1)
        if level_db < _DEAD_DB
    )


def _best_levels_db(views: Sequence[RealArray]) -> list[float]:
    shares = [view / view.max() for view in views if view.any()]
    return [to_db(max(share, 1e-12)) for share in np.max(shares, axis=0)] if shares else []
