"""The inductions of one layout: the solves that they take, and what is read off them."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern.methods.boundary import report
from volkern.methods.conditional_pde import boundary, edge, errors, surroundings
from volkern.methods.conditional_pde.errors import SAFETY, SEQUENCES, Measured
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.mesh import SETTLING_STEPS
from volkern.methods.conditional_pde.readings import Probed, Readings
from volkern.methods.conditional_pde.sizes import Layout
from volkern.methods.conditional_pde.solve import Readout, Run, Solve, Trade
from volkern.methods.conditional_pde.surface import surface
from volkern.methods.stacks import Schedules, stacks
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.payoff import traits
from volkern.regression.slices import Boundary

_ROUNDING = 1e-13  # of a payoff that is worked out in two ways


class _Setup(NamedTuple):
    """The sizes of one run."""

    grid: Grid
    space: int
    """Its place among the layout's sets of nodes."""
    density: float = 4


def _setups(layout: Layout) -> dict[str, _Setup]:
    """The runs that errors.py draws. The first on each set of nodes has the most points."""
    wide, narrow, narrowest = layout.grids
    setups = {"fine": _Setup(layout.grid, 0), "grid": _Setup(wide, 0), "nodes": _Setup(narrow, 1)}
    setups |= {"few_points": _Setup(narrow.halved(), 1), "few_nodes": _Setup(narrowest, 2)}
    if layout.sizes.subdivision:
        setups |= {"dates": _Setup(layout.grid, 0, 2), "few_dates": _Setup(layout.grid, 0, 1)}
    if layout.watches_levels:
        setups["fewest_dates"] = _Setup(layout.grid, 0, 0.5)
    return setups


class Trial:
    """The runs of some valuations at one layout, from their solves to their measured errors."""

    def __init__(self, valuations: Sequence[Valuation], layout: Layout) -> None:
        self._valuations, self._layout = valuations, layout
        self._window = surroundings.window(valuations[0], layout)
        self._stacks = stacks(valuations, [bool(nodes) for nodes in layout.nodes.axes])
        self._bases = [stack for stack in self._stacks if stack.is_base]
        self._setups, schedules = _setups(layout), Schedules(self._stacks, valuations[0])
        self._scheduled = {
            density: schedules.on(functools.partial(layout.dates, density))
            for density in {setup.density for setup in self._setups.values()}
        }
        self._edges: list[edge.Edge | None] = [None] * len(self._stacks)
        if layout.watches_levels:
            steps = layout.sizes.subdivision
            step = layout.dates(1)[steps] / min(steps, SETTLING_STEPS)
            deviation = math.sqrt(valuations[0].base.affine.integrated_variance(step))
            self._edges = [edge.near(stack, deviation, layout.grid.dx) for stack in self._stacks]
        self._probed = [
            Probed(near.shifts if near else (0.0,), tuple(stack.bumps))
            for stack, near in zip(self._stacks, self._edges, strict=True)
        ]
        self._held: list[dict[str, Floats]] = [{} for _ in self._stacks]
        """Each stack's values after today's events, by run, as [layer, shift, scenario, state]."""
        self._reports: list[dict[str, Readout]] = [{} for _ in valuations]

    def solves(self) -> Iterator[Solve]:
        """The solves: for each model and elapsed time, one on each set of nodes."""
        first = self._valuations[0]
        together: dict[tuple[Affine, float], list[int]] = defaultdict(list)
        for place, stack in enumerate(self._stacks):
            together[stack.model, stack.setting.elapsed].append(place)
        growing = [valuation.base.contract.unbounded_until > 0 for valuation in self._valuations]
        deviation = math.sqrt(first.base.affine.integrated_variance(first.base.contract.expiry))
        reports = first.boundary, first.surface
        for level, space in enumerate(self._layout.spaces):
            names = [name for name, setup in self._setups.items() if setup.space == level]
            readings = Readings(space, self._window, self._probed, *reports, self._layout.nodes)
            for (model, _), places in together.items():
                runs = [self._run(name, places, readings) for name in names]
                grows = any(growing[self._stacks[place].valuation] for place in places)
                yield Solve(model, space, readings, runs, grows, deviation)

    def _run(self, name: str, places: list[int], readings: Readings) -> Run:
        grid, _, density = self._setups[name]
        scheduled, trades = self._scheduled[density], []
        for place in places:
            (_, schedule, member), is_base = scheduled[place], self._stacks[place].is_base
            probes = readings.probes_of[self._probed[place]]
            trades.append(Trade(place, schedule, member, probes, is_base))
        return Run(name, grid, scheduled[places[0]].dates.times, trades)

    def merge(self, readouts: list[Readout]) -> None:
        for readout in readouts:
            stack = self._stacks[readout.stack]
            shape = len(readout.values), -1, len(stack.scenarios), len(self._window.log_spots)
            self._held[readout.stack][readout.run] = readout.values.reshape(shape)
            if stack.is_base:
                self._reports[stack.valuation][readout.run] = readout

    def measure(self, which: int) -> Measured:
        valuation, backward = self._valuations[which], self._bases[which].backward
        scenarios, log_spots = valuation.scenarios, self._window.log_spots
        spots = np.outer([s.market.asset.spot for s in scenarios], np.exp(log_spots))

        @functools.cache
        def discount(paid: float) -> Floats:
            return np.array([[s.market.discount(paid - s.elapsed)] for s in scenarios])

        def today(among: list[int], spots: Floats, held: Floats) -> Floats:
            return backward.today(spots, held, lambda paid: discount(paid)[among])

        def read(place: int) -> Floats:
            return np.stack([self._held[place][name] for name in self._setups], axis=2)

        places = [place for place, stack in enumerate(self._stacks) if stack.valuation == which]
        held = np.empty((backward.layers.size, len(self._setups), *spots.shape))
        for place in places:
            held[:, :, self._stacks[place].scenarios] = read(place)[:, 0]
        prices = np.array([backward.today(spots, held, discount)] * (len(edge.DEGREES) + 1))
        for place in places:
            if near := self._edges[place]:
                among = self._stacks[place].scenarios
                passed = functools.partial(today, among)
                prices[:-1, :, among] = near.prices(passed, spots[among], read(place))
        time_values = np.ones(spots.shape)
        if backward.has_choice_at(0.0):
            least = backward.least(0.0, spots, valuation.base.market.discount)
            gains = prices[0, 0] - least
            time_values = np.where(
                gains > _ROUNDING * abs(least), gains, np.where(least > 0, 0, 1e-300)
            )
        full, *lower = (dict(zip(self._setups, each, strict=True)) for each in prices)
        near = self._edges[places[0]]
        return errors.measure(valuation, self._layout, full, lower, near, time_values)

    def least_price(self, which: int) -> float:
        """What the holder can take today, which extrapolation must not undercut."""
        valuation, backward = self._valuations[which], self._bases[which].backward
        if not backward.has_choice_at(0.0):
            return -math.inf
        market = valuation.base.market
        least = backward.least(0.0, np.array(market.asset.spot), market.discount)
        return float(least * valuation.weights[0, 0])

    def surface(self, which: int, least_error: float) -> tuple[Floats, Floats]:
        """The surface's values and their errors."""
        valuation, readouts = self._valuations[which], self._reports[which]
        assert valuation.surface
        held = {name: readout.surface for name, readout in readouts.items()}
        base = self._bases[which].backward, valuation.base.market
        values, measured = surface(held, valuation.surface, *base)
        return values, measured + least_error

    def boundary(self, which: int) -> tuple[Boundary, list[Notice]]:
        points, backward = self._valuations[which].boundary, self._bases[which].backward
        assert points

        @functools.cache
        def regions(name: str) -> Floats:
            readout, (grid, _, density) = self._reports[which][name], self._setups[name]
            dates = self._scheduled[density][readout.stack].dates
            return boundary.regions(readout.edges, points, backward, dates, grid)

        def gaps(one: str, other: str) -> Floats:
            with np.errstate(invalid="ignore"):
                ends = abs(regions(one)[..., 0] - regions(other)[..., 0])
            return np.asarray(np.nan_to_num(np.fmax.reduce(ends, axis=2)))

        # A boundary moves from cell to cell, which hides its order in the points, and any above the
        # first in the dates. There it is only a half where the variance changes much in a step.
        orders = {"grid": (1, 1), "dates": (0.5, 1), "nodes": SEQUENCES["nodes"].orders}
        pairs: list[tuple[Any, Floats, Floats]] = []
        for size, each in SEQUENCES.items():
            if each.near[1] in self._setups:
                near, far = gaps(*each.near), gaps(*each.far)
                fall = each._replace(orders=orders[size]).fall(near, far)
                factor = SAFETY / (fall - 1)
                if size == "nodes":  # as for a price, a gap that fell faster did so by luck
                    factor *= np.maximum(far / fall / np.where(near, near, np.inf), 1)
                pairs.append((factor, regions(each.near[0]), regions(each.near[1])))
        [strike] = traits.levels(backward.program)
        return report(points, strike, regions("fine"), pairs)
