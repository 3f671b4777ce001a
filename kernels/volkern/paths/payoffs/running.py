"""The launch that runs code on a tile."""

from volkern.devices.device import Array, Device, Launch
from volkern.paths.tile import Tile
from volkern.payoff.code import Code
from volkern.payoff.expressions import Expr, Operand, store


def sample(row: Operand) -> Expr:
    """The target of an assignment that adds its value to one row of the samples."""
    return store(0, row)


def launch(
    device: Device, code: Code, tile: Tile, samples: Array, registers: Array, resident_teams: int
) -> Launch:
    """The launch of code that is bound to the tile's slots. `registers` are its spare ones."""
    fields = {
        "code": code.on(device),
        "spare_registers": registers,
        "tile": tile.values,
        "weights": tile.weight_buffer,
        "samples": samples,
        "times": len(tile.times),
        "tile_columns": tile.columns,
        "sample_columns": 0 if samples is None else samples.shape[-1],
        "resident_teams": resident_teams,
    }
    return Launch("payoffs", fields)
