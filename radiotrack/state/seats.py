"""Anchors that are never heard together take turns in the same parts of a state.

So a state is as large as the anchors in earshot need, however many the rig has. What was learnt of
an anchor is given up with its seat, as with a satellite that sets.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from radiotrack.channel.links import Link
from radiotrack.state.tolerances import Tolerance
from radiotrack.types import Floats

_FEW = 24
"""Up to this many anchors with tolerances cost little, and each keeps its own parts."""


class Seats:
    """Shares them out by greedy colouring.

    Args:
        heard_s: By link, the times of the epochs that hear it.
        apart_s: Anchors that are heard within this time of each other never share a seat.

    Attributes:
        tolerances: Those that the state holds. A seat's are as wide as any of its anchors'.
        aliases: By the name of each of the others, the part that stands in for it.
    """

    def __init__(
        self, tolerances: Iterable[Tolerance], heard_s: Mapping[Link, Floats], apart_s: float
    ) -> None:
        anchors, times_s = dict[str, str](), defaultdict[str, Floats](lambda: np.empty(0))
        for link, own_s in heard_s.items():
            end = next(each for each in link.terminals if not each.mover)
            anchors |= dict.fromkeys((end.node, end.name, link.name), end.node)
            times_s[end.node] = np.append(times_s[end.node], own_s)
        self.tolerances, self.aliases = list(tolerances), dict[str, str]()
        self._turns: list[tuple[Floats, list[str]]] = []
        owned = defaultdict[str, list[Tolerance]](list)
        for each in self.tolerances:
            if each.device in anchors and each.std.any() and not each.is_watch:
                owned[anchors[each.device]].append(each)
        seats: list[tuple[set[float], list[str]]] = []
        for anchor, own in owned.items() if len(owned) > _FEW else ():
            spans, kinds = set(times_s[anchor] // apart_s), [each.quantity for each in own]
            alike = (e for e in seats if kinds == [each.quantity for each in owned[e[1][0]]])
            if (seat := next((e for e in alike if e[0].isdisjoint(spans)), None)) is None:
                seats.append(seat := (set(), []))
            seat[0].update(span + step for span in spans for step in (-1, 0, 1))
            seat[1].append(anchor)
        seated = []
        for names in (names for _, names in seats if len(names) > 1):
            for peers in zip(*(owned[name] for name in names), strict=True):
                std = np.max([each.std for each in peers], axis=0)
                seated.append(replace(peers[0], std=std, seat=len(self._turns)))
                self.aliases |= {each.name: peers[0].name for each in peers}
            turns = sorted((time_s, name) for name in names for time_s in times_s[name].tolist())
            self._turns.append((np.array([e[0] for e in turns]), [e[1] for e in turns]))
        self.tolerances = [e for e in self.tolerances if e.name not in self.aliases] + seated

    def holder(self, seat: int, time_s: float) -> str:
        """The anchor that has a seat at a time."""
        times_s, names = self._turns[seat]
        return names[max(int(times_s.searchsorted(time_s, "right")) - 1, 0)]
