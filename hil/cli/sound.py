"""``radiotrack sound``."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from radiotrack.errors import InputError


def command(
    capture: Annotated[
        str | None,
        typer.Argument(
            metavar="CAPTURE|URI",
            help="A file, a recording, a GNU Radio stream at tcp://HOST:PORT, or a Pluto.",
        ),
    ] = None,
    waveform: Annotated[
        str | None,
        typer.Option(metavar="FILE|wifi", help="One period of what was sent, or the preamble."),
    ] = None,
    packets: Annotated[
        bool, typer.Option("--packets", help="The waveform starts packets, at any times.")
    ] = False,
    cfo: Annotated[
        str | None,
        typer.Option(metavar="HZ", help="Keep only the transmitter whose CFO is nearest to this."),
    ] = None,
    responses: Annotated[
        Path | None, typer.Option(metavar="F.npz", help="Write each packet's CSI, for track.")
    ] = None,
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Such as 20M.")] = None,
    carrier: Annotated[str | None, typer.Option(metavar="HZ", help="Such as 5.53GHz.")] = None,
    spacing: Annotated[
        str | None, typer.Option(metavar="METRES", help="Between the antennas, for AoA.")
    ] = None,
    transmit_spacing: Annotated[
        str | None, typer.Option(metavar="METRES", help="Between the streams' antennas, for AoD.")
    ] = None,
    sample_type: common.SampleTypeOption = None,
    columns: common.ColumnsOption = None,
    channels: Annotated[
        int | None, typer.Option(min=1, help="Of raw samples, a stream or a radio.")
    ] = None,
    samples: Annotated[int, typer.Option(min=1, help="To take from a stream or a radio.")] = 2**16,
    transmit: common.TransmitOption = False,
    virtual_hardware: Annotated[
        bool,
        typer.Option("--virtual-hardware", help="Sound a virtual Pluto that is cabled to itself."),
    ] = False,
    transmit_gain: Annotated[float, typer.Option(metavar="DB", help="Of the Pluto.")] = -30.0,
    dynamic_range: Annotated[
        float, typer.Option(metavar="DB", help="How far down to look for paths.")
    ] = 30.0,
    calibration: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="The radios' own response, to take out.")
    ] = None,
    save_calibration: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="Measure that through a cable.")
    ] = None,
    remove_static: Annotated[
        bool, typer.Option("--remove-static", help="Take what stands still out of the maps.")
    ] = False,
    max_doppler: Annotated[str, typer.Option(metavar="HZ", help="How far the maps reach.")] = "200",
    plot: common.PlotOption = None,
    force: common.ForceOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Estimate the channel in a capture: its CFO, and each path's ToA, Doppler, AoA and AoD."""
    from hil.files.output import PICTURES, check_output
    from hil.files.quantities import hertz, metres, quantity
    from hil.jobs.sound import sound
    from hil.views.sounding import describe

    if plot:
        check_output(plot, force=force, suffixes=PICTURES)
    with _source(capture, virtual_hardware, channels or (2 if spacing else 1)) as source:
        channel = sound(
            source,
            waveform,
            rate_hz=None if rate is None else hertz(rate),
            carrier_hz=None if carrier is None else hertz(carrier),
            spacing_m=None if spacing is None else metres(spacing),
            transmit_spacing_m=None if transmit_spacing is None else metres(transmit_spacing),
            packets=packets,
            cfo_hz=None if cfo is None else quantity(cfo, "Hz"),
            responses=responses,
            sample_type=sample_type,
            units=common.log_units(columns=columns),
            channels=channels,
            samples=samples,
            transmit=transmit or virtual_hardware,
            transmit_gain_db=transmit_gain,
            dynamic_range_db=dynamic_range,
            calibration=calibration,
            save_calibration=save_calibration,
            remove_static=remove_static,
            max_doppler_hz=quantity(max_doppler, "Hz"),
            force=force,
        )
    if as_json:
        common.print_json(channel.summary())
    else:
        print(describe(channel))
    if plot:
        from hil.views.channel import draw_channel

        draw_channel(channel, plot, force=force)


@contextmanager
def _source(capture: str | None, virtual_hardware: bool, channels: int) -> Iterator[str]:
    """What the user named, or else the URI of a virtual unit with enough channels."""
    if (capture is not None) == virtual_hardware:
        raise InputError("give either a capture or a URI, or --virtual-hardware")
    if capture is not None:
        yield capture
        return
    from hil.emulator.process import emulator_process
    from hil.emulator.virtual.loopback import RADIO, Loopback

    unit = Loopback(hardware="pluto-2r2t" if channels > 1 else "pluto-stock")
    with emulator_process(unit, 0, True, ()) as served:
        yield served["radios"][RADIO]
