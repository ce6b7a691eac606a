"""Channel responses (CSI) that other equipment measured, as epochs."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.channels import Channels
from hil.jobs.feeds.base import (
    Feed,
    centres_s,
    numbered,
    round_s,
    split_by_time,
    with_band,
    with_carrier_of,
    with_slots,
)
from radiotrack.channel.links import Network
from radiotrack.epoch import Epoch, Plan, Response
from radiotrack.errors import InputError
from radiotrack.measurement.arrival import Arrivals
from radiotrack.measurement.models import RANGE_RATE
from radiotrack.measurement.noise_floor import noise_floor
from radiotrack.measurement.round_trip import LEAST_PACKETS, RoundTrips, epoch_for
from radiotrack.measurement.selection import Selection, select
from radiotrack.ofdm.receiver import Expected
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Surface
from radiotrack.state.area import Area
from radiotrack.systems import System, system_for
from radiotrack.tracker.external import External, common_settings
from radiotrack.tracker.states import agility_of
from radiotrack.types import Complexes, Floats, Ints

_SHORTEST_EPOCH_S = 0.1
_LONGEST_EPOCH_S = 1.0
_USUAL_SLOTS = 8
"""Of an epoch with profiles that never repeat."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Slots:
    """The captures of a file, sorted into slots. Those of one instant share a slot.

    Attributes:
        slot: ``[capture]`` which each is in.
        stream: ``[capture]`` of the rig.
        receiver: ``[capture]`` places among the rig's receivers.
        time_s: ``[slot]``.
        stretches: The slots of each epoch.
    """

    rig: Rig
    channels: Channels
    slot: Ints
    stream: Ints
    receiver: Ints
    time_s: Floats
    profiles: dict[str, Complexes]
    stretches: list[slice]

    def epoch(self, index: int) -> Epoch:
        slots = self.stretches[index]
        profiles = {name: each[slots] for name, each in self.profiles.items()}
        return Epoch(index, Plan(self.time_s[slots], profiles), {})

    def response(self, receiver: str, epoch: Epoch, expected: Expected | None) -> Response:
        """With the rig's calibration of the second channel taken out."""
        rig, slots, channels = self.rig, self.stretches[epoch.index], self.channels
        radio, count = rig.radios[receiver], slots.stop - slots.start
        own = np.arange(*np.searchsorted(self.slot, [slots.start, slots.stop]))
        own = own[self.receiver[own] == list(rig.receivers).index(receiver)]
        rows, streams = self.slot[own] - slots.start, self.stream[own]
        frequency_hz = np.tile(channels.frequency_hz - rig.waveform.carrier_hz, (rig.streams, 1))

        def spread(captures: Complexes) -> Complexes:
            values = np.zeros((count, radio.channels, *frequency_hz.shape), complex)
            values[rows, :, streams] = captures[own, : radio.channels]
            for calibration in radio.calibrations[-1:]:
                values[:, 1:2] /= calibration.response(frequency_hz)
            return values

        values = spread(channels.response)
        floors = np.zeros((count, radio.channels))
        np.maximum.at(floors, rows, noise_floor(values[rows, :, streams], frequency_hz[0]))
        heard = floors[floors > 0]
        return Response(
            values,
            frequency_hz,
            epoch.plan.time_s,
            np.where(floors > 0, floors, np.median(heard) if len(heard) else 1.0),
            np.zeros(count, int),
            np.zeros(count),
            None if channels.reverse is None else spread(channels.reverse),
        )


def channel_feed(stated: Rig, channels: Channels) -> Feed:
    """Captures go to the rig's ordinary observables, and with replies to the round trip."""
    rig, channels = stated, _rising(channels)
    if not rig.transmitters or rig.sky or any(radio.analogue for radio in rig.radios.values()):
        raise InputError(
            "channel responses need a rig that lists its transmitters, "
            "with no satellites and no analogue beams"
        )
    if channels.reverse is not None and rig.surfaces:
        _log.warning("reverse is not used, since the rig has surfaces")
        channels = replace(channels, reverse=None)
    rig, captures = with_band(rig, channels.frequency_hz), len(channels.time_s)
    receivers = {name: number for number, name in enumerate(rig.receivers)}
    stream = numbered(channels.transmitter, _streams(rig), "transmitter", captures)
    receiver = numbered(channels.receiver, receivers, "receiver", captures)
    antennas = max(rig.radios[list(receivers)[each]].channels for each in np.unique(receiver))
    if channels.response.shape[1] != antennas:
        raise InputError(
            f"response has {channels.response.shape[1]} antennas, but the rig's receiver has "
            f"{antennas}: give its array that shape"
        )
    links = stream * len(receivers) + receiver
    slot, firsts = _slots_of(channels.time_s, links)
    time_s, profiles = channels.time_s[firsts], _profiles(rig, channels, firsts)
    stretches = _epochs(rig, channels, time_s, profiles, round_s(channels.time_s, links))

    middles_s = centres_s(time_s, stretches)
    count = int(np.median([each.stop - each.start for each in stretches]))
    rig = with_slots(rig, count, time_s, middles_s)
    slots = _Slots(rig, channels, slot, stream, receiver, time_s, profiles, stretches)
    system = system_for(rig) if channels.reverse is None else _with_round_trips(rig)
    return Feed(system, with_carrier_of(stated, rig), middles_s, slots.epoch, slots.response)


def _rising(channels: Channels) -> Channels:
    """With its subcarriers in the order of their frequencies."""
    order, reverse = np.argsort(channels.frequency_hz), channels.reverse
    return replace(
        channels,
        frequency_hz=channels.frequency_hz[order],
        response=channels.response[..., order],
        reverse=None if reverse is None else reverse[..., order],
    )


def _streams(rig: Rig) -> dict[str, int]:
    """By the name of their antenna, and by number, as ``sound --responses`` writes them."""
    antennas = [each for each in Network(rig).transmitters if each.array.size == 1]
    named = {each.name: each.streams.start for each in antennas}
    if len(rig.transmitters) > 1:  # where a number is more likely a name that the rig lacks
        return named
    return named | {str(each): each for each in range(rig.streams) if str(each) not in named}


def _slots_of(time_s: Floats, links: Ints) -> tuple[Ints, Ints]:
    """``[capture]`` slots and ``[slot]`` first captures. A link is in a slot at most once."""
    slot, firsts, seen = np.empty(len(time_s), int), [0], set[int]()
    for capture, (at_s, link) in enumerate(zip(time_s.tolist(), links.tolist(), strict=True)):
        if at_s != time_s[firsts[-1]] or link in seen:
            firsts.append(capture)
            seen = set()
        seen.add(link)
        slot[capture] = len(firsts) - 1
    return slot, np.array(firsts)


def _profiles(rig: Rig, channels: Channels, captures: Ints) -> dict[str, Complexes]:
    if channels.profiles.keys() != rig.surfaces.keys():
        wanted, held = (
            ", ".join(f"profiles_{name}" for name in names) or "no profiles"
            for names in (rig.surfaces, channels.profiles)
        )
        raise InputError(f"the rig's surfaces call for {wanted}, but it has {held}")
    return {
        name: _coefficients(name, surface, channels.profiles[name][captures], rig)
        for name, surface in rig.surfaces.items()
    }


def _coefficients(name: str, surface: Surface, values: NDArray[Any], rig: Rig) -> Complexes:
    """From complex numbers or ±1 as they are, and from whole numbers as the surface's states."""
    if values.shape[1] != surface.size:
        raise InputError(
            f"profiles_{name}: expected {surface.size} elements, not {values.shape[1]}"
        )
    states = surface.states(rig.waveform.carrier_hz)
    if np.iscomplexobj(values) or (values.min() < 0 and np.abs(values).max() <= 1):
        return values.astype(complex)
    if states is None or not np.isin(values, np.arange(len(states))).all():
        also = "" if states is None else f", or states from 0 to {len(states) - 1}"
        raise InputError(f"profiles_{name}: expected complex reflection coefficients{also}")
    return states[values.astype(int)]


def _epochs(
    rig: Rig, channels: Channels, time_s: Floats, profiles: dict[str, Complexes], round_s: float
) -> list[slice]:
    """As the rig's timing has them, or else as long as what is measured needs."""
    if profiles:
        count = rig.timing.slots or _cycle(np.hstack(list(profiles.values())))
        firsts = range(0, max(len(time_s) - count, 0) + 1, count)
        return [slice(first, min(first + count, len(time_s))) for first in firsts]
    if rig.timing.interval_s:
        return split_by_time(time_s, rig.timing.interval_s)
    if channels.reverse is None:
        return split_by_time(time_s, max(round_s, _SHORTEST_EPOCH_S))
    settings, anywhere = common_settings(rig), Area(np.zeros(3), np.ones(3), is_stated=False)
    noise = agility_of(settings, settings.speed_mps or 1.0, anywhere).acceleration_noise.max()
    steady_s = epoch_for(rig.waveform.wavelength_m, noise) if noise else np.inf
    return split_by_time(time_s, max(min(steady_s, _LONGEST_EPOCH_S), 2 * LEAST_PACKETS * round_s))


def _cycle(profiles: Complexes) -> int:
    """After how many slots ``[slot, element]`` profiles start over."""
    for count in np.flatnonzero((profiles == profiles[0]).all(-1))[1:].tolist():
        if count >= _USUAL_SLOTS and np.array_equal(profiles[count:], profiles[:-count]):
            return int(count)
    return _USUAL_SLOTS


def _with_round_trips(rig: Rig) -> System:
    """The rate of every link, and its AoA where the receiver has an array."""
    selection = Selection()
    selection.readings[Arrivals] = angles = select(rig, common_settings(rig)).readings[Arrivals]
    own = {link.name: link for link in angles}
    for link in Network(rig).links():
        selection.add(RoundTrips, own.get(link.name, link), [RANGE_RATE])
    return External(rig, selection)
