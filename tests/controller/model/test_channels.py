from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.model.arrays import Grid
from controller.model.channels import Channels
from controller.model.problem import MaxCrb, MinSnr, Problem, Radar, ideal_states
from controller.model.units import dbm_to_watts, from_db, to_db, watts_to_dbm
from tests.controller.model.scenes import Scene, plane_wave

GRIDS = st.builds(Grid, st.integers(1, 5), st.integers(1, 5), st.floats(0.1, 1), st.floats(0.1, 1))
ANGLES = st.floats(-1.5, 1.5)


def test_a_line_array_steers_as_in_the_paper():
    np.testing.assert_allclose(Grid(1, 4).steering(np.pi / 6), [1, -1j, -1, 1j], atol=1e-12)


@given(GRIDS, ANGLES, ANGLES)
def test_a_planar_array_steers_row_by_row_and_its_slope_is_the_derivative(grid, azimuth, elevation):
    difference = (
        plane_wave(grid, azimuth + 1e-6, elevation) - plane_wave(grid, azimuth - 1e-6, elevation)
    ) / 2e-6
    steering = grid.steering(azimuth, elevation)

    np.testing.assert_allclose(steering, plane_wave(grid, azimuth, elevation), atol=1e-12)
    np.testing.assert_allclose(grid.azimuth_slope(azimuth, elevation) * steering, difference, atol=1e-6)


def test_tiles_at_the_edges_may_be_smaller():
    assert Grid(3, 5).tiles(2, 2).reshape(3, 5).tolist() == [
        [0, 0, 1, 1, 2],
        [0, 0, 1, 1, 2],
        [3, 3, 4, 4, 5],
    ]


@given(st.integers(0, 2**32 - 1), GRIDS)
def test_the_cascades_are_the_papers_composite_channels(seed, surface):
    scene = Scene.drawn(seed, surface, unequal=True)
    channels = scene.channels()

    np.testing.assert_allclose(channels.user_matrix(scene.phases), scene.users(), atol=1e-10)
    np.testing.assert_allclose(channels.target.echo(scene.phases), scene.echo(), atol=1e-10)


def test_a_group_acts_as_its_elements_under_one_phase():
    groups, shared = np.array([2, 0, 0, 1, 2, 2]), np.array([1j, -0.7, 0.9])
    scene = replace(Scene.drawn(0), phases=shared[groups])

    np.testing.assert_allclose(scene.channels().grouped(groups).user_matrix(shared), scene.users())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"G": np.ones(4)}, "G must have shape"),
        ({"h_r": np.ones((2, 5))}, "h_r must have shape"),
        ({"h_dt": np.ones(4)}, "h_dt must have shape"),
        ({"h_rt": np.full(4, np.nan)}, "finite"),
        ({"H_si": np.ones((3, 2))}, "H_si"),
    ],
)
def test_links_that_disagree_are_refused_by_name(change, cause):
    links = {"G": (4, 3), "h_d": (2, 3), "h_r": (2, 4), "h_dt": (3,), "h_rt": (4,)}

    with pytest.raises(InputError, match=cause):
        Channels.from_links(**{name: np.ones(shape) for name, shape in links.items()} | change)


@pytest.mark.parametrize("value", [0.0, -1.0, np.nan, np.inf])
def test_a_problems_quantities_must_be_positive_and_finite(value):
    channels = Scene.drawn(0).channels()
    builders = [
        MinSnr,
        MaxCrb,
        Radar,
        lambda x: Problem(channels, x),
        lambda x: Problem(channels, 1.0, None, x),
    ]

    for build in builders:
        with pytest.raises(InputError, match="positive, finite"):
            build(value)


def test_a_problem_refuses_noise_for_other_users_and_a_crb_without_angles():
    channels = Scene.drawn(0).channels()

    with pytest.raises(InputError, match="one for each"):
        Problem(channels, 1.0, user_noise_w=np.ones(3))
    with pytest.raises(InputError, match="theta1"):
        Problem(replace(channels, target=replace(channels.target, bearing=None)), 1.0, MaxCrb(0.1))


def test_ideal_states_go_round_the_circle_from_one():
    np.testing.assert_allclose(ideal_states(2), [1, 1j, -1, -1j], atol=1e-12)


def test_decibels_are_of_power():
    assert (from_db(20), to_db(0.001), dbm_to_watts(30), watts_to_dbm(0.01)) == pytest.approx(
        (100, -30, 1, 10)
    )
    assert to_db(0) == -np.inf
