"""An axis of the grid, at each of the levels of fineness whose values are extrapolated."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats

MULTIPLES = (2, 3, 4)
"""Each level cuts a base cell, in every direction and in time, into this many. Levels that lie
close together all show the order of the finest, which one of a quarter its size would not."""
LEVELS = len(MULTIPLES)

_SAMPLES = np.sinh(np.linspace(-14, 14, 57))  # in widths from a centre
_NEWTON_STEPS = 3


class Stretch(NamedTuple):
    """A coordinate in which nodes are even: a sum of inverse sinhs, one for each dense place."""

    centres: Floats
    widths: Floats
    weights: Floats

    @classmethod
    def of(cls, *places: tuple[float, float, float]) -> Self:
        return cls(*np.array(places).T)

    def at(self, x: Floats) -> Floats:
        return np.asarray(np.arcsinh((x[:, None] - self.centres) / self.widths) @ self.weights)

    def inverse(self, places: Floats) -> Floats:
        """By Newton's method, from a table that is dense in the same places."""
        samples = np.sort(self.centres + _SAMPLES[:, None] * self.widths, axis=None)
        x = np.interp(places, self.at(samples), samples)
        for _ in range(_NEWTON_STEPS):
            offsets = (x[:, None] - self.centres) / self.widths
            slopes = (1 + offsets * offsets) ** -0.5 @ (self.weights / self.widths)
            x -= (np.arcsinh(offsets) @ self.weights - places) / slopes
        return x


class Axis(NamedTuple):
    """The nodes of every level, end to end, the coarsest first."""

    nodes: Floats
    counts: tuple[int, ...]

    @classmethod
    def fixed(cls, node: float) -> Self:
        return cls(np.full(LEVELS, node), (1,) * LEVELS)

    @classmethod
    def even(
        cls, stretch: Stretch, origin: float, cell: float, spans: Sequence[range], shift: float = 0
    ) -> Self:
        """An axis with base cells of one size in a stretch. Each level has a span of its own cells,
        counted from the origin and moved by `shift` of one."""
        levels = zip(spans, MULTIPLES, strict=True)
        cells = [(np.arange(span.start, span.stop) + shift) / count for span, count in levels]
        return cls(stretch.inverse(origin + cell * np.concatenate(cells)), tuple(map(len, spans)))

    def level(self, level: int) -> Floats:
        start = sum(self.counts[:level])
        return self.nodes[start : start + self.counts[level]]

    def around(self, node: float, cells: Floats) -> Floats:
        """The places that lie so many cells of the coarsest level from a node."""
        nodes, places = self.level(0), np.arange(self.counts[0])
        moved = np.interp(np.interp(node, nodes, places) + cells, places, nodes)
        return np.where(cells, moved, node)
