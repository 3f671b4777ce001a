"""Room on a device for the grid's kernels."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import Array, Device

WIDTH = native.constant("kMostWidth")
"""The most rows that any device keeps side by side."""

Counts = TypeVar("Counts", int, NDArray[np.int64])


def padded(rows: Counts) -> Counts:
    return rows + -rows % WIDTH


def aligned(device: Device, doubles: int) -> Array:
    """Memory that starts where the widest vector does."""
    memory = device.xp.empty(doubles + WIDTH)
    return memory[-device.address(memory) // 8 % WIDTH :]


class Room:
    """Hands out the parts of one block of doubles, each aligned as the block is."""

    def __init__(self) -> None:
        self.size = 0

    def take(self, doubles: int) -> int:
        start, self.size = self.size, self.size + padded(doubles)
        return start


class Uploads:
    """Sends each host array to a device once, and keeps it there for as long as it lives itself."""

    def __init__(self, device: Device) -> None:
        self._device, self._sent = device, dict[int, tuple[Any, Array]]()

    def fields(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """The fields of a struct, with its host arrays on the device."""
        return {name: self._moved(value) for name, value in fields.items()}

    def table(self, struct: str, rows: list[dict[str, Any]]) -> Array:
        """An array of structs whose fields may hold host arrays."""
        table = native.layout(struct).table(rows, lambda array: self._device.address(self(array)))
        return self(table)

    def _moved(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return self.fields(value)
        return self(value) if isinstance(value, np.ndarray) else value

    def __call__(self, array: NDArray[Any]) -> Array:
        if id(array) not in self._sent:
            self._sent[id(array)] = array, self._device.xp.asarray(array)
        return self._sent[id(array)][1]
