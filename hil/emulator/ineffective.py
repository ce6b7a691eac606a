"""Flaws that a world states and that can change nothing, which a user would take for tested."""

from collections.abc import Iterable, Iterator

from hil.scenarios.world import World
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Array
from radiotrack.schema import Table

_CRYSTAL = ("crystal_ppm", "crystal_offset_ppm")
_SECOND_CHANNEL = (
    "channel_phase_deg", "channel_phase_std_deg", "channel_step_deg", "channel_imbalance_db",
    "channel_delay_s",
)  # fmt: skip
_SWITCH = ("switch_delay_s", "switch_jitter_s", "held_up_fraction", "settling_s")

Finding = tuple[str, Table, Iterable[str], str]
"""A table's key, the table, those of its keys that can do nothing, and why."""


def ineffective_flaws(rig: Rig, world: World) -> Iterator[str]:
    """One line for each group of keys that are given in vain."""
    for search in (_of_radios, _of_arrays, _of_surroundings):
        for where, table, keys, reason in search(rig, world):
            fields = type(table).model_fields
            if given := [key for key in keys if getattr(table, key) != fields[key].default]:
                yield f"{where}: {' and '.join(given)} can have no effect, since {reason}"


def _of_radios(rig: Rig, world: World) -> Iterator[Finding]:
    for name, flaws in world.radios.items():
        radio, where = rig.radios[name], f"world.radios.{name}"
        sharing = [key for key, each in rig.radios.items() if (each.clock or 0) == radio.clock]
        if len(sharing) == len(rig.radios):
            yield where, flaws, _CRYSTAL, f"every radio shares the clock {radio.clock!r}"
        elif sharing and sharing[0] != name:
            yield where, flaws, _CRYSTAL, f"{name} runs on the crystal of {sharing[0]}"
        receivers = [name] if name in rig.receivers else rig.receivers
        if all(rig.coherence(each) != "timed" for each in receivers):
            yield where, flaws, ["clock_bias_std_s"], "captures start at unknown times anyway"
        if name in rig.transmitters:
            yield where, flaws, ["noise_figure_db", *_SECOND_CHANNEL], f"{name} transmits"
        elif radio.channels == 1:
            yield where, flaws, _SECOND_CHANNEL, f"{name} has one channel"
        if all(antenna.size == 1 for antenna in radio.antennas):
            yield where, flaws, ["coupling_db", "coupling_deg"], f"{name} has no array"
        elif flaws.coupling_db is None:
            yield where, flaws, ["coupling_deg"], "there is no coupling_db"


def _of_arrays(rig: Rig, world: World) -> Iterator[Finding]:
    def exponent(node: str, antenna: int) -> float:
        stated = [
            e.pattern_exponent for e in world.patterns if (e.node, e.antenna) == (node, antenna)
        ]
        return [array(node, antenna).pattern_exponent, *(e for e in stated if e is not None)][-1]

    def array(node: str, antenna: int) -> Array:
        return rig.surfaces[node] if node in rig.surfaces else rig.radios[node].antennas[antenna]

    for name, flaws in world.surfaces.items():
        states = rig.surfaces[name].states(rig.waveform.carrier_hz)
        if states is None or len(states) != 2:
            yield f"world.surfaces.{name}", flaws, ["contrast_deg"], f"{name} is not of one bit"
        if not rig.timing.switched:
            yield f"world.surfaces.{name}", flaws, _SWITCH, "no capture spans a switch"
    for index, pattern in enumerate(world.patterns):
        if not exponent(pattern.node, pattern.antenna):
            yield f"world.patterns.{index}", pattern, ["back_db"], f"{pattern.node} is isotropic"
    polarised = {(each.node, each.antenna) for each in world.patterns if each.polarisation}
    for index, error in enumerate(world.misplaced):
        node, where = error.node, f"world.misplaced.{index}"
        if node in rig.radios or rig.surfaces[node].shape[0] == 1:
            yield where, error, ["mirrored"], f"{node} is not a surface of several columns"
        is_point = array(node, error.antenna).size == 1 and not exponent(node, error.antenna)
        if is_point and (node, error.antenna) not in polarised:
            yield where, error, ["turn_deg", "turn_std_deg"], f"{node} is one isotropic element"


def _of_surroundings(rig: Rig, world: World) -> Iterator[Finding]:
    if world.room and world.rays:
        keys = ["material", "walls", "order", "thickness_m", "scatterers", "level_db"]
        yield "world.room", world.room, keys, "world.rays takes the place of its walls"
    elif world.room and world.room.material:
        yield "world.room", world.room, ["scatterers", "level_db"], "its material sets its level"
    elif world.room:
        yield "world.room", world.room, ["walls", "order", "thickness_m"], "it has no material"
    if not rig.surfaces:
        yield "world.fading", world.fading, ["surface_rice_factor"], "the rig has no surface"
