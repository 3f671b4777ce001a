"""The inductions of one layout: the solves that they take, and what is read off them."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern.methods.boundary import report
from volkern.methods.conditional_pde import boundary, errors, near_level, surroundings
from volkern.methods.conditional_pde.errors import Measured
from volkern.methods.conditional_pde.layout import Layout
from volkern.methods.conditional_pde.mesh import SETTLING_STEPS
from volkern.methods.conditional_pde.readings import Probed, Readings
from volkern.methods.conditional_pde.runs import setups_of
from volkern.methods.conditional_pde.solve import Readout, Run, Solve, Trade
from volkern.methods.conditional_pde.surface import surface
from volkern.methods.stacks import Schedules, stacks
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.payoff import traits
from volkern.regression.slices import Boundary

_ROUNDING = 1e-13  # of a payoff that is worked out in two ways


class Trial:
    """The runs of some valuations at one layout, from their solves to their measured errors."""

    def __init__(self, valuations: Sequence[Valuation], layout: Layout) -> None:
        self._valuations, self._layout = valuations, layout
        self._window = surroundings.window(valuations[0], layout)
        self._stacks = stacks(valuations, [bool(nodes) for nodes in layout.nodes.axes])
        self._bases = [stack for stack in self._stacks if stack.is_base]
        self._setups, schedules = setups_of(layout), Schedules(self._stacks, valuations[0])
        self._scheduled = {
            density: schedules.on(functools.partial(layout.dates, density))
            for density in {setup.density for setup in self._setups.values()}
        }
        self._near_levels: list[near_level.NearLevel | None] = [None] * len(self._stacks)
        if layout.watches_levels:
            steps = layout.sizes.subdivision
            step = layout.dates(1)[steps] / min(steps, SETTLING_STEPS)
            deviation = math.sqrt(valuations[0].base.affine.integrated_variance(step))
            self._near_levels = [
                near_level.of_stack(stack, deviation, layout.grid.dx) for stack in self._stacks
            ]
        self._probed = [
            Probed(near.shifts if near else (0.0,), tuple(stack.bumps))
            for stack, near in zip(self._stacks, self._near_levels, strict=True)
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
        bumped = [scenario.market.asset.spot for scenario in valuation.scenarios]
        spots = np.outer(bumped, np.exp(self._window.log_spots))
        discount = functools.cache(valuation.discounts)

        def today(among: list[int], spots: Floats, held: Floats) -> Floats:
            return backward.today(spots, held, lambda paid: discount(paid)[among])

        def read(place: int) -> Floats:
            return np.stack([self._held[place][name] for name in self._setups], axis=2)

        places = [place for place, stack in enumerate(self._stacks) if stack.valuation == which]
        held = np.empty((backward.layers.size, len(self._setups), *spots.shape))
        for place in places:
            held[:, :, self._stacks[place].scenarios] = read(place)[:, 0]
        prices = np.array([backward.today(spots, held, discount)] * (len(near_level.DEGREES) + 1))
        for place in places:
            if near := self._near_levels[place]:
                among = self._stacks[place].scenarios
                passed = functools.partial(today, among)
                prices[:-1, :, among] = near.prices(passed, spots[among], read(place))
        full, *rougher = (dict(zip(self._setups, by_run, strict=True)) for by_run in prices)
        near = self._near_levels[places[0]]
        time_values = self._time_values(which, spots, full["fine"])
        return errors.measure(valuation, self._layout, full, rougher, near, time_values)

    def _time_values(self, which: int, spots: Floats, prices: Floats) -> Floats:
        """What holding on today gains over exercise, [scenario, state]. It is 0 just where exercise
        pays, and positive elsewhere."""
        backward = self._bases[which].backward
        if not backward.has_choice_at(0.0):
            return np.ones(spots.shape)
        least = backward.least(0.0, spots, self._valuations[which].base.market.discount)
        gains = prices - least
        return np.where(gains > _ROUNDING * abs(least), gains, np.where(least > 0, 0, 1e-300))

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
        regions = {}
        for name, (grid, _, density) in self._setups.items():
            readout = self._reports[which][name]
            dates = self._scheduled[density][readout.stack].dates
            regions[name] = boundary.regions(readout.ends, points, backward, dates, grid)
        [strike] = traits.levels(backward.program)
        return report(points, strike, regions["fine"], list(boundary.pairs(regions)))
