"""Whether the bench changed between two looks under the same pattern, and which mishap explains that best."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.config.parts import RADAR
from controller.loop.air import Air
from controller.loop.listening import Heard, Pilots
from controller.model.units import from_db, to_db
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy, turned_to

_FRAMES = 4
_LEAST_CHANGE, _LEAST_SLOW_CHANGE = from_db(-20.0), from_db(-15.0)
_MOST_UNEXPLAINED = 0.25
_DEAD = from_db(-20.0)
_SURELY_FOUND = from_db(40.0)
UNKNOWN_CAUSE = (
    "a cable or a connector has failed, the surface does not take its pattern, or something was moved"
)

Responses = Mapping[str, ComplexArray]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Each link's response under one pattern, shape (A, M), and the variance of the error in one of its entries."""

    responses: Responses
    noise: Mapping[str, float]

    @classmethod
    def of(cls, heard: Mapping[str, Heard | None]) -> Self:
        found = {link: each for link, each in heard.items() if each is not None}
        return cls(
            {link: each.response for link, each in found.items()},
            {link: each.noise for link, each in found.items()},
        )

    @classmethod
    def taken(cls, air: Air, phases: ComplexArray, links: Iterable[str]) -> Self:
        """Send pilots for a moment. A link that loses the frame is left out, and leaves a doubt."""
        pilots = Pilots(air)
        pilots.send(phases)
        heard = {link: pilots.hear(link, _FRAMES) for link in links}
        air.confirm()
        air.silence()
        return cls.of(heard)


def what_changed(
    before: Snapshot, after: Snapshot, echo: ComplexArray | None = None, drifting: bool = False
) -> str | None:
    """Return the cause of a clear change, as a clause; None if the links are as they were.

    Args:
        echo: The target's part of the radar's response before, if that is known.
        drifting: Whether the looks are so far apart that the chains' phases may have walked.
    """
    links = [link for link in before.responses if link in after.responses]
    old, new = ({link: look.responses[link] for link in links} for look in (before, after))
    # A link's change is counted in units of what it may change by, so that each link has a say.
    allowed = {
        link: (_LEAST_SLOW_CHANGE if drifting else _LEAST_CHANGE) * energy(old[link])
        + 6 * old[link].size * (before.noise[link] + after.noise[link])
        for link in links
    }

    def misfit(guess: Responses) -> list[float]:
        return [_error(link, guess[link], new[link]) / (allowed[link] or 1.0) for link in links]

    changes = misfit(old)
    clear = max(changes, default=0.0) > 1
    if echo is not None and RADAR in links:
        noise = before.noise[RADAR] + after.noise[RADAR]
        users_still = all(size <= 1 for link, size in zip(links, changes, strict=True) if link != RADAR)
        if users_still and (cause := _of_the_target(new[RADAR] - old[RADAR], echo, noise)):
            return cause
    if not clear:
        lost = [link for link in before.responses if link not in links and _was_strong(before, link)]
        return f"{' and '.join(lost)} no longer heard the BS, as when a cable is pulled" if lost else None
    left, cause = min((sum(misfit(old | guess)), cause) for cause, guess in _mishaps(old, new))
    return cause if left < _MOST_UNEXPLAINED * sum(changes) else UNKNOWN_CAUSE


def _was_strong(look: Snapshot, link: str) -> bool:
    return energy(look.responses[link]) > _SURELY_FOUND * look.noise[link] * look.responses[link].size


def _error(link: str, guess: ComplexArray, found: ComplexArray) -> float:
    """Only the radar shares the transmitter's clock, so any other link's common phase does not count."""
    return energy((found if link == RADAR else turned_to(found, guess)) - guess)


def _gain(old: ComplexArray, new: ComplexArray) -> complex:
    return complex(np.vdot(old, new)) / (energy(old) or 1.0)


def _of_the_target(change: ComplexArray, echo: ComplexArray, noise: float) -> str | None:
    """The echo is far weaker than the leakage, so it is looked for by its own shape, which one antenna lacks."""
    share = _gain(echo, change)
    stands_out = energy(share * echo) > max(0.5 * energy(change), 30 * noise)
    if echo.size == 1 or not stands_out or abs(share) < 0.3 or abs(1 + share) > 1.2:
        return None
    return "the target has fallen or is gone" if abs(1 + share) < 0.5 else "the target has moved"


def _ailment(port: str, old: ComplexArray, new: ComplexArray) -> str:
    if energy(new) < _DEAD * energy(old):
        return f"{port} has died"
    if energy(old) < _DEAD * energy(new):
        return f"{port} has come back to life"
    return f"{port} has changed by {to_db(energy(new) / (energy(old) or 1.0)):+z.1f} dB, as with a loose connector"


def _mishaps(old: Responses, new: Responses) -> Iterator[tuple[str, dict[str, ComplexArray]]]:
    """Yield each single mishap, with the responses that it would have changed, as near to the new as it can."""
    users = [link for link in old if link != RADAR]
    antennas = next(iter(old.values())).shape[1]
    loudest = RADAR if RADAR in old else max(users, key=lambda link: energy(old[link]))

    if len(old) > 1:
        scaled = {link: _gain(old[link], new[link]) * old[link] for link in old}
        gain = abs(_gain(old[loudest], new[loudest]))
        yield (
            _ailment("what all links share, such as the transmitter,", old[loudest], new[loudest]),
            {
                link: part * gain * (energy(old[link]) / (energy(part) or 1.0)) ** 0.5
                for link, part in scaled.items()
            },
        )
    for chain in range(antennas if antennas > 1 else 0):
        mask = np.arange(antennas) == chain
        guess = {}
        for link in old:
            turn = (
                1.0
                if link == RADAR
                else np.exp(-1j * np.angle(_gain(old[link][:, ~mask], new[link][:, ~mask])))
            )
            guess[link] = _with_a_gain(old[link], new[link] * turn, mask[None])
        port = f"the BS's transmit chain {chain + 1}"
        yield _ailment(port, old[loudest][:, chain], new[loudest][:, chain]), guess
    if RADAR in old:
        for chain in range(antennas):
            mask = (np.arange(antennas) == chain)[:, None]
            cause = _ailment(f"the BS's receive chain {chain + 1}", old[RADAR][chain], new[RADAR][chain])
            yield cause, {RADAR: _with_a_gain(old[RADAR], new[RADAR], mask)}
    for number, link in enumerate(users):
        yield (
            _ailment(f"{link}'s link", old[link], new[link]),
            {link: _with_a_gain(old[link], new[link], True)},
        )
        for other in users[number + 1 :]:
            yield f"the cables of {link} and {other} were swapped", {link: old[other], other: old[link]}


def _with_a_gain(old: ComplexArray, new: ComplexArray, where: np.typing.ArrayLike) -> ComplexArray:
    """Give these entries the one gain that fits best. What was dead before may come back as anything."""
    then, now = np.where(where, old, 0), np.where(where, new, 0)
    return np.where(where, now if energy(then) < _DEAD * energy(now) else _gain(then, now) * then, old)
