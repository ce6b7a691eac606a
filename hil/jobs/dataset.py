"""Labelled channel responses from the emulator, for poses and profiles that no tracker chose."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from hil.cli.progress import progress as progress_bar
from hil.emulator.core import Emulator
from hil.emulator.poses import Standing
from hil.emulator.randomness import generator
from hil.emulator.shortcut import Shortcut
from hil.files.inputs import sparing_inputs
from hil.files.output import check_output, new_file
from hil.jobs.open_loop import Codebook, Profiles
from hil.jobs.parallel import Progress, spread
from hil.scenarios import Scenario, load_scenario
from hil.scenarios.overrides import Overrides
from radiotrack.epoch import Epoch
from radiotrack.errors import InputError, JobError
from radiotrack.rig import Rig
from radiotrack.types import Floats

Poses = int | ArrayLike | Mapping[str, ArrayLike]

_JOB_POSES, _JOB_VALUES = 64, 2**22
"""The most that one job takes on. Jobs do not depend on the workers, so results do not."""
_CHUNK_BYTES = 2**16


@sparing_inputs()
def dataset(
    scenario: str | Path | Scenario,
    poses: Poses,
    profiles: Profiles = None,
    output: str | Path = "dataset.h5",
    *,
    seed: int = 0,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write the emulator's channel response for each pose under each profile, with its labels.

    Args:
        scenario: A built-in name, a TOML file, or a scenario already loaded.
        poses: So many random ones: level, facing any way, and anywhere in each mover's region. Or
            ``[pose, 3]`` positions, or ``[pose, 7]`` with ``xyzw`` quaternions, by mover if there
            are several.
        profiles: So many random ones, drawn afresh for each pose. Or a codebook as for
            :func:`capture`, all of which every pose meets. Left out, the surfaces rest.
        output: The HDF5 file. It grows as jobs end, and an interruption keeps their slots.
        seed: Chooses the world, the noise and whatever else is random.
        overrides: Keys to change, as for :func:`load_scenario`.
        workers: Processes on this machine. Left out, one for each core.
        scheduler: The address of a Dask cluster to work on instead.
        force: Overwrite the output if it exists.
        progress: Told how many poses are done, and of how many. Left out, they are shown.
    """
    scenario, output = load_scenario(scenario, overrides), Path(output)
    rig = scenario.rig
    if scenario.world is None:
        raise InputError("a data set comes from the emulator, so its scenario needs a [world]")
    if seed < 0 or (workers is not None and workers < 1):
        raise InputError("expected a seed of at least 0, and at least one worker")
    rig.require_signal()
    check_output(output, force=force, suffixes=(".h5", ".hdf5"))
    placed = _poses(rig, poses, generator(seed, "poses"))
    codebook = Codebook(rig, profiles, generator(seed, "codebook"))
    width = sum(each.channels for each in rig.receivers.values()) * rig.bins.size
    width += sum(each[0].size for each in codebook.weights.values())
    size = int(np.clip(_JOB_VALUES // (len(codebook) * width), 1, _JOB_POSES))
    work = _Work(scenario, seed, None if isinstance(profiles, int | np.integer) else codebook)
    jobs = [(at, placed[at : at + size], len(codebook)) for at in range(0, len(placed), size)]
    # The first job is done here, so that a world's warnings come once and its refusals at once.
    rows = work(*jobs[0])
    with new_file(output, force=force) as draft, h5py.File(draft, "w") as root:
        _lay_out(root, scenario, seed, rows, len(placed) * len(codebook))
    with ExitStack() as stack:
        root = stack.enter_context(h5py.File(output, "r+"))
        show = progress or stack.enter_context(progress_bar("pose"))
        show(done := _store(root, rows, len(codebook)), len(placed))
        for _, rows in spread(work.quietly, jobs[1:], workers, scheduler):
            show(done := done + _store(root, rows, len(codebook)), len(placed))
    return output


def _poses(rig: Rig, poses: Poses, rng: np.random.Generator) -> Floats:
    """``[pose, mover, 7]``."""
    if not rig.movers:
        raise InputError("rig.movers: a data set needs something to place")
    if isinstance(poses, int | np.integer):
        if poses < 1:
            raise InputError(f"poses: expected at least one, not {poses}")
        poses = {name: _drawn(rig, name, int(poses), rng) for name in rig.movers}
    given = poses if isinstance(poses, Mapping) else {next(iter(rig.movers)): poses}
    if given.keys() != rig.movers.keys():
        raise InputError(f"poses: expected them by mover, for {', '.join(rig.movers)}")
    columns = [_checked(name, given[name]) for name in rig.movers]
    if len({len(each) for each in columns}) > 1:
        raise InputError("poses: expected as many for each mover")
    return np.stack(columns, axis=1)


def _drawn(rig: Rig, mover: str, count: int, rng: np.random.Generator) -> Floats:
    if (region := rig.movers[mover].region) is None:
        raise InputError(f"rig.movers.{mover}.region: random poses need one")
    turns = Rotation.from_euler("z", rng.uniform(-np.pi, np.pi, (count, 1)))
    return np.hstack([rng.uniform(region.min_m, region.max_m, (count, 3)), turns.as_quat()])


def _checked(mover: str, given: ArrayLike) -> Floats:
    expected = f"poses of {mover}: expected finite numbers as [pose, 3] or [pose, 7]"
    try:
        poses = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(expected) from None
    if poses.shape[1:] not in ((3,), (7,)) or not len(poses) or not np.isfinite(poses).all():
        raise InputError(f"{expected}, not these {list(poses.shape)}")
    if poses.shape[1] == 3:
        return np.hstack([poses, np.tile([0.0, 0.0, 0.0, 1.0], (len(poses), 1))])
    norms = np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
    if (np.abs(norms - 1) > 1e-2).any():
        raise InputError(f"poses of {mover}: expected unit quaternions in the last four columns")
    return np.hstack([poses[:, :3], poses[:, 3:] / norms])


@dataclass(frozen=True)
class _Work:
    """What every job shares. With no ``codebook``, each pose draws one."""

    scenario: Scenario
    seed: int
    codebook: Codebook | None

    def __call__(self, first: int, poses: Floats, slots: int) -> dict[str, NDArray[Any]]:
        """By its path in the file, each ``[slot, ...]`` array of some poses."""
        emulator = Emulator(self.scenario, self.seed)
        emulator.redraw_noise(f"from pose {first}")
        shortcut = Shortcut(emulator, jumps=False)
        rows = [self._rows(emulator, shortcut, *e, slots) for e in enumerate(poses, first)]
        return {path: np.concatenate([each[path] for each in rows]) for path in rows[0]}

    def quietly(self, first: int, poses: Floats, slots: int) -> dict[str, NDArray[Any]]:
        with _without_warnings():
            return self(first, poses, slots)

    def _rows(
        self, emulator: Emulator, shortcut: Shortcut, number: int, pose: Floats, slots: int
    ) -> dict[str, NDArray[Any]]:
        rig, scene = emulator.rig, emulator.scene
        for name, own in zip(rig.movers, pose, strict=True):
            scene.stage.trajectories[name] = Standing(own[:3], own[3:])
        # People and blockages go through the scenario's run, a pose to an epoch, again and again.
        time_s = np.full(slots, number % rig.timing.epochs * rig.timing.interval_s)
        rng = generator(self.seed, "codebook", str(number))
        plan, _ = shortcut.execute((self.codebook or Codebook(rig, slots, rng)).plan(time_s))
        labels = {"pose": number, "position_m": pose[:, :3], "quaternion_xyzw": pose[:, 3:]}
        for node, share in scene.environment.lines(float(time_s[0]))[0].items():
            if node in rig.nodes:
                labels[f"transmission/{node}"] = share
        rows = {path: np.repeat(np.array([each]), slots, axis=0) for path, each in labels.items()}
        for group, weights in (("profiles", plan.profiles), ("beams", plan.beams)):
            rows |= {f"{group}/{name}": e.astype(np.complex64) for name, e in weights.items()}
        for name in rig.receivers:
            response = shortcut(name, Epoch(number, plan, {}), None)
            rows[f"response/{name}"] = response.values.astype(np.complex64)
            rows[f"noise_variance/{name}"] = response.noise_variance
        return rows | {"time_s": time_s}


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Those of a world's keys, which are the same in every job."""
    logger = logging.getLogger("hil.emulator.scene")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _lay_out(
    root: h5py.File, scenario: Scenario, seed: int, rows: Mapping[str, NDArray[Any]], slots: int
) -> None:
    """Every array at its full length. A slot that is yet to be written has a pose of −1."""
    rig = scenario.rig
    root.attrs.update(format="radiotrack-dataset", package_version=version("radiotrack"))
    root.attrs.update(seed=str(seed), movers=list(rig.movers))
    root["scenario"] = json.dumps(scenario.model_dump(mode="json"))
    root["frequency_hz"] = rig.waveform.carrier_hz + rig.bins * rig.waveform.spacing_hz
    for path, values in rows.items():
        chunk = (int(np.clip(_CHUNK_BYTES // values[0].nbytes, 1, slots)), *values.shape[1:])
        shape, fill = (slots, *values.shape[1:]), -1 if path == "pose" else None
        root.create_dataset(path, shape, values.dtype, chunks=chunk, fillvalue=fill)


def _store(root: h5py.File, rows: Mapping[str, NDArray[Any]], slots: int) -> int:
    """Write one job's rows, the poses' numbers last, and return how many poses they are."""
    first, count = rows["pose"][0] * slots, len(rows["pose"])
    try:
        for path in sorted(rows, key="pose".__eq__):
            root[path][first : first + count] = rows[path]
        root.flush()
    except (OSError, RuntimeError) as error:
        raise JobError(f"cannot write {root.filename}: {error}") from error
    return count // slots
