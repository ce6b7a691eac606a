"""Channel responses from other equipment, built by hand, and those that radiotrack exports."""

import numpy as np
import pytest

import hil
from radiotrack.errors import InputError
from radiotrack.measurement.noise_floor import noise_floor
from radiotrack.rig import Rig

C = 299_792_458.0
CARRIER_HZ = 5.5e9
OFFSETS_HZ = 312.5e3 * np.r_[-28:0:2, -1, 1:28:2, 28]
STATIONS = {"a": (-3, 2, 1), "b": (3, 3, 1), "c": (0, -4, 1)}
FLOOR = {"region": {"min_m": [-2, -2, 1], "max_m": [2, 2, 1]}}


def noise(rng, shape, std):
    return std * (rng.normal(size=(*shape, 2)) @ [1, 1j]) / np.sqrt(2)


def moving(time_s, velocity, start=(0, 0, 1)):
    return start + np.outer(time_s, velocity)


def path(length_m):
    return np.exp(-2j * np.pi * np.multiply.outer(length_m, CARRIER_HZ + OFFSETS_HZ) / C)


def packets(rng, channel, phase):
    """With the phase between the oscillators, and a timing error for each packet."""
    late_s = rng.uniform(0, 200e-9, (len(channel), 1, 1))
    turned = channel * np.exp(1j * phase[:, None, None] - 2j * np.pi * OFFSETS_HZ * late_s)
    return turned + noise(rng, channel.shape, 0.1)


def round_trips(rng, tmp_path, velocity, echo=0.0, zero_s=0.0):
    time_s = np.cumsum(rng.uniform(2e-3, 3e-3, 900))
    names = np.resize(list(STATIONS), len(time_s))
    stations, at = np.array([STATIONS[e] for e in names]), moving(time_s, velocity)
    # The echo comes off a wall beyond the robot, so that it shortens as the direct path lengthens.
    image = -4 * stations + [0, 0, 5]
    channel = sum(
        gain * path(np.linalg.norm(at - source, axis=1))[:, None]
        for gain, source in ((1, stations), (echo, image))
    )
    phase = rng.uniform(0, 2 * np.pi, len(time_s))
    np.savez(
        tmp_path / "csi.npz",
        time_s=zero_s + time_s,
        transmitter=names,
        response=packets(rng, channel, phase),
        reverse=packets(rng, channel, -phase),
        frequency_hz=CARRIER_HZ + OFFSETS_HZ,
    )
    radios = {n: {"role": "transmit", "antennas": [{"position_m": p}]} for n, p in STATIONS.items()}
    start = {"guess": {"position_m": [0, 0, 1], "position_std_m": 0.01}}
    rig = {
        "radios": radios | {"rx": {"role": "receive", "mover": "robot"}},
        "movers": {"robot": FLOOR | start},
        "settings": {"speed_mps": 0.4},
    }
    return Rig.model_validate(rig), tmp_path / "csi.npz"


@pytest.mark.parametrize(
    ("velocity", "echo", "zero_s"), [((0.3, -0.2, 0), 0, 0), ((-0.4, 0.1, 0), 1.0, 1.7e9)]
)
def test_a_round_trip_follows_the_direct_path(rng, tmp_path, velocity, echo, zero_s):
    track = hil.track(*round_trips(rng, tmp_path, velocity, echo, zero_s)).track
    truth_m = moving(track.time_s - zero_s, velocity)
    assert np.abs(track.position_m[:, 0] - truth_m).max() < 0.02
    assert np.median(track.velocity_mps[:, 0], axis=0) == pytest.approx(velocity, abs=0.01)


def test_replies_of_noise_alone_measure_nothing(rng, tmp_path):
    rig, data = round_trips(rng, tmp_path, (0.3, 0, 0))
    arrays = dict(np.load(data))
    np.savez(data, **arrays | {"reverse": noise(rng, arrays["reverse"].shape, 1)})
    seen = []
    hil.track(rig, data, observers=[lambda step, _: seen.extend(step.nis)])
    assert len(seen) <= 2


def arrays_rig(shape=(3, 1)):
    """Two level rows that look along x and along y."""
    rows = {"west": ((-4, 0, 1), 0), "south": ((0, -4, 1), 90)}
    radios = {
        name: {"role": "receive", "antennas": [{"position_m": p, "azimuth_deg": a, "shape": shape}]}
        for name, (p, a) in rows.items()
    }
    radios["tag"] = {"role": "transmit", "mover": "cart"}
    return Rig.model_validate({"radios": radios, "movers": {"cart": FLOOR}})


def arrivals(rng, tmp_path):
    time_s, names = np.arange(240) / 80, np.resize(["west", "south"], 240)
    # Channels are numbered from right to left, for one who looks along the boresight.
    steps_m = np.array([-1, 0, 1])[:, None] * C / CARRIER_HZ / 2
    elements = {
        "west": [-4, 0, 1] + steps_m * [0, 1, 0],
        "south": [0, -4, 1] + steps_m * [-1, 0, 0],
    }
    at = moving(time_s, (0.2, 0.1, 0), (0.5, -1, 1))
    lengths_m = np.linalg.norm(np.array([elements[e] for e in names]) - at[:, None], axis=-1)
    response = 300 * packets(rng, path(lengths_m), rng.uniform(0, 7, 240))
    order = rng.permutation(len(OFFSETS_HZ))
    np.savez(
        tmp_path / "csi.npz",
        time_s=time_s,
        receiver=names,
        response=response[..., order],
        frequency_hz=(CARRIER_HZ + OFFSETS_HZ)[order],
    )
    return tmp_path / "csi.npz"


def test_receivers_that_take_turns_give_angles(rng, tmp_path):
    track = hil.track(arrays_rig(), arrivals(rng, tmp_path)).track
    truth_m = moving(track.time_s, (0.2, 0.1, 0), (0.5, -1, 1))
    assert np.abs(track.position_m[15:, 0] - truth_m[15:]).max() < 0.05


def test_responses_that_do_not_fit_the_rig_are_refused(rng, tmp_path):
    data = arrivals(rng, tmp_path)
    with pytest.raises(InputError, match="has 3 antennas, but the rig's receiver has 2"):
        hil.track(arrays_rig((2, 1)), data)
    with pytest.raises(InputError, match=r"about 5\.5 GHz, but .* is 2\.4 GHz"):
        hil.track(arrays_rig(), data, overrides=["waveform.carrier_hz=2.4e9"])


def test_the_noise_floor_leaves_the_paths_out(rng):
    values = path(rng.uniform(0, 300, (200, 1)) + np.array([0, 12])).sum(1) + noise(
        rng, (200, 30), 0.1
    )
    assert np.mean(noise_floor(values, OFFSETS_HZ)) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_an_export_is_tracked_as_its_run_was(bench_run, tmp_path, suffix):
    ran, recording = bench_run
    (data,) = hil.export(recording, tmp_path / f"bench{suffix}")
    result = hil.track("bench", data)
    assert result.summary()["epochs_with_fix"] > 5
    np.testing.assert_allclose(result.track.position_m, ran.track.position_m, atol=1e-3)
    np.testing.assert_array_equal(result.truth.position_m, ran.truth.position_m)
    with pytest.raises(InputError, match=r"not those of rig\.waveform"):
        hil.track("bench", data, overrides=["waveform.dc_gap=8"])


def test_an_export_of_satellites_is_tracked_from_another_guess_as_a_replay_is(tmp_path):
    hil.run("leo", epochs=2, record=tmp_path / "leo.h5", wiring=hil.Wiring(in_process=True))
    (data,) = hil.export(tmp_path / "leo.h5", tmp_path / "leo.npz")
    mover, carried = next(iter(hil.load_scenario("leo").rig.movers.items()))
    moved = {f"movers.{mover}.guess.position_m": np.add(carried.guess.position_m, 3).tolist()}
    replayed = hil.replay(tmp_path / "leo.h5", overrides=moved).track.position_m
    assert hil.track("leo", data, overrides=moved).track.position_m == pytest.approx(
        replayed, abs=0.02
    )
