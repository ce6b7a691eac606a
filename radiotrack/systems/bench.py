"""Two Plutos and panels in a room. The common tracker does it all, so these are only defaults."""

from radiotrack.tracker.system import defaults
from radiotrack.tracker.tracker import Tracker


class Bench(Tracker):
    """A cart at a slow walk, with or without a cable between the radios."""

    Settings = defaults(
        Tracker.Settings,
        speed_mps=0.25,
        acceleration_noise=(0.1, 0.1, 0.03),
        lost_std_m=0.15,
        coast_epochs=1,
    )
