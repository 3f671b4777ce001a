"""A book's trades, netted into positions and resolved."""

import contextlib
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import volkern_schema as schema
from volkern.api import greeks, pricing, support
from volkern.api.resolve import resolve
from volkern.api.risk import stock
from volkern.api.risk.underlyings import Names, Underlyings
from volkern.executors import watch
from volkern.messages import Notice
from volkern.methods.valuation import Scenario
from volkern.risk.bumps import Derivative
from volkern.solve.problem import Problem
from volkern_schema.parsing import parse, plain, printable
from volkern_schema.problems import FieldError, refusal


@dataclass(eq=False)
class Position:
    """The trades that differ only in their quantities."""

    on: Names
    request: schema.PriceRequest
    """For one unit."""
    scenario: Scenario
    notices: list[Notice]
    place: int
    """That of its first trade."""
    label: str
    is_stock: bool
    quantity: float = 0.0

    @property
    def default_tolerance(self) -> float:
        """That of one unit's price, were it priced alone."""
        _, market, contract, _ = self.scenario
        share = stock.TOLERANCE if self.is_stock else pricing.DEFAULT_TOLERANCE
        return share * contract.scale(max(market.spots))


class Entry(NamedTuple):
    """One trade."""

    id: str | int
    position: Position
    quantity: float


def _label(trade_id: str | int) -> str:
    return f'trade "{printable(str(trade_id))}"'


def parsed(request: Any) -> schema.RiskRequest:
    """The typed request. A fault in a trade names it by its id."""

    def labelled(error: FieldError) -> FieldError:
        place = re.match(r"trades\[(\d+)\]\.", error.field)
        trade = request["trades"][int(place[1])] if place else {}
        if not isinstance(trade_id := trade.get("id"), str | int):
            return error
        return FieldError(field=error.field, message=f"{error.message} ({_label(trade_id)})")

    try:
        return parse(schema.RiskRequest, request)
    except schema.RequestError as refused:
        request = plain(request)
        raise schema.RequestError(list(map(labelled, refused.errors)), refused.status) from None


class Book:
    def __init__(self, request: schema.RiskRequest) -> None:
        self.request = request
        self.underlyings = Underlyings(request.underlyings, "underlyings", request.correlation)
        self._places = {name: place for place, name in enumerate(request.underlyings)}
        self.entries: list[Entry] = []
        netted, first_with = dict[Hashable, Position](), dict[str | int, int]()
        for place, trade in enumerate(request.trades):
            watch.check()
            name = place if trade.id is None else trade.id
            if (first := first_with.setdefault(name, place)) != place:
                raise refusal(
                    f"trades[{place}].id", f"is that of trades[{first}]. Give each its own."
                )
            label = _label(name)
            on, unit = (
                self._on(trade, place, label),
                trade.contract.model_copy(update={"quantity": 1.0}),
            )
            key = on, unit.model_dump_json(), trade.method.model_dump_json()
            if key not in netted:
                netted[key] = self._position(
                    on, trade.model_copy(update={"contract": unit}), place, label
                )
            netted[key].quantity += trade.contract.quantity
            self.entries.append(Entry(name, netted[key], trade.contract.quantity))
        self.positions = list(netted.values())
        defaults = sum(abs(p.quantity) * p.default_tolerance for p in self.positions)
        self.tolerance = request.tolerance or defaults
        self.looseness = self.tolerance / defaults if defaults else 1.0
        """The tolerance, over the sum of the positions' default ones."""

    def _on(self, trade: schema.Trade, place: int, label: str) -> Names:
        field, known = f"trades[{place}].on", self.underlyings
        with known.naming((), field, label):
            if trade.on is None and len(known.given) > 1:
                raise refusal(field, "is required, since the book has several underlyings.")
            on = (trade.on,) if isinstance(trade.on, str) else tuple(trade.on or known.given)
            if len(set(on)) < len(on):
                raise refusal(field, "should name each underlying once.")
            for name in on:
                known.check_name(name, field)
        return on

    def _position(self, on: Names, trade: schema.Trade, place: int, label: str) -> Position:
        with self.underlyings.naming(on, f"trades[{place}]", label):
            if is_stock := isinstance(trade.contract, schema.Stock):
                stock.check(trade, on, f"trades[{place}]")
            model, market = self.underlyings.terms(on)
            request = schema.PriceRequest(
                model=model,
                market=market,
                contract=stock.TODAY
                if isinstance(trade.contract, schema.Stock)
                else trade.contract,
                method=trade.method,
                greek_tolerance=self.request.greek_tolerance,
                # Unlike underlyings share no paths, and their noises had better not add up.
                seed=(self.request.seed + self._places[on[0]]) % 2**64,
            )
            scenario, _, notices = resolve(request)
        known = {notice.code for notice in self.underlyings.notices}
        return Position(
            on,
            request,
            scenario,
            [n for n in notices if n.code not in known],
            place,
            label,
            is_stock,
        )

    def naming(
        self, position: Position, detail: str = ""
    ) -> contextlib.AbstractContextManager[None]:
        """Makes a refusal name the position's trade."""
        return self.underlyings.naming(
            position.on, f"trades[{position.place}]", position.label + detail
        )

    def request_of(self, position: Position) -> schema.PriceRequest:
        """With its share of any tolerance, which raises its work limit."""
        tolerance = self.request.tolerance and self.looseness * position.default_tolerance
        return position.request.model_copy(update={"tolerance": tolerance})

    def solved_by(
        self,
        position: Position,
        scenario: Scenario,
        derivatives: Sequence[Derivative] = (),
        detail: str = "",
    ) -> tuple[str, Problem]:
        """The method that takes a position in some scenario, and the problem that it is given."""
        request = self.request_of(position)
        with self.naming(position, detail):
            names = support.candidates(request.method.type, request.contract.type, scenario)
            return pricing.solved_by(names, request, scenario, derivatives)

    def add_volatility(self, position: Position) -> None:
        """Gives the position's model the move that defines vega."""
        with self.naming(position):
            position.scenario, doubts = greeks.with_volatility(position.request, position.scenario)
        position.notices += doubts

    def on(self, name: str) -> list[Position]:
        """The positions on an underlying, but for its stock."""
        return [p for p in self.positions if name in p.on and not p.is_stock]

    @property
    def traded(self) -> list[str]:
        """The underlyings that have trades, in the request's order."""
        names = {name for position in self.positions for name in position.on}
        return [name for name in self.request.underlyings if name in names]
