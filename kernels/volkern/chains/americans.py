"""American rows under Black-Scholes, by the integral equation."""

from collections.abc import Callable

import numpy as np

from volkern.chains.rows import Mask, Rows
from volkern.devices.device import Floats, Workload
from volkern.executors import Executor, watch
from volkern.market.market import Market
from volkern.methods.integral_equation import americans
from volkern.methods.integral_equation.americans import FIRST_NODES, Americans, Priced
from volkern.methods.terms import Growth, Term, total
from volkern.methods.valuation import Valuation
from volkern.solve.controller import Need, next_growth
from volkern.transforms import american

_BLOCK_PRICES = 2**14  # refined together, which bounds the memory


def options(market: Market, rows: Rows) -> Americans:
    """The rows in a market with flat curves."""
    terms = market.asset.spot, rows.strike, *americans.flat_rates(market), rows.vol
    return Americans(*np.broadcast_arrays(rows.side, *terms, rows.expiry))


def _in_scenarios(rows: Rows, valuation: Valuation) -> Americans:
    """The rows in each scenario, as [row, scenario]."""
    base = valuation.base
    by_scenario = [
        options(scenario.market, rows.moved(base, scenario)) for scenario in valuation.scenarios
    ]
    return Americans(*np.stack(by_scenario, axis=-1))


def has_equation(market: Market, rows: Rows) -> Mask:
    """Which rows are American calls or puts with flat curves and no dividend up to expiry."""
    dividend = min((dividend.time for dividend in market.dividends), default=np.inf)
    is_flat = (rows.expiry <= americans.flat_until(market)) & (rows.expiry < dividend)
    is_live = (rows.strike > 0) & (rows.expiry > 0)
    return np.asarray(rows.american & (rows.side != 0) & is_live & is_flat)


def _blocks(rows: Rows, scenarios: int) -> list[slice]:
    size = max(_BLOCK_PRICES // scenarios, 1)
    return [slice(start, start + size) for start in range(0, rows.side.size, size)]


def priceable(rows: Rows, valuation: Valuation) -> Mask:
    """Which of the rows that have an equation can be priced in all the scenarios."""
    puts = (
        _in_scenarios(rows.at(block), valuation).puts()
        for block in _blocks(rows, len(valuation.scenarios))
    )
    flags = np.concatenate([block.priceable for block in puts])
    return np.asarray(flags.reshape(rows.side.size, -1).all(axis=1))


def work(rows: Rows, valuation: Valuation) -> float:
    """The work of `outputs`, in the units of `Cost`."""
    terms = np.lexsort((rows.side, rows.expiry, rows.vol))
    puts = options(valuation.base.market, rows.at(terms)).puts()
    return float(puts.work(americans.likely_nodes(valuation)).sum() * len(valuation.scenarios))


def least_work(rows: Rows, valuation: Valuation) -> float:
    """The least work of rows that have an equation, without a look at each in every scenario. Any
    that a bump takes from its equation costs more."""
    is_priceable = options(valuation.base.market, rows).puts().priceable
    return work(rows.at(np.flatnonzero(is_priceable)), valuation)


def outputs(executor: Executor, rows: Rows, valuation: Valuation) -> tuple[Floats, Floats]:
    """The prices and Greeks, and their errors, as [row, output]."""
    values, errors = np.empty((2, rows.side.size, len(valuation.weights)))
    sums = valuation.weights, valuation.checks
    for block in _blocks(rows, len(valuation.scenarios)):
        batch = _in_scenarios(rows.at(block), valuation)
        values[block], errors[block] = _refined(executor, batch, *sums, valuation.allowed)
        watch.report(block.stop / rows.side.size)
    return values, errors


def prices(
    executor: Executor, market: Market, rows: Rows, tolerances: Floats
) -> tuple[Floats, Floats]:
    """The prices and their errors, to a tolerance for each row."""
    values, errors = np.empty((2, rows.side.size, 1))
    for block in _blocks(rows, 1):
        batch, aims = options(market, rows.at(block)).at(np.s_[:, None]), tolerances[block, None]
        sums = np.ones((1, 1)), np.zeros((1, 1))
        values[block], errors[block] = _refined(executor, batch, *sums, aims)
    return values[:, 0], errors[:, 0]


def _growth(nodes: int, need: Need) -> Growth | None:
    def work(growth: Growth) -> float:
        return american.boundary_work(americans.grown(nodes, growth))

    return next_growth([need], americans.sizes(nodes), work, np.inf)


def _refined(
    executor: Executor,
    batch: Americans,
    weights: Floats,
    checks: Floats,
    allowed: Callable[[Floats], Floats] | Floats,
) -> tuple[Floats, Floats]:
    """The outputs and errors of options that are [row, scenario]. The rows that miss what is
    allowed, which may follow from their values, are priced again on more nodes."""
    puts, readings = batch.puts(), american.no_readings(batch.side.size)
    places, nodes = np.arange(batch.side.size), FIRST_NODES
    executor = executor.suited(Workload.GRID, lambda: float(puts.work(FIRST_NODES).sum()))
    while True:
        for read, fresh in executor.map(american.chunks(puts.at(places), nodes)):
            american.keep_better(readings, places[read], fresh)
        values, terms = americans.outputs(Priced.read(batch, readings), weights, checks)
        errors, aims = total(terms), allowed(values) if callable(allowed) else allowed
        unmet = (errors > aims).any(axis=1)
        need = Need([Term(e[unmet].ravel(), orders) for e, orders in terms], aims[unmet].ravel())
        if not (unmet.any() and (growth := _growth(nodes, need))):
            return values, errors
        places = np.flatnonzero(unmet.repeat(weights.shape[1]))
        nodes = americans.grown(nodes, growth)
