"""The runs of a trial, and what the gaps between them show.

Refining one size hides the errors of the others, so each is measured on its own:

    fine  -- half the dates -->  dates  -- half again -->  few_dates  (-->  fewest_dates)
      |
      half the points
      v
    grid  -- 3/4 of the nodes, on a smaller domain -->  nodes  -- again -->  few_nodes
                                                          |
                                                          half the points again
                                                          v
                                                      few_points
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.layout import FEWER_NODES, Layout

SAFETY = 1.25
"""Roache's factor of safety for an order that three sizes have shown (1998)."""

ByRun = Mapping[str, Floats]
"""Some numbers from each run, by its name in the diagram above."""


class Setup(NamedTuple):
    """The sizes of one run."""

    grid: Grid
    space: int
    """Its place among the layout's sets of nodes."""
    density: float = 4
    """That of its dates: see `Layout.dates`."""


def setups_of(layout: Layout) -> dict[str, Setup]:
    """The runs in the diagram. The first on each set of nodes has the most points."""
    wide, narrow, narrowest = layout.grids
    setups = {"fine": Setup(layout.grid, 0), "grid": Setup(wide, 0), "nodes": Setup(narrow, 1)}
    setups |= {"few_points": Setup(narrow.halved(), 1), "few_nodes": Setup(narrowest, 2)}
    if layout.subdivides:
        setups |= {"dates": Setup(layout.grid, 0, 2), "few_dates": Setup(layout.grid, 0, 1)}
    if layout.watches_levels:
        setups["fewest_dates"] = Setup(layout.grid, 0, 0.5)
    return setups


def largest(gaps: Floats) -> Floats:
    """The largest of some [output, state] gaps over the states."""
    return np.asarray(abs(gaps).max(axis=-1))


class Refinement(NamedTuple):
    """The runs that measure the error of one size."""

    near: tuple[str, str]
    far: tuple[str, str]
    """Two pairs of runs that differ in it by `ratio`. The far pair is that much coarser."""
    ratio: float
    orders: tuple[float, float]
    """The lowest and the highest order at which the error can be trusted to fall."""

    @property
    def falls(self) -> tuple[float, float]:
        """The factors by which a gap falls, at those orders."""
        return self.ratio ** self.orders[0], self.ratio ** self.orders[1]

    def at_orders(self, lowest: float, highest: float) -> "Refinement":
        return self._replace(orders=(lowest, highest))

    def fall(self, near: Floats, far: Floats) -> Floats:
        """The factor by which the gaps to come are taken to fall."""
        return np.asarray(np.clip(far / (near + 1e-300), *self.falls))

    def error(self, runs: ByRun, size: Callable[[Floats], Floats] = largest) -> Floats:
        """The fine run's error: the sum of all the gaps to come, if they fall as these two did.

        `size` measures a gap. A near gap that fell faster than the highest order did so by luck,
        and the far one stands in for it."""
        near, far = (size(runs[one] - runs[other]) for one, other in (self.near, self.far))
        fall = self.fall(near, far)
        return np.asarray(SAFETY * np.maximum(near, far / fall) / (fall - 1))


REFINEMENTS = {
    # A jump that nothing smooths is of first order, and a kink of second.
    "grid": Refinement(("fine", "grid"), ("nodes", "few_points"), 2, (1, 2)),
    # The second derivative jumps at a boundary. Where the value is smooth, the domain's end counts.
    "nodes": Refinement(("grid", "nodes"), ("nodes", "few_nodes"), 1 / FEWER_NODES, (2, 4)),
    "dates": Refinement(("fine", "dates"), ("dates", "few_dates"), 2, (1, 1.5)),
}


def extrapolated(layout: Layout, runs: ByRun) -> tuple[Floats, Floats]:
    """The outputs by Richardson's extrapolation in the dates at the observed order, with errors.

    The error is a series in the root of the step h. The leads and overshoots leave its terms in h
    and h^1.5, and either may be the larger. Extrapolating at the order of one leaves the other,
    which the same extrapolation from coarser dates measures exactly. The term after those is about
    sqrt(h / expiry) of them."""
    if not layout.subdivides:
        return runs["fine"][:, 0], np.zeros(len(runs["fine"]))
    slow, fast = REFINEMENTS["dates"].falls

    def other_term(near: Floats, far: Floats) -> Floats:
        least = np.minimum(largest(slow * near - far), largest(fast * near - far))
        return least / (slow - 1) / (fast - 1)

    near, far = runs["fine"] - runs["dates"], runs["dates"] - runs["few_dates"]
    correction = near / (np.clip(near * far / (near**2 + 1e-300), slow, fast) - 1)
    left = other_term(near, far)
    if layout.watches_levels:
        # No kink makes these runs erratic, so both terms come off. The other one can cancel
        # against the term in h^2, but not at two sizes.
        correction = ((slow + fast - 1) * near - far) / (slow - 1) / (fast - 1)
        left = np.maximum(left, other_term(far, runs["few_dates"] - runs["fewest_dates"]) / fast)
    else:
        # A Greek feels the layer at a boundary from further off than the window reaches. That adds
        # a term in the root of h itself, which shows as gaps that fall more slowly than h.
        slower = np.maximum(np.sign(near) * (slow * near - far), 0)[1:, 0] / (math.sqrt(slow) - 1)
        left[1:] = np.maximum(left[1:], slower)
    next_term = largest(correction) * math.sqrt(layout.longest_period / layout.times[-1])
    return (runs["fine"] + correction)[:, 0], SAFETY * left + next_term
