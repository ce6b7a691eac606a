"""The options that name a log of true poses and say how to read it."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from hil.cli import common

if TYPE_CHECKING:
    from hil.files.options import LogUnits

UpOption = Annotated[str | None, typer.Option(metavar="y|z", help="The truth's vertical axis.")]
HeightOption = Annotated[
    str | None, typer.Option(metavar="METRES", help="Of a level truth that has no z.")
]
FitTruthOption = Annotated[
    str | None,
    typer.Option(metavar="frame|clock|both", help="Fit the truth's frame or clock to the track."),
]
TruthOption = Annotated[
    list[str] | None, typer.Option(metavar="[MOVER=]LOG", help="True poses: a table or a bag.")
]
TruthStartOption = Annotated[
    str | None, typer.Option(metavar="SECONDS", help="The truth's clock at time zero.")
]
QuaternionOrderOption = Annotated[
    str | None, typer.Option(metavar="xyzw|wxyz", help="Of the truth, if it does not say.")
]


class TruthOptions(NamedTuple):
    """For the library. ``units`` serve the command's other tables too."""

    logs: str | dict[str, str]
    start_s: float | None
    fit: str | None
    units: "LogUnits"


def with_truth_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of :func:`_parsed`, in place of its parameter ``truth``."""
    shared = inspect.signature(_parsed).parameters

    @wraps(command)
    def with_options(**given: Any) -> None:
        truth = _parsed(**{name: given.pop(name) for name in shared})
        command(truth=truth, **given)

    parameters = [
        each.replace(kind=each.KEYWORD_ONLY)
        for name, own in inspect.signature(command).parameters.items()
        for each in (shared.values() if name == "truth" else [own])
    ]
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options


def _parsed(
    truth: TruthOption = None,
    truth_start: TruthStartOption = None,
    fit_truth: FitTruthOption = None,
    time_unit: common.TimeUnitOption = None,
    angle_unit: common.AngleUnitOption = None,
    quaternion_order: QuaternionOrderOption = None,
    columns: common.ColumnsOption = None,
    frame_rate: common.FrameRateOption = None,
    up: UpOption = None,
    height: HeightOption = None,
) -> TruthOptions:
    from hil.files.quantities import seconds

    units = common.log_units(
        time_unit,
        angle_unit,
        quaternion_order,
        columns=columns,
        frame_rate=frame_rate,
        up=up,
        height=height,
    )
    start_s = None if truth_start is None else seconds(truth_start)
    return TruthOptions(_logs(truth), start_s, fit_truth, units)


def _logs(truth: list[str] | None) -> str | dict[str, str]:
    """The one log of ``--truth``, or its logs by mover. No output may then take their place."""
    from hil.files.inputs import note_input
    from hil.files.text import split_part
    from hil.scenarios.overrides import split_pairs

    lone = truth and len(truth) == 1 and ("=" not in truth[0] or split_part(truth[0])[0].exists())
    logs = truth[0] if truth and lone else split_pairs(truth or (), "--truth MOVER=LOG")
    for path in [logs] if isinstance(logs, str) else logs.values():
        note_input(split_part(path)[0])
    return logs
