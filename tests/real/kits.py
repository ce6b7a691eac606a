"""Rigs and logs that are built by hand, with nothing of the tracker's models."""

import numpy as np

import hil
from radiotrack.rig import Rig

C = 299_792_458.0
ROOM_M = np.array([[0, 0, 2], [6, 0, 2], [6, 5, 2], [0, 5, 2], [3, 0, 2], [3, 5, 2.0]])


def circle_m(time_s, scale=1.0):
    """``[time, 3]`` at 0.75 m/s about the middle of a room that is ``scale`` times as large."""
    level = scale * (3 + 2.5j + 1.5 * np.exp(0.5j * time_s / scale))
    return np.column_stack([level.real, level.imag, np.ones(len(time_s))])


def distances_m(true_m, anchors_m=ROOM_M):
    """``[time, anchor]``."""
    return np.linalg.norm(true_m[:, None] - anchors_m, axis=-1)


def rig_of(anchors_m=ROOM_M, role="transmit", tag=(), anchor=(), **settings):
    """The tables of a tag at a height of 1 m, among anchors ``a0``, ``a1``, … of one ``role``."""
    radios = {
        f"a{at}": {"role": role, "antennas": [{"position_m": each, **dict(anchor)}]}
        for at, each in enumerate(anchors_m.tolist())
    }
    other = "receive" if role == "transmit" else "transmit"
    radios["tag"] = {"role": other, "mover": "cart", **dict(tag)}
    region = {"min_m": [*anchors_m.min(0)[:2], 1], "max_m": [*anchors_m.max(0)[:2], 1]}
    return {"radios": radios, "movers": {"cart": {"region": region}}, "settings": settings}


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, each)) for each in rows)]) + "\n")
    return path


def long_rows(time_s, values):
    """From ``[time, anchor]``, without those that are NaN."""
    return [(time_s[at], f"a{e}", values[at, e]) for at, e in np.argwhere(np.isfinite(values))]


def tracked(folder, rig, header, rows, time_s, true_m, **options):
    truth = write(folder / "truth.csv", "time_s,x_m,y_m,z_m", np.column_stack([time_s, true_m]))
    log = write(folder / "log.csv", header, rows)
    return hil.track(Rig.model_validate(rig), log, truth=truth, **options)


def rmse_m(result, since_s=-np.inf):
    errors_m = result.errors().position_m[result.track.time_s >= since_s, 0]
    return float(np.sqrt(np.nanmean(np.vecdot(errors_m, errors_m))))


def codes(result):
    return {each.code for each in result.warnings}
