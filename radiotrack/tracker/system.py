"""What the loop needs to know about an experiment."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from pydantic import create_model

from radiotrack.channel.conditions import Conditions as Conditions
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.ofdm.receiver import Expected
from radiotrack.plugins import own_tracker
from radiotrack.rig import Rig
from radiotrack.schema import Table
from radiotrack.tracker.alert import Alert
from radiotrack.tracker.manager import Policy, Search, TrackManager
from radiotrack.tracking import FILTERS
from radiotrack.tracking.base import Filter
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection
from radiotrack.tracking.mixture import Hypothesis
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.types import Floats

SomeTable = TypeVar("SomeTable", bound=Table)

Beliefs = Mapping[str, Belief]
"""By mover, for those that have a fix."""


@dataclass(frozen=True)
class Evidence:
    """What one epoch says about one mover.

    Attributes:
        measurements: For the filter.
        start: Begin a track from this belief, in place of any prediction. The measurements then
            update it, so it should not already hold them.
        lost: End the track.
        candidates_m: ``[place, 3]`` that fit alike, where no track can start for that reason.
    """

    measurements: Sequence[Measurement] = ()
    start: Belief | None = None
    lost: bool = False
    candidates_m: Floats = field(default_factory=lambda: np.empty((0, 3)))


@dataclass(frozen=True)
class Findings(Evidence):
    """The evidence of the common tracker, which leaves starts and ends to the track manager.

    Attributes:
        search: Finds the mover afresh, if the life asks.
        checks: Detections that can only refute a track, since the filter has had them already.
    """

    search: Search | None = None
    checks: Sequence[Detection] = ()


class Estimate(NamedTuple):
    """A belief in the terms of a :class:`~radiotrack.track.Track`, NaN where it says nothing.

    Attributes:
        position_m: ``[3]`` in the world.
        velocity_mps: ``[3]`` in the world.
        quaternion_xyzw: ``[4]`` body to world.
        position_covariance_m2: ``[3, 3]``.
        orientation_covariance_rad2: ``[3, 3]`` in the body frame.
    """

    position_m: Floats
    velocity_mps: Floats
    quaternion_xyzw: Floats
    position_covariance_m2: Floats
    orientation_covariance_rad2: Floats

    @classmethod
    def unknown(cls) -> "Estimate":
        """NaN throughout."""
        return cls(*(np.full(shape, np.nan) for shape in (3, 3, 4, (3, 3), (3, 3))))


def defaults(settings: type[SomeTable], **changed: object) -> type[SomeTable]:
    """A table of settings with other defaults for some of its keys."""
    fields: dict[str, Any] = {name: copy(settings.model_fields[name]) for name in changed}
    for name, default in changed.items():
        fields[name].default = default
    own = {name: (each.annotation, each) for name, each in fields.items()}
    return create_model(settings.__name__, __base__=settings, __doc__=settings.__doc__, **own)  # type: ignore[call-overload]


class System(ABC):
    """A state space for a ``rig``, a motion model, and how to plan and measure an epoch.

    A replay never calls :meth:`plan`, so :meth:`measure` must learn all that it needs from its
    arguments and from its own earlier calls. The defaults suit a product state with parts named
    ``position``, ``velocity`` and ``orientation``.
    """

    Settings: ClassVar[type[Table]] = Table
    """The keys of ``rig.settings``."""
    trackers: ClassVar[tuple[str, ...]] = ("ukf",)
    """The trackers that fit, the default first. With none, it only plans."""
    blind_axis: Floats | None = None
    """A body axis about which the rig cannot see a turn. Scoring leaves that turn out."""

    def __init__(self, rig: Rig) -> None:
        if not rig.movers:
            raise InputError("rig.movers: expected something to track, or use `radiotrack capture`")
        self.rig = rig
        self.tracker = rig.tracker.name or self.trackers[0]

    @classmethod
    def check(cls, rig: Rig) -> None:
        """Raise an ``InputError``, starting with the key, if this system cannot use ``rig``."""
        name = rig.tracker.name
        if name is not None and name not in cls.trackers and ":" not in name:
            raise InputError(
                f"rig.tracker.name: expected a tracker that fits {rig.system} "
                f"({', '.join(cls.trackers)}) or module:Class, not {name!r}"
            )

    @staticmethod
    def require(needs: Mapping[str, object]) -> None:
        """For :meth:`check`: raise the first message in ``needs`` whose condition is false."""
        for message, met in needs.items():
            if not met:
                raise InputError(message)

    def filter(self) -> Filter:
        """The filter that :attr:`tracker` names."""
        make = own_tracker(self.tracker) if ":" in self.tracker else FILTERS[self.tracker]
        gate = self.rig.tracker.gate_probability
        return make(gate_probability=gate if gate < 1 else None)

    def policy(self, mover: str) -> Policy:
        """How the track of ``mover`` is kept. By default :meth:`measure` starts and ends it."""
        return Policy()

    def diagnose(self) -> list[Alert]:
        """What is amiss with the rig, as far as that shows before anything is measured."""
        return []

    def review(self, mover: str, track: TrackManager, is_trusted: bool) -> list[Alert]:
        """What is amiss with the latest belief of a ``track``, beyond its innovations.

        Args:
            mover: Whose it is.
            is_trusted: Whether the innovations have left it trusted.
        """
        return []

    def limits(self) -> dict[str, float | None]:
        """The ``top_speed_mps`` that it can follow, and the ``room_db`` that it has measured."""
        return {"top_speed_mps": None, "room_db": None}

    def summary(self, mover: str, track: TrackManager) -> dict[str, Any]:
        """What a run has learnt from a ``mover``'s ``track``: its agility, errors and room."""
        return {}

    def explain(self, mover: str) -> Alert:
        """Why ``mover`` has had few fixes."""
        return Alert(
            "no_fix", mover, f"{mover} has few fixes or none: {self.rig.system} gave it no track"
        )

    def start(self) -> Beliefs:
        """Beliefs at time zero, from the rig's guesses."""
        return {}

    @abstractmethod
    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """How a mover goes on from ``belief``. It is asked more than once, so it changes nothing.

        Args:
            imu: ``[sample, 7]`` from just before ``start_s``. They may stop short of ``end_s``.
        """

    @abstractmethod
    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """Fill the slots that start at ``time_s``, given ``beliefs`` predicted to their middle."""

    def expected(self, plan: Plan, receiver: str, beliefs: Beliefs) -> Expected | None:
        """A delay and Doppler too large to leave in timed captures, if there are any.

        They are those at ``receiver`` in the slots of ``plan``, as ``beliefs`` predict them.
        """
        return None

    @abstractmethod
    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """Read an epoch, and say by mover what it shows.

        Args:
            plan: As it was applied.
            responses: The channel estimates, by receiver.
            beliefs: Predicted to the epoch's middle, for the movers that have a track.
        """

    def estimate(self, belief: Belief) -> Estimate:
        """What to report of a ``belief``."""
        known = Estimate.unknown()._replace(
            position_m=belief.part("position"),
            position_covariance_m2=belief.marginal("position").covariance,
        )
        if "velocity" in belief.product.parts:
            known = known._replace(velocity_mps=belief.part("velocity"))
        if "orientation" in belief.product.parts:
            known = known._replace(
                quaternion_xyzw=belief.part("orientation"),
                orientation_covariance_rad2=belief.marginal("orientation").covariance,
            )
        return known

    def fix(self, hypothesis: Hypothesis) -> Estimate:
        """The :meth:`estimate` of a ``hypothesis``, with doubts that a bound does not share."""
        return self.estimate(hypothesis.belief)

    def true_state(
        self, belief: Belief, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats
    ) -> Floats:
        """For the bound: the mean of ``belief``, with the truth in place of what it estimates.

        The truth is the mover's ``position_m``, ``velocity_mps`` and ``quaternion_xyzw``.
        """
        truth = {"position": position_m, "velocity": velocity_mps, "orientation": quaternion_xyzw}
        parts = belief.product.split(belief.mean)
        return belief.product.join(**{name: truth.get(name, part) for name, part in parts.items()})

    def prior(self, mover: str, position_m: Floats) -> Belief | None:
        """For planning: the belief with which ``mover`` would start at ``position_m``, if known."""
        belief = self.start().get(mover)
        if belief is None:
            return None
        parts = belief.product.split(belief.mean) | {"position": position_m}
        return Belief(belief.manifold, belief.product.join(**parts), belief.covariance)

    def information(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> Floats | None:
        """For the bound: ``[dim, dim]`` Fisher information of an epoch, at the mean of ``truth``.

        ``None`` says that this system has no bound.

        Args:
            mover: Its name.
            plan: As it was applied.
            truth: A belief whose mean is the true state.
            conditions: The world's noise, blockage and multipath.
        """
        return None
