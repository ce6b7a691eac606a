"""What an emulator offers beyond devices: its time, its motion sensor and its truth."""

from hil.emulator.wire import Connection
from radiotrack.systems import Conditions
from radiotrack.track import Poses
from radiotrack.types import Floats


class EmulatorClient:
    """The control connection to an emulator. On simulated time it is the loop's ``Clock``."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        description = connection.call("describe")
        self.world, self.seed, self.paced = (description[key] for key in ("world", "seed", "paced"))

    def now(self) -> float:
        """Simulated time, once the devices have done what they were asked."""
        return float(self._connection.call("advance", time_s=0.0)["time_s"])

    def wait_until(self, time_s: float) -> None:
        """Step simulated time."""
        self._connection.call("advance", time_s=max(time_s, 0.0))

    def arm(self, time_s: float) -> None:
        """Have the captures that come next start then, though a trigger has taken time past it."""
        self._connection.call("arm", time_s=time_s)

    def imu(self, until_s: float) -> Floats:
        """``[sample, 7]`` since the last call."""
        return self._connection.call("imu", until_s=until_s)["samples"]

    def truth(self, time_s: float) -> tuple[Poses, Conditions]:
        """For scoring alone."""
        reply = self._connection.call("truth", time_s=time_s)
        movers, conditions = tuple(reply.pop("movers")), Conditions(**reply.pop("conditions"))
        return Poses(movers, **reply), conditions
