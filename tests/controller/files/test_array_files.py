import errno
import os
import pickle
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from controller.errors import InputError, StorageError
from controller.files.arrays import read_arrays, write_arrays
from controller.files.channels import read_channels
from controller.files.selection import Selection
from tests.controller.files.samples import links, save_npz, save_v73

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize(
    "name", ["testhdf5_7.4_GLNX86.mat", "testdouble_7.4_GLNX86.mat", "testdouble_6.1_SOL2.mat"]
)
def test_files_written_by_matlab_itself_are_read(name):
    path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / name
    if not path.exists():
        pytest.skip("this scipy was packaged without its MATLAB samples")
    np.testing.assert_allclose(read_arrays(path, Selection())["testdouble"], [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("kind", ["npz", "v73", "octave_v6", "octave_v7", "octave_hdf5", "octave_text"])
@pytest.mark.parametrize("share", [0.0, 0.02, 0.5, 0.99])
def test_a_cut_off_file_is_refused_by_name(tmp_path, kind, share):
    path = tmp_path / "cut.mat"
    if writer := {"npz": save_npz, "v73": save_v73}.get(kind):
        writer(path, links())
    data = (path if writer else SAVED / f"{kind}.mat").read_bytes()
    path.write_bytes(data[: int(len(data) * share)])
    with pytest.raises(InputError, match=r"cut\.mat.*(cut off|empty)"):
        read_channels(path)


def test_damage_to_an_uncompressed_file_never_crashes_the_reader(tmp_path):
    rng, path, refused = np.random.default_rng(0), tmp_path / "damaged.mat", 0
    whole = np.frombuffer((SAVED / "octave_v6.mat").read_bytes(), np.uint8)
    for _ in range(300):
        data = whole.copy()
        data[rng.integers(len(data), size=3)] = rng.integers(256, size=3)
        path.write_bytes(data.tobytes())
        try:
            read_channels(path)
        except InputError:
            refused += 1
    assert refused > 150


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap, path = Trap(tmp_path / "sprung"), tmp_path / "channels.npz"
    np.savez(path, **links(), notes=np.array([trap]))
    assert read_channels(path).channels.elements == 5
    np.savez(path, **links(), sounding_notes=np.array([trap]))
    with pytest.raises(InputError, match="sounding_notes holds pickled"):
        read_channels(path)
    path.write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match="neither"):
        read_channels(path)
    assert not trap.path.exists()


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("G.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": (10**5,) * 2}
        )


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("G", (10**5, 10**5), float, chunks=True)


def huge_on_disk(path):
    path.touch()
    os.truncate(path, 2**29 + 1)


@pytest.mark.parametrize(
    "write",
    [
        huge_npz,
        huge_hdf5,
        huge_on_disk,
        lambda path: scipy.io.savemat(path, {"G": sparse.csc_matrix((10**7, 100))}),
        lambda path: path.write_text(
            "# name: G\n# type: diagonal matrix\n# rows: 99999\n# columns: 99999\n1\n"
        ),
    ],
)
def test_a_huge_array_is_refused_before_it_is_allocated(tmp_path, write):
    write(path := tmp_path / "huge.mat")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit (is|of) 512 MiB"):
            read_channels(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_link_to_another_file_is_not_followed(tmp_path):
    save_v73(tmp_path / "other.mat", links())
    with h5py.File(tmp_path / "linked.mat", "w") as file:
        file["G"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "G")
    with pytest.raises(InputError, match="G is a link"):
        read_channels(tmp_path / "linked.mat")


def test_a_cell_array_a_folder_and_a_missing_file_are_each_named(tmp_path):
    scipy.io.savemat(
        tmp_path / "cell.mat", links() | {"h_d": np.array([np.ones(3), np.ones(2)], dtype=object)}
    )
    for name, message in {
        "cell.mat": "h_d is a MATLAB cell",
        "": "is a folder",
        "x.npz": "no such file",
    }.items():
        with pytest.raises(InputError, match=message):
            read_channels(tmp_path / name)


def test_a_full_disk_leaves_the_earlier_file_and_no_litter(tmp_path, monkeypatch):
    write_arrays(path := tmp_path / "kept.npz", {"a": np.ones(2)})

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match=r"kept\.npz cannot be written"):
        write_arrays(path, {"a": np.zeros(2)})
    assert list(tmp_path.iterdir()) == [path]
    assert read_arrays(path, Selection())["a"].tolist() == [1, 1]
