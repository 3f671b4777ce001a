"""Runs code on a tile that a test has made."""

import numpy as np

from volkern.devices import open_device
from volkern.devices.device import TEAM, resident
from volkern.paths.payoffs import reading, running
from volkern.paths.tile import Tile
from volkern.payoff.code import Stage, link

CPU = open_device("cpu")


def values(stages, results, planes, device=CPU):
    """[result, path] after the stages, on `planes` of [time, path] for one asset."""
    stored = tuple((running.sample(row), result) for row, result in enumerate(results))
    slots = tuple((plane, 0) for plane in sorted(planes))
    array = np.array([planes[plane] for plane, _ in slots], np.float32)
    _, times, paths = array.shape
    tile = Tile(tuple(range(times)), slots, device.xp.asarray(array), None, paths)
    code = reading.bound(link([*stages, Stage(stored, np.inf)]), slots)
    samples, under_way = device.xp.zeros((len(results), paths)), resident(device, paths // TEAM)
    registers = code.spare_registers(device, under_way)
    device.run(paths // TEAM, running.launch(device, code, tile, samples, registers, under_way))
    return device.to_host(samples)
