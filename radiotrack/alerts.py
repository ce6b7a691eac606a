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


class Warnings:
    """Keeps the first alert of each code and subject, and logs it as it arises."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._alerts: dict[tuple[str, str], Alert] = {}
        self._passing: Counter[tuple[str, str]] = Counter()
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
        for alert in step.warnings:
            self._passing[alert.code, alert.subject] += 1
            if alert.code not in _PASSING or self._passing[alert.code, alert.subject] > 2:
                self._keep(alert)

    def conclude(self) -> tuple[Alert, ...]:
        """All of them, with why a mover had few fixes unless that has been said."""
        if self._is_explained:
            return tuple(self._alerts.values())
        for (name, fault), count in self._faults.items():
            if (share := count / self._captures[name]) > _MANY_FAULTS:
                what = f"{name}: {share:.0%} of its captures are flagged {fault}"
                self._keep(Alert("faulty_captures", f"{name} {fault}", f"{what}: {_CURES[fault]}"))
        for mover in self._system.rig.movers if self._system.trackers else ():
            if self._fixes[mover] < _FEW_FIXES * self._epochs:
                self._keep(self._system.explain(mover))
        return tuple(self._alerts.values())

    def _keep(self, alert: Alert) -> None:
        if (alert.code, alert.subject) not in self._alerts:
            self._alerts[alert.code, alert.subject] = alert
            logger.warning("%s", alert.message)
