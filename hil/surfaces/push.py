"""Set a surface from a table of element states."""

from contextlib import closing
from pathlib import Path

import numpy as np

from hil.emulator.wire import ZmqConnection
from hil.files.elements import read_grid
from hil.surfaces.registry import open_controller
from radiotrack.errors import InputError
from radiotrack.limits import MAX_ELEMENTS, check_size
from radiotrack.types import Ints


def read_profile(path: str | Path, states: int = 2) -> Ints:
    """``[row, column]`` state numbers from 0, as seen from the front with the top row first."""
    cells = read_grid(path)
    check_size(f"{path}: elements", cells.size, MAX_ELEMENTS)
    if len(wrong := np.argwhere(~np.isin(cells, np.arange(states)))):
        row, column = wrong[0]
        raise InputError(
            f"{path}, row {row + 1}, column {column + 1}: expected a state from 0 to {states - 1}, "
            f"not {cells[row, column]:g}; --states says how many a surface has"
        )
    return cells.astype(int)


def push_profile(uri: str, profile: Ints, states: int = 2, name: str | None = None) -> list[str]:
    """Send ``[row, column]`` state numbers, and return the surfaces that acknowledged them.

    Args:
        states: How many an element has. They are taken to be evenly spaced in phase.
        name: Which of an emulator's surfaces. Left out, all of them.
    """
    names = [name or "panel"]
    if name is None and uri.startswith("zmq://"):
        with closing(ZmqConnection("the emulator", uri)) as connection:
            names = connection.call("describe")["surfaces"]
    coefficients = np.exp(2j * np.pi * np.arange(states) / states)
    rows, columns = profile.shape
    for each in names:
        with closing(open_controller(each, uri, (columns, rows), coefficients)) as controller:
            controller.apply(coefficients[profile.ravel()])
    return names
