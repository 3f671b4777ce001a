"""Prices and Greeks, for each trade and in total by underlying."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import volkern_schema as schema
from volkern.api import greeks
from volkern.api.risk import stock
from volkern.api.risk.book import Book, Position
from volkern.api.risk.sheet import Cell, Sheet, Solved
from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern.parameters import RATE, TIME, Key
from volkern.risk.bumps import Derivative
from volkern.solve.totals import Sums
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

_OF_PAIRS = "cross_gamma", "d_correlation"


def aim(tolerance: float, sums: Sums) -> Floats:
    """The error that totals of derivatives may have: what their terms, priced alone, would add up
    to. They all have that of the largest."""
    return np.asarray(np.maximum(tolerance * sums.gross.max(initial=0), sums.floors))


def check(book: Book) -> None:
    models = (book.request.underlyings[name].model for name in book.traded)
    known = dict.fromkeys([*(name for m in models for name in greeks.catalogue(m)), *_OF_PAIRS])
    for i, name in enumerate(book.request.greeks):
        if name not in known:
            hint = suggestion(name, known)
            raise refusal(f"greeks[{i}]", f'"{printable(name)}" is no Greek of this book. {hint}')


def derivatives(book: Book, position: Position) -> Iterator[tuple[str, str, Derivative]]:
    """A position's Greeks, each with its underlying and its name. Those that belong to no one of
    several underlyings go under the first."""
    asked, on = dict.fromkeys(book.request.greeks), position.on
    for place, underlying in enumerate(on):
        known = greeks.catalogue(book.request.underlyings[underlying].model)
        for name in (name for name in asked if name in known):
            if len(on) == 1 or (known[name].keys() <= {RATE, TIME} and not place):
                yield underlying, name, known[name]
            elif not known[name].keys() <= {RATE, TIME}:
                yield underlying, name, {Key(k.name, (place,)): n for k, n in known[name].items()}
        for other, second in enumerate(on):
            places = (min(place, other), max(place, other))
            pairs = {Key("spot", (i,)): 1 for i in places}, {Key("correlation", places): 1}
            for name, orders in zip(_OF_PAIRS, pairs, strict=True):
                if name in asked and other != place:
                    yield underlying, f"{name}[{second}]", orders


def _greeks(
    book: Book, sheet: Sheet, position: Position
) -> dict[tuple[str, str], tuple[Cell, float]]:
    """Each Greek of one unit, by underlying and name, as a cell and a weight on it."""
    listed = derivatives(book, position)
    if not position.is_stock:
        return {
            (on, name): (sheet.derivative(position, orders), 1.0) for on, name, orders in listed
        }
    price, asset = sheet.price(position), position.scenario.market.asset
    return {(on, name): (price, stock.greek(asset, name) / asset.spot) for on, name, _ in listed}


class Totals:
    def __init__(self, book: Book, sheet: Sheet) -> None:
        self._book, self._sheet = book, sheet
        prices = defaultdict[str, list[tuple[Cell, float]]](list)
        terms = defaultdict[tuple[str, str], list[tuple[Cell, float]]](list)
        cells = {position: _greeks(book, sheet, position) for position in book.positions}
        for position in book.positions:
            prices[position.on[0]].append((sheet.price(position), position.quantity))
            for key, (cell, weight) in cells[position].items():
                terms[key].append((cell, weight * position.quantity))
            if missing := [
                key[1] for key, (cell, _) in cells[position].items() if not sheet.exists(cell)
            ]:
                position.notices.append(_does_not_exist(missing))
        self._price = sheet.row(term for listed in prices.values() for term in listed)
        sheet.aim([self._price], book.tolerance, "the price")
        self._prices = {name: sheet.row(prices[name]) for name in book.traded if name in prices}
        self._greeks = {key: sheet.row(listed) for key, listed in terms.items()}
        for (underlying, name), row in self._greeks.items():
            label = f"{printable(name)} of {printable(underlying)}"
            sheet.aim([row], lambda sums: aim(book.request.greek_tolerance, sums), label)
        self._trades = [
            (
                sheet.row([(sheet.price(position), quantity)]),
                {
                    key: sheet.row([(cell, w * quantity)])
                    for key, (cell, w) in cells[position].items()
                },
            )
            for _, position, quantity in book.entries
        ]

    def answer(self, solved: Solved) -> dict[str, object]:
        def by_underlying(
            rows: dict[tuple[str, str], int],
        ) -> dict[str, dict[str, schema.Estimate]]:
            nested = defaultdict[str, dict[str, schema.Estimate]](dict)
            for (underlying, name), row in rows.items():
                nested[underlying][name] = solved.estimate(row)
            return dict(nested)

        trades = [
            schema.TradeRisk(
                id=entry.id,
                on=list(entry.position.on),
                price=solved.estimate(price),
                greeks=by_underlying(rows),
                method=self._sheet.method_name(entry.position),
            )
            for entry, (price, rows) in zip(self._book.entries, self._trades, strict=True)
        ]
        return {
            "price": solved.estimate(self._price),
            "prices": solved.named(self._prices),
            "greeks": by_underlying(self._greeks),
            "trades": trades,
        }


def _does_not_exist(names: list[str]) -> Notice:
    message = (
        f"The value jumps or has a kink at today's spot, so there is no {', '.join(names)}. What "
        "is shown is only a finite difference, and its error is null, as is that of the total."
    )
    return Notice("greek_does_not_exist", message)
