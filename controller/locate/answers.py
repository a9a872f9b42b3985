"""A fix, as a record's values and flags."""

import math

import numpy as np

from controller.position.geometry import Survey
from controller.position.search import Fix, ScanMap, Span, degrees
from controller.shapes import AnyArray


def span_values(name: str, unit: str, span: Span | None) -> dict[str, float]:
    if span is None:
        return {}
    return {f"{name}_{unit}": span.value, f"{name}_low_{unit}": span.low, f"{name}_high_{unit}": span.high}


def fix_values(fix: Fix) -> dict[str, float]:
    rival = {} if fix.rival_sine is None else {"other_azimuth_deg": degrees(fix.rival_sine)}
    return {
        **span_values("azimuth", "deg", fix.azimuth_deg),
        **span_values("range", "m", fix.range_m),
        **rival,
        "explained": fix.explained,
    }


def survey_values(survey: Survey) -> dict[str, float]:
    return {"bs_azimuth_deg": math.degrees(survey.azimuth), "bs_distance_m": survey.distance_m}


def ambiguities(fix: Fix) -> list[str]:
    """Say why the true place may lie outside the interval."""
    found, reasons = fix.azimuth_deg.value, []
    if fix.rival_sine is not None:
        reasons.append(
            f"{degrees(fix.rival_sine):.1f}° fits about as well as {found:.1f}°, "
            "as when a one-bit pattern has a mirror lobe; narrow locate.sector_deg if you can rule one out"
        )
    if fix.at_edge:
        reasons.append(
            "the best fit lies at the edge of locate.sector_deg, and the true place may lie beyond it"
        )
    return reasons


def map_arrays(found: ScanMap) -> dict[str, AnyArray]:
    return {
        "map": found.explained,
        "map_azimuth_deg": np.degrees(np.arcsin(found.sines)),
        "map_inverse_range": found.nearness,
    }
