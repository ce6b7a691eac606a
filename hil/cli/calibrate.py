"""``radiotrack calibrate``."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import common
from radiotrack.errors import InputError

if TYPE_CHECKING:
    from hil.calibration import ChannelCalibration, Survey


def command(
    scenario: common.ScenarioArgument = "bench",
    points: Annotated[
        Path | None,
        typer.Option(metavar="F.csv", help="Survey the surfaces from these places: x_m, y_m, z_m."),
    ] = None,
    columns: common.ColumnsOption = None,
    gains: Annotated[
        list[float] | None,
        typer.Option("--gain", metavar="DB", help="A receive gain, in place of the rig's."),
    ] = None,
    receiver: Annotated[str | None, typer.Option(help="Left out, the rig's first.")] = None,
    attenuation: Annotated[
        float, typer.Option(metavar="DB", help="Of the attenuator in the cable.")
    ] = 30.0,
    out: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="Write the calibrated scenario.")
    ] = None,
    force: common.ForceOption = False,
    seed: common.SeedOption = 0,
    overrides: common.SetOption = None,
    radios: common.RadioOption = None,
    surfaces: common.SurfaceOption = None,
    transmit: common.TransmitOption = False,
    virtual_hardware: common.VirtualHardwareOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Measure a receiver's channel phases and CFO, or with --points the pose of each RIS.

    Without --points, cable TX1 through a 30 dB attenuator and a splitter to RX1 and RX2.
    Never leave the attenuator out: a Pluto calibrates itself with a burst at full power.
    """
    from hil import calibration
    from hil.files.output import check_output
    from hil.scenarios import load_scenario

    if points and gains:
        raise InputError("--gain is for the channels, which are calibrated without --points")
    if out:
        check_output(out, force=force)
    loaded = load_scenario(scenario, overrides or ())
    wiring = common.wiring(radios, surfaces, transmit, virtual_hardware)
    result: ChannelCalibration | Survey
    if points:
        places = calibration.read_points(points, common.log_units(columns=columns))
        result = calibration.survey_surfaces(
            loaded, places, wiring, receiver=receiver, seed=seed, move_to=_ask_to_move
        )
        lines = _survey_lines(result)
    else:
        result = calibration.calibrate_channels(
            loaded,
            wiring,
            receiver=receiver,
            gains_db=gains or (),
            seed=seed,
            attenuation_db=attenuation,
        )
        lines = _channel_lines(result)
    if as_json:
        common.print_json(result.summary())
    else:
        print(*lines, sep="\n")
    if out:
        calibration.save_scenario(result.scenario, out, force=force)
    advice = f"use it with: radiotrack run {shlex.quote(str(out))}" if out else "--out saves this"
    print(advice, file=sys.stderr)
    for name, radio in result.scenario.rig.receivers.items():
        if radio.hardware and radio.channels > 1 and not radio.calibrations and not points:
            print(f"{name} has none yet: cable it, and give --receiver {name}", file=sys.stderr)


def _ask_to_move(index: int, point_m: Any) -> None:
    common.wait_for_user(f"Put the receiver's antennas at point {index + 1}, {_vector(point_m)} m")


def _channel_lines(result: "ChannelCalibration") -> list[str]:
    lines = [f"{result.receiver}, from {result.source}"]
    lines += [
        f"  RX2 against RX1 of {each.serial} at {each.carrier_hz / 1e9:g} GHz and "
        f"{each.receive_gain_db:g} dB: {each.phase_deg:+.2f}°, {each.imbalance_db:+.2f} dB, "
        f"{each.delay_s * 1e9:+.2f} ns"
        for each in result.calibrations
        if each.channels > 1
    ]
    if passband := result.calibrations[-1].passband:
        low_db, high_db = passband.gain_db[0], passband.gain_db[-1]
        lines.append(f"  passband {low_db:+.2f} and {high_db:+.2f} dB at its edges")
    lines.append(f"  CFO {result.cfo_hz:+.0f} Hz")
    return [*lines, f"  xo_correction {result.xo_correction_hz} would match the transmitter"]


def _survey_lines(result: "Survey") -> list[str]:
    lines = [f"from {result.source}; the highest sample was at {result.peak_dbfs:.0f} dBFS"]
    for name, found in result.placements.items():
        panel = found.surface
        angles = f"{panel.azimuth_deg:.2f}°, {panel.elevation_deg:.2f}°, {panel.roll_deg:.2f}°"
        lines += [
            f"{name}{', whose columns are mirrored' * panel.mirrored}",
            f"  at {_vector(panel.position_m)} m, with azimuth, elevation and roll {angles}",
            f"  fed from {_vector(found.feed.position_m)} m",
            f"  unexplained at each point: {' '.join(f'{part:.0%}' for part in found.unexplained)}",
        ]
    return lines


def _vector(values: Any) -> str:
    return f"({', '.join(f'{value:.3f}' for value in values)})"
