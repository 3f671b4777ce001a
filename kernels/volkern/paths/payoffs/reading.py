"""How code reads a tile."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volkern.devices import native
from volkern.paths.tile import Plane, Slots
from volkern.payoff.code import Code
from volkern.payoff.expressions import Expr, Op, load, term

ROW = term(("tile", "row"))
"""The row of the tile that holds a call's own date."""
WEIGHT = load(native.constant("kWeights"))
"""The weight of each path, under a weighted scheme."""

_PLACES = 64  # more than a model has assets or factors


def read(plane: Plane, place: int = 0, row: Expr = ROW) -> Expr:
    return load(plane * _PLACES + place, row)


def plane_of(node: Expr) -> tuple[Plane, int]:
    """The plane that a `read` is of, and its place."""
    plane, place = divmod(node.label, _PLACES)
    return Plane(plane), place


def rows(tile_times: tuple[float, ...], times: ArrayLike) -> NDArray[np.intp]:
    """The rows of times that the tile holds."""
    return np.asarray(np.searchsorted(tile_times, times))


def _loads(code: Code) -> NDArray[np.bool_]:
    return np.asarray((code.instructions[:, 0] == Op.LOAD) & (code.instructions[:, -1] >= 0))


def planes_read(code: Code) -> set[Plane]:
    return {Plane(source // _PLACES) for source in code.instructions[_loads(code), -1].tolist()}


def bound(code: Code, slots: Slots) -> Code:
    """The code with each read pointed at the slot that a tile keeps the plane in."""
    sources = [plane * _PLACES + place for plane, place in slots]
    instructions, loads = code.instructions.copy(), _loads(code)
    instructions[loads, -1] = np.searchsorted(sources, instructions[loads, -1])
    return code._replace(instructions=instructions)
