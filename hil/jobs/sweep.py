"""Step a surface through a codebook of beams, and keep what a receiver measures under each."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.calibration.channels import choose_receiver
from hil.calibration.emulated import is_emulated, visiting
from hil.calibration.probing import probe
from hil.devices.connect import Wiring, connect
from hil.devices.devices import Devices
from hil.files.sweeps import write_sweep
from hil.jobs.parallel import Progress
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from radiotrack.channel.aperture import hop
from radiotrack.channel.links import Link, Network, feed_of
from radiotrack.epoch import Fault
from radiotrack.errors import InputError, JobError
from radiotrack.estimation.sweep import Sweep
from radiotrack.limits import MAX_SLOTS, check_size
from radiotrack.ofdm.receiver import Receivers
from radiotrack.ofdm.reference import referenced
from radiotrack.rig import Rig
from radiotrack.ris.codebook import focus, in_both_signs
from radiotrack.ris.reflector import Reflector
from radiotrack.state.tolerances import pose_tolerances
from radiotrack.types import Complexes, Floats, Ints

logger = logging.getLogger(__name__)

_STEP = 0.6  # between beams, as a share of the way to a first null
_FAR_M = 1e4
_SLOTS_AT_A_TIME = 16
_MOST_POSITIONS = 256


@dataclass(frozen=True)
class Swept:
    """What :func:`sweep` measured.

    Attributes:
        sweep: As ``locate`` takes it. Each beam is two profiles, of opposite sign.
        aims: ``[beam, 3]`` where the beams point, in the surface's frame.
        source: ``"emulator"``, ``"virtual-hardware"`` or ``"hardware"``.
        true_directions: ``[position, 3]`` of the receiver, if the emulator placed it.
    """

    sweep: Sweep
    aims: Floats
    surface: str
    source: str
    true_directions: Floats | None

    @property
    def power_w(self) -> Floats:
        """``[position, beam]``: with the room in it, unless coherent or from jumps."""
        first, second = self.sweep.response[:, ::2], self.sweep.response[:, 1::2]
        if self.sweep.coherent:
            return np.mean(np.abs(first - second) ** 2, axis=-1) / 4
        return np.mean(np.abs(first) ** 2 + np.abs(second) ** 2, axis=-1) / 2

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints."""
        power_w = self.power_w
        return {
            "surface": self.surface,
            "source": self.source,
            "coherent": self.sweep.coherent,
            "profiles": len(self.sweep.profiles),
            "lost_captures": int(np.isnan(self.sweep.response[..., 0]).sum()),
            "strongest_beams": self.aims[np.nanargmax(power_w, axis=-1)],
            "strongest_dbm": 10 * np.log10(np.nanmax(power_w, axis=-1)) + 30,
            "true_directions": self.true_directions,
        }

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the file that ``locate`` reads, with the aims, the source and any truth."""
        truth = {} if self.true_directions is None else {"true_directions": self.true_directions}
        write_sweep(path, self.sweep, force, aims=self.aims, source=self.source, **truth)


def sweep(
    scenario: str | Path | Scenario,
    *,
    surface: str | None = None,
    receiver: str | None = None,
    span_deg: float = 60.0,
    positions: int = 1,
    seed: int = 0,
    overrides: Overrides = (),
    wiring: Wiring | None = None,
    move_to: Callable[[int], object] | None = None,
    progress: Progress | None = None,
) -> Swept:
    """Sweep one surface while the receiver stands still and any other surface rests.

    Args:
        scenario: A built-in name, a TOML file, or a scenario already loaded.
        surface: Left out, the rig's first.
        receiver: Likewise. Its first antenna is used.
        span_deg: How far from the surface's normal the beams reach.
        positions: How many times to sweep. The emulator puts its receiver at as many random
            places in the mover's region.
        seed: Chooses the emulated world.
        overrides: Keys to change, as for :func:`load_scenario`.
        wiring: Where the devices are. Left out, at the rig's URIs, or else on the emulator.
        move_to: On hardware, takes the index of each position after the first, and returns once
            the receiver stands there.
        progress: Told how many captures have been taken, and of how many.
    """
    loaded = load_scenario(scenario, overrides)
    rig, wiring = loaded.rig, wiring or Wiring()
    receiver = choose_receiver(rig, receiver)
    link = _link(rig, surface, receiver)
    emulated = is_emulated(rig, wiring, receiver)
    if not 0 < span_deg < 90 or not 1 <= positions <= _MOST_POSITIONS:
        raise InputError(f"expected a span between 0 and 90° and 1 to {_MOST_POSITIONS} positions")
    if positions > 1 and not emulated and move_to is None:
        raise InputError("more than one position on hardware needs `move_to`")
    aims, profiles = _codebook(rig, receiver, link, span_deg)
    dwell_s = (len(profiles) + 2) * rig.timing.slot_s
    places_m = _places(loaded, receiver, positions, seed) if emulated else None
    staged = loaded if places_m is None else visiting(loaded, receiver, places_m, dwell_s)

    rows = []
    with connect(staged, wiring, seed, calibrating=True) as devices:
        receivers = Receivers(devices.rig, devices.pilot)
        for position in range(positions):
            if emulated:
                devices.clock.wait_until(2 * dwell_s * position)
            elif position and move_to is not None:
                move_to(position)
            parts = []
            for first in range(0, len(profiles), _SLOTS_AT_A_TIME):
                some = profiles[first : first + _SLOTS_AT_A_TIME]
                parts.append(_measure(devices, receivers, receiver, link, some))
                if progress is not None:
                    done = position * len(profiles) + first + len(some)
                    progress(done, positions * len(profiles))
            applied, values, faults = map(np.concatenate, zip(*parts, strict=True))
            _judge(receiver, faults)
            rows.append(np.where(faults[:, None] == 0, values, np.nan))

    panel = link.terminals[1].mounted
    shift_std_m, turn_std_deg = pose_tolerances(rig, link.terminals[1])
    measured = Sweep(
        response=np.array(rows),
        frequency_hz=rig.waveform.carrier_hz + devices.pilot.frequency_hz[link.stream],
        profiles=applied,
        elements_m=panel.elements_m,
        feed_m=(link.transmitter.mounted.position_m - panel.position_m) @ panel.rotation,
        coherent=bool(rig.radios[receiver].reference) or rig.coherence(receiver) == "timed",
        orientation_std_deg=turn_std_deg,
        feed_std_m=float(np.hypot(shift_std_m, pose_tolerances(rig, link.transmitter)[0])),
    )
    truth = None if places_m is None else panel.direction(places_m)
    return Swept(measured, aims, link.sight, devices.source, truth)


def _link(rig: Rig, name: str | None, receiver: str) -> Link:
    fixed = [key for key, each in rig.surfaces.items() if not each.mover and min(each.shape) > 1]
    if not fixed:
        raise InputError("a sweep needs a surface that stands still, of at least 2 × 2 elements")
    if name is not None and name not in fixed:
        raise InputError(f"--panel {name}: expected one of {', '.join(fixed)}")
    if any(radio.analogue for radio in rig.radios.values()):
        raise InputError("a sweep needs radios without analogue beams")
    if any(each.mover or each.channels > len(each.antennas) for each in rig.transmitters.values()):
        raise InputError("a sweep needs transmit antennas of one element each, that stand still")
    network, name = Network(rig), name or fixed[0]
    return Link(feed_of(rig, name), network.surfaces[name], network.receivers[receiver])


def _codebook(rig: Rig, receiver: str, link: Link, span_deg: float) -> tuple[Floats, Complexes]:
    """``[beam, 3]`` aims on a grid of direction cosines, and ``[2 · beam, element]`` profiles."""
    wavelength_m = rig.waveform.wavelength_m
    reach, panel = np.sin(np.radians(span_deg)), link.terminals[1].mounted
    counts = np.ceil(reach / (_STEP * link.terminals[1].beamwidth(wavelength_m))).astype(int)
    check_size("profiles in a sweep", int(2 * np.prod(2 * counts + 1)), MAX_SLOTS)
    axes = [np.linspace(-reach, reach, 2 * count + 1) for count in counts]
    cosines = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    cosines = cosines[np.hypot(*cosines.T) <= reach + 1e-9]
    aims = np.column_stack([cosines, np.sqrt(1 - (cosines**2).sum(-1))])
    mover = rig.radios[receiver].mover
    region, range_m = mover and rig.movers[mover].region, _FAR_M
    if region:
        range_m = float(np.linalg.norm(np.add(region.min_m, region.max_m) / 2 - panel.position_m))
    states = rig.surfaces[link.sight].states(rig.waveform.carrier_hz)
    lit = Reflector(panel, hop(link.transmitter.mounted, panel, wavelength_m)[0], wavelength_m)
    beams = focus(lit.cascade(panel.position_m + range_m * aims @ panel.rotation.T), states)
    return aims, in_both_signs(beams, states)


def _places(scenario: Scenario, receiver: str, count: int, seed: int) -> Floats | None:
    """``[position, 3]`` for the emulated receiver, or ``None`` to leave it to its world."""
    mover = scenario.rig.radios[receiver].mover
    region = mover and scenario.rig.movers[mover].region
    if region:
        return np.random.default_rng(seed).uniform(region.min_m, region.max_m, (count, 3))
    if mover or count > 1:
        raise InputError(f"to place {receiver}, the emulator needs it on a mover with a region")
    return None


def _measure(
    devices: Devices, receivers: Receivers, receiver: str, link: Link, profiles: Complexes
) -> tuple[Complexes, Complexes, Ints]:
    """The profiles as applied, their ``[slot, subcarrier]`` responses, and the faults."""
    epoch, response = probe(devices, receivers, receiver, link.sight, profiles)
    if devices.rig.radios[receiver].reference:
        response = referenced(devices.rig, receiver, response)
    return epoch.plan.profiles[link.sight], response.values[:, 0, link.stream], response.faults


def _judge(receiver: str, faults: Ints) -> None:
    """Fail if too little is left of a sweep, and otherwise say what was lost."""
    kinds = ", ".join(dict.fromkeys(Fault.names_in(faults)))
    # Interference may clip the odd capture, but a beam that clips does so in both signs.
    if (faults[::2] & faults[1::2] & Fault.CLIPPED).any():
        raise JobError(f"{receiver} clips on the strongest beams: lower radios.{receiver}.gain_db")
    if not ((faults[::2] | faults[1::2]) == 0).any():
        raise JobError(f"{receiver} has no sound capture of any beam ({kinds})")
    if lost := np.count_nonzero(faults):
        logger.warning("%d of %d captures are left out (%s)", lost, len(faults), kinds)
