"""``radiotrack doctor``."""

from typing import Annotated

import typer

from hil.cli import common


def command(
    uri: Annotated[
        str | None, typer.Argument(metavar="[URI]", help="A unit, such as ip:HOST.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="Check against this built-in name or TOML file.")
    ] = None,
    overrides: common.SetOption = None,
    radios: common.RadioOption = None,
    surfaces: common.SurfaceOption = None,
    transmit: common.TransmitOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Check the libraries and the devices, and say how to fix what is wrong.

    It transmits only with --transmit, to time the surfaces' switches.
    """
    from hil.jobs.doctor import examine
    from hil.scenarios import load_scenario
    from radiotrack.errors import InputError

    if overrides and not scenario:
        raise InputError("--set needs --scenario")
    rig = load_scenario(scenario, overrides or ()).rig if scenario else None
    wiring = common.wiring(radios, surfaces, transmit=False, virtual_hardware=False)
    findings = []
    for finding in examine(uri, rig, wiring.radios, wiring.surfaces, transmit=transmit):
        findings.append(finding)
        if not as_json:
            fix = f"\n{'':<9}fix: {finding.fix}" if finding.fix else ""
            print(f"{finding.status:<9}{finding.text}{fix}", flush=True)
    healthy = all(finding.status != "problem" for finding in findings)
    if as_json:
        common.print_json({"ok": healthy, "findings": [each._asdict() for each in findings]})
    raise typer.Exit(0 if healthy else 1)
