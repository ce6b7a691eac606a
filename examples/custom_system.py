"""A system of your own, from outside the package: a tag on the floor, ranged from fixed anchors.

The loop, the emulator, the sounder, the filters and the recording come as they are. From a shell,
with this folder on PYTHONPATH::

    radiotrack run custom_system.toml --record ranging.h5
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light

import hil
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import Delay, PathModel, estimate_paths
from radiotrack.schema import Positive, Table
from radiotrack.systems import Beliefs, Evidence, System
from radiotrack.tracking import Belief, Euclidean, Measurement, Motion, Product, constant_velocity

STATE = Product(position=Euclidean(3), velocity=Euclidean(3))
ON_FLOOR = np.array([1.0, 1.0, 0.0])


def distance_m(anchor_m: tuple[float, float, float], states: np.ndarray) -> np.ndarray:
    """What a range would read in each of ``[..., state]``. A filter asks for many at once."""
    return np.linalg.norm(STATE.split(states)["position"] - anchor_m, axis=-1, keepdims=True)


class RangingSettings(Table):
    acceleration_noise: Positive = 1.0
    """In m/s²/√Hz."""


class Ranging(System):
    Settings = RangingSettings  # the keys of [rig.settings]
    trackers = ("ukf", "eskf")

    def start(self) -> Beliefs:
        guess = self.rig.movers["walker"].guess
        mean = STATE.join(position=np.array(guess.position_m), velocity=np.zeros(3))
        spread = np.outer([guess.position_std_m, guess.velocity_std_mps], ON_FLOOR).ravel()
        return {"walker": Belief(STATE, mean, np.diag(spread**2))}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: np.ndarray) -> Motion:
        noise = self.rig.settings["acceleration_noise"] * ON_FLOOR
        return constant_velocity(belief, end_s - start_s, noise)

    def plan(self, time_s: np.ndarray, beliefs: Beliefs) -> Plan:
        return Plan(time_s)  # no surfaces or beams to set

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        response, ranges = responses["tag"], []
        for stream, anchor in enumerate(self.rig.radios["anchors"].antennas):
            direct = PathModel([Delay(response.frequency_hz[stream], axis=0)], limit=1)
            values, noise = response.values[0, 0, stream], response.noise_variance[0, 0]
            ranges += [
                Measurement(
                    f"anchor {stream}",
                    np.atleast_1d(path["delay"] * speed_of_light),
                    path.covariance("delay") * speed_of_light**2,
                    partial(distance_m, anchor.position_m),
                )
                for path in estimate_paths(values, [direct], noise).paths
            ]
        return {"walker": Evidence(ranges)}


if __name__ == "__main__":
    summary = hil.run(Path(__file__).with_suffix(".toml"), epochs=40).summary()
    print(f"position RMSE {summary['position_rmse_m']:.3f} m, NEES {summary['nees']:.2f}")
    assert summary["position_rmse_m"] < 0.5
