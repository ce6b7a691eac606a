"""Every pose in a vehicle's region that fits the echoes of one epoch."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtri

from radiotrack.geometry.manifolds import wrap
from radiotrack.systems.vehicles.geometry import COSINE, LENGTH, RATE, STATE, Echo, Vehicle
from radiotrack.types import Floats

_GRID = 24
_HEADINGS = 6
_STARTS, _TURNS = 96, 30
_UNLIKELY = 1e-6
_ODDS = 16.0
"""A pose fits as well as the best if its sum of squares is within this."""
_MARGIN = 0.02
"""Of the region's size, by which a pose may lie outside it."""


def locate(
    vehicle: Vehicle,
    echoes: Sequence[Echo],
    heading: float | None,
    top_speed_mps: float,
    *,
    weighted: bool = True,
) -> Floats:
    """``[pose, 8]`` states, the best first. There are none if too little was measured.

    Args:
        heading: If it is known.
        weighted: If not, metres and cosines count alike and no fit is too poor, as in the paper.
    """
    measured = [(e, kind) for e in echoes for kind in e.known if kind != RATE]
    rows, kinds = np.array([(e.receiver, kind) for e, kind in measured], int).reshape(-1, 2).T
    free = [0, 1] if heading is not None or COSINE not in kinds else [0, 1, 6]
    if len(measured) < len(free):
        return np.empty((0, STATE.size))
    values = np.array([e.value[kind] for e, kind in measured])
    stds = np.sqrt([e.covariance[kind, kind] if weighted else 1.0 for e, kind in measured])

    def misses(states: Floats) -> Floats:
        return (vehicle.predict(states)[..., rows, kinds] - values) / stds

    states = _grid(vehicle, [heading or 0.0] if len(free) == 2 else None)
    nearness = np.abs(misses(states)[:, kinds == LENGTH] * stds[kinds == LENGTH]).sum(1)
    states = states[np.argsort(nearness, kind="stable")[: _STARTS * (len(free) - 1)]]
    states, information = _descend(misses, states, free)
    costs = (misses(states) ** 2).sum(-1)
    margin_m = _MARGIN * np.max(vehicle.high_m - vehicle.low_m)
    inside = np.clip(states[:, :3], vehicle.low_m, vehicle.high_m)
    costs[np.linalg.norm(states[:, :3] - inside, axis=-1) > margin_m] = np.inf
    limit = chdtri(max(len(measured) - len(free), 1), _UNLIKELY) if weighted else 1e6
    kept: list[int] = []
    for index in np.argsort(costs)[: None if weighted else 1]:
        apart = states[kept][:, free] - states[index, free]
        apart[:, 2:] = wrap(apart[:, 2:])
        distinct = (np.vecdot(apart @ information[index], apart) > _ODDS).all()
        if distinct and costs[index] < min(limit, costs.min() + _ODDS):
            kept.append(index)
    return np.array([_moving(vehicle, e, echoes, top_speed_mps) for e in states[kept]]).reshape(
        -1, STATE.size
    )


def _grid(vehicle: Vehicle, headings: list[float] | None) -> Floats:
    low, high = vehicle.low_m, vehicle.high_m
    x, y = (np.linspace(low[axis], high[axis], _GRID) for axis in (0, 1))
    turns = headings or np.linspace(-np.pi, np.pi, _HEADINGS, endpoint=False)
    columns = np.broadcast_arrays(x[:, None, None], y[:, None], (low[2] + high[2]) / 2, turns)
    states = np.zeros((columns[0].size, STATE.size))
    states[:, [0, 1, 2, 6]] = np.reshape(columns, (4, -1)).T
    return states


def _descend(
    misses: Callable[[Floats], Floats], states: Floats, free: list[int]
) -> tuple[Floats, Floats]:
    """Gauss-Newton from all the starts at once. Returns where they end, and the curvature there."""
    nudges = 1e-6 * np.eye(STATE.size)[free]
    for _ in range(_TURNS):
        here = misses(states)
        slopes = (misses(states[:, None] + nudges) - here[:, None]) * 1e6
        information = slopes @ slopes.mT
        ridge = (
            1e-9 * np.eye(len(free)) * (1 + np.trace(information, axis1=1, axis2=2))[:, None, None]
        )
        steps = np.linalg.solve(information + ridge, -slopes @ here[..., None])[..., 0]
        longest = np.abs(steps / np.array([1.0, 1.0, 0.3])[: len(free)]).max(-1, keepdims=True)
        states[:, free] += steps / np.maximum(longest, 1)
    states[:, 6] = wrap(states[:, 6])
    return states, information


def _moving(vehicle: Vehicle, state: Floats, echoes: Sequence[Echo], top_mps: float) -> Floats:
    """With the velocity that the rates give, as far as they give one."""
    rated = [each for each in echoes if RATE in each.known]
    along = vehicle.predict(state + np.eye(STATE.size)[3:5])[:, [e.receiver for e in rated], RATE]
    weights = np.array([1 / each.covariance[RATE, RATE] for each in rated])
    rates_mps = np.array([each.value[RATE] for each in rated])
    normal = along * weights @ along.T + np.eye(2) / top_mps**2
    return state + np.linalg.solve(normal, along * weights @ rates_mps) @ np.eye(STATE.size)[3:5]
