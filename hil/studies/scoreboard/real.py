"""The rows of other people's measurements. Each folder that fits a set's pattern is a run."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from hil.jobs.locate import locate
from hil.jobs.track import track
from hil.scenarios import load_scenario
from hil.studies.parts import Outcome
from hil.studies.scoreboard.entry import (
    CHECKOUT,
    Changes,
    Entry,
    Live,
    outcome,
    track_outcome,
)
from radiotrack.estimation import Caveat

VARIABLE = "RADIOTRACK_REAL_DATA"

_RIGS = CHECKOUT / "examples" / "real"
_IRIDIUM_RECEIVER_M = (70078.8, -76844.7, -788.8)
_ADVISED_STD_M = 3.0
"""What a user might write who is told to give the anchors a tolerance, and sees metres of error."""
_SWEEP_TRUTHS = {"tx120": "truth_deg.txt", "tx90": "truth_tx90_deg.txt"}


def _level(rig: Path, data: Path, changes: Changes, imu: Path | None = None) -> list[Outcome]:
    """Live and smoothed from one pass. A true height is often a guess, so it is left out."""
    live, truth = Live(), data.with_name("truth.csv")
    result = track(
        rig, data, imu=imu, truth=truth, overrides=changes, smooth=True, observers=[live]
    )
    assert result.truth is not None
    return [
        track_outcome(each, result.truth.position_m, level=True) | live.remarks(result)
        for each in (live.track, result.track)
    ]


def _plain(data: Path, changes: Changes) -> list[Outcome]:
    return _level(data.with_name("rig.toml"), data, changes)


def _reckoned(imu: Path, changes: Changes) -> list[Outcome]:
    return _level(imu.with_name("rig.toml"), imu.with_name("measurements.csv"), changes, imu)


def _advised(data: Path, changes: Changes) -> list[Outcome]:
    anchors = load_scenario(data.with_name("rig.toml")).rig.transmitters
    advice = {f"radios.{name}.antennas.0.position_std_m": _ADVISED_STD_M for name in anchors}
    return _plain(data, advice | changes)


def _cart(data: Path, changes: Changes) -> list[Outcome]:
    return _level(_RIGS / "uwb.toml", data, changes)


def _cart_without_tolerances(data: Path, changes: Changes) -> list[Outcome]:
    keys = ["settings.range_wander_std_m", "settings.range_walk_std_m"]
    for name in load_scenario(_RIGS / "uwb.toml").rig.radios:
        keys += [f"radios.{name}.range_bias_std_m", f"radios.{name}.antennas.0.position_std_m"]
    return _cart(data, dict.fromkeys(keys) | changes)


def robot_keys(folder: Path) -> Changes:
    """What sets one run of the Wi-Fi robot apart: its stations and its true start."""
    stations = np.genfromtxt(folder / "stations.csv", delimiter=",", names=True, dtype=None)
    start = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, max_rows=1)[1:]
    places = {f"radios.{name}.antennas.0.position_m": at for name, *at in stations.tolist()}
    return places | {"movers.robot.guess.position_m": start.tolist()}


def _robot(data: Path, changes: Changes) -> list[Outcome]:
    return _level(_RIGS / "wifi-robot.toml", data, robot_keys(data.parent) | changes)


def _iridium(data: Path, changes: Changes) -> list[Outcome]:
    """The receiver stands at a surveyed place, so its height counts too."""
    live = Live()
    result = track(_RIGS / "iridium.toml", data, overrides=changes, smooth=True, observers=[live])
    true_m = np.broadcast_to(_IRIDIUM_RECEIVER_M, result.track.position_m.shape)
    return [track_outcome(e, true_m) | live.remarks(result) for e in (live.track, result.track)]


def _sweep(truth: str, data: Path, _: Changes) -> list[Outcome]:
    """The angle from the panel's x axis at each place. One with a caveat is not trusted."""
    found = locate(data)
    errors_deg = found.angles_deg[:, :1] - np.loadtxt(data.with_name(truth))[:, None]
    doubts = Caveat.AMBIGUOUS | Caveat.ALIASED | Caveat.POOR_FIT
    trusted = np.array([not each & doubts for each in found.caveats])
    variances = found.angle_std_deg[:, :1, None] ** 2
    return [outcome(errors_deg, variances, trusted, np.ones_like(trusted))]


_Reader = Callable[[Path, Changes], list[Outcome]]
_PLAIN_SETS = ("uwb_outdoors", "wifi_ftm", "plaza", "gnss_city", "uwb_tdoa", "ble_rss")
"""Each run is a folder with ``rig.toml``, ``measurements.csv`` and ``truth.csv``."""
_RECKONED_SETS = ("plaza", "gnss_city", "uwb_tdoa")
"""These have an ``imu.csv`` too."""
_SETS: dict[str, tuple[str, _Reader]] = {
    **{name: (f"{name}/*/measurements.csv", _plain) for name in _PLAIN_SETS},
    **{f"{name}-imu": (f"{name}/*/imu.csv", _reckoned) for name in _RECKONED_SETS},
    "wifi_ftm-advised": ("wifi_ftm/*/measurements.csv", _advised),
    "uwb_cart": ("uwb_cart/**/ranges.csv", _cart_without_tolerances),
    "uwb_cart-tolerances": ("uwb_cart/**/ranges.csv", _cart),
    "wifi_robot-clear": ("wifi_robot/clear*/channels.npz", _robot),
    "wifi_robot-blocked": ("wifi_robot/blocked*/channels.npz", _robot),
    "iridium": ("iridium_doppler/doppler.csv", _iridium),
}


def entries(folder: Path | None) -> Iterator[Entry]:
    """Those of the sets in ``folder``. A set that is not there has no trials."""

    def entry(rows: tuple[str, ...], pattern: str, read: _Reader, unit: str = "m") -> Entry:
        if folder is None:
            return Entry(rows, {}, missing=f"{VARIABLE} is not set")
        files = sorted(folder.glob(pattern))
        trials = {each.parent.name: partial(read, each) for each in files}
        return Entry(rows, trials, unit, f"{VARIABLE} has no {pattern}")

    for name, (pattern, read) in _SETS.items():
        yield entry((f"real/{name}", f"real/{name}/smoothed"), pattern, read)
    for feed, truth in _SWEEP_TRUTHS.items():
        rows = (f"real/openris-{feed}",)
        yield entry(rows, f"openris/sweep_{feed}.npz", partial(_sweep, truth), "°")
