"""What a rig's hardware and clocks let it measure of each link, and the planner that suits."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from radiotrack.channel.links import Link, Network, Terminal
from radiotrack.measurement.arrival import Arrivals
from radiotrack.measurement.base import Observable
from radiotrack.measurement.beam_paths import BeamPaths
from radiotrack.measurement.beam_powers import BeamPowers
from radiotrack.measurement.beams import least_slots
from radiotrack.measurement.models import AOA, RANGE, RANGE_RATE, Quantity
from radiotrack.measurement.paths import Paths
from radiotrack.measurement.template import cosines_at
from radiotrack.measurement.timing import reference_of
from radiotrack.rig import Rig
from radiotrack.rig.settings import Settings

_FINEST_RATE = 50.0
"""A Doppler shift is of use while its resolution is within this many times the usual speed."""


@dataclass
class Selection:
    """How a rig is measured.

    Attributes:
        planner: By its name in ``rig.settings``, if there is anything to set.
        readings: By observable, the quantities that it measures of each of its links.
        hints: What would make links useful that are not.
    """

    planner: str | None = None
    readings: dict[type[Observable], dict[Link, tuple[Quantity, ...]]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    hints: list[str] = field(default_factory=list)

    @property
    def by_link(self) -> dict[Link, tuple[Quantity, ...]]:
        """Whichever observable measures it."""
        merged: dict[Link, tuple[Quantity, ...]] = {}
        for own in self.readings.values():
            for link, quantities in own.items():
                merged[link] = merged.get(link, ()) + quantities
        return merged

    def add(self, observable: type[Observable], link: Link, quantities: Sequence[Quantity]) -> None:
        """Unless there is nothing to measure."""
        if quantities:
            self.readings[observable][link] = tuple(quantities)

    def add_own(self, observable: type[Observable], rig: Rig) -> None:
        """A user's, on each link that it offers anything of."""
        known = {link.name: link for link in self.by_link}
        for link in Network(rig).links():
            self.add(observable, known.get(link.name, link), observable.offers(rig, link))

    def hint(self, text: str) -> None:
        """Once."""
        if text not in self.hints:
            self.hints.append(text)


def select(rig: Rig, settings: Settings) -> Selection:
    """For a rig whose responses come from its own pilots."""
    network = Network(rig)
    is_builtin = settings.planner and ":" not in settings.planner
    planner = settings.planner if is_builtin else _planner(rig, network.links())
    chosen, links = Selection(planner), _as_heard(rig, network.links(), planner)
    if not links:
        chosen.hint("put a radio or a surface on a mover, and another one off it")
    reflected = [link for link in links if link.surface]
    if planner == "ring":
        _by_rings(rig, chosen, _one_end_each(network, reflected))
    elif planner == "fan":
        _by_fans(rig, chosen, reflected)
    if planner in ("ring", "fan"):  # a feed's own paths are then part of the room
        feeds = {link.transmitter for link in reflected if link.transmitter.is_fixed}
        probed = {(link.transmitter, link.receiver) for link in chosen.by_link}
        direct = (link for link in links if not link.surface and link.transmitter not in feeds)
        links = [link for link in direct if (link.transmitter, link.receiver) not in probed]
    _by_paths(rig, settings, chosen, links)
    return chosen


def _as_heard(rig: Rig, links: Sequence[Link], planner: str | None) -> list[Link]:
    """Where only the first stream of a digital array is used, a link starts at its first element.

    With no zero for the delays, the other streams would read a delay as an AoD.
    """
    ringed = {link.transmitter for link in links if link.surface and planner == "ring"}
    firsts = {link.transmitter: _first_element(link.transmitter) for link in links}
    return [
        replace(link, transmitter=firsts[link.transmitter])
        if link.transmitter in ringed or reference_of(rig, link) == "none"
        else link
        for link in links
    ]


def _first_element(array: Terminal) -> Terminal:
    if array.is_analogue or array.array.size == 1 or array.seat is not None:
        return array
    mounted, first = array.mounted, array.streams.start
    position_m = mounted.position_m + mounted.offsets_m[0]
    return replace(
        array,
        array=array.array.model_copy(update={"shape": (1, 1)}),
        mounted=replace(mounted, position_m=position_m, elements_m=0 * mounted.elements_m[:1]),
        streams=slice(first, first + 1),
    )


def _planner(rig: Rig, links: Sequence[Link]) -> str | None:
    reflected = [link for link in links if link.surface]
    is_analogue = any(radio.analogue for radio in rig.radios.values())
    if not reflected:
        return "steered" if is_analogue or rig.surfaces else None
    if rig.timing.sequenced:
        return (
            "coded"
            if not is_analogue and all(e.mover for e in rig.surfaces.values())
            else "steered"
        )
    if rig.sky or any(radio.analogue for radio in rig.receivers.values()):
        return "steered"
    return "ring" if rig.timing.slots >= least_slots(rig) and not is_analogue else "fan"


def _one_end_each(network: Network, links: Sequence[Link]) -> list[Link]:
    """A fixed surface serves each mover from the fixed antenna that couples to it best."""
    best: dict[object, tuple[float, Link]] = {}
    for link in links:
        surface = link.terminals[1]
        still = [end for end in (link.transmitter, link.receiver) if end.is_fixed]
        key = (surface, link.mover) if surface.is_fixed else link
        coupling = network.coupling(still[0], surface) if still and surface.is_fixed else 0.0
        if key not in best or coupling > best[key][0]:
            best[key] = coupling, link
    return [link for _, link in best.values()]


def _by_rings(rig: Rig, chosen: Selection, links: Sequence[Link]) -> None:
    is_coherent = all(reference_of(rig, link) in ("clock", "cable") for link in links)
    is_coherent = is_coherent and rig.bins.shape[1] > 2
    for link in links:
        if not (cosines := cosines_at(link, 1)):
            chosen.hint(f"{link.sight} has one element, and so no beam to steer")
        elif rig.timing.slots < least_slots(rig) or any(
            each.is_analogue for each in link.terminals
        ):
            chosen.hint(f"a ring of beams needs {least_slots(rig)} slots, and no analogue radios")
        elif is_coherent:
            chosen.add(BeamPaths, link, [*cosines, RANGE_RATE, RANGE])
        else:
            has_aoa = link.receiver.mover and link.receiver.axes and _is_calibrated(rig, link)
            chosen.add(BeamPowers, link, [*cosines, *(cosines_at(link, 2)[:1] if has_aoa else ())])


def _by_fans(rig: Rig, chosen: Selection, links: Sequence[Link]) -> None:
    for link in links:
        if link.receiver.mover and link.terminals[1].is_fixed:
            _by_arrival(rig, chosen, link)
        else:
            chosen.hint(
                f"{link.sight} shows a moving transmitter, or itself, only by beams that change: "
                f"set timing.sequenced, or use {least_slots(rig)} slots and no analogue radios"
            )


def _by_paths(rig: Rig, settings: Settings, chosen: Selection, links: Sequence[Link]) -> None:
    def is_free(link: Link) -> bool:
        """Whether every slot has a start and a phase of its own."""
        return reference_of(rig, link) == "none" and not rig.timing.sequenced

    beamed = [e for e in links if e.surface or any(end.is_analogue for end in e.terminals)]
    usable = [link for link in links if not (is_free(link) and link in beamed)]
    if len(usable) < len(links):
        chosen.hint("beams need timing.sequenced, or a clock that the radios share")
    for link in usable:
        if is_free(link) and (link.receiver.axes or len(_peers(link, usable)) < 2):
            _by_arrival(rig, chosen, link)
        elif quantities := _coherent(rig, settings, link, usable):
            chosen.add(Paths, link, quantities)
        else:
            chosen.hint(
                f"{link.name} shows neither a delay nor a direction: give all the radios one "
                "`clock` and several subcarriers each, or the receiver an array"
            )


def _by_arrival(rig: Rig, chosen: Selection, link: Link) -> None:
    name = link.receiver.node
    if link.receiver.is_analogue:
        chosen.hint(f"{name} has analogue beams, which need the `steered` planner")
    elif not link.receiver.axes and reference_of(rig, link) != "none":
        chosen.hint(
            f"{name} has one antenna, and {link.sight} holds one profile in an epoch: give {name} "
            f"an array for an AoA, or use {least_slots(rig)} or more slots"
        )
    elif not link.receiver.axes:
        chosen.hint(
            f"{name} has one antenna and shares no clock: give it an array for an AoA, a "
            "`reference` cable or a `clock` for a ToA, or a surface and "
            f"{least_slots(rig)} or more slots"
        )
    elif not _is_calibrated(rig, link):
        chosen.hint(
            f"rig.radios.{name}.calibrations: none fits this unit, carrier and gain, and an "
            "AoA comes from the phase between its channels. Run `radiotrack calibrate`"
        )
    else:
        chosen.add(Arrivals, link, [AOA[axis] for axis in link.receiver.axes])


def _is_calibrated(rig: Rig, link: Link) -> bool:
    radio = rig.radios[link.receiver.node]
    return not radio.hardware or any(each.channels > 1 for each in radio.calibrations)


def _peers(link: Link, links: Sequence[Link]) -> list[Link]:
    """The links of its mover between the same two radios, whose delays share one unknown start."""
    ends = link.transmitter.node, link.receiver.node, link.mover
    return [e for e in links if (e.transmitter.node, e.receiver.node, e.mover) == ends]


def _coherent(rig: Rig, settings: Settings, link: Link, links: Sequence[Link]) -> list[Quantity]:
    is_referenced, timing = reference_of(rig, link) != "none", rig.timing
    quantities = []
    if rig.bins.shape[1] > 1 and (is_referenced or len(_peers(link, links)) > 1):
        quantities.append(RANGE)
    resolution_mps = rig.waveform.wavelength_m / (timing.slots * timing.slot_s)
    if (
        is_referenced
        and timing.slots > 2
        and resolution_mps < _FINEST_RATE * (settings.speed_mps or 1.0)
    ):
        quantities.append(RANGE_RATE)
    last = len(link.terminals) - 1
    for place, terminal in enumerate(link.terminals):
        if not any(
            link.moves(place, there) for there in (place - 1, place + 1) if 0 <= there <= last
        ):
            continue
        if terminal is link.surface or terminal.is_analogue:
            is_measured = timing.slots * getattr(terminal.array, "channels", 1) > 2
        else:
            is_measured = _is_calibrated(rig, link) if place else is_referenced
        if is_measured:
            quantities += cosines_at(link, place)
    return quantities
