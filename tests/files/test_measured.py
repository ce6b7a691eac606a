"""Other people's channel responses and tables of measurements."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from hil.files.channels import channels_of
from hil.files.matlab import read_arrays
from hil.files.measurements import read_measurements
from radiotrack.errors import InputError

ARRAYS = {
    "time_s": np.array([0.2, 0.1, 0.2]),
    "response": (np.arange(12) * (1 + 2j)).reshape(3, 1, 4),
    "frequency_hz": 5e9 + 1e6 * np.arange(4),
    "transmitter": np.array(["a", "far", "b"]),
    "receiver": np.array("rx"),
    "profiles_Wall": np.arange(6.0).reshape(3, 2),
}


def matlab_7_3(path):
    def text(name, value):
        file[name] = np.array([[ord(letter)] for letter in value], "u2")
        file[name].attrs["MATLAB_class"] = np.bytes_("char")
        return file[name].ref

    with h5py.File(path, "w") as file:
        for name in ("time_s", "frequency_hz", "profiles_Wall"):
            file[name] = np.atleast_2d(ARRAYS[name]).T
        file["response"] = ARRAYS["response"].T.copy().view([("real", "f8"), ("imag", "f8")])
        text("receiver", "rx")
        cells = [[text(f"#refs#/{name}", name) for name in ARRAYS["transmitter"]]]
        file.create_dataset("transmitter", data=cells, dtype=h5py.ref_dtype)
        file["transmitter"].attrs["MATLAB_class"] = np.bytes_("cell")


SQUEEZED = ARRAYS | {"response": ARRAYS["response"][:, 0]}
FORMS = {
    "a.npz": lambda path: np.savez(path, **ARRAYS),
    "char.mat": lambda path: savemat(path, SQUEEZED),
    "cell.mat": lambda path: savemat(
        path, ARRAYS | {"transmitter": ARRAYS["transmitter"].astype(object)}
    ),
    "new.mat": matlab_7_3,
}


@pytest.mark.parametrize("name", FORMS)
def test_channels_are_the_same_in_each_form(tmp_path, name):
    FORMS[name](tmp_path / name)
    channels = channels_of(read_arrays(tmp_path / name))
    assert_array_equal(channels.time_s, [0.1, 0.2, 0.2])
    assert_array_equal(channels.response, ARRAYS["response"][[1, 0, 2]])
    assert_array_equal(channels.profiles["Wall"], [[2, 3], [0, 1], [4, 5]])
    assert (list(channels.transmitter), list(channels.receiver)) == (["far", "a", "b"], ["rx"] * 3)
    assert channels.reverse is None


@pytest.mark.parametrize(
    ("name", "wrong", "cause"),
    [
        ("time_s", [0, np.nan, 1], "NaN"),
        ("response", ARRAYS["response"].T, "capture, antenna, subcarrier"),
        ("response", ARRAYS["response"].real, "complex"),
        ("reverse", np.ones((3, 2, 4), complex), "as response"),
        ("frequency_hz", [-1e6, 0, 1e6, 2e6], "absolute"),
        ("frequency_hz", [5.1, 5.2, 5.3, 5.4], "hertz"),
        ("transmitter", ["a", "b"], "each of 3"),
        ("profiles_Wall", np.ones((2, 3)), "3 captures"),
    ],
)
def test_wrong_channels_are_refused(tmp_path, name, wrong, cause):
    np.savez(tmp_path / "a.npz", **ARRAYS | {name: wrong})
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        channels_of(read_arrays(tmp_path / "a.npz"))


def test_a_sparse_table_of_measurements(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "time_s;transmitter;receiver;note;range_mm;azimuth_deg;azimuth_std_deg\n"
        "2,5;a 1;t;ok;;90;1\n1;b;t;ok;4090;;\n2,5;c;t;ok;;;\n"
    )
    table = read_measurements(path)
    assert_array_equal(table.time_s, [1, 2.5, 2.5])
    assert list(table.transmitter) == ["b", "a 1", "c"]
    assert list(table.columns) == ["range_m", "azimuth_rad", "azimuth_std_rad"]
    assert_allclose(table.columns["range_m"], [4.09, np.nan, np.nan])
    assert_allclose(table.columns["azimuth_rad"], [np.nan, np.pi / 2, np.nan])


def test_the_real_sets_are_read(real_data):
    assert channels_of(read_arrays(real_data / "wifi_robot/clear01/channels.npz")).reverse.shape[
        1:
    ] == (1, 30)
    assert len(set(read_measurements(real_data / "uwb_cart/ranges.csv").transmitter)) == 8
    sky = read_measurements(real_data / "iridium_doppler/doppler.csv").columns
    assert_allclose(np.linalg.norm(sky["transmitter_velocity_mps"], axis=1), 7450, atol=100)
