from dataclasses import replace

import numpy as np
import pytest

from controller.errors import InputError
from controller.model.arrays import Grid
from controller.model.channels import Cascade, Channels
from controller.model.fisher import crb, fisher_matrix
from controller.model.problem import Radar
from tests.controller.model.scenes import ANTENNAS, THETA1, THETA2, Scene, orthogonal_symbols, plane_wave

RADAR = Radar(noise_power_w=0.5, samples=8, target_gain=0.3)
PLANAR = Grid(3, 4, pitch_across=0.37, pitch_down=0.24)


def by_differences(scene):
    """Return 2 Re ∂ηᴴ R⁻¹ ∂η, from central differences of the whole noise-free block η (Secs. III-C and VI)."""
    sent = scene.precoder @ orthogonal_symbols(RADAR.samples)
    truth = np.array([THETA1, THETA2, np.sqrt(RADAR.target_gain), 0.0, 1.0, 0.0])

    def block(xi):
        return ((xi[2] + 1j * xi[3]) * scene.echo(xi[0], xi[1], xi[4] + 1j * xi[5]) @ sent).ravel(order="F")

    slopes = np.array([block(truth + step) - block(truth - step) for step in 1e-6 * np.eye(6)]).T / 2e-6
    leaked = 0 * scene.precoder if scene.leak is None else scene.leak @ scene.precoder
    covariance = np.kron(
        np.eye(RADAR.samples), RADAR.noise_power_w * np.eye(ANTENNAS) + leaked @ leaked.conj().T
    )
    return 2 * (slopes.conj().T @ np.linalg.solve(covariance, slopes)).real


def assert_agrees(scene, channels, phases):
    whole = by_differences(scene)
    for known_ratio, expected in ((True, whole[:4, :4]), (False, whole)):
        found = fisher_matrix(channels, scene.precoder, phases, RADAR, known_ratio)
        np.testing.assert_allclose(found, expected, atol=1e-7 * expected.max())
        bound = np.trace(np.linalg.inv(expected)[:2, :2])
        assert crb(channels, scene.precoder, phases, RADAR, known_ratio) == pytest.approx(bound, rel=1e-6)


def test_under_a_rank_one_g_only_the_known_ratio_shows_the_angle_at_the_surface():
    scene = Scene.drawn(0)
    scene = replace(scene, G=np.outer(scene.G[:, 0], scene.G[0]))
    arguments = scene.channels(), scene.precoder, scene.phases, RADAR

    assert crb(*arguments) < np.inf == crb(*arguments, known_ratio=False)


@pytest.mark.parametrize("leaky", [False, True])
@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize(("surface", "elevation"), [(Grid(1, 6), 0.0), (PLANAR, 0.0), (PLANAR, 0.3)])
def test_the_fisher_matrix_and_the_crb_are_those_of_finite_differences(surface, elevation, unequal, leaky):
    scene = Scene.drawn(0, surface, elevation, unequal, leaky)

    assert_agrees(scene, scene.channels(), scene.phases)


def test_grouped_channels_keep_the_fisher_matrix():
    groups, shared = PLANAR.tiles(2, 2), np.array([1, -0.8, 1j, 0.5 - 0.5j])
    scene = replace(Scene.drawn(1, PLANAR, 0.2, unequal=True, leaky=True), phases=shared[groups])

    assert_agrees(scene, scene.channels().grouped(groups), shared)


def test_the_angles_given_with_separate_links_mean_half_wavelength_lines():
    scene = Scene.drawn(2)
    h_dt, h_rt = plane_wave(Grid(1, ANTENNAS), THETA1), plane_wave(scene.surface, THETA2)

    channels = Channels.from_links(scene.G, scene.h_d, scene.h_r, h_dt, h_rt, THETA1, THETA2)

    assert_agrees(scene, channels, scene.phases)


@pytest.mark.parametrize("amplitude", [1e-8, 1e6])
def test_the_crb_follows_the_echos_scale_over_many_decades(amplitude):
    scene = Scene.drawn(3)
    scaled = scene.channels().mapped(
        lambda part: Cascade(amplitude * part.direct, amplitude * part.reflected)
    )
    rest = scene.precoder, scene.phases, RADAR

    assert crb(scaled, *rest) * amplitude**4 == pytest.approx(crb(scene.channels(), *rest))


@pytest.mark.parametrize("lack", ["direct path", "surface", "columns", "power", "range of G"])
def test_an_angle_that_leaves_no_trace_has_an_infinite_crb(lack):
    scene = Scene.drawn(4, Grid(6, 1) if lack == "columns" else None)
    if lack == "surface":
        scene = replace(scene, G=0 * scene.G)
    if lack == "range of G":
        # The surface's path then only scales the direct one, just as α does.
        scene = replace(scene, G=np.outer(scene.G[:, 0], plane_wave(Grid(1, ANTENNAS), THETA1)))
    channels = scene.channels()
    if lack == "direct path":
        channels = channels.mapped(lambda part: Cascade(0 * part.direct, part.reflected))

    assert crb(channels, scene.precoder * (lack != "power"), scene.phases, RADAR) == np.inf


def test_the_crb_needs_the_targets_angles():
    scene = Scene.drawn(0)
    channels = replace(scene.channels(), target=replace(scene.channels().target, bearing=None))

    with pytest.raises(InputError, match="angles"):
        crb(channels, scene.precoder, scene.phases, RADAR)
