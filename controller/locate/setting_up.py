"""What a track needs before it starts: the users' channels, the still room, and each link's noise.

One pass of random patterns gives all three, with the target wherever it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.config import assembly
from controller.config.parts import RADAR
from controller.config.surveying import survey_of
from controller.errors import DeviceError
from controller.jobs.observer import Observer
from controller.locate import faults, steadiness
from controller.locate.scanning import Responses, hear_pilots, require_frames
from controller.loop import sounding_doubts
from controller.loop.air import LOST_REMEDY, Air, random_phases
from controller.loop.bench_model import BenchModel
from controller.loop.listening import NOISE_FRAMES, Pilots
from controller.loop.sounding import element_groups, sound_users
from controller.model.background import Background
from controller.model.channels import Cascade, Channels, Target
from controller.model.disturbance import Disturbance
from controller.position.still_room import StillRoom, fit_still_room
from controller.records.flags import Flag, FlagKind
from controller.shapes import ComplexArray

_CHECKED_PATTERNS = 96
_UNSTEADY = Flag(
    FlagKind.CHANGED, "the bench changed while it was sounded: check its connectors, and keep the room still"
)


@dataclass(frozen=True, eq=False)
class TrackBench:
    """What was found.

    Attributes:
        flags: The doubts that every point of the track inherits.
    """

    air: Air
    users: tuple[Cascade, ...]
    disturbances: dict[str, Disturbance]
    room: StillRoom
    flags: tuple[Flag, ...]

    def model(self, users: tuple[Cascade, ...], target: Target | None, response: ComplexArray) -> BenchModel:
        """Return the bench, with no sensing bound yet, under a pattern that gives the still room this response."""
        air, elements = self.air, self.room.survey.surface.size
        unbounded = air.config.model_copy(
            update={"design": air.config.design.model_copy(update={"sensing": "none"})}
        )
        if target is not None:
            # A measured echo has the target's cross-section in it, and the problem multiplies by that again.
            target = replace(target, receive=target.receive.scaled(air.config.target.gain**-0.5))
        still = Background(
            response, np.zeros((elements, *response.shape), complex), np.zeros(elements, complex), response
        )
        problem = assembly.problem(unbounded, Channels(users, target))
        return BenchModel(problem, air.frame, air.config.locate.update_s, still, self.disturbances)


def set_up(air: Air, observer: Observer) -> TrackBench:
    """Hear the pass, and once more if the bench changed meanwhile."""
    if _UNSTEADY in (bench := _heard_bench(air, observer)).flags:
        observer.notice("The bench changed while it was sounded, so that is repeated.")
        return _heard_bench(air, observer)
    return bench


def _heard_bench(air: Air, observer: Observer) -> TrackBench:
    config, groups, pilots = air.config, element_groups(air.config), Pilots(air)
    air.begin("track")
    observer.progress("listening to the noise")
    quiet = pilots.at_the_bs(random_phases(air.board, air.rng, int(groups.max()) + 1)[groups], NOISE_FRAMES)
    if quiet is None:
        raise DeviceError("radar lost the frame while its noise was being measured.", LOST_REMEDY)
    heard: list[tuple[ComplexArray, ComplexArray, float]] = []
    users = sound_users(
        air,
        observer,
        lambda phases, scale: heard.append((phases, *hear_pilots(air, scale, config.sounding.average))),
    )
    air.confirm()
    kept = [row for row in heard if np.isfinite(row[2])]
    require_frames(air, len(kept), len(heard), int(0.8 * len(heard)))
    phases, responses, noise = map(np.array, zip(*kept, strict=True))

    some = Responses(phases[:_CHECKED_PATTERNS], responses[:_CHECKED_PATTERNS], float(np.median(noise)))
    if not faults.hears_the_surface(some):
        raise DeviceError(
            f"A track learns the RF chains' gains from the surface's bounce, but {faults.deaf_surface().detail}."
        )
    survey, flags = faults.checked_survey(survey_of(config), some)
    flags += sounding_doubts.of_users(air, users.fits)
    disturbances = {**users.disturbances, RADAR: pilots.disturbance_at_the_bs(quiet, 0.0)}
    room = fit_still_room(survey, groups, phases, responses)
    flags += [] if steadiness.held_still(room, phases, responses, some.noise) else [_UNSTEADY]
    return TrackBench(air, users.cascades, disturbances, room, tuple(flags))
