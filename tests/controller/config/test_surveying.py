import pytest

from controller.config.loading import overridden
from controller.config.surveying import mounting_doubt
from tests.controller.position.rooms import BOARD, WAVELENGTH, Room

BENCH = {
    "radio": {"antennas": 2, "carrier_hz": 299792458 / WAVELENGTH, "antenna_pitch_m": 0.12},
    "surface": {"rows": 4, "columns": 16, "pitch_across_m": 0.02, "pitch_down_m": 0.03},
}
SURVEY = {"bs_distance_m": 1.5, "bs_angle_deg": -25.0, "tx_height_m": 0.1, "rx_height_m": -0.1}


@pytest.mark.parametrize(
    ("survey", "step", "upside_down"), [(SURVEY, 1, False), (SURVEY, -1, True), ({}, -1, False)]
)
def test_a_sounding_shows_a_surface_that_is_upside_down(survey, step, upside_down):
    room = Room(0)
    phases = room.rng.choice(BOARD.states, (80, 64))
    config = overridden(BENCH | {"calibration": survey}, [], "test")
    doubt = mounting_doubt(config, phases, room.responses(phases[:, ::step]))
    assert "upside down" in doubt if upside_down else doubt is None
