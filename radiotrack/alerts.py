"""The warnings of a whole run: those of the rig, of its epochs, and of its faulty captures."""

import logging
from collections import Counter

import numpy as np

from radiotrack.epoch import Fault
from radiotrack.pipeline import Step
from radiotrack.systems import System
from radiotrack.tracker.alert import Alert

logger = logging.getLogger(__name__)

_FEW_FIXES = 0.5
_MANY_FAULTS = 0.3
_PASSING = ("contradicted", "coasting")
"""What is said of an epoch, but of a run only if it keeps happening."""
_CURES = {
    "clipped": "lower its gain_db",
    "no_frame": "check that the transmitter is sending, and raise the gains",
    "lost_samples": "check that the transmitters share one clock, and that USB keeps up",
    "short_read": "check its connection",
    "no_switch": "measure timing.switch_delay_s with `radiotrack doctor --transmit`",
    "interference": "choose a quieter carrier",
}


class Timeline:
    """When the warnings of a run's epochs were raised and withdrawn.

    Each code and subject keeps its first message.
    """

    def __init__(self) -> None:
        self._alerts: dict[tuple[str, str], Alert] = {}
        self._epochs: Counter[tuple[str, str]] = Counter()
        self._standing: dict[tuple[str, str], set[str]] = {}

    def add(self, step: Step) -> None:
        """Take the next epoch.

        A mover with no fix raises nothing, which clears nothing. So a warning is withdrawn only
        once the movers that had a fix when it was last raised have one without it.
        """
        time_s, fixed = float(step.epoch.plan.centre_s), set(step.beliefs)
        raised = {(each.code, each.subject): each for each in reversed(step.warnings)}
        for key, movers in list(self._standing.items()):
            if key not in raised and movers <= fixed:
                *earlier, (start_s, _) = self._alerts[key].spans_s
                spans_s = (*earlier, (start_s, time_s))
                self._alerts[key] = self._alerts[key]._replace(spans_s=spans_s)
                del self._standing[key]
        for key, alert in reversed(raised.items()):
            if key not in self._standing:
                first = self._alerts.get(key, alert)
                self._alerts[key] = first._replace(spans_s=(*first.spans_s, (time_s, None)))
            self._standing[key] = fixed
            self._epochs[key] += 1

    def alerts(self) -> list[Alert]:
        """Those so far, in the order in which they arose."""
        return [
            alert
            for key, alert in self._alerts.items()
            if alert.code not in _PASSING or self._epochs[key] > 2
        ]


class Warnings:
    """Keeps one alert of each code and subject, and logs it as it arises."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._alerts: dict[tuple[str, str], Alert] = {}
        self._timeline = Timeline()
        self._fixes: Counter[str] = Counter()
        self._faults: Counter[tuple[str, str]] = Counter()
        self._captures: Counter[str] = Counter()
        self._epochs = 0
        diagnosis = system.diagnose()
        self._is_explained = any(each.distrusts for each in diagnosis)
        for alert in diagnosis:
            self._keep(alert)

    def add(self, step: Step) -> None:
        """Take the next epoch."""
        self._epochs += 1
        self._fixes.update(step.beliefs.keys())
        for name, response in step.responses.items():
            self._captures[name] += len(response.faults)
            self._faults.update(
                (name, fault) for fault in Fault.names_in(np.asarray(response.faults))
            )
        self._timeline.add(step)
        for alert in self._timeline.alerts():
            self._keep(alert)

    def conclude(self, has_failed: bool = False) -> tuple[Alert, ...]:
        """All of them, with why a mover had few fixes unless that has been said.

        A run that has failed may have had no time to find its movers.
        """
        if self._is_explained:
            return tuple(self._alerts.values())
        for (name, fault), count in self._faults.items():
            if (share := count / self._captures[name]) > _MANY_FAULTS:
                what = f"{name}: {share:.0%} of its captures are flagged {fault}"
                self._keep(Alert("faulty_captures", f"{name} {fault}", f"{what}: {_CURES[fault]}"))
        for mover in self._system.rig.movers if self._system.trackers and not has_failed else ():
            if self._fixes[mover] < _FEW_FIXES * self._epochs:
                self._keep(self._system.explain(mover))
        return tuple(self._alerts.values())

    def _keep(self, alert: Alert) -> None:
        known = self._alerts.get(key := (alert.code, alert.subject))
        if known is None:
            logger.warning("%s", alert.message)
        if known is None or (known.spans_s and alert.spans_s):
            self._alerts[key] = alert
