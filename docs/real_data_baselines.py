"""Print the plain baselines of real-data.md. They use nothing of radiotrack.

python docs/real_data_baselines.py $RADIOTRACK_REAL_DATA
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from scipy.constants import c
from scipy.optimize import least_squares


def named(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None)


def true_m(path: Path, time_s: np.ndarray) -> np.ndarray:
    truth = np.loadtxt(path, delimiter=",", skiprows=1)
    return np.column_stack([np.interp(time_s, truth[:, 0], axis) for axis in truth.T[1:4]])


def rms(misses: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(misses**2, axis=-1))))


def wifi_m(run: Path) -> tuple[float, float]:
    """By the place at which the lengths have changed as the phases have, and by standing still."""
    data, stations = np.load(run / "channels.npz"), named(run / "stations.csv").tolist()
    time_s = np.arange(data["time_s"].min(), data["time_s"].max(), 0.1)
    truth_m, middle = true_m(run / "truth.csv", time_s), len(data["frequency_hz"]) // 2
    round_trips = (data["response"] * data["reverse"])[:, 0, middle - 2 : middle + 1].mean(-1)
    places_m, changes_m = np.array([at for _, *at in stations]), []
    for name, *_ in stations:
        own = data["transmitter"] == name
        phase = np.unwrap(np.angle(np.convolve(round_trips[own], np.ones(5), "same")))
        length_m = -phase * c / data["frequency_hz"][middle - 1] / (4 * np.pi)
        changes_m.append(np.interp(time_s, data["time_s"][own], length_m - length_m[0]))
    lengths_m = np.transpose(changes_m) + np.linalg.norm(places_m - truth_m[0], axis=-1)

    def misfit(xy_m, measured_m):
        return np.linalg.norm(places_m - [*xy_m, truth_m[0, 2]], axis=-1) - measured_m

    found_m = [least_squares(misfit, truth_m[0, :2], args=(each,)).x for each in lengths_m]
    return rms(found_m - truth_m[:, :2]), rms(truth_m - truth_m[0])


def uwb_m(folder: Path) -> float:
    """Least squares for the cart's place and heading, on each round of 24 ranges."""
    radios = {name: np.array(at) for name, _, *at in named(folder / "radios.csv").tolist()}
    rows, pose, found_m = named(folder / "ranges.csv"), np.zeros(3), []
    rounds = rows[: len(rows) // 24 * 24].reshape(-1, 24)

    def misfit(pose, anchors_m, tags_m, ranges_m):
        level_m = pose[0] + 1j * pose[1] + np.exp(1j * pose[2]) * (tags_m @ [1, 1j, 0])
        return np.hypot(abs(anchors_m @ [1, 1j, 0] - level_m), anchors_m[:, 2] - 0.97) - ranges_m

    for each in rounds:
        ends_m = [np.array([radios[e] for e in each[end]]) for end in ("transmitter", "receiver")]
        pose = least_squares(misfit, pose, args=(*ends_m, each["range_m"])).x
        found_m.append(pose[:2])
    return rms(found_m - true_m(folder / "truth.csv", rounds["time_s"].mean(1))[:, :2])


def snapshots_m(run: Path, window_s: float, scale: float) -> np.ndarray:
    """Level errors of Huber least squares on each window of a log with a plain rig.

    Each fit starts from the last, and keeps to the region. A receiver's clock is solved for,
    and so is the power at 1 m, with an exponent of two.
    """
    rig, rows = (
        tomllib.loads((run / "rig.toml").read_text())["rig"],
        named(run / "measurements.csv"),
    )
    columns, (low, high) = rows.dtype.names, rig["movers"]["mover"]["region"].values()
    places = {
        k: e["antennas"][0]["position_m"] for k, e in rig["radios"].items() if "antennas" in e
    }

    def misfit(unknowns, own):
        def distance_m(column):
            return np.linalg.norm([places[e] for e in own[column]] - unknowns[:3], axis=-1)

        if "tdoa_m" in columns:
            return distance_m("transmitter") - distance_m("reference") - own["tdoa_m"]
        if "rss_dbm" in columns:
            return unknowns[3] - 20 * np.log10(distance_m("receiver")) - own["rss_dbm"]
        if places:
            return distance_m("transmitter") - own["range_m"]
        spans_m = np.column_stack([own[f"transmitter_{e}_m"] for e in "xyz"]) - unknowns[:3]
        clocks_m = np.where(own["receiver"] == "gps", unknowns[3], unknowns[4])
        return np.linalg.norm(spans_m, axis=-1) + clocks_m - own["range_m"]

    bounds = np.r_[low, -np.inf, -np.inf], np.r_[high, np.inf, np.inf] + 1e-6
    unknowns, windows, found = np.r_[np.add(low, high) / 2, 0, 0], rows["time_s"] // window_s, []
    for own in np.split(rows, np.flatnonzero(np.diff(windows)) + 1):
        unknowns = least_squares(
            misfit, unknowns, bounds=bounds, loss="huber", f_scale=scale, args=(own,), xtol=1e-6
        ).x
        found.append([own["time_s"].mean(), *unknowns[:2]])
    time_s, *found_m = np.transpose(found)
    return np.hypot(*(found_m - true_m(run / "truth.csv", time_s).T[:2]))


def iridium_m(path: Path) -> float:
    """Least squares on every Doppler shift, from the origin."""
    rows = named(path)
    places_m = np.column_stack([rows[f"transmitter_{axis}_m"] for axis in "xyz"])
    speeds_mps = np.column_stack([rows[f"transmitter_v{axis}_mps"] for axis in "xyz"])

    def misfit(place_m):
        spans_m = places_m - place_m
        rate_mps = np.vecdot(spans_m, speeds_mps) / np.linalg.norm(spans_m, axis=-1)
        return rate_mps * 1626.270833e6 / c + rows["doppler_hz"]

    found_m = least_squares(misfit, np.ones(3), x_scale=1e4).x
    return float(np.linalg.norm(found_m - (70078.8, -76844.7, -788.8)))


def matched_filter_deg(folder: Path) -> np.ndarray:
    """The median and the 90th percentile of its error, with the mean over profiles removed."""
    sweep, angles = np.load(folder / "sweep_tx120.npz"), np.radians(np.arange(0, 180, 0.05))
    elements_m, wavenumber = sweep["elements_m"], 2 * np.pi * sweep["frequency_hz"].mean() / c
    ways_m = np.outer(np.cos(angles), elements_m[:, 0])
    ways_m -= np.linalg.norm(sweep["feed_m"] - elements_m, axis=-1)
    beams = np.exp(1j * wavenumber * ways_m) @ sweep["profiles"].T
    beams -= beams.mean(1, keepdims=True)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    power = (np.abs(beams.conj() @ sweep["response"]) ** 2).sum(-1)
    errors_deg = np.degrees(angles[power.argmax(1)]) - np.loadtxt(folder / "truth_deg.txt")
    return np.percentile(np.abs(errors_deg), [50, 90])


if __name__ == "__main__":
    data = Path(sys.argv[1])
    for kind in ("clear", "blocked"):
        phases_m, still_m = np.median([wifi_m(e) for e in data.glob(f"wifi_robot/{kind}*")], 0)
        print(f"Wi-Fi, {kind}: {phases_m:.3f} m by the phases, {still_m:.3f} m by standing still")
    print(f"UWB: {uwb_m(data / 'uwb_cart'):.3f} m")
    for name, *fit in (
        ("uwb_tdoa", 0.25, 0.1), ("ble_rss", 2.0, 6.0),
        ("plaza", 1.0, 1.0), ("gnss_city", 0.1, 5.0),
    ):  # fmt: skip
        errors_m = np.concatenate([snapshots_m(run, *fit) for run in data.glob(f"{name}/*/")])
        print(f"{name}: {rms(errors_m[:, None]):.2f} m, median {np.median(errors_m):.2f} m")
    print(f"Iridium: {iridium_m(data / 'iridium_doppler/doppler.csv'):.0f} m")
    print("Matched filter: {:.2f}°, {:.2f}°".format(*matched_filter_deg(data / "openris")))
