"""Where the grid is read: near today's state, and at the points of a boundary or a surface."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.devices import native
from volkern.devices.device import Floats
from volkern.grids.room import padded
from volkern.methods.boundary import NEARBY
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.stacks import Bump, Window
from volkern.methods.valuation import Points


class Probed(NamedTuple):
    """Where a trade is read: in the window moved by each shift in x, under each bump."""

    shifts: tuple[float, ...]
    bumps: tuple[Bump, ...]


class Readings:
    """The states and probes of one set of nodes. A probe is a bump of one state of the window."""

    def __init__(
        self,
        space: Space,
        window: Window,
        probed: Sequence[Probed],
        boundary: Points | None,
        surface: Points | None,
        fine: Space | None = None,
    ) -> None:
        """`probed` has what each trade reads. `fine` has the nodes of the finest run, so that all
        runs read a boundary at the same variances."""
        count, distinct = len(window.log_spots), list(dict.fromkeys(probed))
        listed = [(shift, b) for shifts, bumps in distinct for shift in shifts for b in bumps]
        sizes = (count * len(shifts) * len(bumps) for shifts, bumps in distinct)
        spans = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        self.probes_of = dict(zip(distinct, itertools.starmap(range, spans), strict=True))
        """Each one's probes, as [shift, bump, state]."""
        starts = {v0s: i * count for i, v0s in enumerate(dict.fromkeys(b.v0s for _, b in listed))}
        self.probes = native.layout("Probe").columns(
            x=np.add.outer([shift + bump.log_spot for shift, bump in listed], window.log_spots),
            unbumped_x=np.add.outer([shift for shift, _ in listed], window.log_spots),
            state=np.add.outer([starts[bump.v0s] for _, bump in listed], np.arange(count)),
        )

        around = window.variances
        bumped = [np.maximum(around + (v0s - around[0]), 0) for v0s in starts]
        of_boundary = (fine or space).nearby(_states(boundary, space), NEARBY)
        of_boundary = of_boundary.reshape(-1, len(space.axes))
        reported = [of_boundary, _states(surface, space)]
        states = np.concatenate(bumped + reported)
        unbumped = np.concatenate([around] * len(bumped) + reported)
        self.weights = [_padded_rows(axis) for axis in space.weights(states, unbumped)]
        """Each factor's weights of interpolation, as [state, padded node]."""
        self.boundary = _report(boundary, len(bumped) * count, len(of_boundary))
        self.surface = _report(surface, len(bumped) * count + len(of_boundary), len(reported[1]))
        """The boundary and the surface are each the kernels' struct Report."""
        self.ends_shape = len(boundary.times) if boundary else 0, 2, len(of_boundary), 2, 4
        self.surface_shape = (
            (len(surface.times), len(surface.variances), len(surface.spots)) if surface else (0,)
        )


def _states(points: Points | None, space: Space) -> Floats:
    """The [variance, factor] states of a report, or none."""
    states = [(v, *points.at.variances) for v in points.variances] if points else []
    return np.array(states).reshape(-1, len(space.axes))


def _padded_rows(weights: Floats) -> Floats:
    rows = np.zeros((len(weights), padded(weights.shape[1])))
    rows[:, : weights.shape[1]] = weights
    return rows


def _report(points: Points | None, first_state: int, states: int) -> dict[str, Any]:
    spots = points.spots if points else ()
    table = np.array(spots, float) if spots else None
    return {"spots": table, "spot_count": len(spots), "first_state": first_state, "states": states}
