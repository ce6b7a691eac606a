"""What is amiss with a rig, before anything is measured. ``plan`` and ``run`` both say it."""

from collections.abc import Iterator

import numpy as np

from radiotrack.bounds.posterior import jacobian
from radiotrack.channel.budget import watts
from radiotrack.channel.link_budget import noise_variance, steered_power_w
from radiotrack.channel.links import Link, Network
from radiotrack.geometry.manifolds import Euclidean
from radiotrack.measurement.beam_powers import BeamPowers
from radiotrack.measurement.models import RANGE_RATE
from radiotrack.state.bodies import Point, Upright
from radiotrack.state.space import StateSpace
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.design import Design
from radiotrack.types import Floats

_PLACES = 200
_CREST = 1.35
"""The peak of a pilot over its RMS."""
_HEADROOM_DB = 3.0
_STRONGEST_ROOM_DB = -5.5
_FAINTEST_DB = 10.0
"""The SNR of a whole epoch below which no estimator finds a link."""


def of_rig(tracker: Design) -> list[Alert]:
    """The alerts that distrust say why it can get no fix."""
    alerts = [Alert("unused", hint, hint, distrusts=False) for hint in tracker.selection.hints]
    for mover in tracker.rig.movers:
        if mover not in tracker.spaces:
            message = f"{mover}: nothing is measured of it. Put a radio or a surface on it"
            alerts.append(Alert("unobservable", mover, message, distrusts=False))
    if (
        tracker.rig.imu
        and all(isinstance(e.body, Point | Upright) for e in tracker.spaces.values())
        and not tracker.rig.sky
    ):
        message = "rig.imu is not used, since nothing shows its heading: give the mover a guess"
        alerts.append(Alert("unused", "imu", message, distrusts=False))
    if not tracker.is_sounded:
        return alerts
    alerts += [*_of_clocks(tracker), *_of_speed(tracker)]
    if not tracker.rig.sky:
        for space in tracker.spaces.values():
            alerts += [*_of_sight(tracker, space), *_of_geometry(tracker, space)]
        alerts += _of_levels(tracker)
    return alerts


def _spread_states(space: StateSpace) -> Floats:
    return space.samples(space.prior(space.area.centre_m).mean, _PLACES)


def _of_clocks(tracker: Design) -> Iterator[Alert]:
    senders = tracker.rig.transmitters
    if len({radio.clock or (name,) for name, radio in senders.items()}) > 1:
        names = " and ".join(senders)
        yield Alert(
            "clocks",
            names,
            f"{names} have oscillators of their own, so their pilots slide onto each other's "
            "subcarriers: the transmitters need one clock. Feed them one reference, and give "
            "them the same `clock`",
            distrusts=any(radio.hardware for radio in senders.values()),
        )


def _of_speed(tracker: Design) -> Iterator[Alert]:
    if tracker.setup.speed_mps > tracker.top_speed_mps:
        yield Alert("too_fast", "timing", too_fast(tracker, tracker.setup.speed_mps))


def of_room(tracker: Design, room_db: float | None) -> list[Alert]:
    """For a room of this power against a steered beam, which pairs of slots have to cancel."""
    if (
        room_db is None
        or room_db < _STRONGEST_ROOM_DB
        or not tracker.find(BeamPowers)
        or tracker.rig.timing.switched
    ):
        return []
    message = (
        f"the room is above the {_STRONGEST_ROOM_DB:g} dB against a steered beam that two slots of "
        "opposite sign can cancel: set timing.switched, move the feeds closer, or put absorber "
        "behind the panels"
    )
    return [Alert("strong_room", "room", message, distrusts=False)]


def too_fast(tracker: Design, speed_mps: float) -> str:
    """The message for a speed that a rig cannot follow."""
    timing = tracker.rig.timing
    cure = "use fewer timing.slots" if timing.switched else "set timing.switched"
    return (
        f"slots of {1e3 * timing.slot_s:.3g} ms are too slow for a speed of {speed_mps:.2g} m/s: "
        f"this rig follows up to {tracker.top_speed_mps:.2g} m/s. Slow down, or {cure}"
    )


def _of_sight(tracker: Design, space: StateSpace) -> Iterator[Alert]:
    """Surfaces that are lit from behind, or that have the region behind them."""
    links = list(tracker.readings_of(space.mover))
    placement, alerts, dark = space.at(_spread_states(space), 0.0), [], 0
    for link in (each for each in links if each.surface and each.surface.is_fixed):
        geometry, name = placement.geometry(link), link.sight
        for there in (0, 2):
            end = link.terminals[there]
            behind = float(np.mean(geometry.towards(1, there)[..., 2] <= 0))
            if end.is_fixed and behind:
                message = f"{name} faces away from {end.name}: check its azimuth_deg"
                alerts.append(Alert("faces_away", name, message))
            elif behind == 1:
                message = (
                    f"{name} faces away from the region of {space.mover}: check its azimuth_deg"
                )
                alerts.append(Alert("faces_away", name, message))
            elif behind and space.area.is_stated:
                message = (
                    f"{behind:.0%} of the region of {space.mover} lies behind {name}, where it "
                    "gives no fix: shrink the region, or turn the panel"
                )
                yield Alert("behind_surface", name, message, distrusts=False)
        dark += any(each.subject == name for each in alerts)
    is_fatal = len(links) - dark < tracker.policy(space.mover).least_sources
    yield from (each._replace(distrusts=is_fatal) for each in alerts)


def _of_geometry(tracker: Design, space: StateSpace) -> Iterator[Alert]:
    """Whether the measurements of one epoch, or of one turn of the links, fix a place at all."""
    models = [
        tracker.setup.model(link, [each for each in own if each is not RANGE_RATE], 0.0)
        for link, own in tracker.readings_of(space.mover).items()
    ]
    size = sum(len(model.quantities) for model in models)

    def readings(states: Floats) -> Floats:
        return np.hstack([model(states) for model in models])

    starts = (
        space.manifold.tangent[e.name].start for e in space.tolerances.values() if e.is_fleeting
    )
    axes = [row for row in space.pose_rows if row < 3]
    others = [*(row for row in space.pose_rows if row > 2), *starts]
    slopes = jacobian(readings, space.manifold, Euclidean(size), _spread_states(space)[7])
    ranks = [
        np.linalg.matrix_rank(slopes[:, e], 1e-6) if e and size else 0
        for e in (axes + others, others)
    ]
    if (missing := len(axes) - (ranks[0] - ranks[1])) > 0:
        cure = "give its region one height, or " if space.area.free[2] else ""
        yield Alert(
            "unobservable",
            space.mover,
            f"{space.mover}: the links leave {missing} of the {len(axes)} axes of its position "
            f"open, so its covariance stays as wide there as its region. To close them, "
            f"{cure}add a surface, a receiver with an array, or a reference cable",
            distrusts=False,
        )


def _of_levels(tracker: Design) -> Iterator[Alert]:
    """Receivers that clip with the beams on them, and links that are too faint to find."""
    rig, measured = tracker.rig, tracker.selection.by_link
    placements = {mover: e.at(_spread_states(e), 0.0) for mover, e in tracker.spaces.items()}
    anywhere = next(iter(placements.values()))

    def power_w(link: Link) -> Floats:
        placement = next((placements[mover] for mover in link.movers), anywhere)
        return steered_power_w(rig, link, placement.geometry(link))

    direct = [
        Link(sender, None, e)
        for e in dict.fromkeys(e.receiver for e in measured)
        for sender in Network(rig).transmitters
    ]
    for name, radio in rig.receivers.items():
        own = [link for link in measured if link.receiver.node == name]
        every = [e for e in direct if e.receiver.node == name and e.movers <= placements.keys()]
        if not own or not all(tracker.spaces[link.mover].area.is_stated for link in own):
            continue
        amplitudes = sum(
            np.sqrt(power_w(link)) for link in (*every, *(e for e in own if e.surface))
        )
        over_db = 10 * np.log10(
            (_CREST * amplitudes) ** 2 / watts(radio.full_scale_dbm - radio.gain_db) + 1e-30
        )
        if (share := float(np.mean(over_db > 0))) > 0.1:
            less_db = int(np.ceil(np.quantile(over_db, 0.95) + _HEADROOM_DB))
            message = (
                f"{name} clips over {share:.0%} of the region once the beams are on it: lower "
                f"radios.{name}.gain_db by {less_db} dB, to {radio.gain_db - less_db:g}"
            )
            yield Alert("clipping", name, message, distrusts=share > 0.5)
        floor_w = noise_variance(rig, name) / rig.bins.shape[1] / rig.timing.slots
        best_db = 10 * np.log10(max(float(np.max(power_w(link))) for link in own) / floor_w + 1e-30)
        if -200 < best_db < _FAINTEST_DB:
            message = (
                f"{name} hears its best link at an SNR of {best_db:.0f} dB over an epoch, which is "
                "too faint to find: raise the transmitter's gain, or waveform.periods"
            )
            yield Alert("too_faint", name, message, distrusts=len(rig.receivers) == 1)
