"""The inductions of one layout: the solves that they take, and what is read off them."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern.methods.boundary import report
from volkern.methods.conditional_pde import boundary, errors, surface
from volkern.methods.conditional_pde.errors import PAIRS, RUNS, Measured
from volkern.methods.conditional_pde.readings import Readings
from volkern.methods.conditional_pde.sizes import Layout
from volkern.methods.conditional_pde.solve import Readout, Run, Solve, Trade
from volkern.methods.stacks import Schedules, stacks
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine
from volkern.payoff import traits
from volkern.regression.slices import Boundary

_DENSITIES = {"fine": 4, "grid": 4, "nodes": 4, "dates": 2, "few_dates": 1}


class Trial:
    """The runs of some valuations at one layout, from their solves to their measured errors."""

    def __init__(self, valuations: Sequence[Valuation], layout: Layout) -> None:
        self._valuations, self._layout = valuations, layout
        self._window = errors.window(valuations[0], layout)
        self._stacks = stacks(valuations, [bool(nodes) for nodes in layout.nodes.axes])
        self._bases = [stack for stack in self._stacks if stack.is_base]
        self._runs = RUNS if layout.sizes.subdivision else RUNS[:3]
        coarser = {"grid": layout.coarse_grid, "nodes": layout.narrow_grid}
        self._grids = dict.fromkeys(self._runs, layout.grid) | coarser
        schedules = Schedules(self._stacks, valuations[0])
        self._scheduled = {
            density: schedules.on(functools.partial(layout.dates, density))
            for density in {_DENSITIES[run] for run in self._runs}
        }
        shape = len(RUNS), len(self._window.log_spots)
        self._held = [
            np.empty((base.backward.layers.size, shape[0], len(valuation.scenarios), shape[1]))
            for base, valuation in zip(self._bases, valuations, strict=True)
        ]
        """Each valuation's values after today's events, as [layer, run, scenario, state]."""
        self._reports: list[dict[str, Readout]] = [{} for _ in valuations]
        self._measured: dict[int, Measured] = {}

    def solves(self) -> Iterator[Solve]:
        """The solves: for each model and elapsed time, one on each set of nodes."""
        layout, first = self._layout, self._valuations[0]
        together: dict[tuple[Affine, float], list[int]] = defaultdict(list)
        for place, stack in enumerate(self._stacks):
            together[stack.model, stack.setting.elapsed].append(place)
        growing = [valuation.base.contract.unbounded_until > 0 for valuation in self._valuations]
        deviation = math.sqrt(first.base.affine.integrated_variance(first.base.contract.expiry))
        bumps = [tuple(stack.bumps) for stack in self._stacks]
        on_all_nodes = [name for name in self._runs if name != "nodes"]
        for space, names in ((layout.nodes, on_all_nodes), (layout.few_nodes, ["nodes"])):
            readings = Readings(space, self._window, bumps, first.boundary, first.surface)
            for (model, _), places in together.items():
                runs = [self._run(name, places, readings) for name in names]
                grows = any(growing[self._stacks[place].valuation] for place in places)
                yield Solve(model, space, readings, runs, grows, deviation)

    def _run(self, name: str, places: list[int], readings: Readings) -> Run:
        scheduled, trades = self._scheduled[_DENSITIES[name]], []
        for place in places:
            (_, schedule, member), is_base = scheduled[place], self._stacks[place].is_base
            trades.append(Trade(place, schedule, member, readings.probes_of[place], is_base))
        return Run(name, self._grids[name], scheduled[places[0]].dates.times, trades)

    def merge(self, readouts: list[Readout]) -> None:
        for readout in readouts:
            stack = self._stacks[readout.stack]
            values = readout.values.reshape(len(readout.values), len(stack.scenarios), -1)
            self._held[stack.valuation][:, RUNS.index(readout.run), stack.scenarios] = values
            if stack.is_base:
                self._reports[stack.valuation][readout.run] = readout

    def measure(self, which: int) -> Measured:
        if which not in self._measured:
            valuation, held = self._valuations[which], self._held[which]
            held[:, len(self._runs) :] = held[:, :1]  # where no dates are added, they have no error
            scenarios, log_spots = valuation.scenarios, self._window.log_spots

            def discount(paid: float) -> Floats:
                return np.array([[s.market.discount(paid - s.elapsed)] for s in scenarios])

            spots = np.outer([s.market.asset.spot for s in scenarios], np.exp(log_spots))
            prices = self._bases[which].backward.today(spots, held, discount)
            self._measured[which] = errors.measure(valuation, self._layout, prices, log_spots)
        return self._measured[which]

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
        held = np.array([readout.surface for readout in readouts.values()])
        base = self._bases[which].backward, valuation.base.market
        runs = dict(zip(readouts, surface.values(held, valuation.surface, *base), strict=True))
        return runs["fine"], surface.errors(_pairs(runs, errors.SURFACE_SHARES), least_error)

    def boundary(self, which: int) -> tuple[Boundary, list[Notice]]:
        points, backward = self._valuations[which].boundary, self._bases[which].backward
        assert points
        runs = {}
        for name in {name for pair in PAIRS.values() for name in pair} & set(self._runs):
            readout = self._reports[which][name]
            dates = self._scheduled[_DENSITIES[name]][readout.stack].dates
            runs[name] = boundary.regions(readout.edges, points, backward, dates, self._grids[name])
        [strike] = traits.levels(backward.program)
        return report(points, strike, runs["fine"], _pairs(runs, errors.BOUNDARY_SHARES))


def _pairs(runs: dict[str, Floats], shares: dict[str, float]) -> list[tuple[float, Floats, Floats]]:
    return [(shares[b], runs[a], runs[b]) for a, b in PAIRS.values() if b in runs]
