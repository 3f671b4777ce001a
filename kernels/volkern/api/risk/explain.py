"""A book's profit between two markets, split by cause.

Time passes first, with all else still. The spots, the models and the rates then each move alone
from there, so their order does not matter. What they add to one another is left unexplained.
"""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta

import volkern_schema as schema
from volkern.api import fields
from volkern.api.clock import Clock, Moment, instant
from volkern.api.fixings import Fixings
from volkern.api.risk import stock
from volkern.api.risk.book import Book, Position
from volkern.api.risk.sheet import Cell, Sheet, Solved
from volkern.api.risk.underlyings import Underlyings, world
from volkern.executors import watch
from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.messages import Notice
from volkern.methods.valuation import Scenario
from volkern.models.levered import in_market
from volkern.models.model import Model
from volkern.risk import passage
from volkern_schema.parsing import printable
from volkern_schema.problems import refusal

_PARTS = {
    "change": {"all": 1, "before": -1},
    "time": {"time": 1, "before": -1},
    "spot": {"spot": 1, "time": -1},
    "vol": {"vol": 1, "time": -1},
    "rates": {"rates": 1, "time": -1},
    "unexplained": {"all": 1, "spot": -1, "vol": -1, "rates": -1, "time": 2},
}
"""Each part, as a sum of the book's values with some things moved."""
_FROM_FIXINGS = Notice(
    "extremes_from_fixings",
    "Between the two markets, levels that are watched at every moment see only the two spots and "
    "the later market's fixings.",
)


def later_underlyings(book: Book) -> Underlyings | None:
    if (given := book.request.explain) is None:
        return None
    for name in (name for name in book.traded if name not in given):
        raise refusal("explain", f'lacks "{printable(name)}". Give each underlying that is traded.')
    for name in given:
        book.underlyings.check_name(name, "explain")
    pairs = [pair for pair in book.request.correlation if given.keys() >= set(pair.between)]
    later, start = Underlyings(given, "explain", pairs), book.underlyings.today
    for name, underlying in given.items():
        field, market = f"{later.field(name)}.market", underlying.market
        if bool(start) != bool(later.today) or (start and instant(later.today) < instant(start)):
            raise refusal(
                f"{field}.valuation_date",
                f"should be {start} or later." if start else "needs one in `underlyings` too.",
            )
        if market.day_count != (before := book.request.underlyings[name].market.day_count):
            raise refusal(f"{field}.day_count", f"should be {before}, as it was.")
    return later


class _Still:
    def __init__(self, spots: tuple[float, ...]) -> None:
        self._spots = spots

    def spot(self, asset: int, time: float) -> float:
        return self._spots[asset]

    def extreme(self, asset: int, side: int, start: float, end: float) -> float:
        return self._spots[asset]


class _Taken:
    """The path from one market's spots to a later one's, through the later one's fixings. A fixing
    on the first date, such as that day's close, replaces the first spots."""

    def __init__(self, first: tuple[float, ...], later: schema.Market, elapsed: float) -> None:
        self._clock, self._elapsed = Clock(later.valuation_date, later.day_count), elapsed
        self._first, self._fixings = first, Fixings(later, self._clock)
        self._last = tuple(later.spot) if isinstance(later.spot, list) else (later.spot,)

    def _known(self, time: float) -> tuple[float, ...] | None:
        if time > self._elapsed - SAME_TIME:
            return self._last
        if time:
            return None
        return self._fixings.find(self._moment(-self._elapsed), "the trade") or self._first

    def _moment(self, years: float) -> Moment:
        """With its date, if it has one, by which a missing fixing is then named."""
        assert self._clock.today
        today = instant(self._clock.today)
        days = (today + timedelta(round(years * n)) for n in (365, 360, 366))
        matches = (d for d in days if abs(self._clock.signed(d, "") - years) <= SAME_TIME)
        day: datetime | None = next(matches, None)
        return Moment(years, (day.date() if day == instant(day.date()) else day) if day else years)

    def spot(self, asset: int, time: float) -> float:
        spots = self._known(time) or self._fixings.at(
            self._moment(time - self._elapsed), "the trade"
        )
        return spots[asset]

    def extreme(self, asset: int, side: int, start: float, end: float) -> float:
        seen = self._fixings.between(start - self._elapsed, end - self._elapsed)
        seen += [spots for spots in map(self._known, (start, end)) if spots]
        return side * max(side * spots[asset] for spots in seen or [self._last])


def _with_rates(market: Market, source: Market) -> Market:
    """A market with another's rates, yields and dividends, and its own spots and any trend."""
    assets = (
        replace(own, rate=new.rate, dividend_yield=new.dividend_yield, dividends=new.dividends)
        for own, new in zip(market.assets, source.assets, strict=True)
    )
    return Market(source.rate, tuple(assets))


def _states(
    position: Position, later: Underlyings, elapsed: float
) -> dict[str, tuple[Model, Market, passage.Aged]]:
    """The position and its world after some time, with each thing moved."""
    base, (given_model, given_market) = position.scenario, later.terms(position.on)
    with fields.naming_refusals():
        still = passage.aged(base.contract, _Still(base.market.spots), elapsed)
        taken = passage.aged(
            base.contract, _Taken(base.market.spots, given_market, elapsed), elapsed
        )
    dates = [time - elapsed for time in base.contract.times if time > elapsed]
    new_model, new_market = world(given_model, given_market, max(dates, default=0.0), dates)
    model, market = passage.world_after(base, elapsed) if elapsed else base[:2]
    return {
        "time": (model, market, still),
        "spot": (model, market.with_spots(new_market.spots), taken),
        "vol": (new_model, _with_rates(new_market, market).with_spots(market.spots), still),
        "rates": (model, _with_rates(market, new_market), still),
        "all": (new_model, new_market, taken),
    }


def _of_stock(position: Position, later: Underlyings, elapsed: float) -> dict[str, float]:
    """What one unit is worth with each thing moved. It earns what the first market foresaw."""
    first = position.scenario.market.asset.spot
    with later.naming(position.on, f"trades[{position.place}]", position.label):
        last = world(*later.terms(position.on), 0.0)[1].asset.spot
    still, moved = (stock.worth(position.request, spot, elapsed) for spot in (first, last))
    return {"before": first, "spot": moved, "all": moved} | dict.fromkeys(
        ("time", "vol", "rates"), still
    )


class Explanation:
    def __init__(self, book: Book, sheet: Sheet, later: Underlyings) -> None:
        terms, cash = (
            defaultdict[str, list[tuple[Cell, float]]](list),
            defaultdict[str, float](float),
        )
        sheet.notices += later.notices
        for position in (position for position in book.positions if position.quantity):
            watch.check()
            clock = Clock(book.underlyings.today, position.request.market.day_count)
            elapsed = clock.signed(later.today, "explain") if later.today else 0.0
            if position.is_stock:
                for name, worth in _of_stock(position, later, elapsed).items():
                    cash[name] += position.quantity * worth
                continue
            terms["before"].append((sheet.price(position), position.quantity))
            with later.naming(position.on, f"trades[{position.place}]", position.label):
                states = _states(position, later, elapsed)
            for name, (model, market, left) in states.items():
                cash[name] += position.quantity * left.cash(market)
                if left.contract:
                    scenario = Scenario(in_market(model, market), market, left.contract)
                    cell = sheet.price(position, scenario, ", in `explain`")
                    terms[name].append((cell, position.quantity))
            watched = (e.rule for e in position.scenario.contract.program.events if e.times is None)
            if elapsed and any(not rule.choices for rule in watched):
                position.notices.append(_FROM_FIXINGS)
        self._rows = {}
        for part, shares in _PARTS.items():
            listed = (
                (cell, share * w) for name, share in shares.items() for cell, w in terms[name]
            )
            row = sheet.row(listed, sum(share * cash[name] for name, share in shares.items()))
            aim = sum(map(abs, shares.values())) * book.tolerance
            sheet.aim([row], aim, f"the profit's {part}")
            self._rows[part] = row

    def answer(self, solved: Solved) -> dict[str, object]:
        return {"explain": solved.named(self._rows)}
