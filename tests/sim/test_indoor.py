"""Walls, coupling and bodies, against geometry done by hand and against regression on the room's responses."""

import numpy as np
import pytest

from controller.config.assembly import board, surface_grid
from controller.errors import InputError
from controller.model.channels import Cascade, Target
from sim.elements import Coupling, Elements
from sim.geometry import Antennas, Space
from sim.room import Room
from tests.sim.rooms import (
    LINE_OF_SIGHT,
    QUIET,
    WAVELENGTH_M,
    heard,
    power_db,
    room,
    settings,
    spectrum,
    tones,
)

NO_DIRECT_PATH = {"indoor__target_blockage_db": 300.0}


def patterns(config, count):
    """Return random states by group, and their reflections by element."""
    groups = surface_grid(config).tiles(config.surface.group_rows, config.surface.group_columns)
    values = np.random.default_rng(0).choice(board(config).states, (count, groups.max() + 1))
    return values, values[:, groups]


def test_each_wall_gives_one_path_of_its_images_length():
    offsets_hz = np.array([-2e6, 0.0, 3e6])
    here, there = Antennas(np.array([[1.0, 0.5, 2.0]])), Antennas(np.array([[-2.0, 0.0, 3.0]]))
    images = [[-8, 0, 3], [12, 0, 3], [-2, -3, 3], [-2, 3, 3], [-2, 0, -3.6], [-2, 0, 10.4]]
    lengths = np.linalg.norm(images - here.positions, axis=1)
    turns = np.outer(5.5e9 + offsets_hz, lengths) / 299_792_458
    expected = (-0.4 * WAVELENGTH_M / (4 * np.pi * lengths) * np.exp(-2j * np.pi * turns)).sum(axis=1)
    space = Space(WAVELENGTH_M, offsets_hz, (10.0, 3.0, 7.0), 0.4)
    np.testing.assert_allclose(space.off_walls(here, there)[:, 0, 0], expected, rtol=1e-5)


def test_a_wideband_capture_shows_the_wall_behind_the_surface_at_its_delay_and_strength():
    facing = {"indoor__bs_angle_deg": 0.0, "indoor__bs_distance_m": 5.7, "indoor__bs_antenna_gain_db": 20.0}
    huge = {"indoor__size_m": [14.0, 14.0, 14.0], "radio__sample_rate_hz": 50e6, "radio__antennas": 1}
    made = room(**QUIET, **facing, **huge, indoor__wall_reflection=0.4, sim__target="absent")
    impulse = np.eye(1, 64, dtype=complex)
    response = heard(made, impulse, "radar", 64)[0]
    assert abs(response).argmax() == round(12 / 299_792_458 * 50e6) == 2
    assert abs(response[2]) == pytest.approx(0.4 * 100 * WAVELENGTH_M / (4 * np.pi * 12), rel=0.1)


def test_walls_reach_the_paths_to_the_surface_the_users_and_the_target():
    bare, walled = (room(indoor__wall_reflection=amplitude).known()[0] for amplitude in (0.0, 0.4))
    for part in (lambda c: c.users[0], lambda c: c.target.transmit):
        assert -25 < power_db(part(walled).reflected / part(bare).reflected - 1) < -3
        assert power_db(part(walled).direct / part(bare).direct - 1) > -20


def test_each_array_stands_at_its_own_height():
    heights = {"indoor__tx_height_m": 0.3, "indoor__rx_height_m": -0.1}
    target = room(**LINE_OF_SIGHT, **heights, radio__antennas=1).known()[0].target
    up = (7.5 - np.arange(16)) * 0.013
    from_first_column = np.hypot(1.5 * np.sin(np.radians(25)) + 0.15, 1.5 * np.cos(np.radians(25)))
    detour = np.hypot(from_first_column, 0.3 - up) - np.hypot(from_first_column, -0.1 - up)
    ratio = (target.transmit.reflected / target.receive.reflected)[::16, 0]
    np.testing.assert_allclose(ratio / abs(ratio), np.exp(-2j * np.pi * detour / WAVELENGTH_M), atol=1e-6)


@pytest.mark.parametrize("level_db", [-20.0, -6.0])
def test_coupled_elements_scatter_as_the_inverse_of_the_network(level_db):
    config, rng = settings(), np.random.default_rng(0)
    coupling = Coupling(config, Elements(config, 256, rng, rng), level_db)
    incident, phases = rng.standard_normal((256, 2)) + 0j, patterns(config, 1)[1][0]
    exact = np.linalg.solve(np.diag(1 / phases) - coupling.matrix, incident)
    assert power_db(phases[:, None] * incident + coupling.added(phases, incident) - exact) < -60


@pytest.mark.parametrize("group_rows", [2, 4])
def test_the_best_linear_model_is_as_good_as_the_key_says_and_known_is_that_model(group_rows):
    spread = {"radio__users": 6, "indoor__user_sector_deg": [-70.0, 70.0], "surface__columns": 8}
    errors = {"sim__state_error_db": 1.0, "sim__state_error_deg": 15.0, "sim__dead_elements": 3}
    config = settings(**spread, **errors, surface__group_rows=group_rows, indoor__coupling_db=-20.0)
    made, (values, phases) = Room(config), patterns(config, 300)
    true = made.truth().users(phases).reshape(300, -1)
    regressors = np.column_stack([np.ones(300), values])
    residual = true - regressors @ np.linalg.lstsq(regressors, true)[0]
    varying_db = power_db(true - true.mean(axis=0))
    best_db = power_db(residual * np.sqrt(300 / (300 - regressors.shape[1]))) - varying_db
    assert best_db == pytest.approx(-20, abs=1.5)
    known = np.hstack([user.at(phases) for user in made.known()[0].users])
    assert power_db(true - known) - varying_db == pytest.approx(best_db, abs=0.5)


def test_a_surface_too_large_to_couple_is_refused():
    with pytest.raises(InputError, match="at most 2048 elements"):
        room("office", surface__rows=64, surface__columns=64)


def test_the_true_states_differ_from_the_table():
    def second_state(**errors):
        made = room(**errors, indoor__user_blockage_db=300.0)
        first = made.response("user1")
        made.set_states(np.ones(256, int))
        return made.response("user1") / first

    error = second_state(sim__state_error_db=1.0, sim__state_error_deg=15.0) / second_state()
    np.testing.assert_allclose(abs(20 * np.log10(abs(error))), 1)
    np.testing.assert_allclose(abs(np.angle(error, deg=True)), 15)


def test_an_extended_target_has_the_same_mean_strength_and_an_echo_of_higher_rank():
    def echoes(scatterers, seed=1):
        config = settings(indoor__target_scatterers=scatterers, run__seed=seed, **NO_DIRECT_PATH)
        return Room(config).truth().echo(patterns(config, 8)[1])

    assert np.linalg.matrix_rank(echoes(1)[0], rtol=1e-6) == 1
    assert np.linalg.matrix_rank(echoes(4)[0], rtol=1e-3) > 1
    levels = [power_db(np.array([echoes(count, seed) for seed in range(16)])) for count in (1, 4)]
    assert levels[1] == pytest.approx(levels[0], abs=2.5)
    config = settings(indoor__target_scatterers=4, indoor__target_size_m=0.02)
    made, phases = Room(config), patterns(config, 8)[1]
    true, target = made.truth().echo(phases), made.known()[0].target
    assert power_db(true - [target.echo(pattern) for pattern in phases]) < power_db(true) - 15


def test_a_bystander_follows_the_radar_equation_and_sways():
    behind = {"indoor__bs_angle_deg": 0.0, "indoor__bystander_angle_deg": 0.0, "radio__antennas": 1}
    tiny = {"surface__rows": 1, "surface__columns": 1, "sim__target": "absent"}
    made = room(**behind, **tiny, indoor__bystander_rcs_m2=0.5)
    echoes = np.array([made.truth(time_s).empty_room()[0, 0] for time_s in np.arange(0, 6, 0.1)])
    sidelobe = 10 ** ((12 - 15) / 10)
    expected = sidelobe**2 * WAVELENGTH_M**2 * 0.5 / ((4 * np.pi) ** 3 * 1.5**4)
    assert power_db(echoes) == pytest.approx(10 * np.log10(expected), abs=0.3)
    assert np.ptp(np.unwrap(np.angle(echoes))) * WAVELENGTH_M / (4 * np.pi) == pytest.approx(0.008, rel=0.05)
    assert not np.array_equal(made.truth(0.0).users(), made.truth(1.0).users())


@pytest.mark.parametrize(
    ("path", "length_m", "midway_m"), [("line", 1.2, 1.2 * 0.75**0.5), ("arc", 0.4 * np.pi, 1.2)]
)
def test_a_moving_target_goes_there_and_back_and_echoes_as_one_that_stands_there(path, length_m, midway_m):
    route = {
        "indoor__target_path": path,
        "indoor__target_end_angle_deg": 60.0,
        "indoor__wall_reflection": 0.4,
    }
    made = room(**route, indoor__target_speed_m_s=0.1)
    places = [made.truth(lengths * length_m / 0.1) for lengths in (0, 0.5, 1, 1.5, 2)]
    np.testing.assert_allclose([place.azimuth_deg for place in places], [0, 30, 60, 30, 0], atol=0.01)
    assert places[1].range_m == pytest.approx(midway_m, abs=1e-4)
    there = {
        "indoor__target_angle_deg": places[1].azimuth_deg,
        "indoor__target_distance_m": places[1].range_m,
    }
    np.testing.assert_allclose(places[1].echo(), room(**route, **there).truth().echo(), rtol=1e-5)


def test_a_receding_target_shifts_its_echo_within_one_capture():
    receding = {"indoor__target_end_distance_m": 3.0, "indoor__target_speed_m_s": 1.0}
    made = room(**QUIET, **NO_DIRECT_PATH, **receding, surface__rows=1, surface__columns=1)
    echo = heard(made, tones(0), "radar", 40_000)[0]
    turn = np.exp(-2j * np.pi * 2 / WAVELENGTH_M * np.arange(40_000) / 1e6)
    assert abs(np.angle(echo / echo[0] / turn)).max() < 0.01


def test_a_speed_needs_a_path():
    with pytest.raises(InputError, match="needs target_end_angle_deg"):
        settings(indoor__target_speed_m_s=0.1)


def test_the_truth_is_the_mean_over_the_band_of_what_the_samples_carry():
    filters = {"sim__filter_droop_db": 3.0, "sim__filter_spread": 0.3, "sim__chain_delay_s": 2e-7}
    made = room(**QUIET, **filters, indoor__wall_reflection=0.4, indoor__coupling_db=-20.0, sim__bounce=True)
    band = range(-249, 250, 2)
    truth, comb = made.truth(), tones(*band, antenna=2, power_w=1.0)
    np.testing.assert_allclose(spectrum(made, comb, "user2")[0, band].mean(), truth.users()[1, 2], rtol=1e-3)
    with_target = spectrum(made, comb, "radar")[:, band].mean(axis=1)
    made.set_target(False)
    without = spectrum(made, comb, "radar")[:, band].mean(axis=1)
    np.testing.assert_allclose(without, truth.empty_room()[:, 2], rtol=1e-3)
    np.testing.assert_allclose(with_target - without, truth.echo()[:, 2], rtol=1e-3)


@pytest.mark.parametrize("base", ["lab", "office"])
def test_the_indoor_room_never_uses_the_predictors_formulas(base, monkeypatch):
    monkeypatch.delattr(Cascade, "at")
    monkeypatch.delattr(Target, "echo")
    made = room(base, sim__bounce=True, sounding__probe=True, indoor__bystander_rcs_m2=0.5)
    for link in made.links:
        assert power_db(heard(made, tones(10, power_w=1.0), link)) > -90
    assert made.known()[1].reference.any()
    assert made.truth().echo().any()
