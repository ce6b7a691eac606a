"""Finding a mover with no prediction, from the powers of a sweep of beams."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from radiotrack.channel.cascade import cascade
from radiotrack.channel.links import Link, Pose
from radiotrack.measurement.base import Setup
from radiotrack.measurement.models import REFLECTION
from radiotrack.types import Complexes, Floats

_PLACES, _FEWEST_PLACES = 2000, 200
_MOST_ENTRIES = 2e7
"""In the cascades to all the places, for one surface."""
_BLOCK_ENTRIES = 2**18
_NEARBY = 0.7
"""In beamwidths."""
_LEAST_CORRELATION = 0.6
"""Between measured and predicted powers, for a place to be worth probing."""
_LIKE = 4.0
"""The factor by which a beam may differ from its usual power. Multipath and sidelobes are less."""


@lru_cache(maxsize=256)
def unturned(link: Link) -> Link:
    """With isotropic antennas on the mover, for when its orientation is not known."""
    ends = [
        replace(end, mounted=replace(end.mounted, exponent=0.0)) if end.mover else end
        for end in (link.transmitter, link.receiver)
    ]
    return Link(ends[0], link.surface, ends[1])


def in_sight(gains: Mapping[Link, float]) -> list[Link]:
    """Of links with these powers over the model's, those that are not far the weaker.

    A rig knows its levels only roughly, but they are alike for all its links. So this tells a beam
    that has been blocked from the start from its reflections.
    """
    most = max(gains.values(), default=0.0)
    return [link for link, gain in gains.items() if gain > most / _LIKE**2]


def _first(poses: Pose) -> Pose:
    """Of a terminal that stands still."""
    return Pose(poses.position_m.reshape(-1, 3)[0], poses.rotation.reshape(-1, 3, 3)[0])


class Coverage:
    """The links of one mover, at states all over its area.

    Attributes:
        states: ``[place, size]``.
        cosines: By link, ``[place, axis]`` at its surface.
    """

    def __init__(self, setup: Setup, links: Sequence[Link]) -> None:
        self._setup, self.links, self._space = setup, links, setup.spaces[links[0].mover]
        self.wavelength_m = setup.wavelength_m
        elements = max(len(link.terminals[1].mounted.elements_m) for link in links)
        count = int(np.clip(_MOST_ENTRIES / elements, _FEWEST_PLACES, _PLACES))
        self._block = max(_BLOCK_ENTRIES // elements, 1)
        self.states = self._space.samples(self._space.prior(self._space.area.centre_m).mean, count)
        self.cosines = {
            link: setup.model(link, [REFLECTION[a] for a in link.terminals[1].axes], 0.0)(
                self.states
            )
            for link in links
        }

    def cascade(self, link: Link, states: Floats) -> Complexes:
        """``[state, element]`` to the receiver's first antenna, for states of one rig."""
        placement = self._space.at(states, 0.0)
        poses = [
            _first(placement.pose(end)) if end.is_fixed else placement.pose(end)
            for end in link.terminals
        ]
        return cascade(self._setup.rig, unturned(link), poses)[:, 0].astype(np.complex64)

    @cached_property
    def _cascades(self) -> dict[Link, Complexes]:
        blocks = np.array_split(self.states, -(-len(self.states) // self._block))
        return {
            link: np.vstack([self.cascade(link, each) for each in blocks]) for link in self.links
        }

    def powers(self, link: Link, profiles: Complexes) -> Floats:
        """``[slot, place]`` that ``[slot, element]`` profiles would bring."""
        return np.abs(profiles.astype(np.complex64) @ self._cascades[link].T).astype(float) ** 2

    def aim(self, link: Link, profiles: Complexes) -> Floats:
        """``[axis]`` the cosines that some profiles light best."""
        whole = (np.abs(self._cascades[link]) ** 2).sum(1) + 1e-60
        lit = self.powers(link, profiles).sum(0) / whole
        # A ring of beams has a dip in its middle, so the brightest place is not its centre.
        weights = (lit / (lit.max() or 1.0)) ** 6 + 1e-30
        return weights @ self.cosines[link] / weights.sum()


class Sweep(NamedTuple):
    """The latest powers of each part of a sweep, and the place that they fit best.

    Attributes:
        parts: By link, how many a whole sweep has.
        seen: By link and part, the ``[beam]`` powers and their ``[beam, place]`` predictions.
        levels_w: ``[2]`` sums over whole sweeps of the power that most beams bring, which is the
            room's, and of what the strongest brings beyond that.
    """

    coverage: Coverage
    parts: dict[Link, int]
    seen: dict[Link, dict[int, tuple[Floats, Floats]]]
    levels_w: Floats

    def with_part(
        self, link: Link, part: int, is_last: bool, measured: Floats, predicted: Floats
    ) -> "Sweep":
        """After one more epoch."""
        seen = self.seen | {link: self.seen.get(link, {}) | {part: (measured, predicted)}}
        return self._replace(seen=seen, parts=self.parts | ({link: part + 1} if is_last else {}))

    def concluded(self, gains: Mapping[Link, float]) -> tuple[dict[Link, Floats], "Sweep"]:
        """The cosines of each link that fits the best place, and what is left of the sweep.

        Args:
            gains: The power of a link over that of the model, where it has been seen before.
        """
        correlations, fitted, levels_w = {}, {}, self.levels_w.copy()
        for link, parts in self.seen.items():
            measured, predicted = (
                np.concatenate(each) for each in zip(*parts.values(), strict=True)
            )
            # A few beams alone would fit anything.
            if len(parts) == self.parts.get(link) and len(measured) >= 3 and np.ptp(measured):
                levels_w += np.median(measured), measured.max() - np.median(measured)
                measured, predicted = measured - measured.mean(), predicted - predicted.mean(0)
                products, squares = measured @ predicted, np.vecdot(predicted.T, predicted.T)
                correlations[link] = products / (np.sqrt(squares * (measured @ measured)) + 1e-300)
                fitted[link] = products / (squares + 1e-300)
                if link in gains:
                    usual = gains[link] * squares
                    correlations[link] *= (products > usual / _LIKE) & (products < usual * _LIKE)
        if not correlations:
            return {}, self
        best = np.sum(list(correlations.values()), axis=0).argmax()
        found, clear = {}, in_sight({link: each[best] for link, each in fitted.items()})
        for link, each in correlations.items():
            # A surface may be turned from where the rig says, so each takes its own peak nearby.
            surface, cosines = link.terminals[1], self.coverage.cosines[link]
            widths = surface.beamwidth(self.coverage.wavelength_m)[list(surface.axes)]
            near = np.linalg.norm((cosines - cosines[best]) / widths, axis=-1) < _NEARBY
            if (
                each[peak := np.where(near, each, -1).argmax()] > _LEAST_CORRELATION
                and link in clear
            ):
                found[link] = cosines[peak]
        # Only what was blocked is matched again with each new part. A false lead is not.
        is_spent = len(found) == len(correlations) or not gains
        seen = {k: e for k, e in self.seen.items() if not (is_spent and k in correlations)}
        return found, self._replace(seen=seen, levels_w=levels_w)
