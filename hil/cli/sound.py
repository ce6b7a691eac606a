"""``radiotrack sound``."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


def command(
    capture: Annotated[
        str,
        typer.Argument(
            metavar="CAPTURE|URI", help="A file, a GNU Radio stream at tcp://HOST:PORT, or a Pluto."
        ),
    ],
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
    plot: common.PlotOption = None,
    force: common.ForceOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Find the frames or packets, the CFO and the paths in a capture."""
    from hil.files.output import PICTURES, check_output
    from hil.files.quantities import hertz, metres, quantity
    from hil.jobs.sound import sound
    from hil.views.sounding import describe

    if plot:
        check_output(plot, force=force, suffixes=PICTURES)
    channel = sound(
        capture,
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
        transmit=transmit,
        transmit_gain_db=transmit_gain,
        dynamic_range_db=dynamic_range,
        calibration=calibration,
        save_calibration=save_calibration,
        force=force,
    )
    if as_json:
        common.print_json(channel.summary())
    else:
        print(describe(channel))
    if plot:
        from hil.views.channel import draw_channel

        draw_channel(channel, plot, force=force)
