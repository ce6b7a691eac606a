"""People, scatterers that move and a hand, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from hil.emulator.poses import Trajectory
from hil.scenarios.trajectories import Hand
from radiotrack.errors import InputError

WAVELENGTH_M = 299_792_458 / 5.53e9
ENDS = {
    "radios.tx.antennas.0.position_m": [0, 0, 1],
    "radios.rx.antennas.0.position_m": [4, 0, 1],
}
ZONE_M = np.sqrt(WAVELENGTH_M * 1 * 3 / (2 * 4))
"""The clearance at which ν is 1, a metre from the transmitter."""


def going(position_m, velocity_mps=(0, 0, 0), **keys):
    legs = [{"duration_s": 10, "velocity_mps": list(velocity_mps)}]
    return {"kind": "legs", "position_m": list(position_m), "legs": legs} | keys


def someone(x_m, y_m, **keys):
    return {"world.people": [{"course": going([x_m, y_m, 0])} | keys]}


def friis(length_m):
    return WAVELENGTH_M / (4 * np.pi * length_m) * np.exp(-2j * np.pi * length_m / WAVELENGTH_M)


def radar(cross_section_m2, first_m, second_m):
    return cross_section_m2 * WAVELENGTH_M**2 / ((4 * np.pi) ** 3 * (first_m * second_m) ** 2)


@pytest.mark.parametrize("nu", [-0.5, 0, 1, 2.4])
@pytest.mark.parametrize("edge", ["left", "right", "top"])
def test_one_edge_has_the_loss_of_itu_r_p526(lab, paths_of, nu, edge):
    wall = {"width_m": 10, "height_m": 1 + nu * ZONE_M if edge == "top" else 10}
    aside_m = {"left": 1, "right": -1, "top": 0}[edge] * (5 - nu * ZONE_M)
    emulator = lab(ENDS | someone(1, aside_m, **wall))
    left = abs(paths_of(emulator)[0][0, 0, 0] / friis(4)) ** 2
    loss_db = 6.9 + 20 * np.log10(np.hypot(nu - 0.1, 1) + nu - 0.1)
    # The screen's other edges are far, but add a hundredth of the field.
    assert np.sqrt(left) == pytest.approx(10 ** (-loss_db / 20), abs=0.02)
    assert emulator.truth(0.0)[1].transmission["tx"] == pytest.approx(left, rel=1e-4)


@pytest.mark.parametrize("aside_m", [0, 0.15, -0.4])
def test_a_body_takes_away_the_huygens_sources_that_it_covers(lab, paths_of, aside_m):
    """Kirchhoff's integral over the body, and on below the floor, with exact distances."""
    step_m = 0.003
    y, z = np.meshgrid(
        aside_m + np.arange(-0.225 + step_m / 2, 0.225, step_m),
        np.arange(0.75 - step_m / 2, -3, -step_m),
    )
    first_m, second_m = (np.sqrt(x**2 + y**2 + z**2) for x in (6, 10))
    sources = friis(first_m) * np.exp(-2j * np.pi * second_m / WAVELENGTH_M) / second_m
    slant = (6 / first_m + 10 / second_m) / 2 * np.clip((z + 3) / 1.5, 0, 1)
    covered = 1j / WAVELENGTH_M * (sources * slant).sum() * step_m**2
    far = ENDS | {"radios.rx.antennas.0.position_m": [16, 0, 1]}
    gain = paths_of(lab(far | someone(6, aside_m)))[0][0, 0, 0]
    assert gain / friis(16) == pytest.approx(1 - covered / friis(16), abs=0.02)


def test_someone_beyond_an_end_or_not_yet_there_casts_no_shadow(lab, paths_of):
    assert paths_of(lab(ENDS | someone(4.5, 0)))[0][0, 0, 0] == pytest.approx(friis(4), rel=1e-5)
    emulator = lab(ENDS | {"world.people": [{"course": going([2, 0, 0], enter_s=1)}]})
    assert_allclose(paths_of(emulator, 0.5)[0][0, 0], [friis(4), 0], rtol=1e-5)
    assert abs(paths_of(emulator, 1.5)[0][0, 0, 0]) < abs(friis(4)) / 2


@pytest.mark.parametrize("side", [1, -1])
def test_each_element_of_a_panel_has_its_own_shadow_on_either_hop(lab, paths_of, side):
    panel = {"shape": [2, 1], "pitch_m": [2, 1], "position_m": [2, 4, 1], "azimuth_deg": -90}
    changes = ENDS | {"surfaces.panel": panel}
    clear, shaded = lab(changes), lab(changes | someone(2 + side * 1.125, 3.5))
    left = []
    for profile in np.eye(2):
        for emulator in (clear, shaded):
            emulator.apply("panel", profile)
        left.append(abs(paths_of(shaded)[0][0, 0, 1] / paths_of(clear)[0][0, 0, 1]))
    hidden, other = left[::-side]
    assert hidden < 0.3
    assert other > 0.75


def test_a_person_scatters_by_the_radar_equation_but_no_more_than_a_mirror(lab, paths_of):
    gain, length_m = paths_of(lab(ENDS | someone(1, 2)))
    hops_m = np.linalg.norm([[1, 2, 0.125], [3, 2, 0.125]], axis=-1)
    assert length_m[1] == pytest.approx(hops_m.sum())
    assert abs(gain[0, 0, 1]) ** 2 == pytest.approx(radar(0.3, *hops_m), rel=1e-4)
    close = paths_of(lab(ENDS | someone(4.01, 0, height_m=2)))[0]
    assert abs(close[0, 0, 1]) == pytest.approx(abs(friis(4.01)), rel=1e-3)


@pytest.mark.parametrize("velocity_mps", [(0.3, -1, 0), (0, 0.5, 0.2)])
@pytest.mark.parametrize("kind", ["scatterers", "people"])
def test_what_moves_has_the_bistatic_doppler_shift(lab, kind, velocity_mps):
    place_m = np.array([1, 2, 0.875])
    mover = {"course": going(place_m, velocity_mps), "cross_section_m2": 0.2}
    paths = lab(ENDS | {f"world.{kind}": [mover]}).links("rx", np.array([0, 1e-3]))[0][0].paths
    before, after = paths.gain[:, 0, 0, 1]
    spans_m = np.array([[0, 0, 1], [4, 0, 1]]) - place_m
    hops_m = np.linalg.norm(spans_m, axis=-1)
    velocity_mps = np.multiply(velocity_mps, [1, 1, kind == "scatterers"])
    doppler_hz = (spans_m @ velocity_mps / hops_m).sum() / WAVELENGTH_M
    assert np.angle(after / before) / (2e-3 * np.pi) == pytest.approx(doppler_hz, rel=2e-3)
    assert abs(before) ** 2 == pytest.approx(radar(0.2, *hops_m), rel=1e-4)


def test_a_scatterer_on_a_course_is_lit_as_a_fixed_one_where_it_is(lab, paths_of):
    panel = {"surfaces.panel": {"shape": [6, 4], "position_m": [0, 1.5, 1.4]}}
    spin = {"duration_s": 2, "rate_deg_per_s": [0, 0, 90]}
    fan = {"position_m": [0.5, 0, 0], "course": going([2, 1, 2], legs=[spin])}
    found = [
        paths_of(lab(panel | {"world.scatterers": [each | {"cross_section_m2": 0.1}]}), 1.0)
        for each in (fan, {"position_m": [2, 1.5, 2]})
    ]
    assert_allclose(np.abs(found[0][0]), np.abs(found[1][0]), rtol=1e-3)
    assert_allclose(found[0][1], found[1][1])


def test_a_capture_that_spans_a_switch_follows_a_scatterer_between_radios_at_rest(lab):
    mirror = {"course": going([2, 0.5, 1], [0, 5, 0]), "cross_section_m2": 1}
    changes = {"timing.switched": True, "surfaces.panel": {"position_m": [0, 1.5, 1.4]}}
    changes |= {"waveform.sample_rate_hz": 1e6, "waveform.periods": 64, "world.blockages": [{}]}
    emulator = lab(ENDS | changes | {"world.scatterers": [mirror], "radios.tx.power_dbm": 40})
    emulator.transmit("tx", np.full((1, 64, 2), 4000, np.int16))
    samples = emulator.capture("rx", 4096, np.array([0.3]))[0, 0] @ [1, 1j]
    early, late = samples.reshape(2, -1).mean(-1)
    aside_m = 0.5 + 5 * 0.302
    doppler_hz = -2 * 5 * aside_m / np.hypot(2, aside_m) / WAVELENGTH_M
    assert np.angle(late / early) / (2 * np.pi * 2.048e-3) == pytest.approx(doppler_hz, rel=0.3)


def test_a_scatterer_must_be_somewhere(lab):
    with pytest.raises(InputError, match="position_m, or a course"):
        lab({"world.scatterers": [{"cross_section_m2": 1}]})


def carried(**keys):
    region = {"min_m": [0, 0, 1], "max_m": [3, 2, 1]}
    return Trajectory(Hand(kind="hand", region=region, speed_mps=0.8, rest_s=1, **keys), 3, "cart")


def test_a_hand_stops_and_turns():
    time_s = np.arange(0, 200, 0.01)
    pose = carried(bob_m=0).at(time_s)
    speed_mps = np.linalg.norm(pose.velocity_mps, axis=-1)
    assert np.median(speed_mps) == pytest.approx(0.8, rel=0.01)
    yaw_deg = np.degrees(np.unwrap(Rotation.from_quat(pose.quaternion_xyzw).as_euler("ZYX")[:, 0]))
    is_turning = np.abs(np.diff(yaw_deg)) > 1e-9
    assert speed_mps[1:][is_turning].max() < 0.01
    starts, ends = np.flatnonzero(np.diff(is_turning))[:76].reshape(-1, 2).T + 1
    assert_allclose(time_s[ends] - time_s[starts], 0.8, atol=0.03)
    assert np.diff(time_s[starts]).mean() == pytest.approx(4.8, rel=0.1)
    turns_deg = yaw_deg[ends] - yaw_deg[starts]
    assert -120 <= turns_deg.min() < -90 < 90 < turns_deg.max() <= 120


def test_a_hand_bobs_and_sways_at_each_step_but_not_at_rest():
    time_s = np.arange(0, 60, 0.01)
    shaken_m, smooth_m = (carried(turn_deg=0, bob_m=e).at(time_s).position_m for e in (0.02, 0))
    offset_m = shaken_m - smooth_m
    assert not offset_m[time_s < 1].any()
    assert_allclose(np.abs(offset_m).max(0), [0, 0.02, 0.02], atol=2e-4)
    strongest = np.abs(np.fft.rfft(offset_m[:, 1:], axis=0)).argmax(0)
    assert_allclose(np.fft.rfftfreq(len(time_s), 0.01)[strongest], 1.6, atol=0.02)


def test_a_hand_keeps_its_past_as_it_is_laid_out_further():
    trajectory, time_s = carried(swing_deg=40, tilt_deg=5), np.linspace(0, 7.9, 80)
    early = trajectory.at(time_s)
    trajectory.at(np.array([100.0]))
    for before, after in zip(early, trajectory.at(time_s), strict=True):
        assert_allclose(after, before, atol=1e-12)
