"""Checking the bench against its survey, by the bounce: what the surface sends straight back to the BS."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from controller.position.geometry import Survey
from controller.shapes import ComplexArray, IntArray, RealArray

_TINY = float(np.finfo(float).tiny)
_DEAD = 0.01
_MOST_ANTENNAS = 4
_LEAST_FIT = 0.4
_DISTANCE_RATIO = 1.3


def silent_chains(responses: ComplexArray) -> tuple[IntArray, IntArray]:
    """Return the receive and the transmit chains that see 20 dB less of the surface than the best one does.

    Only what the patterns change counts, since a chain with no antenna still has its leakage.
    """
    varying = responses.var(axis=0)
    receive, transmit = (
        np.flatnonzero(seen < _DEAD * seen.max()) for seen in (varying.sum(1), varying.sum(0))
    )
    return receive, transmit


def chosen_antennas(count: int, silent: IntArray) -> IntArray:
    """Return up to four live antennas, spread over the array. More would cost time, and add little."""
    live = np.setdiff1d(np.arange(count), silent) if len(silent) < count else np.arange(count)
    return np.asarray(live[np.unique(np.linspace(0, live.size - 1, _MOST_ANTENNAS).round().astype(int))])


def live_antennas(responses: ComplexArray) -> tuple[IntArray, IntArray]:
    """Return the receive and the transmit antennas to fit these responses with."""
    receive, transmit = (chosen_antennas(responses.shape[1], side) for side in silent_chains(responses))
    return receive, transmit


@dataclass(frozen=True, eq=False)
class Mounting:
    """What the bounce shows.

    Attributes:
        survey: The best knowledge of the bench: the survey, sharpened or put right.
        explained: The share of the bounce that it explains.
        contradiction: How the bench differs from what was surveyed, if it does.
    """

    survey: Survey
    explained: float
    contradiction: str = ""

    @property
    def seen(self) -> bool:
        return self.explained >= _LEAST_FIT


class _Bounce:
    def __init__(
        self, phases: ComplexArray, responses: ComplexArray, antennas: tuple[IntArray, IntArray]
    ) -> None:
        self._phases, self._antennas = phases - phases.mean(axis=0), antennas
        heard = responses[:, antennas[0]][:, :, antennas[1]]
        self._heard = (heard - heard.mean(axis=0)).reshape(len(heard), -1).T

    def explained(self, survey: Survey, azimuths: RealArray, distance_m: float) -> RealArray:
        back, out = (
            survey.array_at(azimuths, np.full(azimuths.size, distance_m), height)[:, antennas]
            for height, antennas in zip((survey.rx_height_m, survey.tx_height_m), self._antennas, strict=True)
        )
        model = np.concatenate([(out * row[:, None]) @ self._phases.T for row in back.swapaxes(0, 1)], axis=1)
        match = np.abs((model.conj() * self._heard).sum(axis=-1)) ** 2 / (
            (np.abs(model) ** 2).sum(axis=-1) + _TINY
        )
        return np.asarray(match.sum(axis=1) / ((np.abs(self._heard) ** 2).sum() + _TINY))

    def nearest_fit(self, survey: Survey) -> Mounting:
        """Climb from this survey to the nearest place that fits."""
        start, step = np.array([survey.azimuth, math.log(survey.distance_m)]), survey.beamwidth / 8
        found = minimize(
            lambda place: -self.explained(survey, place[:1], math.exp(place[1]))[0],
            start,
            method="Nelder-Mead",
            bounds=[(-1.57, 1.57), (start[1] - 2, start[1] + 2)],
            options={"initial_simplex": start + np.array([[0, 0], [step, 0], [0, 0.1]]), "xatol": 3e-4},
        )
        return Mounting(
            replace(survey, azimuth=float(found.x[0]), distance_m=math.exp(found.x[1])), -found.fun
        )

    def best_fit(self, survey: Survey) -> Mounting:
        azimuths = np.arcsin(np.arange(-0.97, 0.97, survey.beamwidth / 6))
        shares = np.concatenate(
            [self.explained(survey, part, survey.distance_m) for part in np.array_split(azimuths, 8)]
        )
        # Both ways count in a bounce, so a wide pitch repeats it at other angles. Prefer the survey's, or its mirror.
        closeness = np.abs(np.abs(azimuths) - abs(survey.azimuth))
        return self.nearest_fit(replace(survey, azimuth=float(azimuths[(shares - 0.1 * closeness).argmax()])))


def check_mounting(
    survey: Survey, phases: ComplexArray, responses: ComplexArray, antennas: tuple[IntArray, IntArray]
) -> Mounting:
    """Find the BS in the responses, shape (P, M, M), of these receive and transmit antennas."""
    bounce = _Bounce(phases, responses, antennas)
    near = bounce.nearest_fit(survey)
    backwards = replace(survey, antennas=replace(survey.antennas, pitch_across=-survey.antennas.pitch_across))
    other = max(map(bounce.best_fit, (survey, backwards)), key=lambda found: found.explained)
    best = other if 1 - other.explained < 0.6 * (1 - near.explained) - 0.01 else near
    if not best.seen:
        return Mounting(survey, best.explained)

    shown = best.survey
    # The misfit is taken as errors of the surface's columns; part of them looks like a tilt.
    error = (
        math.sqrt(1.5 * (1 / best.explained - 1 + 0.003) / survey.surface.columns)
        * survey.beamwidth
        / math.pi
    )
    gap = math.sin(shown.azimuth) - math.sin(survey.azimuth)
    allowed = 4 * math.hypot(error, survey.sine_error)
    flipped = abs(gap) > allowed and abs(gap + 2 * math.sin(survey.azimuth)) < allowed
    if contradiction := _contradiction(survey, shown, abs(gap) > allowed, flipped):
        return replace(best, contradiction=contradiction)
    share = survey.sine_error**2 / (survey.sine_error**2 + error**2)
    azimuth = math.asin(math.sin(survey.azimuth) + share * gap)
    return Mounting(
        replace(survey, azimuth=azimuth, error_m=survey.error_m * math.sqrt(1 - share)), best.explained
    )


def _contradiction(survey: Survey, shown: Survey, turned: bool, flipped: bool) -> str:
    backwards = shown.antennas.pitch_across < 0
    seen = f"the bounce shows the BS at {math.degrees(shown.azimuth):.1f}°, not {math.degrees(survey.azimuth):g}°"
    if flipped:
        return (
            f"{seen}: the surface is upside down or its columns are mirrored, and then so is every azimuth; "
            "or calibration.bs_angle_deg has the wrong sign"
        )
    if turned:
        return (
            f"{seen}; check calibration.bs_angle_deg, surface.pitch_across_m and which way the surface faces"
        )
    if backwards:
        return (
            "the bounce shows the BS's antennas in reverse order; the first stands on the side of the surface's "
            "last column. Check the cables, and that the surface is not upside down"
        )
    # Far from the surface the wavefront is flat, and the distance does not show.
    size_m = survey.width_m + np.ptp(survey.antennas.across) * survey.wavelength_m
    curvature = (
        math.pi * size_m**2 / (4 * survey.wavelength_m) * abs(1 / shown.distance_m - 1 / survey.distance_m)
    )
    if abs(math.log(shown.distance_m / survey.distance_m)) > math.log(_DISTANCE_RATIO) and curvature > 0.5:
        return (
            f"the bounce shows the BS {shown.distance_m:.2f} m from the surface, not {survey.distance_m:g} m; "
            "check calibration.bs_distance_m and radio.antenna_pitch_m"
        )
    return ""
