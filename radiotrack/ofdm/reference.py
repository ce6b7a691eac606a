"""Coherence between captures that share no clock, from a cable into one receive channel."""

from dataclasses import replace

import numpy as np

from radiotrack.channel.budget import from_db
from radiotrack.epoch import Fault, Response
from radiotrack.errors import InputError
from radiotrack.rig import Rig

_WEAKEST_REFERENCE = 10.0  # signal over noise in one entry


def referenced(rig: Rig, receiver: str, response: Response) -> Response:
    """The response of a receiver's antennas in √W, with absolute delays, by way of its cable."""
    radio = rig.radios[receiver]
    if radio.reference is None:
        raise InputError(f"rig.radios.{receiver}.reference: expected the name of a transmitter")
    divided = divide_by_reference(response, radio.channels - 1)
    power_w = rig.radios[radio.reference].power_w * from_db(-radio.reference_loss_db)
    turns = (rig.waveform.carrier_hz + response.frequency_hz) * radio.reference_delay_s
    return replace(
        divided,
        values=divided.values * (np.sqrt(power_w) * np.exp(-2j * np.pi * turns)),
        noise_variance=divided.noise_variance * power_w,
    )


def divide_by_reference(response: Response, channel: int) -> Response:
    """Make the slots of a free response coherent, with a channel that a cable feeds.

    The start and phase of each slot cancel, and so does the transmitter's own response. Delays and
    gains are then relative to the cable's. The cable must carry every stream; a slot in which it
    does not is flagged ``NO_FRAME``.

    Returns:
        The response of the other channels.
    """
    channels = response.values.shape[1]
    if channels < 2 or not 0 <= channel < channels:
        raise InputError(f"reference channel {channel}: expected one of at least two channels")
    reference = response.values[:, channel, None]
    reference_noise = response.noise_variance[:, channel, None]
    power = np.abs(reference) ** 2
    weak = (power.mean(axis=-1).min(axis=-1) < _WEAKEST_REFERENCE * reference_noise)[:, 0]
    power = np.maximum(power, reference_noise[..., None, None].astype(power.dtype))
    values = np.delete(response.values, channel, axis=1) * (reference.conj() / power)
    noise = np.delete(response.noise_variance, channel, axis=1) * np.mean(1 / power, axis=(2, 3))
    noise += reference_noise * np.mean(np.abs(values) ** 2 / power, axis=(2, 3))
    faults = response.faults | weak * int(Fault.NO_FRAME)
    return replace(response, values=values, noise_variance=noise, faults=faults)
