"""A track's scans and updates, as a record's links, values, arrays and flags."""

import math

import numpy as np
from scipy.special import ndtri

from controller.config.parts import RADAR
from controller.design.result import Performance
from controller.locate.aiming import Aiming
from controller.locate.answers import span_values
from controller.locate.metering import rate_of
from controller.locate.updating import Update
from controller.model.units import to_db
from controller.position.search import Span, degrees
from controller.position.still_room import StillRoom
from controller.position.tracking import TrackedPlace
from controller.records.flags import Flag, FlagKind
from controller.records.point import SERVED_FROM_DB, LinkResult
from controller.shapes import AnyArray

_BEAM_DEG = np.linspace(-90, 90, 121)

Values = dict[str, float | int | str | bool]


def place_values(place: TrackedPlace, survey_error: float, confidence: float) -> Values:
    """Return the azimuth and the range, each with its interval. `survey_error` is that of the sine."""
    deviations = float(ndtri((1 + confidence) / 2))
    half, near = deviations * math.hypot(place.sine_error, survey_error), deviations * place.nearness_error
    azimuth = Span(*(degrees(place.sine + offset) for offset in (0, -half, half)))
    ranges = (
        Span(*(1 / (place.nearness + offset) for offset in (0, near, -near)))
        if place.nearness > near
        else None
    )
    return {
        **span_values("azimuth", "deg", azimuth),
        **span_values("range", "m", ranges),
        "speed_deg_s": math.degrees(place.speed / math.sqrt(1 - place.sine**2)),
    }


def _level(ratio: float | None) -> float | None:
    return to_db(ratio) if ratio is not None and ratio > 0 else None


def _levels(performance: Performance) -> list[float | None]:
    return [*map(_level, performance.sinr.tolist()), _level(performance.radar_snr)]


def update_links(users: list[str], update: Update) -> tuple[LinkResult, ...]:
    links, levels = (
        [],
        zip(_levels(update.predicted), _levels(update.design.performance), strict=True),
    )
    for link, (predicted_db, refitted_db) in zip([*users, RADAR], levels, strict=True):
        served = predicted_db is not None and (link == RADAR or predicted_db >= SERVED_FROM_DB)
        found = update.estimates.get(link) if served else None
        value, low, high = map(_level, (None,) * 3 if found is None else (found.value, found.low, found.high))
        links.append(
            LinkResult(link, predicted_db if served else None, value, low, high, refitted_db=refitted_db)
        )
    return tuple(links)


def update_values(update: Update, aiming: Aiming, duration_s: float) -> Values:
    values: Values = {}
    if update.design.performance.sinr.size:
        values |= {
            "refitted_rate": update.design.sum_rate,
            "predicted_rate": update.predicted.sum_rate,
            "measured_rate": rate_of(
                {link: found for link, found in update.estimates.items() if link != RADAR}
            ),
            "mean_rate": update.served_bits / duration_s,
        }
    if update.aim is not None:
        values |= {"aim_deg": degrees(update.aim.sine), "asked_snr_db": aiming.asked_db}
    if aiming.bound_db is not None:
        values |= {"min_snr_db": aiming.bound_db, "bound_met": radar_db(update) >= aiming.bound_db}
    return values


def radar_db(update: Update) -> float:
    found = update.estimates.get(RADAR)
    return to_db(found.value) if found is not None and found.value > 0 else -math.inf


def missed_bound(update: Update, aiming: Aiming) -> list[Flag]:
    if aiming.bound_db is None or update.aim is None or radar_db(update) >= aiming.bound_db:
        return []
    cause = (
        "no design reaches the bound where the target is now, so the beam only keeps it in view"
        if aiming.asked_db < aiming.bound_db
        else "the echo was weaker than the design expected"
    )
    return [Flag(FlagKind.CONSTRAINT_MISSED, f"the radar's measured SNR is under the bound; {cause}", RADAR)]


def update_arrays(update: Update, room: StillRoom) -> dict[str, AnyArray]:
    design = update.design
    nearness = np.full(_BEAM_DEG.size, 0.0 if update.aim is None else update.aim.nearness)
    out = room.paths(design.phases, room.survey.towards(np.sin(np.radians(_BEAM_DEG)), nearness))[1]
    beam = (np.abs(out @ update.precoder) ** 2).sum(axis=1)
    return {
        "W": update.precoder,
        "phi": design.phases,
        **({} if design.states is None else {"states": design.states}),
        "beam_db": 10 * np.log10(beam / beam.max() + 1e-6),
        "beam_azimuth_deg": _BEAM_DEG,
        **update.arrays,
    }
