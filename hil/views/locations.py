"""What ``locate`` found, as JSON and as text."""

import math
from typing import Any

from radiotrack.estimation import Caveat
from radiotrack.estimation.sweep import Locations


def summary(found: Locations) -> dict[str, Any]:
    """What ``--json`` prints: a list by position under each key but ``unknown_axes``."""
    keys = (
        "directions", "unknown_axes", "cosine_std", "angles_deg", "angle_std_deg", "delays_s",
        "delay_std_s", "ranges_m", "range_std_m", "snr_db", "alternatives",
        "alternative_cosine_std", "alternative_angles_deg", "alternative_angle_std_deg",
    )  # fmt: skip
    caveats = [_words(each) for each in found.caveats]
    return {key: getattr(found, key) for key in keys} | {"caveats": caveats}


def table(found: Locations) -> str:
    """A line for each position, with standard deviations."""
    lines = [["position", "from x (°)", "from y (°)", "delay (ns)", "range (m)", "SNR (dB)", ""]]
    angles, angle_std = found.angles_deg, found.angle_std_deg
    others, other_std = found.alternative_angles_deg, found.alternative_angle_std_deg
    for at, snr_db in enumerate(found.snr_db):
        notes = _words(found.caveats[at]) + [
            "or "
            + ", ".join(
                f"{angle:.1f} ± {std:.1f}° from {axis}"
                for axis, angle, std in zip("xy", *other, strict=True)
                if axis not in found.unknown_axes
            )
            for other in zip(others[at], other_std[at], strict=True)
        ]
        cells = [
            *map(_measured, angles[at], angle_std[at]),
            _measured(found.delays_s[at] * 1e9, found.delay_std_s[at] * 1e9),
            _measured(found.ranges_m[at], found.range_std_m[at]),
        ]
        ending = ["", "not found"] if math.isnan(snr_db) else [f"{snr_db:.1f}", "; ".join(notes)]
        lines.append([str(at), *cells, *ending])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  ".join([*map(str.rjust, line[:-1], widths), line[-1]]).rstrip() for line in lines]
    text += [
        f"{axis} is unknown: the profiles do not steer along it" for axis in found.unknown_axes
    ]
    return "\n".join(text)


def _measured(value: float, std: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.2f} ± {std:.2f}"


def _words(caveats: Caveat) -> list[str]:
    return [str(each.name).lower() for each in caveats]
