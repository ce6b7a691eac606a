"""Profiles that serve every place where a mover may be until the next profile.

After Palmucci et al., "Two-Timescale Joint Precoding Design and RIS Optimization for User Tracking
in Near-Field MIMO Systems".
"""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from radiotrack.errors import InputError
from radiotrack.ris.codebook import focus, roundings
from radiotrack.ris.descent import Descent
from radiotrack.ris.reflector import Reflector
from radiotrack.types import Complexes, Floats

Method = Literal["fan", "opt", "opt-ao", "ropt", "focus"]

_PUBLISHED_MARGINS = np.append(np.geomspace(0.5, 5, 11), 100)
"""The weakest place's power over δ, step by step. At the published 100 a step gains only 1% of
amplitude, so the steps before the last take a larger δ."""
_MARGINS = {"fan": np.ones(3), "focus": np.empty(0)}
_EXPONENTS = {"ropt": 0.0}
_SWITCHES = 4
_UNREACHABLE = 1e-3
"""No power is spent on a place that a focus reaches with less than this share of the usual
amplitude, such as one behind the surface."""


class ProfileDesign:
    """The design of one profile, which can be done a little at a time.

    Args:
        reflector: The surface, and the wave that falls on it.
        places_m: ``[place, 3]`` where the receiver may be.
        weights: ``[place]`` in proportion to their probabilities. Left out, all alike.
        method: ``"opt"`` minimises the mean inverse power, solving each convex step in full.
            ``"opt-ao"`` makes one pass over the elements in each step. ``"fan"`` stays close to
            :meth:`Reflector.fan`, where all three start. ``"ropt"`` maximises the mean rate.
            ``"focus"`` aims at the mean of the places.
        noise: For ``"ropt"``, the receiver's noise in the units of the field squared.
        start: ``[element]`` a profile to descend from, in place of the fan.
    """

    def __init__(
        self,
        reflector: Reflector,
        places_m: Floats,
        weights: Floats | None = None,
        method: Method = "opt-ao",
        noise: float = 0.0,
        start: Complexes | None = None,
    ) -> None:
        weights = np.ones(len(places_m)) if weights is None else weights
        if method not in get_args(Method):
            raise InputError(f"expected one of {', '.join(get_args(Method))}, not {method!r}")
        if places_m.shape != (*weights.shape, 3) or not np.isfinite(places_m).all():
            raise InputError("expected finite places as [place, 3], and a weight for each")
        if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise InputError("the weights of places must be finite, none negative, not all zero")
        if method == "ropt" and not noise > 0:
            raise InputError("a rate-optimal profile needs the noise, which must be positive")
        if start is not None and start.shape != reflector.incident.shape:
            raise InputError("expected a start with one coefficient for each element")
        self._start = start
        self._margins = _MARGINS.get(method, _PUBLISHED_MARGINS)
        self._steps = 1 + len(self._margins) + _SWITCHES * (reflector.states is not None)
        self._work = self._design(reflector, places_m, weights / weights.sum(), method, noise)
        self._done = 0
        self._profile: Complexes = np.empty(0, complex)

    def advance(self, share: float) -> None:
        """Work on until this ``share`` of the steps is done."""
        while self._done < min(round(share * self._steps), self._steps):
            self._profile = next(self._work, self._profile)
            self._done += 1

    def finish(self) -> Complexes:
        """``[element]`` coefficients that the surface can take, however the work was divided."""
        self.advance(1.0)
        return self._profile

    def _design(
        self, reflector: Reflector, places_m: Floats, weights: Floats, method: Method, noise: float
    ) -> Iterator[Complexes]:
        states = reflector.states
        cascade = reflector.cascade((weights @ places_m)[None] if method == "focus" else places_m)
        reach = np.abs(cascade).sum(-1)
        if method == "focus" or not weights @ reach > 0:
            yield focus(cascade[0].astype(complex), states)
            return
        usual, exponent = float(weights @ reach), _EXPONENTS.get(method, 1.0)
        kept = (reach > _UNREACHABLE * usual) & (weights > 0)
        weights = weights[kept] / weights[kept].sum()
        cascade *= 1 / usual
        descent = Descent(cascade if kept.all() else cascade[kept], weights, exponent)
        profile = self._start
        if profile is None:
            profile = reflector.fan(places_m[kept], weights, exponent)
        yield profile

        for margin in self._margins:
            weakest = max(float(np.abs(descent.field(profile)).min()) ** 2, 1e-12)
            delta = noise / usual**2 if method == "ropt" else weakest / margin
            profile = (descent.solve if method == "opt" else descent.alternate)(profile, delta)
            yield profile
        if states is None:
            return

        trials = roundings(profile, states)
        chosen = trials[descent.loss(descent.field(states[trials]), delta).argmin()]
        for _ in range(_SWITCHES):
            chosen = descent.switch(chosen, states, delta)
            yield states[chosen]
