"""A planner, an observable and a filter of one's own, and the public forward model."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.measurement import Noise, Observable, Pose, Quantity, responses
from radiotrack.planners import Planner
from radiotrack.rig import Rig
from radiotrack.systems import system_for
from radiotrack.tracking import Belief, UnscentedFilter

C = 299_792_458.0
HEIGHT = Quantity("height", lambda link: link.poses[-1].position_m[..., 2])


class Altimeter(Observable):
    quantities = (HEIGHT,)

    def follow(self, predictions):
        self.memory["epochs"] = self.memory.get("epochs", 0) + 1
        link = next(iter(self.readings))
        model = self.setup.model(link, [HEIGHT], self.heard.plan.centre_s)
        seen = self.detection(model, "height", np.ones(1), 1e-6 * np.eye(1), noise=Noise.MEASURED)
        return [(link.mover, seen)] if link.mover in predictions else []


def test_an_observable_of_ones_own_is_used_beside_the_others():
    level = {f"world.movers.cart.region.{e}_m.2": 1.0 for e in ("min", "max")}
    result = hil.simulate(
        hil.load_scenario("bench", level | {"settings.observables": [Altimeter]}), epochs=16
    )
    assert abs(result.errors().position_m[-1, 0, 2]) < 0.002
    assert result.system.find(Altimeter).memory == {"epochs": 16}


def test_a_planner_of_ones_own_gets_the_crb_of_its_plans_and_the_belief_of_ones_filter():
    seen = []

    class Marked(Belief):
        pass

    class Marking(UnscentedFilter):
        def predict(self, belief, motion):
            return Marked(**vars(super().predict(belief, motion)))

    class Judging(Planner):
        def plan(self, time_s, predictions):
            plan = super().plan(time_s, predictions)
            if (own := predictions.get("cart")) and own.is_followed:
                dark = replace(plan, profiles={k: 1e-6 * e for k, e in plan.profiles.items()})
                bounds = [np.trace(self.posterior_crb(e, "cart", own)) for e in (plan, dark)]
                seen.append((type(own.own), *bounds, np.trace(own.covariance[:3, :3])))
            return plan

    keys = {"settings.planner": Judging, "tracker.name": Marking}
    hil.simulate(hil.load_scenario("bench", keys), epochs=10)
    kind, lit, dark, prior = seen[0]
    assert kind is Marked
    assert lit < 0.8 * prior
    assert dark == pytest.approx(prior, rel=0.01)


@pytest.mark.parametrize("key", ["planner", "observables"])
def test_a_class_of_another_kind_is_refused(key):
    name = "radiotrack.tracking:UnscentedFilter"
    keys = {f"settings.{key}": name if key == "planner" else [name]}
    with pytest.raises(InputError, match=r"is no (planner|observable)"):
        hil.simulate(hil.load_scenario("bench", keys), epochs=1)


@pytest.mark.parametrize("name", ["bench", "bench-cabled", "angles", "nearfield", "pose"])
def test_an_epoch_that_is_measured_twice_gives_the_same_detections(name):
    scenario, steps = hil.load_scenario(name), []
    hil.simulate(scenario, epochs=14, observers=[lambda step, _: steps.append(step)])
    system = system_for(scenario.rig)
    for step in steps:
        first, second = (
            [e for own in evidence.values() for e in own.measurements]
            for evidence in (
                system.measure(step.epoch.plan, step.responses, step.beliefs) for _ in range(2)
            )
        )
        for one, other in zip(first, second, strict=True):
            np.testing.assert_array_equal(one.value, other.value)
            np.testing.assert_array_equal(one.covariance, other.covariance)
    assert first


def test_the_forward_model_is_friis_with_its_delay_and_its_doppler_shift():
    rig = Rig.model_validate(
        {
            "waveform": {"carrier_hz": 3e9, "sample_rate_hz": 20e6, "period": 64, "subcarriers": 8},
            "timing": {"slots": 2, "slot_s": 1e-3},
            "radios": {"tx": {"role": "transmit"}, "rx": {"role": "receive", "mover": "cart"}},
            "movers": {"cart": {}},
        }
    )
    pose = Pose(np.array([10.0, 0, 0]), velocity_mps=np.array([4.0, 0, 0]))
    values = responses(rig, Plan(np.array([0, 1e-3])), {"cart": pose})["rx"][:, 0, 0]
    length_m, frequency_hz = np.array([[9.998], [10.002]]), 3e9 + rig.bins[0] * 20e6 / 64
    size = rig.radios["tx"].power_w ** 0.5 * C / 3e9 / (4 * np.pi * length_m)
    assert values == pytest.approx(size * np.exp(-2j * np.pi * frequency_hz * length_m / C), 1e-3)


def test_the_forward_model_gives_what_an_ideal_rig_measures_through_its_surfaces():
    quiet = {"world.radios": {}, "world.scatterers": [], "world.fading": {}, "world.blockages": []}
    scenario, seen = hil.load_scenario("nearfield", quiet), []
    hil.simulate(scenario, epochs=1, observers=[lambda *both: seen.extend(both)])
    step, truth = seen
    ((name, measured),) = step.responses.items()
    rotation = so3.matrix(truth.quaternion_xyzw[0, 0])
    pose = Pose(truth.position_m[0, 0], rotation, truth.velocity_mps[0, 0])
    modelled = responses(scenario.rig, step.epoch.plan, {truth.movers[0]: pose})[name]
    # The radios share no phase, so that of the whole capture is its own.
    turn = np.exp(1j * np.angle(np.vdot(modelled, measured.values)))
    left_w = np.mean(np.abs(measured.values - turn * modelled) ** 2)
    assert 0.5 < left_w / measured.noise_variance.mean() < 1.5
    assert np.mean(np.abs(modelled) ** 2) > 10 * left_w
