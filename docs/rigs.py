"""Draw rigs from their scenario files, as img/rig-NAME.png.

python docs/rigs.py                  those that the manual shows
python docs/rigs.py leo lab.toml     these
"""

import sys
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hil.emulator.stage import Stage
from hil.scenarios import Scenario, load_scenario
from hil.views.style import COLOURS, FAINT, INK, save, styled
from radiotrack.channel.aperture import Aperture
from radiotrack.channel.links import Link, Network, Terminal
from radiotrack.types import Floats

SHOWN = ("bench", "angles", "leo", "pose", "nearfield", "vehicles")
BLUE, ORANGE, GREEN, RED = COLOURS[:4]
ABOVE, SIDE = [0, 1], [0, 2]
OPAQUE_DB = 100
"""A blockage of this loss removes a link from the picture."""


class Snapshot:
    """A scenario's world with seed 0, and its links at one moment."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.world, "the picture shows a true path, so it needs a world"
        self.rig, self.world = scenario.rig, scenario.world
        self.stage, self.network = Stage(self.rig, self.world, seed=0), Network(self.rig)
        self.time_s = np.linspace(0, self.rig.timing.epochs * self.rig.timing.interval_s, 400)
        # A drive under satellites meets its surfaces last.
        self.now_s = self.time_s[-1:] * (0.95 if self.rig.sky else 0.55)

    def array(self, terminal: Terminal) -> Aperture:
        return self.stage.place((terminal.node, terminal.index), self.now_s).aperture

    def place_m(self, terminal: Terminal) -> Floats:
        return self.array(terminal).position_m.reshape(3)

    def boresight(self, terminal: Terminal) -> Floats:
        return self.array(terminal).rotation.reshape(3, 3)[:, 2]

    def on_the_ground(self) -> list[Terminal]:
        network = self.network
        every = [*network.transmitters, *network.receivers.values(), *network.surfaces.values()]
        return [each for each in every if each.seat is None]

    def links(self) -> list[Link]:
        """Those of the first mover, which would be lost among several movers' links."""
        blocked = {
            node
            for each in self.world.blockages
            if each.loss_db >= OPAQUE_DB and each.duration_s is None
            for node in each.nodes
        }
        first = next(iter(self.rig.movers))
        return [e for e in self.network.links() if e.mover == first and e.sight not in blocked]


def draw_box(axes: Axes, view: list[int], box, **style) -> None:
    low, high = np.array(box.min_m)[view], np.array(box.max_m)[view]
    axes.add_patch(Rectangle(low, *(high - low), fill=False, **style))


def draw_world(axes: Axes, view: list[int], scene: Snapshot) -> None:
    if (room := scene.world.room) and room.material:
        draw_box(axes, view, room, color=FAINT, linewidth=3, label=f"{room.material} walls")
    for mover in scene.rig.movers.values():
        if mover.region:
            draw_box(axes, view, mover.region, color=FAINT, linestyle=":", label="search region")
    for each in scene.world.scatterers:
        axes.plot(*np.array(each.position_m)[view], "*", ms=8, color=FAINT, label="scatterer")
    for trajectory in scene.stage.trajectories.values():
        path_m = trajectory.at(scene.time_s).position_m[:, view]
        axes.plot(*path_m.T, color=GREEN, alpha=0.7, label="true path")


def draw_links(axes: Axes, view: list[int], scene: Snapshot) -> None:
    for link in scene.links():
        style = {"color": ORANGE, "label": "link through a RIS"}
        if link.surface is None:
            style = {"color": BLUE, "linestyle": "--", "label": "direct link"}
        for hop in pairwise(link.terminals):
            if hop[0].seat is None:
                ends_m = np.array([scene.place_m(each)[view] for each in hop])
                axes.plot(*ends_m.T, linewidth=0.9, **style)


def draw_devices(axes: Axes, view: list[int], scene: Snapshot, is_named: bool) -> None:
    """A device with a pattern or an array has a tick along its boresight."""
    names = defaultdict(list)
    for terminal in scene.on_the_ground():
        place_m, facing = scene.place_m(terminal)[view], scene.boresight(terminal)[view]
        angle_deg = np.degrees(np.arctan2(facing[1], facing[0]))
        if terminal.node in scene.rig.surfaces:
            style = {"marker": (2, 2, angle_deg), "ms": 18, "mew": 4, "c": INK, "label": "RIS"}
        elif terminal.node in scene.rig.transmitters:
            style = {"marker": "^", "ms": 8, "c": RED, "label": "transmitter"}
        else:
            style = {"marker": "o", "ms": 7, "c": BLUE, "label": "receiver"}
        if terminal.array.size > 1 or terminal.array.pattern_exponent:
            tick = {"arrowstyle": "<|-", "color": style["c"], "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", place_m, 22 * facing, textcoords="offset points", arrowprops=tick)
        axes.plot(*place_m, linestyle="", zorder=3, **style)
        offset = (0, -14)
        if terminal.node in scene.rig.surfaces and facing.any():  # behind it
            offset = tuple(np.round(-np.array([24, 16]) * facing / np.linalg.norm(facing)))
        names[tuple(place_m.round(1))].append((terminal.name, offset))
    paper = {"color": "white", "alpha": 0.7, "pad": 0.5}
    for place_m, here in names.items() if is_named else ():
        label, offset = ",\n".join(name for name, _ in here), here[0][1]
        centred = {"textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(label, place_m, offset, fontsize="small", bbox=paper, **centred)


def draw_view(axes: Axes, view: list[int], scene: Snapshot, title: str, is_named=True) -> None:
    draw_world(axes, view, scene)
    draw_links(axes, view, scene)
    draw_devices(axes, view, scene, is_named)
    axes.margins(0.04 if scene.world.room else 0.14)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(title=title, xlabel="x (m)", ylabel=f"{'xyz'[view[1]]} (m)")


def draw_sky(axes: Axes, scene: Snapshot) -> None:
    """The arcs of the satellites that serve during the run."""
    times_s = np.linspace(0, scene.now_s[0], 100)
    for seat in scene.rig.satellites:
        places = [scene.stage.place((seat, 0), at) for at in times_s[:, None]]
        east, north, up = np.array([each.aperture.position_m.reshape(3) for each in places]).T
        azimuth, zenith_deg = (
            np.arctan2(east, north),
            np.degrees(np.arctan2(np.hypot(east, north), up)),
        )
        axes.plot(azimuth, zenith_deg, ".", ms=1.5, color=RED)
        axes.plot(azimuth[-1], zenith_deg[-1], "^", ms=8, color=RED, label="satellite")
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 90), title="The sky")
    axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    axes.set_yticks([30, 60], ["60°", "30°"])
    axes.spines["polar"].set_color(FAINT)


@styled()
def draw(source: str) -> None:
    scene, figure = Snapshot(load_scenario(source)), Figure((9.6, 4.6))
    places_m = np.array([scene.place_m(each) for each in scene.on_the_ground()])
    extent_m = np.ptp(places_m, axis=0)
    if scene.rig.sky:
        figure.set_size_inches(11, 4.2)
        draw_view(figure.add_subplot(131), ABOVE, scene, "From above", is_named=False)
        draw_view(close := figure.add_subplot(132), ABOVE, scene, "At the surfaces")
        (x, y, _), reach_m = places_m.mean(axis=0), extent_m.max()
        close.set(
            adjustable="box", xlim=(x - reach_m, x + reach_m), ylim=(y - reach_m, y + reach_m)
        )
        draw_sky(figure.add_subplot(133, projection="polar"), scene)
    elif extent_m[2] > 0.1 * extent_m.max():
        above, side = figure.subplots(1, 2)
        draw_view(above, ABOVE, scene, "From above")
        draw_view(side, SIDE, scene, "From the side")
    else:
        figure.set_size_inches(6.8, 5.4)
        draw_view(figure.subplots(), ABOVE, scene, "From above")
    legend = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, markerscale=0.7)
    save(figure, Path(__file__).with_name("img") / f"rig-{Path(source).stem}.png", force=True)


if __name__ == "__main__":
    for each in sys.argv[1:] or SHOWN:
        draw(each)
