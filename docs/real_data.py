"""Print the table of directions in real-data.md, from the folder of those data.

python docs/real_data.py $RADIOTRACK_REAL_DATA
"""

import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import hil
from hil.files.sweeps import read_sweep
from hil.studies.scoreboard.real import robot_keys
from hil.views.words import table
from radiotrack.estimation import (
    Caveat,
    Delay,
    Direction,
    PathModel,
    estimate_paths,
    estimate_subspace,
)
from radiotrack.estimation.sweep import Locations, locate
from radiotrack.geometry.sphere import tangent_basis
from radiotrack.types import SPEED_OF_LIGHT_MPS, Bools, Floats

RIGS = Path(__file__).parents[1] / "examples" / "real"
IRIDIUM_RECEIVER_M = (70078.8, -76844.7, -788.8)


def covered(result: hil.Result) -> Bools:
    """``[fix]`` whether the truth is within the level 95% ellipse."""
    miss_m = (result.track.position_m - result.truth.position_m)[:, 0, :2]
    weighted = np.linalg.solve(result.track.position_covariance_m2[:, 0, :2, :2], miss_m[..., None])
    return np.vecdot(miss_m, weighted[..., 0]) < chi2.ppf(0.95, 2)


def robot(run: Path) -> hil.Result:
    """One Wi-Fi run, with its own stations, from its true start."""
    rig, data = RIGS / "wifi-robot.toml", run / "channels.npz"
    return hil.track(rig, data, truth=run / "truth.csv", overrides=robot_keys(run))


def holds(found: Locations, truths_deg: Floats) -> Bools:
    """Whether each angle from x lies in the 95% interval of the answer or of an alternative."""
    angles = zip(found.angles_deg[:, 0], found.alternative_angles_deg, strict=True)
    stds = zip(found.angle_std_deg[:, 0], found.alternative_angle_std_deg, strict=True)
    return np.array(
        [
            (
                np.abs(np.append(angle, others[:, 0]) - truth) < 1.96 * np.append(std, more[:, 0])
            ).any()
            for (angle, others), (std, more), truth in zip(angles, stds, truths_deg, strict=True)
        ]
    )


def judged(name: str, errors_deg: Floats, std_deg: Floats, caveats: list[Caveat]) -> dict:
    return {
        "data": name,
        "median_deg": np.nanmedian(errors_deg),
        "p90_deg": np.nanpercentile(errors_deg, 90),
        "std_deg": np.nanmedian(std_deg),
        "coverage": np.mean(errors_deg < 1.96 * std_deg),
        "not_found": np.isnan(errors_deg).sum(),
        "poor_fit": sum(Caveat.POOR_FIT in each for each in caveats),
    }


def directions(data: Path) -> Iterator[dict]:
    for coherent in (True, False):
        for feed, truth in ((120, "truth_deg.txt"), (90, "truth_tx90_deg.txt")):
            sweep = read_sweep(data / f"openris/sweep_tx{feed}.npz")
            found = locate(replace(sweep, coherent=coherent))
            truths_deg = np.loadtxt(data / "openris" / truth)
            name = f"RIS fed from {feed}°{'' if coherent else ', powers'}"
            errors_deg = np.abs(found.angles_deg[:, 0] - truths_deg)
            row = judged(name, errors_deg, found.angle_std_deg[:, 0], found.caveats)
            yield row | {"with_alternatives": holds(found, truths_deg).mean()}

    links = np.load(data / "espargos/links.npz")
    array = Direction(links["elements_m"], SPEED_OF_LIGHT_MPS / 2.472e9, 0)
    model = PathModel([array, Delay(links["frequency_hz"], 1)])
    for name, estimate in (
        ("arrays", lambda csi: estimate_paths(csi, model)),
        ("arrays, Bartlett", lambda csi: estimate_subspace(csi, array, "bartlett", count=1)),
    ):
        paths = [estimate(csi).paths[0] for csi in links["csi"]]
        angles = np.arcsin([path["direction"][0] for path in paths])
        slopes = [tangent_basis(path["direction"])[0] for path in paths]
        variances = [
            e @ path.covariance("direction") @ e for e, path in zip(slopes, paths, strict=True)
        ]
        errors = np.abs(angles - np.arcsin(links["true_cosine_x"]))
        std = np.sqrt(variances) / np.cos(angles)
        yield judged(name, np.degrees(errors), np.degrees(std), [path.caveats for path in paths])


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # the table counts what the warnings say
    print(table(list(directions(Path(sys.argv[1])))))
