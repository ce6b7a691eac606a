"""Trace an L-shaped room with a pillar in Sionna RT, for the `bench` scenario's [world.rays].

It needs `pip install sionna-rt`, and nothing of radiotrack.

    python examples/sionna/trace_room.py rays.npz
    radiotrack run bench --set world.room=none --set world.rays.file=rays.npz
"""

import sys
from itertools import pairwise, product

import mitsuba as mi
import numpy as np
from sionna import rt

CARRIER_HZ, HEIGHT_M = 5.53e9, 3.0
OUTLINE_M = [(-1.5, -3), (8, -3), (8, 0.5), (4.2, 0.5), (4.2, 3), (-1.5, 3)]
PILLAR_M = [(1.3, -0.2), (1.7, -0.2), (1.7, 0.2), (1.3, 0.2)]
FEEDS_M = [(0.739, 1.155, 1.02), (0.739, -1.155, 1.02)]
PANELS_M = [(0, 1.5, 1.4), (0, -1.5, 1.4)]
# The cart's region, every 20 cm or so. Between these places the emulator moves each ray's image.
PLACES_M = list(
    product(np.linspace(1.7, 3.7, 11), np.linspace(-1.2, 1.2, 13), np.linspace(0.8, 1.7, 5))
)
AT_A_TIME = 100


def room() -> rt.Scene:
    """Concrete walls along both outlines, between a floor and a ceiling."""
    quads = [
        [(*first, 0), (*second, 0), (*second, HEIGHT_M), (*first, HEIGHT_M)]
        for outline in (OUTLINE_M, PILLAR_M)
        for first, second in pairwise([*outline, outline[0]])
    ]
    (left, front), (right, back) = np.min(OUTLINE_M, 0), np.max(OUTLINE_M, 0)
    for z in (0, HEIGHT_M):
        quads.append([(left, front, z), (right, front, z), (right, back, z), (left, back, z)])
    mesh = mi.Mesh("walls", 4 * len(quads), 2 * len(quads))
    arrays = mi.traverse(mesh)
    arrays["vertex_positions"] = np.ravel(quads).astype(np.float32)
    faces = 4 * np.arange(len(quads))[:, None] + [0, 1, 2, 0, 2, 3]
    arrays["faces"] = faces.ravel().astype(np.uint32)
    arrays.update()
    scene = rt.load_scene()
    concrete = rt.ITURadioMaterial("concrete", "concrete", thickness=0.3)
    scene.edit(add=rt.SceneObject(mi_mesh=mesh, name="room", radio_material=concrete))
    scene.frequency = CARRIER_HZ
    # The emulator adds the arrays and their patterns.
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    return scene


def trace(scene: rt.Scene, source_m: tuple, sinks_m: list) -> dict[str, np.ndarray]:
    """The file's arrays for the hops from one place to several."""
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("source", position=[float(each) for each in source_m]))
    for index, sink_m in enumerate(sinks_m):
        scene.add(rt.Receiver(f"sink-{index}", position=[float(each) for each in sink_m]))
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=20_000, refraction=False)

    def by_hop(values) -> np.ndarray:
        return np.array(values).reshape(len(sinks_m), -1)

    def directions(zenith, azimuth) -> np.ndarray:
        zenith, azimuth = by_hop(zenith), by_hop(azimuth)
        level = np.sin(zenith)
        return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], -1)

    return {
        "source_m": np.tile(source_m, (len(sinks_m), 1)),
        "sink_m": np.array(sinks_m),
        "gain": (by_hop(paths.a[0]) + 1j * by_hop(paths.a[1])) * by_hop(paths.valid),
        "delay_s": by_hop(paths.tau),
        "departure": directions(paths.theta_t, paths.phi_t),
        "arrival": directions(paths.theta_r, paths.phi_r),
    }


def joined(parts: list[np.ndarray]) -> np.ndarray:
    """Hops with fewer rays than others get some of no gain."""
    most = max(each.shape[1] for each in parts)
    pads = ([(0, 0), (0, most - each.shape[1]), (0, 0)][: each.ndim] for each in parts)
    return np.concatenate([np.pad(each, pad) for each, pad in zip(parts, pads, strict=True)])


if __name__ == "__main__":
    with open(sys.argv[1] if sys.argv[1:] else "rays.npz", "xb") as file:  # noqa: PTH123
        scene = room()
        parts = [trace(scene, feed_m, PANELS_M) for feed_m in FEEDS_M]
        for source_m, first in product(FEEDS_M + PANELS_M, range(0, len(PLACES_M), AT_A_TIME)):
            parts.append(trace(scene, source_m, PLACES_M[first : first + AT_A_TIME]))
        arrays = {name: joined([each[name] for each in parts]) for name in parts[0]}
        np.savez_compressed(file, carrier_hz=CARRIER_HZ, **arrays)
    print(f"{len(arrays['gain'])} hops, {np.count_nonzero(arrays['gain'])} rays")
