"""The beam patterns, against fields summed element by element from the separate links."""

import numpy as np
import pytest

from controller.files.channels import channel_arrays
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.model.scenario import complex_normal
from controller.model.units import SPEED_OF_LIGHT_M_S
from controller.records.links.beams import beam_caveat, station_beams, surface_beams
from controller.records.point import Point

SURFACE, ANTENNAS = Grid(3, 12, 0.4, 0.3), Grid(1, 4)
SETTINGS = {"surface.rows": 3, "surface.columns": 12, "surface.pitch_across_m": 0.4}
SETTINGS |= {"radio.carrier_hz": SPEED_OF_LIGHT_M_S}
TARGET, USER, TO_SURFACE = np.radians([20, -35, -10])
RNG = np.random.default_rng(0)
G = np.outer(complex_normal(RNG, 36), ANTENNAS.steering(TO_SURFACE))
W, PHI = complex_normal(RNG, 4, 5), np.exp(2j * np.pi * RNG.random(36))


def point_with(chains, located):
    """Return a point whose W undoes the chains, so that the same waves leave the antennas."""
    direct = np.zeros(4)
    channels = Channels.from_links(
        G * chains, direct, SURFACE.steering(USER), direct, SURFACE.steering(TARGET)
    )
    arrays = channel_arrays(channels) | (
        {"theta1": np.array(0.5), "theta2": np.array(TARGET)} if located else {}
    )
    arrays = {f"channel_{key}": value for key, value in arrays.items()}
    return Point(0, {}, (), arrays=arrays | {"W": W / chains[:, None], "phi": PHI})


def test_known_angles_give_the_field_at_each_azimuth():
    point = point_with(np.ones(4), located=True)
    surface, station = surface_beams(point, SETTINGS), station_beams(point, SETTINGS)
    for row in (100, 700, 1300):
        angle = np.radians(surface.directions[row])
        np.testing.assert_allclose(surface.power[row], abs(SURFACE.steering(angle) * PHI @ G @ W) ** 2)
        np.testing.assert_allclose(station.power[row], abs(ANTENNAS.steering(angle) @ W) ** 2)
    assert surface.marks == pytest.approx({"target": 20, "user1": -35}, abs=0.2)
    assert station.marks["surface"] == pytest.approx(-10, abs=0.2)


def test_unknown_chain_phases_do_not_move_the_patterns():
    point = point_with(np.exp(2j * np.pi * RNG.random(4)), located=False)
    surface, station = surface_beams(point, SETTINGS), station_beams(point, SETTINGS)
    assert (surface.relative_to, station.relative_to) == ("target", "surface")
    for row in (400, 720, 1000):
        angle = np.arcsin(np.sin(TARGET) + surface.directions[row])
        np.testing.assert_allclose(surface.power[row], abs(SURFACE.steering(angle) * PHI @ G @ W) ** 2)
        angle = np.arcsin(np.sin(TO_SURFACE) + station.directions[row])
        np.testing.assert_allclose(4 * station.power[row], abs(ANTENNAS.steering(angle) @ W) ** 2)
    assert surface.marks["user1"] == pytest.approx(np.sin(USER) - np.sin(TARGET), abs=0.005)


@pytest.mark.parametrize(("antennas", "sounded"), [(1, True), (1, False), (4, True)])
def test_only_a_beam_sounded_from_one_antenna_is_said_to_be_in_doubt(antennas, sounded):
    values = {"sounding_error_db": -20.0} if sounded else {}
    point = Point(0, {}, (), values=values, arrays={"W": W[:antennas]})
    assert ("mirrored" in beam_caveat(point)) == (antennas == 1 and sounded)
