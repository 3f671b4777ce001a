"""The work of a risk request, from its positions alone."""

import math
import random

from volkern.api.risk import totals
from volkern.api.risk.book import Book, Position
from volkern.methods.method import Cost
from volkern.solve.problem import total_cost

_SAMPLE = 200  # of the positions
_EXPLAINING_PRICES = 5
_DIRECTIONS_OF_A_FIT, _BUCKETS_OF_AN_EXPIRY = 10, 5
_PRICES_FOR_A_SLOPE = 2
_CELL_WORK, _CELL_MEMORY = 3e5, 4e3  # of laying one output out, and of holding it


def _slopes(book: Book, position: Position) -> int:
    """About how many buckets a position has a slope in."""
    _, market, contract, _ = position.scenario
    curves = {"rate": [market.rate], "yield": [asset.dividend_yield for asset in market.assets]}
    counts = {
        kind: sum(time < contract.expiry for curve in listed for time in curve.times)
        for kind, listed in curves.items()
    }
    slices = sum(
        len(leverage.slices.slices) for leverage in position.scenario.model.drivers.leverages
    )
    counts["vol"] = _BUCKETS_OF_AN_EXPIRY * slices or _DIRECTIONS_OF_A_FIT * len(position.on)
    counts["knots"] = sum(
        len(own.slices.table) for own in position.scenario.model.drivers.leverages
    )
    counts["dividend"] = len(market.dividends)
    return sum(counts[kind] for kind in set(book.request.buckets))


def _cost(book: Book, position: Position) -> tuple[Cost, int]:
    """A position's cost, and its number of outputs."""
    work, memory = total_cost([book.solved_by(position, position.scenario)[1]])
    slopes = len(list(totals.derivatives(book, position))) + _slopes(book, position)
    prices = 1 + len(book.request.scenarios) + _EXPLAINING_PRICES * bool(book.request.explain)
    # A lone trade's Greeks take more paths than its price. Among many, they share the tolerance.
    demand = max(0.01 / book.request.greek_tolerance, 1) * (1 + 4 / math.sqrt(len(book.positions)))
    work *= prices + _PRICES_FOR_A_SLOPE * demand * slopes
    return Cost(work + _CELL_WORK * (prices + slopes), memory), prices + slopes


def cost(book: Book) -> Cost:
    sample = random.Random(0).sample(book.positions, min(len(book.positions), _SAMPLE))
    costs, cells = zip(*(_cost(book, position) for position in sample), strict=True)
    times = len(book.positions) / len(sample)
    held = times * _CELL_MEMORY * sum(cells)
    return Cost(times * sum(each.work for each in costs), max(each.memory for each in costs) + held)
