"""Whether a log's ranges can belong to a rig's anchors at all, by the triangle inequality."""

from collections.abc import Iterator, Sequence

import numpy as np

from radiotrack.channel.links import Link
from radiotrack.rig import Rig
from radiotrack.tracker.alert import Alert
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats, Ints

_SLACK, _NOISE_M = 2.0, 0.3
"""The factor and the length by which noise and blocked lines of sight may break the inequality."""


def misfits(
    rig: Rig, links: Sequence[Link], rounds: Sequence[tuple[Ints, Floats, float]], are_pairs: bool
) -> Iterator[Alert]:
    """Ranges differ by no more than their anchors are apart, and no two add up to less.

    A track would put the blame on the noise, and be trusted.

    Args:
        rounds: Some epochs: the place of each range's link, the ranges, and how long they took.
        are_pairs: Whether they are TDoAs, with the places of their reference links after them.
    """
    ends = [sorted(link.terminals, key=lambda end: not end.mover) for link in links]
    places_m = np.array([anchor.mounted.position_m for _, anchor in ends])
    tags = np.array([tag.name for tag, _ in ends])
    loose_m = np.array([[_looseness_m(rig, end.node) for end in pair] for pair in ends])
    speed_mps = rig.settings.get("speed_mps") or 1.0
    for tag in dict.fromkeys(tag for tag, _ in ends):
        found = []
        for numbers, values_m, lasts_s in rounds:
            is_own = tags[numbers] == tag.name
            own, values_m = numbers[is_own], values_m[is_own[: len(values_m)]]
            if len(set(own.tolist())) > 1:
                span_m = np.linalg.norm(np.ptp(places_m[own], axis=0))
                slack_m = _NOISE_M + 3 * (loose_m[own, 1].max() + speed_mps * lasts_s / 2)
                spread_m = np.median(np.abs(values_m)) if are_pairs else np.ptp(values_m)
                is_wide = spread_m > _SLACK * span_m + slack_m + 3 * _drift_m(
                    rig, tag.node, lasts_s
                )
                reach_m = 2 * values_m.max() + slack_m + 6 * loose_m[own[0], 0]
                found.append((is_wide or (not are_pairs and span_m > _SLACK * reach_m), span_m))
        if found and np.mean([each for each, _ in found]) > 0.5:
            message = (
                f"{tag.mover}: its {'TDoAs' if are_pairs else 'ranges'} do not fit between the "
                f"anchors, which span {np.median([each for _, each in found]):.2g} m. Check that "
                "the rig and the log are in metres: a position_m is no latitude and longitude"
            )
            yield Alert("misfit", str(tag.mover), message)


def _looseness_m(rig: Rig, name: str) -> float:
    """What a radio's tolerances and its bias may add to a range."""
    radio = rig.radios[name]
    placed_m = max(each.position_std_m or 0.0 for each in radio.antennas)
    clock_m = SPEED_OF_LIGHT_MPS * radio.clock_bias_std_s + _drift_m(rig, name, np.inf)
    return placed_m + abs(radio.range_bias_m) + radio.range_bias_std_m + clock_m


def _drift_m(rig: Rig, name: str, duration_s: float) -> float:
    """How far a radio's clock may run in some time."""
    radio = rig.radios[name]
    return SPEED_OF_LIGHT_MPS * radio.clock_drift_std * duration_s if radio.clock_drift_std else 0.0
