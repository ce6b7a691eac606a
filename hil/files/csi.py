"""The files of CSI tools as channel responses between a rig's radios, and several files as one."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from hil.files.channels import Channels, cleaned
from hil.files.csi_tools import SPACING_HZ, Packets, Reader, read_packets
from hil.files.radio_names import Names, find_in, joined_names, listed, spelt_as
from hil.files.tables import Sheet
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.types import Complexes

_UNIX_S = 1e9

_log = logging.getLogger(__name__)


def read_csi(path: Path, reader: Reader, rig: Rig, *, is_alone: bool = True) -> Channels:
    """A capture for each packet, and for each stream if the rig's one transmitter has several.

    Args:
        is_alone: Otherwise it is one file of several, whose cards share no clock.
    """
    packets, repairs = read_packets(path, reader)
    centre_hz = packets.centre_hz or rig.waveform.carrier_hz
    if not centre_hz:
        raise InputError(f"{path} does not name its channel's centre: give rig.waveform.carrier_hz")
    count, streams = packets.response.shape[:2]
    used = min(streams, rig.streams) if len(rig.transmitters) == 1 else 1
    if used < streams:
        _log.warning("%s has %d transmit streams, of which the rig has %d", path, streams, used)
    senders = _senders(Sheet(path, (), packets.numbers.tolist(), [], repairs=repairs), packets, rig)
    usable = np.ones(count, bool) if senders is None else senders != ""
    if used > 1:
        senders = np.tile(np.arange(used), count).astype(str)
    channels = Channels(
        packets.time_s.repeat(used),
        packets.response[:, :used].reshape(count * used, *packets.response.shape[2:]),
        centre_hz + SPACING_HZ * packets.bins,
        senders,
        None,
        None,
        {},
    )
    sheet = Sheet(path, (), packets.numbers.repeat(used).tolist(), [], repairs=repairs)
    channels = named_after(path, cleaned(channels, sheet, usable.repeat(used)), rig)
    if is_alone or channels.time_s[0] > _UNIX_S:
        return channels
    _log.warning("%s has a clock of its own, so its first packet is taken as time zero", path)
    return replace(channels, time_s=channels.time_s - channels.time_s[0])


def _senders(sheet: Sheet, packets: Packets, rig: Rig) -> Names | None:
    """By their MAC addresses, unless the rig's transmitter is not named so and is alone."""
    if packets.senders is None:
        return None
    names, heard = spelt_as(packets.senders, rig.transmitters), Counter(packets.senders.tolist())
    if np.isin(names, list(rig.transmitters)).any():
        return listed(sheet, names, rig, np.zeros(len(names), bool))
    if len(heard) > 1:
        shown = ", ".join(name for name, _ in heard.most_common(6))
        raise InputError(f"{sheet.path} has packets of {shown}: name each transmitter by its MAC")
    return None


def named_after(path: Path, channels: Channels, rig: Rig) -> Channels:
    """With the radios that the name of the file has in it, for the ends that its data lack."""

    def own(names: Names | None, radios: Iterable[str]) -> Names | None:
        if names is not None:
            return spelt_as(names, list(radios))
        found = find_in(path.stem, radios)
        is_plain = found and (found[0] in rig.receivers or rig.radios[found[0]].channels == 1)
        return np.full(len(channels.time_s), found[0]) if found and is_plain else None

    return replace(
        channels,
        transmitter=own(channels.transmitter, rig.transmitters),
        receiver=own(channels.receiver, rig.receivers),
    )


def joined_channels(parts: Sequence[Channels], rig: Rig) -> Channels:
    """Those of several files in the order of time, on the subcarriers that all of them have."""
    if len(parts) == 1:
        return parts[0]
    frequency_hz = reduce(np.intersect1d, (each.frequency_hz for each in parts))
    kinds = {(e.response.shape[1], e.reverse is None, *sorted(e.profiles)) for e in parts}
    if len(kinds) > 1 or 2 * len(frequency_hz) < max(len(each.frequency_hz) for each in parts):
        raise InputError("the files differ in their frequencies, their antennas or their arrays")
    time_s = np.concatenate([each.time_s for each in parts])
    order, counts = np.argsort(time_s, kind="stable"), [len(each.time_s) for each in parts]
    shared = [np.intersect1d(e.frequency_hz, frequency_hz, return_indices=True)[1] for e in parts]

    def stacked(name: str) -> Complexes:
        each = (getattr(part, name)[..., own] for part, own in zip(parts, shared, strict=True))
        return np.concatenate(list(each))[order]

    return Channels(
        time_s[order],
        stacked("response"),
        frequency_hz,
        joined_names([e.transmitter for e in parts], counts, list(rig.transmitters), order),
        joined_names([e.receiver for e in parts], counts, list(rig.receivers), order),
        None if parts[0].reverse is None else stacked("reverse"),
        {k: np.concatenate([e.profiles[k] for e in parts])[order] for k in parts[0].profiles},
    )
