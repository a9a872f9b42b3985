"""From a config to the survey and the region that a scan searches, and a sounding's check of that survey."""

import math

from controller.config import assembly
from controller.config.schema import Config
from controller.errors import InputError
from controller.position.geometry import Region, Survey
from controller.shapes import ComplexArray

_FEWEST_COLUMNS = 4
_MOST_PATTERNS = 96


def survey_of(config: Config) -> Survey:
    keys = config.calibration
    if keys.bs_distance_m is None or keys.bs_angle_deg is None:
        missing = [
            f"calibration.{key}" for key in ("bs_distance_m", "bs_angle_deg") if getattr(keys, key) is None
        ]
        raise InputError(
            f"locate aims its patterns by where the BS stands, and the config lacks {' and '.join(missing)}.",
            "Measure the BS's distance and azimuth from the surface's centre; see docs/locate.md.",
        )
    if config.surface.columns < _FEWEST_COLUMNS * config.surface.group_columns:
        raise InputError(
            f"An azimuth needs at least {_FEWEST_COLUMNS} columns that switch apart.",
            "Check surface.columns and surface.group_columns.",
        )
    return Survey(
        assembly.wavelength_m(config),
        assembly.surface_grid(config),
        assembly.antenna_grid(config),
        keys.bs_distance_m,
        math.radians(keys.bs_angle_deg),
        keys.tx_height_m,
        keys.rx_height_m,
        keys.survey_error_m,
        math.radians(keys.elevation_deg),
    )


def region_of(config: Config, survey: Survey) -> Region:
    low, high = (math.sin(math.radians(angle)) for angle in config.locate.sector_deg)
    return Region(low, high, config.locate.nearest_m or 2 * survey.width_m)


def mounting_doubt(config: Config, phases: ComplexArray, responses: ComplexArray) -> str | None:
    """Say how the surface's bounce contradicts the config's survey; None if it does not, or there is no survey.

    Args:
        phases: Each element's reflection under each pattern, shape (P, N).
        responses: The radar's response to each, shape (P, M, M). What all of them share does not count.
    """
    from controller.position.mounting import check_mounting, live_antennas

    try:
        survey = survey_of(config)
    except InputError:
        return None
    phases, responses = phases[:_MOST_PATTERNS], responses[:_MOST_PATTERNS]
    return check_mounting(survey, phases, responses, live_antennas(responses)).contradiction or None
