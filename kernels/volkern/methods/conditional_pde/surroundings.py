"""The states around today's at which errors are measured, and what they show of an exercise
boundary."""

import math
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.dates import Mask
from volkern.methods.conditional_pde.layout import Layout
from volkern.methods.stacks import Window
from volkern.methods.valuation import Valuation

NEXT_SPOTS, NEXT_VARIANCES = slice(1, -4), slice(-2, None)
"""The states of a window that lie next to today's."""
_SECOND_SPOTS, _LOWER_VARIANCE = slice(3, -2), -2
_NEXT_NODE = 0.25  # how far a window reaches among the nodes


def window(valuation: Valuation, layout: Layout) -> Window:
    """The states over which errors are measured. They span a cycle of the grid's error, and the
    layer that dates leave at an exercise boundary. So where every run exercises today but a finer
    one would not, they reach a state that shows the error. A level that is watched at every moment
    is instead kept at a distance: see near_level.py."""
    model, contract = valuation.base.affine, valuation.base.contract
    v0s = list(model.v0s)
    width = 1.5 * layout.grid.dx
    if layout.subdivides:
        width = max(width, 0.5 * math.sqrt(sum(v0s) * layout.dates(2)[1]))
    shifts = [0] if layout.watches_levels else [0, -1, 1, -2, 2]
    near = min(width, model.deviation(contract.expiry) / 4) * np.array([*shifts, 0, 0])
    [nearby] = layout.nodes.nearby(np.array([v0s]), (-_NEXT_NODE, _NEXT_NODE))
    if layout.subdivides and not layout.watches_levels:
        # The layer is a step's deviation deep in the variance too. The nodes reach past 4 v0.
        step = layout.dates(2)[1]
        deep = [min(f.v0 + f.sigma * math.sqrt(f.v0 * step), 3 * f.v0) for f in model.factors]
        nearby = np.array([nearby[0], np.maximum(nearby[1], deep)])
    return Window(near, np.array([*[v0s] * len(shifts), *nearby]))


class TimeValues(NamedTuple):
    """What the fine run gains by holding on today. Near an exercise boundary, the root of that is
    a line in the spot and in the volatility."""

    gains: Floats
    """It is 0 just where exercise pays, [state]."""
    in_the_money: bool

    @property
    def exercised(self) -> Mask:
        return self.gains <= 0

    @property
    def is_inside(self) -> bool:
        """Whether today's state exercises, and so do those next to it."""
        return all(self.exercised[states].all() for states in (0, NEXT_SPOTS, NEXT_VARIANCES))

    @property
    def _root_slope(self) -> float:
        """The change of the root over one node."""
        return float(np.ptp(np.sqrt(self.gains[[0, _LOWER_VARIANCE]])) / _NEXT_NODE)

    def is_within(self, nodes: float) -> bool:
        """Whether today's state exercises, or one does that is so many nodes away."""
        return self.in_the_money and math.sqrt(self.gains[0]) <= self._root_slope * nodes

    def hidden(self) -> float:
        """What today's time value falls short of that which the spots to one side foretell."""
        roots = np.sqrt(self.gains)
        foretold = (2 * roots[NEXT_SPOTS] - roots[_SECOND_SPOTS]).max(initial=roots[0])
        return float(foretold**2 - roots[0] ** 2)

    def across(self, outputs: Floats, neighbours: slice) -> Floats:
        """How far some [output, state] values move to a neighbouring state that holds on, from one
        that exercises. The true boundary may be on either side of today's state then, and gamma
        jumps across it."""
        gaps = np.where(self.exercised[neighbours], 0, outputs[:, neighbours] - outputs[:, :1])
        return np.asarray(abs(gaps).max(axis=1))

    def beside_a_node(self, outputs: Floats) -> Floats:
        """What they may miss where the node next to today's exercises, as it then does in every
        run. The boundary is known to half a node, and a Greek to its change over a whole one."""
        errors = abs(outputs[:, _LOWER_VARIANCE] - outputs[:, 0]) / _NEXT_NODE
        errors[0] = (self._root_slope / 2) ** 2
        return np.asarray(errors)
