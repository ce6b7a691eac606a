"""From a name or a TOML file, and overrides, to a validated scenario."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from hil.files.text import read_toml
from hil.scenarios.elements import with_elements
from hil.scenarios.mistakes import nearest, validate
from hil.scenarios.overrides import Overrides, override
from hil.scenarios.world import World
from hil.views.display import Shown, rig_facts
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.schema import Table
from radiotrack.systems import find_system

BUILTIN_FOLDER = Path(__file__).parent / "builtin"


class Scenario(Shown, Table):
    """An experiment: a rig, and a world if it is to be emulated."""

    rig: Rig
    world: World | None = None

    @model_validator(mode="after")
    def _world_fits_rig(self) -> Self:
        rig, world = self.rig, self.world
        if world is None:
            return self
        if world.movers.keys() != rig.movers.keys():
            raise ValueError(f"world.movers must be those of the rig: {', '.join(rig.movers)}")
        _expect("world.radios", world.radios, rig.radios)
        _expect("world.surfaces", world.surfaces, rig.surfaces)
        blocked = [node for blockage in world.blockages for node in blockage.nodes]
        _expect("world.blockages.nodes", blocked, [*rig.transmitters, *rig.surfaces])
        for key, entries in (("misplaced", world.misplaced), ("patterns", world.patterns)):
            for each in entries:
                _expect(f"world.{key}.node", [each.node], rig.nodes)
                radio = rig.radios.get(each.node)
                if each.antenna >= (len(radio.antennas) if radio else 1):
                    raise ValueError(f"world.{key}.antenna: {each.node} has no {each.antenna}")
        if world.outdoors and not rig.sky:
            raise ValueError("world.outdoors needs satellites, in rig.sky")
        if world.outdoors:
            _expect(
                "world.outdoors.orbit_offsets_m", world.outdoors.orbit_offsets_m, rig.satellites
            )
        if rig.movers and not any(mover.region for mover in rig.movers.values()):
            for key in (key for key in ("room", "rays") if getattr(world, key)):
                raise ValueError(
                    f"world.{key} needs a mover with a region, over which its level is set"
                )
        return self

    def _facts(self) -> dict[str, str]:
        world = ", ".join(self.world.model_dump(exclude_defaults=True)) if self.world else "none"
        return {"system": self.rig.system, **rig_facts(self.rig), "world": world}

    def changed(self, overrides: Overrides) -> "Scenario":
        """A copy with some keys set, as ``--set`` would."""
        return parse_scenario(self.model_dump(mode="json"), "scenario", overrides)

    def tracked_by(self, tracker: str | None) -> "Scenario":
        """With this tracker in place of the rig's, if one is named."""
        return self.changed({"rig.tracker.name": tracker}) if tracker else self


def _expect(key: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{key}: expected one of {', '.join(known) or 'none'}, not {name!r}")


def builtin_scenarios() -> list[str]:
    """The names that stand for a file."""
    return sorted(path.stem for path in BUILTIN_FOLDER.glob("*.toml"))


def scenario_path(source: str | Path) -> Path:
    """The file that a built-in name or a path stands for."""
    names = builtin_scenarios()
    if source in names:
        return BUILTIN_FOLDER / f"{source}.toml"
    if not Path(source).exists():
        raise InputError(
            f"{source}: no such file, nor a built-in scenario ({', '.join(names)})"
            + nearest(str(source), names)
        )
    return Path(source)


def load_scenario(
    source: str | Path | Mapping[str, Any] | Scenario, overrides: Overrides = ()
) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: A built-in name, a TOML file, its tables as a dict, or a scenario already loaded.
        overrides: ``"KEY=VALUE"`` strings, or values by key, such as
            ``{"rig.timing.epochs": 50}``. The ``rig.`` may be left off.

    Raises:
        InputError: One line, with the file, the key and what was expected.
    """
    if isinstance(source, Scenario):
        return source.changed(overrides) if overrides else source
    if isinstance(source, Mapping):
        return parse_scenario(source, "scenario", overrides)
    path = scenario_path(source)
    return parse_scenario(read_toml(path), str(source), overrides, path.parent)


def parse_scenario(
    tables: Mapping[str, Any], origin: str, overrides: Overrides = (), folder: Path = Path()
) -> Scenario:
    """Validate the tables of a scenario, those of its system included.

    Args:
        origin: What messages call it.
        folder: Where the files that it names are.
    """
    tables = deepcopy(dict(tables))
    override(tables, overrides)
    scenario = validate(Scenario, tables, origin, context={"folder": folder})
    try:
        system = find_system(scenario.rig.system)
    except InputError as error:
        raise InputError(f"{origin}: rig.system: {error}") from None
    settings = validate(system.Settings, scenario.rig.settings, origin, "rig.settings")
    # Defaults are written out, so that a recording still holds them if they ever change.
    rig = scenario.rig.model_copy(update={"settings": settings.model_dump(mode="json")})
    rig = with_elements(rig, origin, folder)
    try:
        system.check(rig)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return scenario.model_copy(update={"rig": rig})
