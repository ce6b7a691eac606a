"""What a track's own state says against it, and why a mover has no fix."""

from collections.abc import Iterator

import numpy as np

from radiotrack.state.space import StateSpace
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.design import Design
from radiotrack.tracker.diagnosis import too_fast
from radiotrack.tracker.integrity import is_protected
from radiotrack.tracker.manager import Status, TrackManager
from radiotrack.tracking import mixture
from radiotrack.tracking.mixture import Hypothesis

_SIGMAS, _PROTECTED_SIGMAS = 4.0, 5.0
"""Of a score test. It can wait for more where the covariance covers the error meanwhile."""
_LEAST_LEARNT = 1e-3
"""The share of a tolerance's variance that must have been learnt, for its estimate to count."""
_ALIKE = 0.7
"""The share of the highest score from which another device is named too."""
_MARGIN = 0.05
"""Of the region's size, by which a mover may stray from it."""
_FAR = 0.25
"""The same for a track of several links, which is warned of but still trusted."""
_CAUSES = {
    "position": (
        "does not stand where the rig says",
        "measure it again, or raise its position_std_m",
    ),
    "orientation": (
        "does not point where the rig says",
        "run `radiotrack calibrate`, check `mirrored`, or raise its orientation_std_deg",
    ),
    "phase": (
        "has another phase between its channels than its calibration",
        "run `radiotrack calibrate`",
    ),
    "coupling": ("has antennas that couple more than the rig says", "raise their coupling_db"),
    "cable": (
        "has another delay than reference_delay_s",
        "measure the cable, or raise settings.delay_bias_s",
    ),
    "range": ("adds another length than range_bias_m", "raise its range_bias_std_m"),
    "delay": (
        "has another tropospheric delay than the rig says",
        "set sky.troposphere, or raise sky.zenith_delay_std_m",
    ),
    "clock rate": ("has a clock that drifts more than the rig says", "raise its clock_drift_std"),
}


def of_track(tracker: Design, mover: str, track: TrackManager, time_s: float) -> list[Alert]:
    """For a mover that has a fix at a time."""
    space, belief = tracker.spaces[mover], track.fix[0].belief
    alerts = list(_of_tolerances(space, track.fix[0], time_s))
    outside_m = float(space.area.outside_m(belief.mean[:3]))
    spread_m = np.sqrt(track.fix[0].considered().covariance.diagonal()[:3].sum())
    if space.area.is_stated and outside_m > _MARGIN * space.area.size_m + 2 * spread_m:
        message = (
            f"{mover} is tracked {outside_m:.2g} m outside its region. If it is not there, a pose "
            "in the rig is wrong or a reflection is being followed. If it is, widen the region"
        )
        is_checked = len(tracker.readings_of(mover)) > 1
        is_far = outside_m > _FAR * space.area.size_m + 2 * spread_m
        alerts.append(Alert("outside_region", mover, message, is_far or not is_checked))
    speed_mps, speed_std_mps = tracker.setup.speeds_mps(mover, belief)
    if speed_mps > 1.3 * tracker.top_speed_mps + speed_std_mps:
        alerts.append(Alert("too_fast", mover, f"{mover}: {too_fast(tracker, speed_mps)}"))
    if track.status is Status.TENTATIVE and track.policy.has_sidelobes:
        message = (
            f"{mover} was found through beams, where a sidelobe can pass for a path, and no track "
            "bears that out yet. If this lasts, add a link, share a clock or use more slots"
        )
        alerts.append(Alert("unconfirmed", mover, message))
    if len(track.fix) > 1 and track.spread_m() > 2 * spread_m:
        alerts.append(ambiguous(mover, track))
    return alerts


def ambiguous(mover: str, track: TrackManager) -> Alert:
    """For several places that fit alike. The covariance of a fix covers them all."""
    places = " and at ".join(
        "({:.2f}, {:.2f}, {:.2f}) m".format(*e.belief.mean[:3])
        for e in mixture.likely(track.hypotheses)
    )
    message = f"{mover} fits at {places} alike: narrow its region, or add a link"
    return Alert("ambiguous", mover, message, distrusts=False)


def _is_tested(tolerance: Tolerance) -> bool:
    return tolerance.quantity in _CAUSES and tolerance.is_visible


def _of_tolerances(space: StateSpace, hypothesis: Hypothesis, time_s: float) -> Iterator[Alert]:
    """The score test of each tolerance.

    Were the rig right to within it, an estimate ``m`` with variance ``P`` would be spread about the
    prior's mean by ``σ² − P``. Neighbouring causes look alike, so the likeliest is named first.
    """
    belief, tested = hypothesis.belief, space.gather(_is_tested)
    learnt = tested.variance - belief.covariance.diagonal()[tested.rows]
    moved = np.abs(belief.mean[tested.stored] - tested.mean)
    unseen = (hypothesis.considered().covariance - belief.covariance).diagonal()[tested.rows]
    scores = moved / np.sqrt(np.maximum(learnt, _LEAST_LEARNT * tested.variance) + unseen + 1e-300)
    scores[learnt < -_LEAST_LEARNT * tested.variance] = 0  # as in a filter that forgets
    if scores.max(initial=0) > _SIGMAS:
        worst = tested.owners[scores.argmax()]
        if is_protected(worst) and scores.max() < _PROTECTED_SIGMAS:
            return
        what, cure = _CAUSES[worst.quantity]
        if worst.seat is not None and space.rig.sky and worst.quantity == "position":
            what, cure = "is off its orbit", "use fresher elements, or raise sky.orbit_std_m"
        device, high = space.device(worst, time_s), np.flatnonzero(scores > _ALIKE * scores.max())
        alike = (space.device(tested.owners[at], time_s) for at in high)
        others = " or ".join(e for e in dict.fromkeys(alike) if e != device)
        message = f"{device} {what}, or {others or 'a device beside it'} is off: {cure}"
        if worst.seat is not None and space.rig.sky and space.rig.sky.exact_clock:
            message += (
                ". A receiver's clock that drifts looks the same (set sky.exact_clock = false), "
                "and so do the air and orbits that are off (set sky.troposphere and "
                "sky.orbit_std_m)"
            )
        yield Alert("out_of_tolerance", device, message)


def no_fix(mover: str, heard: set[str], links: list[str], top_mps: float) -> Alert:
    """For a mover of which these links were heard, and which still has no fix.

    Args:
        top_mps: The most that the rig can follow.
    """
    if not heard:
        cause = "none of its links was found. Check that it is in its region, in sight, and heard"
    elif silent := [link for link in links if link not in heard]:
        cause = (
            f"{', '.join(silent)} was never found. Check that line of sight, and its devices' poses"
        )
    elif np.isfinite(top_mps):
        cause = (
            f"its speed may be above the {top_mps:.2g} m/s that this rig follows, since "
            f"{', '.join(sorted(heard))} were found, but no steady pose fits them. Slow down, or "
            "shorten the epoch. Then check the poses in the rig, the lines of sight and the "
            "room's multipath"
        )
    else:
        cause = (
            f"{', '.join(sorted(heard))} were found, but no steady pose in its region fits "
            "them. Check the poses in the rig or give them tolerances, and check the lines of "
            "sight, the room's multipath and the mover's speed"
        )
    return Alert("no_fix", mover, f"{mover} has few fixes or none: {cause}")
