"""Channel files for tests, in the forms that users' tools write."""

import h5py
import numpy as np

from controller.files.channels import channel_arrays


def wave(rows, columns, step):
    """The formula of saved/make.m."""
    row, column = np.arange(1, rows + 1)[:, None], np.arange(1, columns + 1)
    return 1e-3 * np.exp(1j * step * row * column**2) * (1 + row / 8)


def links(n=5, m=3, k=2):
    """The paper's form, with the values of the files in saved/ at the default sizes."""
    return {
        "G": wave(n, m, 0.3),
        "h_d": wave(k, m, 0.5),
        "h_r": wave(k, n, 0.7),
        "h_dt": wave(1, m, 0.9)[0],
        "h_rt": wave(1, n, 1.1)[0],
        "H_si": wave(m, m, 1.3),
        "theta1": 0.25,
        "theta2": 0.5,
    }


def save_v73(path, arrays):
    """Write MATLAB's v7.3 layout: a 512-byte header, reversed axes, and complex numbers as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            kind = "char" if isinstance(value, str) else "double"
            data = np.atleast_2d(np.uint16([ord(letter) for letter in value]) if kind == "char" else value).T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            file.create_dataset(name, data=data, compression="gzip").attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def assert_same_channels(found, expected, rtol=1e-12):
    found, expected = channel_arrays(found), channel_arrays(expected)
    assert found.keys() == expected.keys()
    for key in expected:
        np.testing.assert_allclose(found[key], expected[key], rtol=rtol, err_msg=key)


def save_npz(path, arrays):
    """Write a .npz file under any name."""
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)
