"""Positions on the Earth, against the closed forms of WGS 84."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.files.measurements import read_measurements
from hil.files.poses import read_poses
from hil.scenarios.loading import parse_scenario
from radiotrack.errors import InputError

SITE = {"latitude_deg": -33.9, "longitude_deg": 151.2, "height_m": 40.0}
A_M, E2, OMEGA, C = 6378137.0, 6.69437999014e-3, 7.2921151e-5, 299792458.0
LAT, LON = np.radians([-33.9, 151.2])
EAST = np.array([-np.sin(LON), np.cos(LON), 0])
UP = np.array([np.cos(LAT) * np.cos(LON), np.cos(LAT) * np.sin(LON), np.sin(LAT)])
AXES = np.array([EAST, np.cross(UP, EAST), UP])


def ecef(latitude_deg, longitude_deg, height_m):
    lat, lon = np.radians([latitude_deg, longitude_deg])
    normal_m = A_M / np.sqrt(1 - E2 * np.sin(lat) ** 2)
    level_m, z_m = (
        (normal_m + height_m) * np.cos(lat),
        (normal_m * (1 - E2) + height_m) * np.sin(lat),
    )
    return np.stack([level_m * np.cos(lon), level_m * np.sin(lon), z_m], -1)


def local(ecef_m):
    return (ecef_m - ecef(**SITE)) @ AXES.T


def rig_of(antenna, **more):
    radios = {"a": {"role": "transmit", "antennas": [antenna]}}
    radios["tag"] = {"role": "receive", "mover": "car"}
    return parse_scenario({"rig": {"radios": radios, "movers": {"car": {}}} | more}, "rig").rig


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_an_anchor_is_placed_on_the_earth():
    place = {"latitude_deg": -33.89, "longitude_deg": 151.17, "height_m": 65.0}
    for antenna in (place, {"ecef_m": ecef(**place).tolist()}):
        found_m = rig_of(antenna, origin=SITE).radios["a"].antennas[0].position_m
        assert_allclose(found_m, local(ecef(**place)), atol=1e-6)
    with pytest.raises(InputError, match=r"needs rig\.origin"):
        rig_of(place)
    with pytest.raises(InputError, match="expected all of"):
        rig_of({"latitude_deg": 1, "longitude_deg": 2}, origin=SITE)


def test_a_truth_in_each_form(tmp_path):
    places = np.array([[-33.9, 151.2, 41], [-33.901, 151.202, 45], [0, 0, 0]])
    ecef_m, origin = ecef(*places.T) * [[1], [1], [0]], rig_of({}, origin=SITE).origin
    forms = {"Lat,Lng,Alt": places, "ecef_x_m,ecef_y_m,ecef_z_m": ecef_m, "x,y,z": ecef_m}
    for header, values in forms.items():
        path = write(tmp_path / "t.csv", f"time_s,{header}", np.c_[:3, values])
        assert_allclose(read_poses(path, origin=origin).position_m, local(ecef_m[:2]), atol=1e-6)


@pytest.mark.parametrize("names", ["sat_ecef_{}", "SvPosition{}EcefMeters", "sv_{}"])
def test_the_earth_turns_while_a_signal_flies(tmp_path, names):
    sights = np.array([[0.8, 0, 0.6], [-0.6, 0.48, 0.64], [0, -0.6, 0.8], [0, 0, 1]])
    site_m = ecef(**SITE)
    sent_m = site_m + np.array([[22e6], [23e6], [21e6], [20e6]]) * sights @ AXES
    sagnac_m = OMEGA / C * (sent_m[:, 0] * site_m[1] - sent_m[:, 1] * site_m[0])
    range_m = np.linalg.norm(sent_m - site_m, axis=1) + sagnac_m
    header = "time_s,prn,pseudorange_m," + ",".join(map(names.format, "XYZ"))
    path = write(tmp_path / "g.csv", header, np.c_[np.zeros(4), 1:5, range_m, sent_m])
    places_m = read_measurements(path, rig=rig_of({}, origin=SITE)).columns[
        "transmitter_position_m"
    ]
    assert np.abs(sagnac_m).max() > 20
    assert_allclose(np.linalg.norm(places_m, axis=1), range_m, rtol=0, atol=1e-3)
    assert_allclose(places_m / range_m[:, None], sights, atol=1e-4)


def test_a_track_is_written_on_the_earth(program):
    logs = Path(__file__).with_name("logs")
    write(Path("a.csv"), "", [[line] for line in (logs / "clean.csv").read_text().split()[:41]])
    origin = [f"--set=origin.{key}={value}" for key, value in SITE.items()]
    program("track", logs / "room.toml", "a.csv", "--track", "t.csv", *origin)
    rows = np.genfromtxt("t.csv", delimiter=",", names=True)[2:]
    position_m, ecef_m = (np.transpose([rows[f"{e}{a}_m"] for a in "xyz"]) for e in ("", "ecef_"))
    assert np.isfinite(position_m).all()
    assert_allclose(local(ecef_m), position_m, atol=1e-6)
    assert_allclose(local(ecef(*(rows[key] for key in SITE))), position_m, atol=1e-4)
