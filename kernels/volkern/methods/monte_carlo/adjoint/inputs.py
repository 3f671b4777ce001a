"""What the kernels read of a scenario, as one vector. A scenario that is barely bumped is worth the
base, plus the slopes in that vector times the change in it."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from volkern.devices.device import Floats
from volkern.market.market import Market
from volkern.methods.monte_carlo.adjoint.gradient import LEVERED, SWEPT, ReversePass
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.leverage import Leverage
from volkern.models.model import Drivers
from volkern.models.slices import Slice, Slices
from volkern.paths.payoffs import plain, reading
from volkern.paths.simulation import Simulation, shifts_and_cash
from volkern.paths.tile import Plane
from volkern.payoff import ramps, reverse, touches
from volkern.payoff.code import Stage, link
from volkern.payoff.expressions import ONE, Expr, store


def shared_drivers(scenarios: Sequence[Scenario]) -> Drivers:
    """The base's drivers, with every knot that any scenario's slices have."""
    drivers = scenarios[0].model.drivers
    leverages = []
    for place, own in enumerate(drivers.leverages):
        columns = zip(
            *(s.model.drivers.leverages[place].slices.slices for s in scenarios), strict=True
        )
        slices = []
        for base, *others in columns:
            knots = np.unique(
                np.concatenate(list({base.knots, *(o.knots for o in others if o is not base)}))
            )
            slices.append(Slice.of(knots, base.at(knots)))
        leverages.append(own._replace(slices=Slices(own.slices.changes, tuple(slices))))
    return replace(drivers, leverages=tuple(leverages))


@functools.cache
def _sink(planes: int) -> reverse.Sink:
    """Where the adjoints of a tile's planes go, if each asset has so many planes of them."""

    def sink(load: Expr) -> tuple[Expr, Expr] | None:
        plane, asset = reading.plane_of(load)
        plane, factor = (Plane.LOG_RETURN, load) if plane is Plane.GROWTH else (plane, ONE)
        if plane not in LEVERED[:planes]:
            return None
        return store(asset * planes + LEVERED.index(plane), load.args[0]), factor

    return sink


def _moving(base: Sequence[Stage], others: Sequence[Sequence[Stage]]) -> set[Hashable]:
    """The terms that differ between scenarios."""
    return {
        name
        for stages in others
        for own, other in zip(base, stages, strict=True)
        for name, value in own.terms.items()
        if value is not other.terms[name] and not np.array_equal(value, other.terms[name])
    }


def linearised(
    valuation: Valuation, run: Simulation, reaches: Sequence[float]
) -> tuple[ReversePass, sparse.csr_array]:
    """The pass for one grid and one width of ramps, and the weight of each of its rows in each
    output. `run` has the `shared_drivers`."""
    model, market, contract, _ = valuation.base
    program = touches.with_chances(contract.program)
    program = ramps.smoothed(program, reaches) if reaches else program
    drivers, is_skewed = (
        (model.drivers, not valuation.options.steps) if contract.continuous else (None, False)
    )
    markets = dict.fromkeys(scenario.market for scenario in valuation.scenarios)
    staged = {
        m: plain.stages(program, m, run.tile_times, drivers, skewed=is_skewed) for m in markets
    }
    planes = (len(LEVERED) if contract.continuous else 1) if run.drivers.leverage else 0
    moving = _moving(staged[market], list(staged.values())[1:])
    code = reverse.reversed_stages(staged[market], plain.VALUE, moving, _sink(planes))
    inputs = {m: code.values(stages) for m, stages in staged.items()}
    linked = link(code.stages)
    read = reading.planes_read(linked) | set(SWEPT if planes else ())
    run = replace(run, planes=tuple(sorted(read)) or run.planes)
    sizes = (2 * sum(run.counts) + len(own.slices.table) for own in run.drivers.leverages)
    rows = tuple(np.cumsum([1 + len(inputs[market]), *sizes]).tolist())
    changes = _Changes(valuation.base, run, inputs, rows)
    weights = sparse.csr_array(valuation.weights) @ changes.of_all(valuation.scenarios)
    return ReversePass(run, reading.bound(linked, run.slots), code.slots, planes, rows), weights


class _Changes:
    """How each scenario's inputs differ from the base's. The first row, the value, counts once."""

    def __init__(
        self, base: Scenario, run: Simulation, inputs: dict[Market, Floats], rows: tuple[int, ...]
    ) -> None:
        self._base, self._run, self._inputs, self._rows = base, run, inputs, rows
        self._steps = list(run.steps())
        self._levers = [self._of_steps(own) for own in base.model.drivers.leverages]
        self._pieces = [list(self._of_slices(place)) for place in range(len(self._levers))]

    def _of_slices(self, place: int) -> Iterator[tuple[int, Floats, Floats, Floats]]:
        """Each slice's first row, knots and values, and the matrix from its values to its rows."""
        first = self._rows[place] + 2 * len(self._steps)
        for knots, values in self._run.drivers.leverages[place].slices.slices:
            units = np.eye(len(knots))
            bends = np.diff(np.diff(units, axis=0) / np.diff(knots)[:, None], axis=0, prepend=0)
            yield first, np.array(knots), np.array(values), np.vstack([bends, units[0]])
            first += len(knots)

    def of_all(self, scenarios: Sequence[Scenario]) -> sparse.csr_array:
        columns, values, ends = [], [], [0]
        for scenario in scenarios:
            parts = list(self._of(scenario))
            columns += [first + np.arange(len(part)) for first, part in parts]
            values += [part for _, part in parts]
            ends.append(ends[-1] + sum(len(part) for _, part in parts))
        table = np.concatenate(values), np.concatenate(columns), ends
        return sparse.csr_array(table, (len(scenarios), self._rows[-1]))

    def _of_steps(self, leverage: Leverage) -> Floats:
        return np.concatenate(shifts_and_cash(leverage, 0.0, self._steps))

    def _of(self, scenario: Scenario) -> Iterator[tuple[int, Floats]]:
        """Stretches of the change, each after its first row."""
        yield 0, np.ones(1)
        if scenario.market is not self._base.market:
            yield 1, self._inputs[scenario.market] - self._inputs[self._base.market]
        pairs = zip(
            self._base.model.drivers.leverages, scenario.model.drivers.leverages, strict=True
        )
        for place, (base, moved) in enumerate(pairs):
            if moved.placement is not base.placement:
                yield self._rows[place], self._of_steps(moved) - self._levers[place]
            pieces = zip(self._pieces[place], base.slices.slices, moved.slices.slices, strict=True)
            for (first, knots, values, to_rows), own, other in pieces:
                if other is not own:
                    yield first, to_rows @ (other.at(knots) - values)
