"""What the tracker asks of every way of measuring links."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.measurement.models import RANGE, RANGE_RATE, LinkModel, Quantity, phase_per_cosine
from radiotrack.ofdm.receiver import Expected
from radiotrack.rig import Rig
from radiotrack.rig.settings import Settings
from radiotrack.state.space import StateSpace
from radiotrack.state.tolerances import Tolerance
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Row
from radiotrack.tracking.prediction import Prediction
from radiotrack.types import SPEED_OF_LIGHT_MPS, Bools, Floats

Predictions = Mapping[str, Prediction]
"""By mover, for those of which anything is believed."""
Readings = Mapping[Link, tuple[Quantity, ...]]
"""What is to be measured of each of some links."""

_LONGEST_MEMORY_S = 2.5
"""About how long a filter averages for. An error that lasts longer counts no further."""


@dataclass(frozen=True)
class Setup:
    """What observables and planners are built on.

    Attributes:
        spaces: By mover.
        speed_mps: The movers' usual speed.
        information: From a mover, a plan and a belief, the Fisher information that is expected.
    """

    rig: Rig
    settings: Settings
    spaces: Mapping[str, StateSpace]
    speed_mps: float
    information: Callable[[str, Plan, Belief], Floats]

    @property
    def wavelength_m(self) -> float:
        """At the carrier."""
        return self.rig.waveform.wavelength_m

    def model(self, link: Link, quantities: Sequence[Quantity], time_s: float) -> LinkModel:
        """Of some of a link's quantities."""
        return LinkModel(self.spaces[link.mover], link, quantities, time_s)

    def speeds_mps(self, mover: str, belief: Belief) -> tuple[float, float]:
        """A belief's speed, and the deviation of each axis of its velocity."""
        name = "velocity" if "velocity" in belief.product.parts else "twist"
        variances = belief.covariance.diagonal()[belief.product.tangent[name]].tolist()
        return math.hypot(*belief.part(name)[:3].tolist()), math.sqrt(sum(variances[:3]) / 3)

    @property
    def stated_correlation_time(self) -> float:
        """For how many epochs the settings say that multipath stays alike, or else one."""
        return max(1.0, (self.settings.multipath_memory_s or 0.0) / self.rig.timing.interval_s)

    def correlation_time(self, speed_mps: float, travel_m: float) -> float:
        """For how many epochs multipath stays alike, if it changes with this much travel."""
        memory_s = min(travel_m / max(speed_mps, 1e-9), _LONGEST_MEMORY_S)
        return max(1.0, memory_s / self.rig.timing.interval_s)


def rows_of(link: Link, quantities: Sequence[Quantity]) -> tuple[Row, ...]:
    """Whose errors some numbers of a link share. Its anchor is its fixed end, or its surface."""
    ends = link.terminals[1], link.transmitter, link.receiver
    anchor = next((each.name for each in ends if not each.mover), link.name)
    return tuple(
        Row(each.name, link.name, anchor, each is RANGE, each is RANGE_RATE) for each in quantities
    )


class Heard(NamedTuple):
    """One epoch."""

    plan: Plan
    responses: Mapping[str, Response]


class Observable(ABC):
    """A front end, which turns the responses of an epoch into detections of some links.

    The tracker calls :meth:`hear` for each epoch, and asks the copy that this gives for detections.
    So the same epoch and the same memory always give the same detections.

    Args:
        setup: The rig, its settings and the movers' states.
        readings: By link, the quantities that it measures.

    Attributes:
        heard: The ``plan`` and the ``responses`` of the epoch.
        memory: All that it carries to the next epoch. Replace its values, and never change one.
    """

    quantities: ClassVar[tuple[Quantity, ...]] = ()
    """For an observable of your own: what it measures of a link."""
    is_slow: ClassVar[bool] = False
    """Whether one epoch's detections are too vague to search by, so that :meth:`acquire` must."""

    def __init__(self, setup: Setup, readings: Readings) -> None:
        self.setup, self.readings = setup, readings
        self.heard = Heard(Plan(np.zeros(1)), {})
        self.memory: dict[object, Any] = {}
        self._constants: dict[
            tuple[object, ...], tuple[Floats, Bools, Floats, tuple[Row, ...]]
        ] = {}

    @classmethod
    def offers(cls, rig: Rig, link: Link) -> tuple[Quantity, ...]:
        """What it can measure of a ``link`` of a ``rig``. By default, its :attr:`quantities`."""
        return cls.quantities

    @classmethod
    def tolerances(cls, rig: Rig, readings: Readings) -> Iterator[Tolerance]:
        """Unknowns that it adds to the state of the mover of some ``readings`` of a ``rig``."""
        return iter(())

    def hear(
        self, plan: Plan, responses: Mapping[str, Response], memory: Mapping[object, Any]
    ) -> Self:
        """A copy that has an epoch's ``plan`` and ``responses``, and the last one's ``memory``."""
        bound = copy(self)
        bound.memory = dict(memory)
        bound.listen(plan, responses)
        return bound

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Do with the ``plan`` and the ``responses`` of an epoch whatever needs no prediction."""
        self.heard = Heard(plan, responses)

    @abstractmethod
    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        """What is detected about each of the ``predictions``, with the mover that it is of."""

    def acquire(self, mover: str) -> list[Detection]:
        """What is detected of a ``mover`` with no prediction to go by."""
        return []

    def audit(self, mover: str) -> list[Detection]:
        """The same, where it costs nothing and a track that has gone astray would not notice."""
        return []

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
        """For bounds: what a true state gives, with the Cramér-Rao bound (CRB) as covariance."""
        return []

    def expected(
        self, plan: Plan, receiver: str, predictions: Mapping[str, Belief]
    ) -> Expected | None:
        """A delay and Doppler too large to leave in the captures, if there are any."""
        return None

    def links_of(self, mover: str) -> list[Link]:
        """Those that run through a mover."""
        return [link for link in self.readings if link.mover == mover]

    def detection(
        self, model: LinkModel, label: str, value: Floats, covariance: Floats, **more: Any
    ) -> Detection:
        """With the aliases of its quantities, and the error of a lever arm that swings."""
        link, key = model.link, (model.link, *(each.name for each in model.quantities))
        if key not in self._constants:
            self._constants[key] = self._periods_and_swing(link, model.quantities)
        periods, rates, swing, rows = self._constants[key]
        return Detection(
            f"{link.name} {label}".strip(), value, covariance + swing, model,
            source=link.name, periods=periods, rates=rates, rows=rows, **more,
        )  # fmt: skip

    def _periods_and_swing(
        self, link: Link, quantities: Sequence[Quantity]
    ) -> tuple[Floats, Bools, Floats, tuple[Row, ...]]:
        """``[quantity]`` periods, which are rates, and the covariance that an arm adds to them."""
        setup, periods = self.setup, np.full(len(quantities), np.inf)
        for row, quantity in enumerate(quantities):
            if quantity.terminal is not None:
                periods[row] = abs(2 * np.pi / phase_per_cosine(link, quantity, setup.wavelength_m))
            elif quantity is RANGE and link.transmitter.seat is None:
                step_hz = np.diff(setup.rig.bins[link.stream]).min() * setup.rig.waveform.spacing_hz
                periods[row] = SPEED_OF_LIGHT_MPS / step_hz
        rates = np.array([each is RANGE_RATE for each in quantities])
        arm_m = max(np.linalg.norm(e.mounted.position_m[:2]) for e in link.terminals if e.mover)
        swing_mps = setup.spaces[link.mover].body.agility.turn_rate * arm_m
        return periods, rates, np.diag(rates * swing_mps**2), rows_of(link, quantities)
