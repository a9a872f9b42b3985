"""Locating a cooperating receiver from a saved scan. No bench is opened."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.config import assembly
from controller.config.schema import Config
from controller.config.surveying import region_of, survey_of
from controller.files.scans import read_scan
from controller.locate.answers import ambiguities, fix_values
from controller.model.arrays import Grid
from controller.position.receiver import ComplexReadings, MagnitudeReadings, ScanBeams
from controller.position.search import find_place

COLUMNS = (
    *(
        "position",
        "azimuth_deg",
        "azimuth_low_deg",
        "azimuth_high_deg",
        "range_m",
        "range_low_m",
        "range_high_m",
    ),
    *("other_azimuth_deg", "explained", "note"),
)


def receiver_places(config: Config, path: Path) -> Iterator[dict[str, float | str]]:
    """Yield a row of `COLUMNS` for each position, each found by itself. What is not known is left out."""
    survey = replace(survey_of(config), antennas=Grid(1, 1))
    region, scan = region_of(config, survey), read_scan(path, survey.surface, assembly.board(config).states)
    beams = ScanBeams(survey, scan.phases)
    for position, readings in enumerate(scan.readings):
        if np.abs(readings - readings[0]).max() <= 1e-9 * abs(readings[0]):
            yield {"position": position, "note": "the reading is the same under every pattern"}
            continue
        scaled = readings / np.abs(readings).max()
        model = (
            ComplexReadings(beams, scaled) if np.iscomplexobj(scaled) else MagnitudeReadings(beams, scaled)
        )
        fix = find_place(model, survey, region, config.frame.confidence)
        yield {"position": position, **fix_values(fix), "note": ". ".join(ambiguities(fix))}
