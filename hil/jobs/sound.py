"""Sound a capture from a file, a stream or a radio."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.files import gnuradio
from hil.files.captures import CaptureFile, open_capture, read_waveform
from hil.files.inputs import sparing_inputs
from hil.files.options import LogUnits
from hil.files.output import check_output, new_file
from hil.files.streams import SCHEME
from hil.jobs import back_to_back
from hil.radios import libiio
from hil.radios.base import Tuning
from hil.radios.gain import find_gain
from hil.radios.registry import is_plug_in, open_radio
from hil.sensing.recorded import RecordedSlots, is_recording
from hil.sensing.whole import SoundedCapture, with_doppler
from radiotrack.epoch import Fault
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm import sounding
from radiotrack.ofdm.packet_sounding import sound_packets
from radiotrack.ofdm.pilots import design_pilot, for_dac
from radiotrack.ofdm.sounding import Packets
from radiotrack.ofdm.wifi import legacy_preamble
from radiotrack.types import Complexes, Floats

_RADIOS = tuple(f"{scheme}:" for scheme in libiio.SCHEMES)
_CARRIER_HZ, _RATE_HZ = 2.45e9, 20e6
"""A radio's, unless given. They are within what a Pluto can do as it is sold."""
_PERIOD, _SUBCARRIERS = 256, np.r_[-101:-5, 6:102]
"""Of the built-in pilot."""
_WIFI = "wifi"

_log = logging.getLogger(__name__)


@sparing_inputs()
def sound(
    source: str | Path | Complexes,
    waveform: str | Path | Complexes | None = None,
    *,
    rate_hz: float | None = None,
    carrier_hz: float | None = None,
    spacing_m: float | None = None,
    sample_type: str | None = None,
    units: LogUnits | None = None,
    channels: int | None = None,
    samples: int = 2**16,
    transmit: bool = False,
    transmit_gain_db: float = -30.0,
    dynamic_range_db: float = 30.0,
    calibration: str | Path | None = None,
    save_calibration: str | Path | None = None,
    transmit_spacing_m: float | None = None,
    packets: bool = False,
    cfo_hz: float | None = None,
    responses: str | Path | None = None,
    remove_static: bool = False,
    max_doppler_hz: float = 200.0,
    force: bool = False,
) -> SoundedCapture:
    """Find the frames or packets, the CFO and the paths in a capture of a known waveform.

    The result's ``doppler`` has the range-Doppler map, the spectrogram and the moving echoes of
    the whole capture.

    Args:
        source: ``[sample]`` or ``[antenna, sample]`` values, a file of them, a GNU Radio stream
            at ``tcp://HOST:PORT``, a Pluto's URI, or a recording as ``FILE`` or ``FILE:RECEIVER``.
        waveform: One period of what was sent, or with ``packets`` their preamble, as ``[sample]``,
            ``[stream, sample]`` or a file. ``"wifi"`` is the legacy preamble of 802.11. A Pluto may
            send the built-in pilot in its place.
        rate_hz: Left out, what the file says.
        carrier_hz: Likewise. It ties the sample clock's drift to the CFO.
        spacing_m: Between the antennas. It gives AoAs.
        sample_type: Of raw samples whose extension does not say.
        units: What the header of a text file leaves open.
        channels: Of raw samples, a stream or a radio. Left out, two with a spacing and else one.
        samples: How many to take from a stream or a radio.
        transmit: Let the Pluto send the waveform. That needs a licence, a cable or shielding.
        transmit_gain_db: The Pluto's, from 0 at full power down to −89.75.
        dynamic_range_db: How far below the sum of the paths to look for more.
        calibration: The radios' own response, to take out. Left out, a Pluto's nominal one is.
        save_calibration: The radios are cabled back to back: measure that, and write it here.
        transmit_spacing_m: Between the antennas of the streams. It gives AoDs.
        packets: The waveform starts packets that come at any times, and does not repeat.
        cfo_hz: Keep only the packets of the transmitter whose CFO is nearest to this.
        responses: Write each packet's CSI here, as ``track`` reads it.
        remove_static: Leave what stands still out of the map and the spectrogram.
        max_doppler_hz: How far they reach. They resolve a fiftieth of this.
        force: Overwrite those files if they exist.
    """
    if calibration and save_calibration:
        raise InputError("give --calibration or --save-calibration, not both")
    if save_calibration:
        check_output(save_calibration, force=force, suffixes=(".toml",))
    passband = back_to_back.read_passband(calibration) if calibration else None
    if not packets and (responses or cfo_hz is not None):
        raise InputError("--responses and --cfo are for a capture of packets: add --packets")
    if not 0 < max_doppler_hz < np.inf:
        raise InputError(f"--max-doppler must be above zero, not {max_doppler_hz}")
    if packets and remove_static:
        raise InputError("--remove-static is for a waveform that repeats, not for --packets")
    if responses:
        check_output(responses, force=force, suffixes=(".npz",))
    wifi = isinstance(waveform, str) and waveform == _WIFI
    if isinstance(waveform, str | Path):
        waveform = None if wifi else read_waveform(waveform, sample_type=sample_type, units=units)
    channels, pluto = channels or (2 if spacing_m else 1), None
    slots = RecordedSlots(str(source)) if is_recording(source) else None
    if slots is not None:
        if packets or wifi or waveform is not None or rate_hz or carrier_hz:
            raise InputError(f"{source} is a recording, which has its own pilot, rate and carrier")
        capture, waveform, pluto = slots.first, slots.waveform, slots.pluto
        passband = passband or slots.passband
    elif isinstance(source, str) and (source.startswith(_RADIOS) or is_plug_in(source)):
        if waveform is None and not (transmit or wifi):
            raise InputError(
                f"{source} would radiate: add --transmit if you have a licence, a cable with an "
                "attenuator or a shielded room, or give the --waveform that another radio sends"
            )
        rate_hz = rate_hz or _RATE_HZ
        if wifi and not carrier_hz:
            raise InputError("give the Wi-Fi channel's --carrier, such as 2.437GHz for channel 6")
        if wifi:
            waveform = legacy_preamble(rate_hz)
        elif waveform is None:
            pilot = design_pilot(rate_hz, _PERIOD, _SUBCARRIERS[None])
            waveform = pilot.iq[0] @ np.array([1, 1j])
        carrier_hz = carrier_hz or _CARRIER_HZ
        sent = np.atleast_2d(waveform) if transmit else None
        streams = 0 if sent is None else len(sent)
        tuning = Tuning(carrier_hz, rate_hz, 0.9 * rate_hz, streams, channels, transmit_gain_db)
        capture = _from_radio(source, tuning, samples, sent)
        pluto = None if is_plug_in(source) else tuning
    elif waveform is None and not wifi:
        raise InputError("give one period of what was sent, or a preamble, with --waveform")
    elif isinstance(source, np.ndarray):
        capture = CaptureFile("the capture", np.atleast_2d(source))
    elif str(source).startswith(SCHEME):
        capture = gnuradio.receive(str(source), samples, channels)
    else:
        capture = open_capture(source, sample_type=sample_type, channels=channels, units=units)
    if not (rate_hz := rate_hz or capture.rate_hz):
        raise InputError(f"{capture.name} does not say its sample rate: give --rate")
    waveform = legacy_preamble(rate_hz) if waveform is None else np.asarray(waveform)
    carrier_hz = carrier_hz or capture.carrier_hz
    if responses and not carrier_hz:
        raise InputError("--responses has absolute frequencies: give --carrier")
    fit = partial(
        partial(sound_packets, cfo_hz=cfo_hz) if packets else sounding.sound,
        capture,
        rate_hz=rate_hz,
        carrier_hz=carrier_hz,
        spacing_m=spacing_m,
        transmit_spacing_m=transmit_spacing_m,
        dynamic_range_db=dynamic_range_db,
    )
    try:
        if save_calibration:
            passband = back_to_back.calibrate(
                fit, waveform, rate_hz, pluto, save_calibration, force=force
            )
        channel = back_to_back.without_filters(fit, waveform, rate_hz, pluto, passband)
    except JobError as error:
        raise JobError(f"{capture.name}: {error}") from None
    if responses and carrier_hz and channel.packets:
        _write_responses(responses, channel.packets, carrier_hz + channel.frequency_hz, force)
    return with_doppler(channel, rate_hz, slots, max_doppler_hz, remove_static)


def _write_responses(path: str | Path, packets: Packets, frequency_hz: Floats, force: bool) -> None:
    """As `track` reads them. Each of several streams is a transmitter, named by its index."""
    count, streams, *shape = packets.responses.shape
    arrays: dict[str, Any] = {
        name: getattr(packets, name).repeat(streams) for name in ("time_s", "cfo_hz", "snr_db")
    }
    if streams > 1:
        arrays["transmitter"] = np.tile(np.arange(streams).astype(str), count)
    response = packets.responses.reshape(-1, *shape).astype(np.complex64)
    with new_file(path, force=force) as draft, draft.open("wb") as file:
        np.savez(file, response=response, frequency_hz=frequency_hz, **arrays)


def _from_radio(uri: str, tuning: Tuning, samples: int, sent: Complexes | None) -> CaptureFile:
    iq = None if sent is None else for_dac(sent)
    with open_radio("unit", uri, may_transmit=sent is not None) as radio:
        if not is_plug_in(uri):
            find_gain(radio, tuning, sending=iq)
        else:  # the range of its gain is not known
            radio.tune(tuning)
            if iq is not None:
                radio.transmit(iq)
        capture = radio.capture(samples)
    if faults := Fault.names_in(capture.faults):
        _log.warning("the capture from %s is flagged: %s", uri, ", ".join(faults))
    return CaptureFile(uri, capture.iq[0])
