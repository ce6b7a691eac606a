"""Sound a capture from a file, a stream or a radio, and say what was found."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from hil.files import gnuradio
from hil.files.captures import CaptureFile, open_capture, read_waveform
from hil.files.options import LogUnits
from hil.files.output import check_output
from hil.files.streams import SCHEME
from hil.jobs import back_to_back
from hil.radios.base import Tuning
from hil.radios.gain import find_gain
from hil.radios.registry import is_plug_in, open_radio
from radiotrack.epoch import Fault
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm import sounding
from radiotrack.ofdm.pilots import design_pilot, for_dac
from radiotrack.ofdm.sounding import SoundedChannel
from radiotrack.types import Complexes

_RADIOS = ("ip:", "usb:", "serial:", "local:")
_FIRST_LIGHT = {"carrier_hz": 2.45e9, "rate_hz": 20e6, "period": 256}
"""Within what a Pluto can do as it is sold."""
_SUBCARRIERS = np.r_[-101:-5, 6:102]

_log = logging.getLogger(__name__)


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
    force: bool = False,
) -> SoundedChannel:
    """Find the frames, the carrier offset and the paths in a capture of a repeating waveform.

    Args:
        source: ``[sample]`` or ``[antenna, sample]`` values, a file of them, a GNU Radio stream
            at ``tcp://HOST:PORT``, or a Pluto's URI.
        waveform: One period of what was sent. A Pluto may send the built-in pilot in its place.
        rate_hz: Left out, what the file says.
        carrier_hz: Likewise. It ties the sample clock's drift to the carrier offset.
        spacing_m: Between the antennas. It gives angles.
        sample_type: Of raw samples whose extension does not say.
        units: What the header of a text file leaves open.
        channels: Of raw samples, a stream or a radio. Left out, two with a spacing and else one.
        samples: How many to take from a stream or a radio.
        transmit: Let the Pluto send the waveform. That needs a licence, a cable or shielding.
        dynamic_range_db: How far below the sum of the paths to look for more.
        calibration: The radios' own response, to take out. Left out, a Pluto's nominal one is.
        save_calibration: The radios are cabled back to back: measure that, and write it here.
        force: Overwrite that file if it exists.
    """
    if calibration and save_calibration:
        raise InputError("give --calibration or --save-calibration, not both")
    if save_calibration:
        check_output(save_calibration, force=force, suffixes=(".toml",))
    passband, pluto = back_to_back.read_passband(calibration) if calibration else None, None
    if isinstance(waveform, str | Path):
        streams = read_waveform(waveform, sample_type=sample_type, units=units)
        if len(streams) > 1:
            _log.warning("%s has %d streams, of which the first is used", waveform, len(streams))
        waveform = streams[0]
    channels, name = channels or (2 if spacing_m else 1), str(source)[:80]
    if isinstance(source, str) and (source.startswith(_RADIOS) or is_plug_in(source)):
        if waveform is None and not transmit:
            raise InputError(
                f"{source} would radiate: add --transmit if you have a licence, a cable with an "
                "attenuator or a shielded room, or give the --waveform that another radio sends"
            )
        rate_hz = rate_hz or _FIRST_LIGHT["rate_hz"]
        if waveform is None:
            pilot = design_pilot(rate_hz, int(_FIRST_LIGHT["period"]), _SUBCARRIERS[None])
            waveform = pilot.iq[0] @ np.array([1, 1j])
        carrier_hz = carrier_hz or _FIRST_LIGHT["carrier_hz"]
        tuning = Tuning(
            carrier_hz, rate_hz, 0.9 * rate_hz, int(transmit), channels, transmit_gain_db
        )
        capture = _from_radio(source, tuning, samples, waveform if transmit else None)
        pluto = None if is_plug_in(source) else tuning
    elif waveform is None:
        raise InputError("give one period of what was sent, with --waveform")
    elif isinstance(source, np.ndarray):
        name = "the capture"
        capture = CaptureFile(name, np.atleast_2d(source))
    elif name.startswith(SCHEME):
        capture = gnuradio.receive(name, samples, channels)
    else:
        capture = open_capture(source, sample_type=sample_type, channels=channels, units=units)
    if not (rate_hz := rate_hz or capture.rate_hz):
        raise InputError(f"{capture.name} does not say its sample rate: give --rate")
    fit = partial(
        sounding.sound,
        capture,
        rate_hz=rate_hz,
        carrier_hz=carrier_hz or capture.carrier_hz,
        spacing_m=spacing_m,
        dynamic_range_db=dynamic_range_db,
    )
    try:
        if save_calibration:
            passband = back_to_back.calibrate(
                fit, waveform, rate_hz, pluto, save_calibration, force=force
            )
        return back_to_back.without_filters(fit, waveform, rate_hz, pluto, passband)
    except JobError as error:
        raise JobError(f"{capture.name}: {error}") from None


def _from_radio(uri: str, tuning: Tuning, samples: int, sent: Complexes | None) -> CaptureFile:
    iq = None if sent is None else for_dac(sent[None])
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


def describe(channel: SoundedChannel) -> str:
    """The frames and the clocks, and a line for each path."""

    def some(values: list[int]) -> str:
        return ", ".join(map(str, values[:8])) + (f" … {values[-1]}" if len(values) > 8 else "")

    how = "from the carrier offset" if channel.drift_tied else "measured"
    lines = [
        f"frames          {len(channel.frame_starts)}, at {some(channel.frame_starts.tolist())}",
        f"breaks          {some(channel.breaks.tolist()) or 'none'}",
        f"carrier offset  {channel.cfo_hz:+.1f} Hz",
        "clock drift     "
        + ("unknown" if np.isnan(channel.drift_ppm) else f"{channel.drift_ppm:+.2f} ppm, {how}"),
        f"SNR             {channel.snr_db:.1f} dB",
        "",
    ]
    titles = ["delay (ns)", "Doppler (Hz)", "gain (dB)"]
    titles += ["angle (°)"] * bool(channel.spacing_wavelengths)
    lines.append("".join(f"{title:>20}" for title in titles))
    for path in channel.paths:
        pairs = [
            (path.delay_s * 1e9, path.delay_std_s * 1e9),
            (path.doppler_hz, path.doppler_std_hz),
            (path.gain_db, path.gain_std_db),
            (path.angle_deg, path.angle_std_deg),
        ]
        cells = (f"{value:.2f} ± {std:.2f}" for value, std in pairs[: len(titles)])
        lines.append(("".join(f"{c:>20}" for c in cells) + "  " + ", ".join(path.caveats)).rstrip())
    return "\n".join(lines)
