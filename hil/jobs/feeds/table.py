"""A table of ranges, delays, Doppler shifts, angles, TDoAs and signal strengths, as epochs."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.measurement_logs import read_tables
from hil.files.measurements import MeasurementTable
from hil.files.options import LogUnits
from hil.jobs.feeds.base import (
    Feed,
    centres_s,
    named,
    numbered,
    round_s,
    split_by_time,
    with_timing,
)
from hil.jobs.feeds.triangles import misfits
from radiotrack.channel.links import Link, Network
from radiotrack.epoch import Epoch, Plan
from radiotrack.errors import InputError
from radiotrack.limits import MAX_EPOCH_ROWS, check_size
from radiotrack.measurement.models import AZIMUTH, ELEVATION, RANGE, RANGE_RATE
from radiotrack.measurement.reported import REPORT, Reported, Reports
from radiotrack.measurement.rss import RSS, SignalStrengths
from radiotrack.measurement.selection import Selection
from radiotrack.measurement.tdoa import TDOA, TimeDifferences
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Antenna, Radio
from radiotrack.rig.rig import NAME_PATTERN
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.external import External
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats, Ints

_POSITION = "transmitter_position_m"
_PAIRS_S = 0.1
"""The shortest epoch of TDoAs. Pairs of anchors may come in any order, and so make no round."""
_OBSERVABLES = (Reported, TimeDifferences, SignalStrengths)
QUANTITIES = [each for observable in _OBSERVABLES for each in observable.quantities]
_CELL = np.dtype(
    [("row", "i4"), ("link", "i4"), ("reference", "i4"), ("quantity", "i1"), ("value", float),
     ("std", float)]
)  # fmt: skip
"""One measured number. A long log is held so, and only an epoch's are made into reports."""
Cells = np.ndarray[tuple[int, ...], np.dtype[np.void]]

_log = logging.getLogger(__name__)


def table_feed(rig: Rig, paths: Sequence[str | Path], units: LogUnits | None = None) -> Feed:
    """An epoch is one round of the links, unless the rig has a ``timing.epoch_s``."""
    table = read_tables(paths, units, rig)
    try:
        table = _across_roles(rig, _in_the_rigs_roles(rig, table))
        placed = _with_placed_transmitters(rig, table)
        links, cells = _links_and_cells(placed, table)
        vectors = {key: each for key, each in table.columns.items() if each.ndim > 1}
        table = MeasurementTable(table.time_s, None, None, vectors)  # the cells hold the rest
        return _feed(rig, placed, links, table, cells)
    except InputError as error:
        raise InputError(f"{named(paths)}: {error}") from None


def _links_and_cells(rig: Rig, table: MeasurementTable) -> tuple[list[Link], Cells]:
    """The links that are measured, and the cells with their places among those."""
    links, numbers = _links(rig, table)
    cells = _with_references(table, links, _cells(rig, table, numbers))
    if not len(cells):
        raise InputError("no row measures between a mover and something that is not on one")
    used = np.union1d(cells["link"], cells["reference"])
    for name in ("link", "reference"):
        cells[name] = np.searchsorted(used, cells[name])
    return [links[each] for each in used], cells


def _with_references(table: MeasurementTable, links: list[Link], cells: Cells) -> Cells:
    """For each TDoA, the link from the same radio on the mover to the anchor that the row names."""
    is_pair = cells["quantity"] == QUANTITIES.index(TDOA)
    if table.reference is None or not is_pair.any():
        return cells
    ends = [sorted(link.terminals, key=lambda end: not end.mover) for link in links]
    anchors = {name: at for at, name in enumerate(dict.fromkeys(e.name for _, e in ends))}
    tags = {name: at for at, name in enumerate(dict.fromkeys(e.name for e, _ in ends))}
    places = np.array([(tags[tag.name], anchors[anchor.name]) for tag, anchor in ends])
    numbers = np.full((len(tags), len(anchors)), -1)
    numbers[*places.T] = range(len(links))
    pairs = cells[is_pair]
    named = numbered(table.reference[pairs["row"]], anchors, "reference", len(pairs))
    cells["reference"][is_pair] = found = numbers[places[pairs["link"], 0], named]
    is_pair[is_pair] = is_void = (found < 0) | (found == pairs["link"])
    if is_void.any():
        _log.warning(
            "%d TDoAs are not used: they are not of two anchors of one role", is_void.sum()
        )
    return cells[~is_pair]


def _select(links: list[Link], cells: Cells) -> tuple[Selection, dict[type[Reported], Ints]]:
    """What each observable measures, and ``[link]`` the place of each among its own links."""
    selection, places = Selection(), {}
    is_measured = np.zeros((len(links), len(QUANTITIES)), bool)
    for name in ("link", "reference"):
        is_measured[cells[name], cells["quantity"]] = True
    for kind in _OBSERVABLES:
        own = is_measured[:, [QUANTITIES.index(each) for each in kind.quantities]]
        for link, marks in zip(links, own, strict=True):
            selection.add(kind, link, list(compress(kind.quantities, marks)))
        if own.any():
            places[kind] = own.any(1).cumsum() - 1
    return selection, places


def _notes(reports: Reports, places: dict[type[Reported], Ints]) -> dict[str, Any]:
    """For each observable its own reports, as it numbers its links and its quantities."""
    notes = {}
    for kind, place in places.items():
        numbers = reports["quantity"] - QUANTITIES.index(kind.quantities[0])
        is_own = (numbers >= 0) & (numbers < len(kind.quantities))
        notes[kind.__name__] = own = reports.compress(is_own)
        own["quantity"] = numbers[is_own]
        own["link"], own["reference"] = place[own["link"]], place[own["reference"]]
    return notes


def _feed(stated: Rig, rig: Rig, links: list[Link], table: MeasurementTable, cells: Cells) -> Feed:
    (selection, places), flyby_m, fixed = (
        _select(links, cells),
        dict[str, float](),
        dict(stated.radios),
    )
    for number, link in enumerate(links):
        own, sender = _reports(table, cells[cells["link"] == number]), link.transmitter.node
        _check_places(link, own)
        if _moves(own):
            guess = rig.movers[link.mover].guess
            spans_m = own["position_m"] - (guess.position_m if guess else np.inf)
            nearest_m = float(np.nanmin(np.linalg.norm(spans_m, axis=-1)))
            flyby_m[link.mover] = min(flyby_m.get(link.mover, np.inf), nearest_m)
        elif re.fullmatch(NAME_PATTERN, sender):
            fixed[sender] = rig.radios[sender]

    time_s, kinds = table.time_s[cells["row"]], cells["link"] * len(QUANTITIES) + cells["quantity"]
    epoch_s = rig.timing.epoch_s or round_s(time_s, kinds)
    if TimeDifferences in places:
        epoch_s = rig.timing.epoch_s or max(epoch_s, _PAIRS_S)
    is_timed = rig.timing.epoch_s or TimeDifferences in places
    stretches = split_by_time(time_s, epoch_s) if is_timed else _rounds(time_s, kinds, epoch_s)
    most = max(cells["row"][e.stop - 1] - cells["row"][e.start] + 1 for e in stretches)
    check_size("rows in an epoch, which a shorter timing.epoch_s makes fewer", most, MAX_EPOCH_ROWS)

    def epoch(index: int) -> Epoch:
        own: NDArray[Any] = _reports(table, cells[stretches[index]])
        times_s = np.array(sorted(set(own["time_s"].tolist())))
        return Epoch(index, Plan(times_s, notes=_notes(own, places)), {})

    middles_s = centres_s(time_s, stretches)
    heard_s = _heard_s(links, cells, np.repeat(middles_s, [e.stop - e.start for e in stretches]))
    objections = [] if flyby_m else list(_objections(rig, links, cells, time_s, stretches))
    timed = with_timing(rig, 1, epoch_s, epoch_s, len(stretches))
    system = External(timed, selection, flyby_m, heard_s, objections)
    shown = stated.model_copy(update={"radios": fixed})
    return Feed(system, shown, middles_s, epoch)


def _heard_s(links: list[Link], cells: Cells, middles_s: Floats) -> dict[Link, Floats]:
    """The times of the epochs that hear each link, from that of each cell's."""
    return {
        link: np.unique(middles_s[(cells["link"] == at) | (cells["reference"] == at)])
        for at, link in enumerate(links)
    }


def _objections(
    rig: Rig, links: list[Link], cells: Cells, time_s: Floats, stretches: list[slice]
) -> Iterator[Alert]:
    """Judged on some hundred epochs from all over the log."""
    for quantity, ends in ((RANGE, ["link"]), (TDOA, ["link", "reference"])):
        rounds = []
        for at in stretches[:: len(stretches) // 100 + 1]:
            own = cells[at][cells[at]["quantity"] == QUANTITIES.index(quantity)]
            numbers = np.concatenate([own[each] for each in ends])
            rounds.append((numbers, own["value"], float(np.ptp(time_s[at]))))
        yield from misfits(rig, links, rounds, quantity is TDOA)


def _rounds(time_s: Floats, kinds: Ints, usual_s: float) -> list[slice]:
    """A round ends once it has lasted as long as usual, or well into it when a link comes again."""
    firsts, seen = [0], set[int]()
    instants = [0, *(1 + np.flatnonzero(time_s[1:] != time_s[:-1])).tolist()]
    for start, stop in pairwise([*instants, len(time_s)]):
        own, share = set(kinds[start:stop].tolist()), (time_s[start] - time_s[firsts[-1]]) / usual_s
        if share >= 1 or (share > 0.25 and own & seen):
            firsts.append(start)
            seen = set()
        seen |= own
    return [slice(*each) for each in pairwise([*firsts, len(time_s)])]


def _in_the_rigs_roles(rig: Rig, table: MeasurementTable) -> MeasurementTable:
    """A range is the same both ways, so a row with no angle may name its ends in either order."""
    sender, receiver = table.transmitter, table.receiver
    if sender is None or receiver is None:
        return table
    swapped = np.isin(sender, list(rig.receivers)) & np.isin(receiver, list(rig.transmitters))
    if not swapped.any():
        return table
    for key in table.columns.keys() & {"azimuth_rad", "elevation_rad", _POSITION}:
        swapped &= np.isnan(table.columns[key].reshape(len(sender), -1)[:, 0])
    return replace(
        table,
        transmitter=np.where(swapped, receiver, sender),
        receiver=np.where(swapped, sender, receiver),
    )


def _across_roles(rig: Rig, table: MeasurementTable) -> MeasurementTable:
    """Without the rows between two transmitters or two receivers, as anchors log of each other."""
    sender, receiver = table.transmitter, table.receiver
    if sender is None or receiver is None:
        return table
    kept = np.ones(len(sender), bool)
    for alike in (list(rig.transmitters), list(rig.receivers)):
        kept &= ~(np.isin(sender, alike) & np.isin(receiver, alike))
    if not kept.any():
        raise InputError("every row is between two radios of one role: check the roles in the rig")
    if kept.all():
        return table
    _log.warning("%d rows are not used: they are between radios of one role", (~kept).sum())
    columns = {key: each[kept] for key, each in table.columns.items()}
    reference = None if table.reference is None else table.reference[kept]
    return MeasurementTable(table.time_s[kept], sender[kept], receiver[kept], columns, reference)


def _with_placed_transmitters(rig: Rig, table: MeasurementTable) -> Rig:
    """With a radio for each that only the rows place, where the first of them does."""
    places_m, radios = table.columns.get(_POSITION), dict(rig.radios)
    if places_m is not None and (table.transmitter is not None or not rig.transmitters):
        names = ["transmitter"] * len(places_m) if table.transmitter is None else table.transmitter
        listed = {each.name for each in Network(rig).transmitters} | rig.nodes.keys()
        for name, place_m in zip(map(str, names), places_m, strict=True):
            if name in listed:
                continue
            if np.isnan(place_m).any():
                raise InputError(f"{name} is not in the rig, so each of its rows must place it")
            if name not in radios:
                radios[name] = Radio(role="transmit", antennas=(Antenna(position_m=place_m),))
    return rig.model_copy(update={"radios": radios, "surfaces": {}, "sky": None})


def _links(rig: Rig, table: MeasurementTable) -> tuple[list[Link], Ints]:
    """The rig's direct links, and ``[row]`` which each is of, or −1 if it is of no one mover."""
    network, rows = Network(rig), len(table.time_s)
    senders = {each.name: number for number, each in enumerate(network.transmitters)}
    receivers = {name: number for number, name in enumerate(network.receivers)}
    links, numbers = network.links(), np.full((len(senders), len(receivers)), -1)
    for number, link in enumerate(links):
        numbers[senders[link.transmitter.name], receivers[link.receiver.name]] = number
    found = numbers[
        numbered(table.transmitter, senders, "transmitter", rows),
        numbered(table.receiver, receivers, "receiver", rows),
    ]
    if 0 < (unused := int((found < 0).sum())) < rows:
        _log.warning("%d rows are not used: they are between fixed radios, or two movers", unused)
    return links, found


def _cells(rig: Rig, table: MeasurementTable, links: Ints) -> Cells:
    """Those that are not empty, in the order of their times."""
    columns, parts = table.columns, []
    if "doppler_hz" in columns and not rig.waveform.carrier_hz:
        raise InputError("a Doppler shift needs rig.waveform.carrier_hz")
    kinds = (
        ("range", "m", RANGE, 1.0),
        ("delay", "s", RANGE, SPEED_OF_LIGHT_MPS),
        ("range_rate", "mps", RANGE_RATE, 1.0),
        ("doppler", "hz", RANGE_RATE, -rig.waveform.wavelength_m),
        ("azimuth", "rad", AZIMUTH, 1.0),
        ("elevation", "rad", ELEVATION, 1.0),
        ("tdoa", "m", TDOA, 1.0),
        ("rss", "dbm", RSS, 1.0),
    )
    taken = np.zeros((len(QUANTITIES), len(links)), bool)
    for name, unit, quantity, scale in (each for each in kinds if "_".join(each[:2]) in columns):
        number, values = QUANTITIES.index(quantity), columns[f"{name}_{unit}"]
        # A row's range and its delay are one measurement, and must not count twice.
        kept = np.isfinite(values) & (links >= 0) & ~taken[number]
        if quantity is RSS:  # beside a time of arrival it tells little but of the line of sight
            is_timed = taken[[QUANTITIES.index(RANGE), QUANTITIES.index(TDOA)]].any(0)
            if (is_spare := kept & np.isin(links, links[is_timed])).any():
                _log.warning(
                    "%d signal strengths are not used: their links are timed", is_spare.sum()
                )
            kept &= ~is_spare
        taken[number] |= kept
        part = np.empty(np.count_nonzero(kept), _CELL)
        part["row"], part["quantity"] = np.flatnonzero(kept), number
        part["link"], part["value"] = links[kept], scale * values[kept]
        part["reference"] = part["link"]
        stds = columns.get(f"{name}_std_{unit}")
        part["std"] = np.nan if stds is None else abs(scale) * stds[kept]
        parts.append(part)
    if len(parts) == 1:
        return parts[0]
    cells = np.concatenate(parts)
    return cells[np.argsort(cells["row"], kind="stable")]


def _reports(table: MeasurementTable, cells: Cells) -> Reports:
    """Some cells, each with what else its row says. A vector with a gap counts as not given."""
    reports, rows = np.empty(len(cells), REPORT), cells["row"]
    reports["time_s"] = table.time_s[rows]
    for name in ("link", "reference", "quantity", "value", "std"):
        reports[name] = cells[name]
    for name, otherwise in (("position_m", np.nan), ("velocity_mps", 0.0)):
        reports[name] = otherwise
        if (column := table.columns.get(f"transmitter_{name}")) is not None:
            is_whole = ~np.isnan(column[rows]).any(-1)
            reports[name][is_whole] = column[rows[is_whole]]
    return reports


def _moves(reports: Reports) -> bool:
    """Whether the rows of one link have its transmitter move."""
    places_m = reports["position_m"][np.isfinite(reports["position_m"][:, 0])]
    return bool(len(places_m) and (np.ptp(places_m, axis=0).any() or reports["velocity_mps"].any()))


def _check_places(link: Link, reports: Reports) -> None:
    name = link.transmitter.name
    if link.transmitter.mover and np.isfinite(reports["position_m"]).any():
        raise InputError(f"{name} is on a mover, whose place is to be found: no row may give it")
    if _moves(reports) and (reports["link"] != reports["reference"]).any():
        raise InputError(f"{name} moves, and TDoAs need anchors that stand still")
    rates = reports[reports["quantity"] == QUANTITIES.index(RANGE_RATE)]
    if _moves(rates) and not rates["velocity_mps"].any(-1).all():
        raise InputError(f"{name} moves, so its Doppler shifts need transmitter_vx_mps, vy and vz")
