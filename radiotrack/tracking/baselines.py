"""The filters that manifold filters are compared with. They take and give the same beliefs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import SE3, SO3, Euclidean, Manifold, Product, wrap
from radiotrack.tracking.base import Filter, Update
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.kalman import KalmanFilter
from radiotrack.tracking.linearise import TANGENT, Stencil, linearise_motion
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.types import Floats


@dataclass(frozen=True)
class EulerFilter:
    """Runs the filter ``inner`` with yaw, pitch and roll as a vector in place of each rotation.

    Measured rotations become Euler angles too. Covariances go through the Jacobian and differences
    are wrapped, so the baseline suffers from its coordinates alone, mostly near 90° of pitch.
    """

    inner: Filter

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        """``belief`` after one ``motion``."""
        target = motion.target or belief.manifold
        still = Motion(motion.step, np.zeros_like(motion.noise), _flatten(target))
        moved = _express(self.inner.predict(_in_euler_angles(belief), still), target)
        return replace(moved, covariance=moved.covariance + motion.noise)

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        """Gate each of ``measurements`` against ``belief``, and fold in those that pass."""
        flat = [_measured_in_euler_angles(each) for each in measurements]
        update = self.inner.update(_in_euler_angles(belief), flat)
        return replace(update, belief=_express(update.belief, belief.manifold))


@dataclass(frozen=True)
class _EulerAngles:
    """A rotation, stored as a quaternion so that models need no change, with steps in angles."""

    size = 4
    dim = 3

    def retract(self, points: Floats, steps: Floats) -> Floats:
        return so3.from_euler(so3.euler(points) + steps)

    def difference(self, points: Floats, base: Floats) -> Floats:
        return wrap(so3.euler(points) - so3.euler(base))

    def transport(self, base: Floats, step: Floats) -> Floats:
        # Over the pole, yaw and roll jump by half a turn and pitch counts the other way.
        return np.diag([1.0, np.copysign(1.0, np.cos(so3.euler(base)[1] + step[1])), 1.0])


def _flatten(manifold: Manifold) -> Manifold:
    if isinstance(manifold, Product):
        return Product(**{name: _flatten(part) for name, part in manifold.parts.items()})
    if isinstance(manifold, SE3):
        return Product(position=Euclidean(3), orientation=_EulerAngles())
    return _EulerAngles() if isinstance(manifold, SO3) else manifold


def _express(belief: Belief, manifold: Manifold) -> Belief:
    """The same belief on a manifold with the same points and other steps."""
    if manifold == belief.manifold:
        return belief
    same = Motion(lambda states: states, np.zeros_like(belief.covariance), manifold)
    return linearise_motion(belief, same, TANGENT).prediction()


def _in_euler_angles(belief: Belief) -> Belief:
    return _express(belief, _flatten(belief.manifold))


def _measured_in_euler_angles(measurement: Measurement) -> Measurement:
    if not measurement.is_finite():
        return measurement
    flat = _in_euler_angles(Belief(measurement.space, measurement.value, measurement.covariance))
    return replace(measurement, covariance=flat.covariance, manifold=flat.manifold)


@dataclass(frozen=True)
class _NominalBelief(Belief):
    """A belief that remembers where the first guess would be by now, had nothing been measured."""

    nominal: Floats


@dataclass(frozen=True, kw_only=True)
class LinearisedFilter(KalmanFilter):
    """Linearises about the trajectory of the first guess, which measurements never correct."""

    stencil = Stencil(reach=1.0, curved=False)

    def predict(self, belief: Belief, motion: Motion) -> Belief:
        """The belief one step later."""
        step = _about_nominal(motion.step, belief, motion.target or belief.manifold)
        moved = super().predict(belief, replace(motion, step=step))
        return _with_nominal(moved, motion.step(_nominal(belief)[None])[0])

    def update(self, belief: Belief, measurements: Sequence[Measurement]) -> Update:
        """Gate each measurement against ``belief``, and fold in those that pass."""
        linear = [
            replace(each, predict=_about_nominal(each.predict, belief, each.space))
            for each in measurements
        ]
        update = super().update(belief, linear)
        return replace(update, belief=_with_nominal(update.belief, _nominal(belief)))


def _nominal(belief: Belief) -> Floats:
    return belief.nominal if isinstance(belief, _NominalBelief) else belief.mean


def _with_nominal(belief: Belief, nominal: Floats) -> Belief:
    return _NominalBelief(belief.manifold, belief.mean, belief.covariance, nominal)


def _about_nominal(
    function: Callable[[Floats], Floats], belief: Belief, target: Manifold
) -> Callable[[Floats], Floats]:
    """The first-order Taylor series of ``function`` about the belief's nominal state."""
    nominal, source = _nominal(belief), belief.manifold

    def linear(states: Floats) -> Floats:
        steps = TANGENT.steps(source.difference(states, nominal).T)
        values = function(source.retract(nominal, steps))
        return target.retract(values[0], TANGENT.fit(target.difference(values, values[0])).slope.T)

    return linear
