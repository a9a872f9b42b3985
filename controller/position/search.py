"""From a model's misfit at each place to the likeliest place, its intervals, its rival, and a map."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.signal import find_peaks
from scipy.special import ndtri

from controller.position.geometry import Region, Survey
from controller.shapes import IntArray, RealArray

CELLS_A_BEAM = 5
_PEAKS = 3
_FINE_A_CELL = 40
_FINE_RANGES = 61
# Up to this share of the signal, a misfit is put down to the model: scatter, coupling and the states' errors.
_MODEL_SHARE = 0.1
# No model of a surface is better than this, however small its misfit.
_BEST_MODEL = 1e-3


class Model(Protocol):
    """What a scan should look like for each place, with free gains.

    Attributes:
        energy: The misfit with nothing there.
        samples: The complex values that are left to judge a fit by.
    """

    energy: float
    samples: float

    def misfit(self, sines: RealArray, nearness: RealArray) -> RealArray:
        """Return the energy that each place leaves unexplained."""


@dataclass(frozen=True, eq=False)
class ScanMap:
    """The share of the scan's energy that each place explains, shape (sines, nearness)."""

    sines: RealArray
    nearness: RealArray
    explained: RealArray


@dataclass(frozen=True)
class Span:
    """An estimate and its interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Fix:
    """The likeliest place.

    Attributes:
        rival_sine: Another direction that fits about as well, if there is one. The intervals leave it out.
        explained: The share of the scan's energy that this place explains.
        at_edge: Whether the fit is best at the region's edge, so that the true place may lie beyond it.
    """

    sine: Span
    nearness: Span
    rival_sine: float | None
    explained: float
    at_edge: bool
    map: ScanMap

    @property
    def azimuth_deg(self) -> Span:
        return Span(*(degrees(sine) for sine in (self.sine.value, self.sine.low, self.sine.high)))

    @property
    def range_m(self) -> Span | None:
        """None where the wavefront cannot be told from a flat one."""
        near = self.nearness
        return Span(1 / near.value, 1 / near.high, 1 / near.low) if near.low > 0 else None


def degrees(sine: float) -> float:
    return math.degrees(math.asin(min(max(sine, -1.0), 1.0)))


def misfit_on_grid(model: Model, sines: RealArray, nearness: RealArray) -> RealArray:
    return model.misfit(np.repeat(sines, nearness.size), np.tile(nearness, sines.size)).reshape(
        sines.size, -1
    )


def find_place(model: Model, survey: Survey, region: Region, confidence: float) -> Fix:
    """Search the whole region, and weigh each place by its likelihood."""
    sines, nearness = region.sines(survey, CELLS_A_BEAM), region.nearness(survey)
    coarse = misfit_on_grid(model, sines, nearness)
    fine_sines = np.linspace(sines[0], sines[-1], _FINE_A_CELL * (sines.size - 1) + 1)
    fine_nearness = np.linspace(0, nearness[-1], _FINE_RANGES)
    misfit = _sharpened(model, sines, nearness, coarse)(fine_sines, fine_nearness)
    least = max(float(misfit.min()), _BEST_MODEL * model.energy)
    weights = (1 + (misfit - misfit.min()) / least) ** -_evidence(model, least, survey.surface.columns)
    likelihood = weights.copy()
    # Every doubling of the range is as likely as the next, up to where the far field begins.
    weights /= fine_nearness + survey.wavelength_m / (2 * survey.width_m**2)

    marginal = weights.sum(axis=1)
    lobes = sorted(_lobes(marginal, 2 * _FINE_A_CELL), key=lambda lobe: -marginal[lobe].sum())
    best, alike = (
        lobes[0],
        [lobe for lobe in lobes[1:2] if marginal[lobe].sum() > (1 - confidence) * marginal.sum()],
    )
    surveyed = float(ndtri((1 + confidence) / 2)) * survey.error_m / survey.distance_m
    near = _span(fine_nearness, weights[best].sum(axis=0), confidence, surveyed / survey.distance_m)
    if likelihood[best, 0].sum() > (1 - confidence) * likelihood[best].sum(axis=0).max():
        near = Span(near.value, 0.0, near.high)
    return Fix(
        _span(fine_sines[best], marginal[best], confidence, surveyed * math.cos(survey.azimuth)),
        near,
        float(np.average(fine_sines[alike[0]], weights=marginal[alike[0]])) if alike else None,
        1 - max(float(misfit[best].min()), 0.0) / model.energy,
        int(best[marginal[best].argmax()]) in (0, fine_sines.size - 1),
        ScanMap(sines, nearness, 1 - coarse / model.energy),
    )


def _sharpened(model: Model, sines: RealArray, nearness: RealArray, coarse: RealArray) -> RectBivariateSpline:
    """Return a smooth misfit, with three times as many directions tried around the deepest dips."""
    profile = np.pad(coarse.min(axis=1), 1, constant_values=np.inf)
    dips = np.flatnonzero((profile[1:-1] <= profile[:-2]) & (profile[1:-1] <= profile[2:]))
    deepest = dips[np.argsort(profile[dips + 1])[:_PEAKS]]
    thirds = np.unique(np.add.outer(3 * deepest, [-4, -2, -1, 1, 2, 4]))
    added = sines[0] + thirds[(thirds > 0) & (thirds < 3 * sines.size - 3)] * (sines[1] - sines[0]) / 3
    tried = np.concatenate([sines, added])
    order = np.argsort(tried)
    return RectBivariateSpline(
        tried[order], nearness, np.vstack([coarse, misfit_on_grid(model, added, nearness)])[order]
    )


def _evidence(model: Model, least: float, columns: int) -> float:
    """Return how many independent values the misfit is worth.

    Noise is new in every sample. The model's errors are not: they belong to the surface's columns, and come back
    in every pattern and antenna. Counting them as noise would make the intervals several times too narrow.
    """
    systematic = min(_MODEL_SHARE * max(model.energy - least, 0.0) / least, 1.0)
    return 1 / ((1 - systematic) / model.samples + systematic / min(columns / 2, model.samples))


def _lobes(marginal: RealArray, narrowest: int) -> list[IntArray]:
    """Split the directions at the dips between peaks. Peaks closer together than `narrowest` are one lobe."""
    peaks = find_peaks(np.pad(marginal, 1), distance=narrowest)[0] - 1
    cuts = [first + int(marginal[first:second].argmin()) for first, second in pairwise(peaks)]
    return np.split(np.arange(marginal.size), cuts)


def _span(values: RealArray, weights: RealArray, confidence: float, widening: float) -> Span:
    """Return the median and the central interval, with an independent error's half-width added in quadrature."""
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    low, middle, high = np.interp([(1 - confidence) / 2, 0.5, (1 + confidence) / 2], below, values).tolist()
    return Span(
        middle, middle - math.hypot(middle - low, widening), middle + math.hypot(high - middle, widening)
    )
