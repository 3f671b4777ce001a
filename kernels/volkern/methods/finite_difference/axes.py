"""An axis of the grid, at each of the levels of fineness whose values are extrapolated."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.stretch import Stretch

MULTIPLES = (2, 3, 4)
"""Each level cuts a base cell, in every direction and in time, into this many. Levels that lie
close together all show the order of the finest, which one of a quarter its size would not."""
LEVELS = len(MULTIPLES)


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
