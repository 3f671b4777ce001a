"""Launches of native/regression/chain.hpp, and the names that its code loads and stores by."""

import enum
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from volkern.devices import native
from volkern.devices.device import TEAM, Device, Launch, resident
from volkern.paths.tile import Tile
from volkern.payoff.code import Block, Code
from volkern.payoff.expressions import Expr, Operand, load, store

_COLUMNS = {"states": "state_columns", "results": "columns"}


class Memory(enum.IntEnum):
    """What a chain's code reaches, besides a tile and its samples."""

    STATES = native.constant("kStates")
    """The stored states that the paths start from."""
    RESULTS = native.constant("kResults")
    """Rows of float32."""
    CARRIED = native.constant("kCarried")
    """Rows of float64, which carry a path's sums from one launch to the next."""
    FEATURES = native.constant("kFeatures")
    """What a fitted function reads. A block stores them, and a later one loads the function."""
    SUCCESSORS = native.constant("kSuccessors")
    PROBES = native.constant("kProbes")
    """These two load the mean of a row of values over each path's successors."""
    EXCESS = native.constant("kExcess")
    HOLD = native.constant("kHold")
    SALE = native.constant("kSale")
    """These three are fitted functions, loaded by date: a rule, and two values of holding on."""

    def load(self, row: Operand = 0) -> Expr:
        return load(self.value, row)

    def store(self, values: Iterable[Expr], first: Operand = 0) -> Block:
        """Assignments of the values to the rows from `first` on."""
        return tuple((store(self.value, first + i), value) for i, value in enumerate(values))


def restored(variables: Iterable[Expr]) -> Block:
    """Assignments that undo `Memory.CARRIED.store(variables)`."""
    return tuple((variable, Memory.CARRIED.load(i)) for i, variable in enumerate(variables))


@functools.cache
def _blank(struct: str) -> dict[str, Any]:
    """The fields of a struct with every pointer null, and every count 1 so that it can divide."""
    return {
        name: None if pointer else 1 if kind == "int" else _blank(kind)
        for name, kind, pointer, _ in native.layout(struct).fields
    }


class Runner:
    """Code on a device, with the memory that it works in on up to `teams` teams.

    `fitted` are the struct's fields for the functions that it loads. They read `feature_rows` rows,
    and work in `working_rows` more.
    """

    def __init__(
        self,
        device: Device,
        code: Code,
        teams: int,
        feature_rows: int = 0,
        working_rows: int = 0,
        **fitted: Mapping[str, Any],
    ) -> None:
        under_way, rows = resident(device, teams), feature_rows + working_rows
        self._positions, self._code = code.positions, code.on(device)
        self._payoffs = _blank("Payoffs") | {
            "spare_registers": code.spare_registers(device, under_way),
            "resident_teams": under_way,
        }
        scratch = device.xp.empty((under_way, rows, TEAM), np.float32) if rows else None
        self._fields = _blank("Chain") | fitted
        self._fields |= {"scratch": scratch, "feature_rows": feature_rows, "scratch_rows": rows}

    def launch(
        self, dates: int | range | None = None, tile: Tile | None = None, **fields: Any
    ) -> Launch:
        """The launch of some dates' calls, or of all. `fields` are those of struct Chain, and any
        `samples`. The counts of columns follow from the arrays, unless they are given."""
        code = self._code
        if dates is not None:
            span = (dates.start, dates.stop) if isinstance(dates, range) else (dates, dates + 1)
            first, end = self._positions.searchsorted(span).tolist()
            code = code | {"calls": code["calls"][first:end], "call_count": end - first}
        payoffs = self._payoffs | {"code": code}
        if tile:
            payoffs |= {"tile": tile.values, "weights": tile.weight_buffer}
            payoffs |= {"times": len(tile.times), "tile_columns": tile.columns}
        if (samples := fields.pop("samples", None)) is not None:
            payoffs |= {"samples": samples, "sample_columns": samples.shape[-1]}
        sizes = {size: fields[name].shape[-1] for name, size in _COLUMNS.items() if name in fields}
        return Launch("chain", self._fields | sizes | fields | {"payoffs": payoffs})
