"""The channel responses that ``radiotrack export`` writes, as the epochs that they were."""

import json
from collections.abc import Mapping
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.matlab import Arrays
from hil.jobs.feeds.base import Feed, centres_s, with_band, with_carrier_of, with_slots
from radiotrack.epoch import Epoch, Plan, Response
from radiotrack.errors import InputError
from radiotrack.ofdm.receiver import Expected
from radiotrack.rig import Rig
from radiotrack.systems import system_for
from radiotrack.track import Truth
from radiotrack.types import Floats


def export_feed(rig: Rig, arrays: Arrays) -> Feed:
    """With the truth that was exported, if any was."""
    numbers = _array(arrays, "slot_epoch", -1)
    count, time_s = len(numbers), _array(arrays, "slot_time_s", len(numbers))
    if (np.diff(time_s) < 0).any():
        raise InputError("slot_time_s: expected rising times")
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), count]
    stretches = [slice(*each) for each in pairwise(edges)]
    frequency_hz = _array(arrays, "frequency_hz", rig.streams, -1)
    middles_s = centres_s(time_s, stretches)
    stated, rig = rig, _fitted(rig, frequency_hz, time_s, middles_s)

    def of_each(kind: str, listed: str, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
        """By device, one of the arrays that go by its number."""
        names = _texts(arrays, listed)
        if set(names) != shapes.keys():
            held, wanted = (", ".join(each) or "none" for each in (names, shapes))
            raise InputError(f"its {listed} are {held}, but the rig's are {wanted}")
        return {
            name: _array(arrays, f"{kind}_{number}", count, *shapes[name])
            for number, name in enumerate(names)
        }

    sizes = {name: (surface.size,) for name, surface in rig.surfaces.items()}
    chains = {n: (e.channels, e.antennas[0].size) for n, e in rig.radios.items() if e.analogue}
    weights = {
        "profiles": of_each("profiles", "surfaces", sizes),
        "beams": of_each("beams", "beam_radios", chains),
        "before": of_each("before", "surfaces", sizes) if "before_0" in arrays else {},
    }
    channels = {name: (radio.channels,) for name, radio in rig.receivers.items()}
    blocks = {name: (*each, *frequency_hz.shape) for name, each in channels.items()}
    values = of_each("response", "receivers", blocks)
    noise = of_each("noise_variance", "receivers", channels)
    faults, cfo_hz = (
        of_each(kind, "receivers", dict.fromkeys(channels, ())) for kind in ("faults", "cfo_hz")
    )
    streams = dict.fromkeys(channels, (rig.streams,))
    removed_s = of_each("removed_s", "receivers", streams) if rig.sky else {}
    purposes = _purposes(arrays, len(stretches))
    imu = _array(arrays, "imu", -1, 7) if np.size(arrays.get("imu", ())) else np.empty((0, 7))
    imu_epoch = _array(arrays, "imu_epoch", len(imu)) if len(imu) else np.empty(0)

    def epoch(index: int) -> Epoch:
        slots = stretches[index]
        applied: dict[str, Any] = {
            kind: {n: e[slots] for n, e in own.items()} for kind, own in weights.items()
        }
        plan = Plan(time_s[slots], **applied, **purposes[index])
        return Epoch(index, plan, {}, imu[imu_epoch == numbers[slots.start]])

    def sounding(receiver: str, epoch: Epoch, expected: Expected | None) -> Response:
        slots = stretches[epoch.index]
        own = values[receiver][slots]
        if receiver in removed_s:  # the delay that this tracker expects takes the other's place
            more_s = (expected.delay_s if expected else 0.0) - removed_s[receiver][slots]
            own = own * np.exp(2j * np.pi * more_s[:, None, :, None] * frequency_hz)
        return Response(
            own,
            frequency_hz - rig.waveform.carrier_hz,
            time_s[slots] + rig.waveform.capture_s / 2,
            noise[receiver][slots],
            faults[receiver][slots].astype(int),
            cfo_hz[receiver][slots],
        )

    truth = _truth(rig, arrays, len(stretches))
    return Feed(system_for(rig), with_carrier_of(stated, rig), middles_s, epoch, sounding, truth)


def _fitted(rig: Rig, frequency_hz: Floats, time_s: Floats, middles_s: Floats) -> Rig:
    """With the export's waveform and timing, where the rig leaves them out."""
    waveform = rig.waveform
    if not waveform.is_stated:
        rig = with_band(rig, frequency_hz)
    elif rig.bins.shape != frequency_hz.shape or not np.allclose(
        waveform.carrier_hz + rig.bins * waveform.spacing_hz, frequency_hz, rtol=1e-9
    ):
        raise InputError("its frequencies are not those of rig.waveform")
    if rig.timing.is_stated:
        return rig
    return with_slots(rig, len(time_s) // len(middles_s), time_s, middles_s)


def _array(arrays: Arrays, name: str, *shape: int) -> NDArray[Any]:
    """In a shape, whatever MATLAB has made of its axes of length one."""
    if name not in arrays or arrays[name].dtype.kind not in "iufc" or not arrays[name].size:
        raise InputError(f"expected numbers in {name}, as `radiotrack export` writes")
    try:
        return arrays[name].reshape(shape)
    except ValueError:
        wanted = ", ".join("any" if each < 0 else str(each) for each in shape)
        raise InputError(
            f"{name}: the rig calls for [{wanted}], not {list(arrays[name].shape)}"
        ) from None


def _texts(arrays: Arrays, name: str) -> list[str]:
    return [str(each).strip() for each in np.ravel(arrays.get(name, ()))]


def _purposes(arrays: Arrays, epochs: int) -> list[dict[str, Any]]:
    """The kind and the notes of each plan. An export that has none is of probes throughout."""
    if "epoch_kind" not in arrays:
        return [{}] * epochs
    try:
        pairs = zip(_texts(arrays, "epoch_kind"), _texts(arrays, "epoch_notes"), strict=True)
        return [
            {"kind": kind, "notes": {k: np.array(v, float) for k, v in json.loads(notes).items()}}
            for _, (kind, notes) in zip(range(epochs), pairs, strict=True)
        ]
    except (ValueError, TypeError, AttributeError):
        raise InputError("expected epoch_kind and epoch_notes for each epoch") from None


def _truth(rig: Rig, arrays: Arrays, epochs: int) -> Truth | None:
    movers = tuple(rig.movers)
    if np.size(arrays.get("truth_time_s", ())) != epochs or _texts(arrays, "movers") != [*movers]:
        return None
    time_s, *vectors, bound_m = (
        _array(arrays, f"truth_{each.name}", epochs, -1) for each in fields(Truth)[1:]
    )
    vectors = [each.reshape(epochs, len(movers), -1) for each in vectors]
    return Truth(movers, time_s.ravel(), vectors[0], vectors[1], vectors[2], bound_m)
