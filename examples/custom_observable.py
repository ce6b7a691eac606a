"""An observable of your own: the received power of each direct link, beside its angle of arrival.

python examples/custom_observable.py
"""

from tempfile import TemporaryDirectory

import numpy as np

import hil
from radiotrack.measurement import Noise, Observable, Quantity, Tolerance

SPREADING = Quantity("power", lambda link: -20 * np.log10(link.length_m))
FADING_DB = 3.0  # where the learning of its errors starts


class ReceivedPower(Observable):
    quantities = (SPREADING,)

    @classmethod
    def tolerances(cls, rig, readings):
        """Each link's power at 1 m is not known, so it is learnt as part of the state."""
        for link in readings:
            yield Tolerance(link.name, "power", std=np.array([30.0]), mean=-60.0)

    def follow(self, predictions):
        plan, responses = self.heard
        found = []
        for link in self.readings:
            response = responses[link.receiver.node]
            slots = response.heard(link.stream)
            if link.mover in predictions and slots.any():
                power_db = 10 * np.log10(
                    np.mean(np.abs(response.values[slots, :, link.stream]) ** 2)
                )
                model = self.setup.model(link, [SPREADING], plan.centre_s)
                value, covariance = np.array([power_db]), np.array([[FADING_DB**2]])
                found.append(
                    (
                        link.mover,
                        self.detection(model, "power", value, covariance, noise=Noise.GUESSED),
                    )
                )
        return found


if __name__ == "__main__":
    varied = {"settings.observables": [[], [ReceivedPower]]}
    with TemporaryDirectory() as folder:
        tables = hil.study("angles", folder, vary=varied, runs=2, epochs=40, csi=True, workers=1)
    for row in next(iter(tables.values())):
        print(row)
