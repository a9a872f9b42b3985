from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from controller.errors import InputError
from controller.files.channels import (
    ChannelFile,
    channel_arrays,
    channels_from_arrays,
    read_channels,
    write_channels,
)
from controller.model.arrays import Grid
from controller.model.channels import Cascade, Channels, Target
from tests.controller.files.samples import assert_same_channels, links, save_npz, save_v73, wave

SAVED = Path(__file__).parent / "saved"
WRITERS = {
    "npz": save_npz,
    "scipy": lambda path, arrays: savemat(path, arrays, oned_as="column"),
    "v7": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "v7.3": save_v73,
}


def saved(tmp_path, arrays, writer="v7"):
    WRITERS[writer](path := tmp_path / "channels.mat", arrays)
    return read_channels(path)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.mat")), ids=lambda path: path.stem)
def test_every_format_of_octave_gives_the_same_channels(path):
    contents = read_channels(path)
    assert_same_channels(contents.channels, Channels.from_links(**links()))
    assert contents.extras["sounding_note"].item() == "bench A"


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("sizes", [(5, 3, 2), (5, 1, 2), (5, 3, 1), (1, 3, 2), (1, 1, 1), (3, 3, 3)])
def test_any_size_survives_the_axes_that_each_format_adds(tmp_path, writer, sizes):
    arrays = links(*sizes)
    contents = saved(tmp_path, arrays | {"power_dbm": 32, "reference_rate": np.ones(16)}, writer)
    assert_same_channels(contents.channels, Channels.from_links(**arrays))
    assert not contents.notes and not contents.extras


def test_the_papers_form_gives_its_channel_and_its_derivative():
    arrays, phases = links(), np.exp(1j * np.arange(5))
    channels = channels_from_arrays(arrays, "test")
    expected = arrays["h_d"][1] + arrays["G"].T @ np.diag(phases) @ arrays["h_r"][1]
    np.testing.assert_allclose(channels.users[1].at(phases), expected)
    slope = -1j * np.pi * np.arange(3) * np.cos(0.25)
    np.testing.assert_allclose(channels.target.bearing.transmit.direct, slope * arrays["h_dt"])


@pytest.mark.parametrize("writer", WRITERS)
def test_single_precision_is_read_as_double(tmp_path, writer):
    single = {
        key: np.complex64(value) if np.ndim(value) else np.float32(value) for key, value in links().items()
    }
    assert_same_channels(saved(tmp_path, single, writer).channels, Channels.from_links(**links()), rtol=1e-6)


@pytest.mark.parametrize("keys", [["G"], ["h_d"], ["h_r"], ["h_d", "h_r"]])
def test_a_transposed_matrix_is_turned_back_and_noted(tmp_path, keys):
    arrays = links()
    contents = saved(tmp_path, arrays | {key: arrays[key].T for key in keys})
    assert_same_channels(contents.channels, Channels.from_links(**arrays))
    assert [key for key in keys if any(f" {key} was transposed" in note for note in contents.notes)] == keys


def test_a_square_matrix_among_transposed_ones_is_ambiguous():
    arrays = links(5, 3, 3)
    with pytest.raises(InputError, match=r"h_r: stored transposed. h_d may be too"):
        channels_from_arrays(arrays | {"h_r": arrays["h_r"].T}, "test")
    with pytest.raises(InputError, match="H_si may be too"):
        channels_from_arrays({key: np.transpose(value) for key, value in links().items()}, "test")


def test_other_letter_case_sparse_and_empty_arrays_are_understood(tmp_path):
    arrays = links()
    untidy = arrays | {"h_r": sparse.csc_matrix(arrays["h_r"]), "surface_rows": np.empty((0, 0)), "g": 9.81}
    untidy["H_SI"] = untidy.pop("H_si")
    assert_same_channels(saved(tmp_path, untidy).channels, Channels.from_links(**arrays))


@pytest.mark.parametrize("writer", ["v7", "v7.3"])
@pytest.mark.parametrize("origin", ["corner", "centre"])
@pytest.mark.parametrize("axis", ["azimuth", "elevation"])
def test_a_planar_surfaces_derivative_matches_finite_differences(tmp_path, writer, origin, axis):
    grid = Grid(2, 3, 0.37, 0.24)

    def steering(theta2):
        vector = grid.steering(theta2, 0.3) if axis == "azimuth" else grid.steering(0.3, theta2)
        return vector / np.exp(1j * np.angle(vector[-1]) / 2) if origin == "centre" else vector

    layout = {"surface_rows": 2, "surface_pitch_wavelengths": [0.37, 0.24], "theta2_other": 0.3}
    arrays = links(6) | layout | {"h_rt": steering(0.5), "surface_origin": origin, "theta2_axis": axis}
    contents = saved(tmp_path, arrays, writer)
    slope = (steering(0.5 + 1e-6) - steering(0.5 - 1e-6)) / 2e-6
    found = contents.channels.target.bearing.transmit.reflected
    np.testing.assert_allclose(found, slope[:, None] * arrays["G"], atol=1e-11)
    assert contents.surface == grid


def two_sided(n=5, m=3, k=2):
    channels = Channels.from_links(**links(n, m, k))
    target = Target(channels.target.transmit, Cascade(wave(1, m, 2.0)[0], wave(n, m, 2.2)))
    return replace(channels, target=target.located(0.1, 0.2, Grid(1, m), Grid(1, n)))


@given(st.integers(1, 4), st.integers(1, 4), st.integers(1, 4), st.sampled_from([".npz", ".mat"]))
def test_the_cascaded_form_comes_back_exactly(tmp_path_factory, n, m, k, ending):
    path = tmp_path_factory.getbasetemp() / f"cascaded{ending}"
    write_channels(path, ChannelFile(channels := two_sided(n, m, k), surface=Grid(1, n, 0.3, 0.4)))
    contents = read_channels(path)
    assert_same_channels(contents.channels, channels, rtol=0)
    assert contents.surface == Grid(1, n, 0.3, 0.4)


@given(st.tuples(*[st.integers(1, 3)] * 3), st.sampled_from([".npz", ".mat"]), st.booleans())
def test_channels_without_a_target_or_without_users_come_back_exactly(tmp_path_factory, sizes, ending, users):
    path = tmp_path_factory.getbasetemp() / f"part{ending}"
    channels = replace(two_sided(*sizes), **({"target": None} if users else {"users": ()}))
    write_channels(path, ChannelFile(channels))
    found = read_channels(path).channels
    assert (found.target is None, len(found.users)) == (users, sizes[2] * users)
    assert_same_channels(found, channels, rtol=0)


def test_only_a_file_that_lacks_a_part_needs_the_second_version():
    whole = two_sided()
    parts = whole, replace(whole, target=None), replace(whole, users=())
    assert [channel_arrays(channels)["channel_format"] for channels in parts] == [1, 2, 2]


@pytest.mark.parametrize("sizes", [(5, 3, 2), (5, 1, 2), (5, 3, 1), (1, 3, 2), (1, 1, 1), (3, 3, 3)])
@pytest.mark.parametrize(
    ("absent", "change"), [(("h_dt", "h_rt"), {"target": None}), (("h_d", "h_r"), {"users": ()})]
)
def test_the_papers_form_may_lack_the_target_or_the_users(tmp_path, sizes, absent, change):
    arrays = links(*sizes)
    contents = saved(tmp_path, {key: value for key, value in arrays.items() if key not in absent})
    assert_same_channels(contents.channels, replace(Channels.from_links(**arrays), **change))


def test_without_a_target_the_users_links_show_that_g_is_transposed():
    arrays = links()
    found = channels_from_arrays({"G": arrays["G"].T, "h_d": arrays["h_d"], "h_r": arrays["h_r"]}, "test")
    assert_same_channels(found, replace(Channels.from_links(**arrays), target=None, self_interference=None))


def test_the_cascaded_form_needs_only_its_four_arrays():
    arrays = channel_arrays(Channels.from_links(**links()))
    channels = channels_from_arrays({key: arrays[key] for key in ("h_d", "C", "h_dt", "C_t")}, "test")
    assert channels.target.receive is channels.target.transmit
    assert channels.target.bearing is None and channels.self_interference is None


@pytest.mark.parametrize("ending", [".npz", ".mat"])
def test_a_soundings_arrays_keep_their_shapes_and_types(tmp_path, ending):
    extras = {
        "sounding_stamp": np.array('{"µ": 1} '),
        "sounding_blank": np.array(""),
        "sounding_links": np.array(["user1", "radar10"]),
        "sounding_bounce": wave(4, 1, 1.0).reshape(4, 1, 1),
        "sounding_states": np.arange(3, dtype=np.int16),
        "sounding_shared": np.array(True),
        "sounding_error_db": np.array(-np.inf),
    }
    write_channels(path := tmp_path / f"sounded{ending}", ChannelFile(two_sided(), extras))
    found = read_channels(path).extras
    assert found.keys() == extras.keys()
    for name, value in extras.items():
        np.testing.assert_array_equal(found[name], value, strict=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h_r": None}, r"h_r is missing or empty. Found: G, h_d"),
        (
            {"G": np.ones((4, 3))},
            r"G should be 5×3 \(N×M, with M = 3 from h_dt and N = 5 from h_rt\), got 4×3",
        ),
        ({"G": np.ones((16, 5, 3)), "h_d": np.ones((9, 2, 3))}, "taken as 3 draws, along the last axis"),
        ({"h_d": np.ones((2, 4))}, "h_d should be K×M, with M = 3"),
        ({"h_r": np.ones((3, 5))}, "h_r should be 2×5"),
        ({"h_dt": np.ones((2, 3))}, "h_dt should be a vector"),
        ({"H_si": np.ones((2, 2))}, "H_si should be 3×3"),
        ({"h_d": [[1, 2, 3], [4, 5, np.nan]]}, r"h_d holds NaN or infinity at \(1, 2\)"),
        ({"G": np.full((5, 3), "1")}, "G should hold numbers, got text"),
        ({"G": np.full((5, 3), 1e200)}, "expected linear amplitudes"),
        ({"G": np.array([None, 1])}, "G holds pickled Python objects"),
        ({"theta2": 45.0}, "theta2 should be in radians"),
        ({"theta2": [0.1, 0.2]}, "theta2 should be one number"),
        ({"theta1": 1j}, "theta1 should be real"),
        ({"theta1": None}, "theta2 is there but theta1 is missing"),
        ({"surface_rows": 2}, "divides N = 5"),
        ({"surface_rows": 5}, "must state surface_origin and theta2_axis"),
        ({"surface_origin": "middle"}, "surface_origin should be one of corner, centre"),
        ({"channel_format": 3}, "Upgrade risloop"),
        ({"h_dt": np.ones(65)}, r"65 antennas \(M\); the limit is 64"),
        ({"h_rt": np.ones(16_385)}, r"16385 elements \(N\); the limit is 16384"),
        ({"h_d": np.ones((65, 3))}, r"65 users \(K\); the limit is 64"),
    ],
)
def test_bad_channels_are_refused_naming_the_file_and_the_key(tmp_path, change, message):
    path = tmp_path / "bad.npz"
    np.savez(path, **{key: value for key, value in (links() | change).items() if value is not None})
    with pytest.raises(InputError, match=message) as refusal:
        read_channels(path)
    assert refusal.value.cause.startswith(str(path))


def test_a_receive_channel_of_its_own_needs_its_own_derivatives():
    arrays = channel_arrays(two_sided())
    del arrays["dh_dt_rx"], arrays["dC_t_rx"]
    with pytest.raises(InputError, match="dh_dt_rx and dC_t_rx are missing"):
        channels_from_arrays(arrays, "test")
