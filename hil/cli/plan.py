"""``radiotrack plan``."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import common


def command(
    scenario: common.ScenarioArgument,
    overrides: common.SetOption = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the map: .png, .svg or .pdf.")] = None,
    force: common.ForceOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Map a rig's Cramér-Rao bound (CRB), and give its link budget and what it cannot observe."""
    from hil.files.output import PICTURES, check_output
    from hil.jobs.plan import plan

    if plot:
        check_output(plot, force=force, suffixes=PICTURES)
    coverage = plan(scenario, overrides=overrides or ())
    if as_json:
        common.print_json(coverage.summary())
    else:
        _print(coverage.summary())
    if plot:
        from hil.views.coverage import draw_coverage

        draw_coverage(coverage, plot, force=force)


def _print(facts: dict[str, Any]) -> None:
    from hil.views.words import length, table

    grid, profiles = facts["map"], facts["pluto_profiles"].items()
    if not facts["can_get_a_fix"]:
        print("This rig cannot get a fix.")
    elif math.isnan(facts["best_bound_m"]):
        print("This system gives no CRB.")
    else:
        best = facts["best_bound_m"]
        unit, scale = ("cm", 100) if best < 0.5 else ("m", 1)
        height = f"at a height of {grid['z_m']:.3g} m"
        print(f"Position Cramér-Rao bound (CRB) of one epoch, in {unit}, {height}")
        rows = [
            {"y \\ x": f"{y:.4g}"}
            | {
                f"{x:.4g}": f"{scale * e:.3g}"
                for x, e in zip(grid["x_m"][::2], row[::2], strict=True)
            }
            for y, row in zip(grid["y_m"][::-2], grid["bound_m"][::-2], strict=True)
        ]
        print(table(rows), f"median {length(facts['median_bound_m'])}", sep="\n")
    for warning in facts["warnings"]:
        print(f"warning: {warning['message']}")
    if facts["tolerances"]:
        heading = (
            "\nWhat each tolerance costs in the middle of the map, until it is surveyed or learnt"
        )
        print(heading, table(facts["tolerances"]), sep="\n")
    print(
        "\nLinks to the middle of the map, with the SNR of one capture",
        table(facts["links"]),
        sep="\n",
    )
    print("\nIt cannot observe", *(f"- {each}" for each in facts["unobservable"]), "", sep="\n")
    top_mps, room_db = facts["top_speed_mps"], facts["room_db"]
    against = "; ".join(facts["pluto_objections"])
    firmware = ", ".join(f"{name} as {profile}" for name, profile in profiles)
    common.print_rows(
        {
            "top speed": f"{top_mps:.2g} m/s" if math.isfinite(top_mps) else "",
            "room": f"{room_db:.1f} dB against a link" if math.isfinite(room_db) else "",
            "update rate": f"{facts['update_rate_hz']:.3g} Hz",
            "data rate": f"{facts['data_rate_bytes_per_s'] / 1e6:.3g} MB/s",
            "on Plutos": f"no: {against}" if against else f"yes, with {firmware}",
        }
    )
