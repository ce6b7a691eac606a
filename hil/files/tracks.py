"""Tracks as CSV and as TUM trajectories."""

import csv
from pathlib import Path

import numpy as np

from hil.files.output import check_output, new_file, text_cell
from radiotrack.rig.origin import Origin
from radiotrack.track import Track

TRACK_SUFFIXES = (".csv", ".tum")

_COLUMNS = (
    "time_s", "mover", "x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "qx", "qy", "qz", "qw",
    "x_std_m", "y_std_m", "z_std_m", "trusted",
)  # fmt: skip
_ON_EARTH = ("latitude_deg", "longitude_deg", "height_m", "ecef_x_m", "ecef_y_m", "ecef_z_m")


def write_track(
    path: str | Path, track: Track, *, force: bool = False, origin: Origin | None = None
) -> list[Path]:
    """Write CSV or TUM, by the extension, in full precision. Returns the files.

    TUM holds one mover and no gaps, so each mover of several gets ``NAME-MOVER.tum``, and epochs
    with no fix are left out. An orientation that is not estimated is written as the identity.
    With an ``origin``, CSV has each position on the Earth too.
    """
    path = Path(path)
    check_output(path, force=force, suffixes=TRACK_SUFFIXES)
    if path.suffix.lower() == ".csv":
        _write_csv(path, track, force, origin)
        return [path]
    paths = [path]
    if len(track.movers) > 1:
        stems = (f"{path.stem}-{mover}".replace("\\", "_") for mover in track.movers)
        paths = [path.with_stem(stem) for stem in stems]
    for index, each in enumerate(paths):
        turn = np.where(np.isnan(track.quaternion_xyzw), [0, 0, 0, 1], track.quaternion_xyzw)
        rows = np.column_stack([track.time_s, track.position_m[:, index], turn[:, index]])
        lines = (" ".join(map(repr, row)) + "\n" for row in rows[~np.isnan(rows[:, 1])].tolist())
        with new_file(each, force=force) as draft:
            draft.write_text("# timestamp tx ty tz qx qy qz qw\n" + "".join(lines), "utf-8")
    return paths


def _write_csv(path: Path, track: Track, force: bool, origin: Origin | None) -> None:
    std_m = np.sqrt(track.position_covariance_m2.diagonal(axis1=-2, axis2=-1).clip(0))
    values = np.concatenate(
        [track.position_m, track.velocity_mps, track.quaternion_xyzw, std_m], -1
    )
    on_earth = values[..., :0]
    if origin is not None:
        from radiotrack.geometry.earth import geodetic_of

        ecef_m = origin.frame().to_ecef(track.position_m)
        on_earth = np.concatenate([geodetic_of(ecef_m), ecef_m], -1)
    with (
        new_file(path, force=force) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS + _ON_EARTH[: on_earth.shape[-1]])
        for epoch, time_s in enumerate(track.time_s.tolist()):
            rows = zip(
                track.movers,
                values[epoch].tolist(),
                track.trusted[epoch],
                on_earth[epoch].tolist(),
                strict=True,
            )
            writer.writerows(
                [time_s, text_cell(mover), *row, int(trusted), *place]
                for mover, row, trusted, place in rows
            )
