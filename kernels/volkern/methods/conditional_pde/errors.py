"""The errors of an induction, each from three runs that differ in one size.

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

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.backward import Backward
from volkern.grids.dates import Mask
from volkern.methods import drops
from volkern.methods.conditional_pde import domain, mesh
from volkern.methods.conditional_pde.edge import DEGREES, Edge, least_span
from volkern.methods.conditional_pde.nodes import REACH
from volkern.methods.conditional_pde.sizes import FEWER_NODES, Layout
from volkern.methods.conditional_pde.surroundings import NEXT_SPOTS, NEXT_VARIANCES, TimeValues
from volkern.methods.stacks import beyond_the_spot, tiny_bump_errors
from volkern.methods.terms import Term
from volkern.methods.valuation import Valuation
from volkern.payoff import traits

SAFETY = 1.25
"""Roache's factor of safety for an order that three sizes have shown (1998)."""
_SMOOTHED_CELLS = 4  # over which a grid spreads a jump
_ROUNDING = 1e-9  # of a price, after some thousand transforms
_TAIL_ORDER = 6  # an edge costs chance^2, and the chance falls as the cube of the nodes


class Sequence(NamedTuple):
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

    def fall(self, near: Floats, far: Floats) -> Floats:
        """The factor by which the gaps to come are taken to fall."""
        return np.asarray(np.clip(far / (near + 1e-300), *self.falls))

    def error(self, runs: Mapping[str, Floats], size: Callable[[Floats], Floats]) -> Floats:
        """The fine run's error: the sum of all the gaps to come, if they fall as these two did.

        `size` measures a gap. A near gap that fell faster than the highest order did so by luck,
        and the far one stands in for it."""
        near, far = (size(runs[one] - runs[other]) for one, other in (self.near, self.far))
        fall = self.fall(near, far)
        return np.asarray(SAFETY * np.maximum(near, far / fall) / (fall - 1))


SEQUENCES = {
    # A jump that nothing smooths is of first order, and a kink of second.
    "grid": Sequence(("fine", "grid"), ("nodes", "few_points"), 2, (1, 2)),
    # The second derivative jumps at a boundary. Where the value is smooth, the domain's end counts.
    "nodes": Sequence(("grid", "nodes"), ("nodes", "few_nodes"), 1 / FEWER_NODES, (2, 4)),
    "dates": Sequence(("fine", "dates"), ("dates", "few_dates"), 2, (1, 1.5)),
}


class Measured(NamedTuple):
    """A valuation's outputs."""

    values: Floats
    terms: dict[str, Term]


def _largest(gaps: Floats) -> Floats:
    return np.asarray(abs(gaps).max(axis=-1))


def _at_first_order(size: str, runs: Mapping[str, Floats]) -> Floats:
    """The error of one size, where no higher order that its gaps show can be trusted."""
    return SEQUENCES[size]._replace(orders=(1, 1)).error(runs, _largest)


def measure(
    valuation: Valuation,
    layout: Layout,
    prices: Mapping[str, Floats],
    rougher: list[dict[str, Floats]],
    edge: Edge | None,
    time_values: Floats,
) -> Measured:
    """The outputs and their errors, from each run's [scenario, state] prices in the window.

    `rougher` are the same from polynomials of lower degrees, where an `edge` is close, and last
    from the grid at today's spot itself.
    `time_values` are what the fine run gains by holding on today, or 0, by [scenario, state]."""
    today = TimeValues(time_values[0], bool(prices["fine"][0, 0] > time_values[0, 0]))
    exercised = today.exercised
    if today.is_inside:  # what the other states miss then says nothing of today's
        prices = {name: held[:, :1].repeat(len(exercised), axis=1) for name, held in prices.items()}
    runs, *others = (
        {name: valuation.weights @ by_scenario for name, by_scenario in each.items()}
        for each in (prices, *rougher)
    )
    values, dates = _extrapolated(layout, runs)
    grid, nodes = _of_grid(valuation, layout, runs), _of_nodes(valuation, layout, runs)
    if exercised.any() and not exercised.all() and layout.sizes.subdivision:
        # In the layer at a boundary, the error is of first order and has no fixed shape.
        dates = np.maximum(dates, SAFETY * _largest(runs["fine"] - runs["dates"]))
        grid[0] += today.hidden()
        if any(layout.nodes.axes):  # the stencils of today's node cross the jump in gamma
            beside = _at_first_order("nodes", runs)
            nodes.errors[1:] = np.maximum(nodes.errors, beside)[1:]
        if exercised[0]:
            grid[1:] += today.across(runs["fine"], NEXT_SPOTS)[1:]
            nodes.errors[1:] += today.across(runs["fine"], NEXT_VARIANCES)[1:]
    if layout.sizes.subdivision and not exercised[0] and today.is_within(1):
        nodes.errors[:] = np.maximum(nodes.errors, today.beside_a_node(runs["fine"]))
    dates[0] += _between_dates(valuation, layout) + _behind_a_barrier(valuation, layout)
    if layout.sizes.subdivision:
        dates[0] += mesh.missed_at_bends(valuation, layout.dates(4))
    if layout.watches_levels and valuation.base.market.dividends:
        dates += _of_drops(valuation, layout, runs)
    grid[0] += _unresolved(valuation, layout)
    nodes.errors[0] += valuation.scale * domain.unseen(valuation, layout.grid)
    start = 0 * values
    if edge:
        start = _of_edge(valuation, layout, edge, values, others)
        levels, smoothed = (
            traits.levels(valuation.base.contract.program),
            _SMOOTHED_CELLS * layout.grid.dx,
        )
        grid[0] += valuation.scale * edge.hidden_share(valuation.base.affine, levels, smoothed)

    lasting = tiny_bump_errors(valuation, values, 0.0 if exercised[0] else values[0])
    lasting[0] = _ROUNDING * max(valuation.scale, abs(values[0]))
    if not exercised[0]:
        lasting += _bumped_across(valuation, values, time_values[:, 0] <= 0)
    terms = {  # the cells also follow the dates: see `Layout.grown`
        "grid": Term(grid, {"grid": 2, "dates": 0.5, "start": 0.5}),
        "nodes": nodes,
        "dates": Term(dates, {"dates": 1.5}),
        "start": Term(start, {"start": 1.5}),
        "lasting": Term(lasting + abs(valuation.checks @ prices["fine"][:, 0])),
    }
    if layout.sizes.subdivision and today.is_within(REACH / 2):
        # The nearest nodes then set the errors, with the first step, which follows the cells. So
        # does the window, whose errors end once the boundary has left it.
        of_window = 0.5 if exercised.any() else 0.0
        terms["nodes"] = Term(nodes.errors, {"nodes": 2, "focus": 1, "grid": of_window})
        terms["dates"] = Term(dates, {"dates": 1.5, "grid": 0.5 + of_window})
    return Measured(values, terms)


def _of_grid(valuation: Valuation, layout: Layout, runs: Mapping[str, Floats]) -> Floats:
    """The error of the points. A jump stays sharper than a cell h in rows that hold about
    h^(d/2) of the paths. Where a level is read again, it costs each of them h, and no higher order
    than that is trusted. A Greek whose bump moves the kink of a choice on a date feels where in its
    cell that falls, so its whole gap counts."""
    points, contract = SEQUENCES["grid"], valuation.base.contract
    if traits.jumps(contract.program) and (contract.continuous or len(contract.times) > 1):
        points = points._replace(orders=(1, min(1 + valuation.base.affine.dimension / 2, 2)))
    errors = points.error(runs, _largest)
    if contract.program.has_choices and not layout.sizes.subdivision:
        errors = np.where(beyond_the_spot(valuation), _at_first_order("grid", runs), errors)
    return errors


def _of_nodes(valuation: Valuation, layout: Layout, runs: Mapping[str, Floats]) -> Term:
    """The error of the nodes and the domain together."""
    if not any(layout.nodes.axes):  # a tail falls so fast that the nearest gap bounds the rest
        errors, (wide, narrow, _) = _largest(runs["grid"] - runs["nodes"]), layout.grids
        if narrow.size >= wide.size:  # as a given grid may be. Both then wrap round alike
            tail = SEQUENCES["nodes"]._replace(orders=(_TAIL_ORDER, _TAIL_ORDER))
            errors = np.maximum(errors, tail.error(runs, _largest))
        return Term(errors, {"nodes": _TAIL_ORDER})
    if domain.resolves(valuation, layout.spaces[-1]):
        return Term(SEQUENCES["nodes"].error(runs, _largest), {"nodes": 4})
    return Term(SEQUENCES["nodes"]._replace(orders=(1, 1.5)).error(runs, _largest), {"nodes": 2})


def _of_edge(
    valuation: Valuation,
    layout: Layout,
    edge: Edge,
    values: Floats,
    rougher: list[dict[str, Floats]],
) -> Floats:
    """The error of crossing the layer at a level, from the outputs of the rougher readings.

    A polynomial that spans more than a deviation may reach past all that bends the value, and
    every degree then misses alike. It is trusted only as far as the grid itself bears it out."""
    *lower, plain = (_extrapolated(layout, runs)[0] for runs in rougher)
    model = valuation.base.affine
    deviation = model.deviation(valuation.base.contract.expiry)
    errors = _of_degree(values, *lower[:2], is_local=least_span(layout.grid.dx) <= deviation)
    if edge.renews:  # an extreme leaves no jump, so the grid's own price is close
        errors[0] = max(errors[0], SAFETY * abs(values - plain)[0])
        return errors
    # Those errors swing with the degree, so gaps may be lucky.
    left = (edge.errors_for_gaps(model)[:, None] * abs(values - np.array(lower))).max(axis=0)
    if edge.span > deviation:
        of_plain = _extrapolated(layout, rougher[-1])[1]
        of_plain += SEQUENCES["grid"].error(rougher[-1], _largest)
        left = np.maximum(left, abs(values - plain) + of_plain)
    return np.asarray(np.maximum(errors, SAFETY * left))


def _of_degree(values: Floats, lower: Floats, lowest: Floats, *, is_local: bool) -> Floats:
    """The error of the polynomial that crosses the layer at a level. Where the variance soon falls
    to zero, the value is far from smooth there, and the error falls only as a power of the degree.
    The degrees are not in one ratio, so the far gap is scaled to what it would be at first order.
    A polynomial that spans more than a deviation is not local, and its gaps show no order."""
    highest, middle, least = DEGREES[:3]
    far = (lower - lowest) * least / middle
    runs = {"highest": values, "lower": lower, "lowest": lower - far}
    orders = 1, 4 if is_local else 1
    degrees = Sequence(("highest", "lower"), ("lower", "lowest"), highest / middle, orders)
    return degrees.error(runs, np.abs)


def _bumped_across(valuation: Valuation, values: Floats, exercised: Mask) -> Floats:
    """What a Greek may miss where one of its scenarios exercises today and the request does not.
    A second derivative drops to 0 at the boundary. That lies to one side, so a central difference
    keeps at least half of the derivative, and longer bumps do not show how much."""
    return np.asarray(np.where(valuation.weights[:, exercised].any(axis=1), abs(values), 0))


def _extrapolated(layout: Layout, runs: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """The outputs by Richardson's extrapolation in the dates at the observed order, with errors.

    The error is a series in the root of the step h. The leads and overshoots leave its terms in h
    and h^1.5, and either may be the larger. Extrapolating at the order of one leaves the other,
    which the same extrapolation from coarser dates measures exactly. The term after those is about
    sqrt(h / expiry) of them."""
    if not layout.sizes.subdivision:
        return runs["fine"][:, 0], np.zeros(len(runs["fine"]))
    slow, fast = SEQUENCES["dates"].falls

    def other_term(near: Floats, far: Floats) -> Floats:
        least = np.minimum(_largest(slow * near - far), _largest(fast * near - far))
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
    next_term = _largest(correction) * math.sqrt(layout.longest_period / layout.times[-1])
    return (runs["fine"] + correction)[:, 0], SAFETY * left + next_term


def _of_drops(valuation: Valuation, layout: Layout, runs: Mapping[str, Floats]) -> Floats:
    """What dividends beside a watched level cost. The layer is a step's deviation wide."""
    _, market, contract, _ = valuation.base
    share = np.diff(layout.dates(4)[-2:])[0] / contract.expiry
    layer = math.sqrt(valuation.base.affine.integrated_variance(contract.expiry) * share)
    swings = _at_first_order("dates", runs)
    hidden = drops.hidden(valuation, Backward(contract.program, market.asset.spot), layer)
    return np.asarray(swings * drops.slopes(valuation) + hidden)


def _behind_a_barrier(valuation: Valuation, layout: Layout) -> float:
    """What is paid between a barrier and a strike so close to it that every run's overshoot takes
    it away. Over a distance d the payoff is at most d, and the density of a spot that has not hit
    rises from 0 with a slope of at most 1 / (2 variance)."""
    model, contract = valuation.base.affine, valuation.base.contract
    variance, last = model.integrated_variance(contract.expiry), np.diff(layout.dates(4)[-2:])[0]
    pairs = itertools.product(traits.barriers(contract.program), traits.levels(contract.program))
    distances = (abs(math.log(level / barrier)) for barrier, level in pairs if barrier > 0)
    hidden = (d**3 / variance for d in distances if d * d < variance * last / contract.expiry)
    return valuation.scale * max(hidden, default=0.0) / 12


def _between_dates(valuation: Valuation, layout: Layout) -> float:
    """What the best time to exercise can gain on the nearest date, where too little volatility
    blurs that time. All the runs may then pick one date. The discounted payoff peaks with a
    curvature of the drift times the interest on the strike, which there equals the spot's yield."""
    model, market, contract = valuation.base.affine, valuation.base.market, valuation.base.contract
    if not layout.sizes.subdivision or not contract.program.has_choices:
        return 0.0
    rates, yields = (c.rates(contract.expiry) for c in (market.rate, market.asset.dividend_yield))
    drift, step = max(max(rates) - min(yields), max(yields) - min(rates)), layout.longest_period
    if model.integrated_variance(contract.expiry) > (drift * step) ** 2:
        return 0.0
    strike = max(traits.strikes(contract.program).values(), default=valuation.scale)
    highest = market.asset.spot * math.exp(min(drift * contract.expiry, 700))
    return min(strike * max(map(abs, rates)), highest * max(map(abs, yields))) * drift * step**2 / 8


def _unresolved(valuation: Valuation, layout: Layout) -> float:
    """What volatility can add, where no run has a cell small enough to see it: a deviation to a
    kink, a cell on each date to a running extreme, and anything to a jump that is smoothed."""
    _, market, contract, _ = valuation.base
    deviation = math.sqrt(valuation.base.affine.integrated_variance(contract.expiry))
    if not 0 < deviation < 2 * layout.grid.dx:
        return 0.0
    program, smoothed = contract.program, _SMOOTHED_CELLS * layout.grid.dx
    forwards = market.asset.forwards((0.0, *contract.times))
    gaps = abs(np.log(np.divide.outer(forwards, traits.levels(program))))
    if traits.jumps(program) and (gaps < smoothed).any():
        return valuation.scale
    return valuation.scale * (
        layout.grid.dx * len(layout.dates(4)) if program.numeraire else deviation
    )
