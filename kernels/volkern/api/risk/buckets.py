"""A book's slopes in each point of its curves, each dividend, and each bucket of quotes."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

import volkern_schema as schema
from volkern.api.clock import Clock
from volkern.api.curves import since_fit
from volkern.api.leverage import slice_changes
from volkern.api.risk import fits, premiums, totals
from volkern.api.risk.book import Book, Position
from volkern.api.risk.sheet import Cell, Sheet, Solved, Terms
from volkern.api.risk.underlyings import world
from volkern.executors import watch
from volkern.market.curve import SAME_TIME, Curve
from volkern.messages import Notice
from volkern.parameters import RATE
from volkern.risk.directions import DividendSize, KnotValue, RatePillar, YieldPillar
from volkern_schema.parsing import printable
from volkern_schema.problems import inside, refusal


class _Bucket(NamedTuple):
    where: dict[str, Any]
    """The fields that say which bucket it is."""
    terms: Terms
    doubts: Sequence[Terms] = ()
    """Sums by each of which it may be off, since its move is not exact."""
    spill: float = 0.0
    """The share of its size by which any bucket of its kind may be off."""


def check(book: Book) -> None:
    if "vol" not in book.request.buckets:
        return
    fitted = [name for name in book.traded if book.request.underlyings[name].residuals]
    if not fitted:
        raise refusal(
            f"{book.underlyings.field(book.traded[0])}.residuals",
            "are needed for vol buckets, which are to a fit's own quotes. Give the whole saved fit "
            "as the underlying.",
        )
    for name in fitted:
        with inside(book.underlyings.field(name)):
            fits.check(book.request.underlyings[name])


def _last_payment(position: Position) -> float:
    contract = position.scenario.contract
    paid = (event.paid_at(contract.expiry) for event in contract.program.events)
    latest = (max(event.paid) for event in contract.program.events if isinstance(event.paid, tuple))
    return max(contract.payment, *paid, *latest)


def _pillars(curve: Curve) -> Iterator[tuple[float, float]]:
    """Each point of a curve, after the time from which its zero rate counts."""
    return zip(curve.times, curve.times[1:], strict=False)


def _rate(book: Book, sheet: Sheet, name: str) -> Iterator[_Bucket]:
    """A trade on several underlyings is discounted on its first one's curve."""
    if not (positions := [position for position in book.on(name) if position.on[0] == name]):
        return
    ends = list(map(_last_payment, positions))
    if not isinstance(book.request.underlyings[name].market.rate, list):
        terms = [(sheet.derivative(p, {RATE: 1}, "rate"), p.quantity) for p in positions]
        yield _Bucket({"time": max(ends)}, terms)
        return
    for start, time in _pillars(positions[0].scenario.market.rate):
        live = (p for p, end in zip(positions, ends, strict=True) if end > start + SAME_TIME)
        orders = {RatePillar(time): 1}
        yield _Bucket(
            {"time": time}, [(sheet.derivative(p, orders, "rate"), p.quantity) for p in live]
        )


def _yield(book: Book, sheet: Sheet, name: str) -> Iterator[_Bucket]:
    given, positions = book.request.underlyings[name], book.on(name)
    if isinstance(given.model, schema.Commodity):  # which sets its own drift
        return
    is_flat = not (given.market.forwards or isinstance(given.market.dividend_yield, list))
    horizon = max(position.scenario.contract.expiry for position in positions)
    for start, time in _pillars(world(given.model, given.market, horizon)[1].asset.dividend_yield):
        terms = [
            (sheet.derivative(p, {YieldPillar(p.on.index(name), time): 1}, "yield"), p.quantity)
            for p in positions
            if p.scenario.contract.expiry > start + SAME_TIME
        ]
        yield _Bucket({"time": horizon if is_flat else time}, terms)


def _dividend(book: Book, sheet: Sheet, name: str) -> Iterator[_Bucket]:
    given, positions = book.request.underlyings[name], book.on(name)
    horizon = max(position.scenario.contract.expiry for position in positions)
    for place, paid in enumerate(world(given.model, given.market, horizon)[1].asset.dividends):
        assets = ((p, p.on.index(name)) for p in positions)
        terms = [
            (sheet.derivative(p, {DividendSize(asset, place): 1}, "dividend"), p.quantity)
            for p, asset in assets
            if place < len(p.scenario.market.assets[asset].dividends)
        ]
        yield _Bucket({"time": paid.time}, terms)


def _vol(book: Book, sheet: Sheet, name: str) -> Iterator[_Bucket]:
    given, positions = book.request.underlyings[name], book.on(name)
    if not given.residuals:
        message = f"{printable(name)} has no vol buckets, since it is not a whole saved fit."
        sheet.notices.append(Notice("no_vol_buckets", message))
        return
    if any(warning.code == "parameters_not_identified" for warning in given.warnings):
        message = (
            f"The quotes do not fix all the parameters of {printable(name)}, so its vol buckets "
            "hold only for small moves, and a fit from another start may have others. Fix a "
            "parameter, fit more expiries, or use local_vol."
        )
        sheet.notices.append(Notice("parameters_not_identified", message))
    horizon = max(position.scenario.contract.expiry for position in positions)
    with inside(book.underlyings.field(name)), watch.part(0, 0):
        listed, slopes, elapsed, response = fits.quote_risk(given, horizon)
        spills = premiums.shares(given, [bucket.years for bucket in listed], elapsed)
    sums = [defaultdict[str, list[tuple[Cell, float]]](list, {"": []}) for _ in listed]
    for position in (position for position in positions if position.scenario.contract.expiry):
        for direction, weights, doubt in slopes(position, position.on.index(name)):
            cell = sheet.derivative(position, {direction: 1}, "vol")
            for place in np.flatnonzero(weights).tolist():
                sums[place][doubt].append((cell, position.quantity * weights[place]))
    for place, bucket in enumerate(listed):
        where = {"expiry": bucket.years - elapsed, "strike": bucket.strike}
        terms, *in_doubt = sums[place].values()
        yield _Bucket(
            where | {"deviations": bucket.score}, terms, in_doubt, response * spills[place]
        )


def _knots(book: Book, sheet: Sheet, name: str) -> Iterator[_Bucket]:
    given = book.request.underlyings[name]
    if not (
        listed := getattr(given.model, "slices", None) or getattr(given.model, "leverage", None)
    ):
        return
    clock = Clock(given.market.valuation_date, given.market.day_count)
    changes = slice_changes(listed, "model", clock, elapsed := since_fit(given.market, clock))
    held = defaultdict[int, list[tuple[Position, int, range]]](list)
    for position in (position for position in book.on(name) if position.scenario.contract.expiry):
        (model, _, contract, _), asset = position.scenario, position.on.index(name)
        ends = np.array(model.drivers.leverages[asset].slices.ends(contract.expiry))
        places = np.searchsorted(changes, ends - np.diff(ends, prepend=0) / 2)
        for place in np.unique(places).tolist():
            held[place].append((position, asset, range(*places.searchsorted([place, place + 1]))))
    for place, each in ((place, listed[place]) for place in sorted(held)):
        time = clock.signed(each.time, "") if isinstance(each.time, date) else each.time - elapsed
        for knot, (where, value) in enumerate(zip(each.log_moneyness, each.values, strict=True)):
            terms = [
                (
                    sheet.derivative(p, {KnotValue(asset, slices, knot): 1}, "knots"),
                    p.quantity / value,
                )
                for p, asset, slices in held[place]
            ]
            yield _Bucket({"time": time, "log_moneyness": where}, terms)


_KINDS: dict[str, Callable[[Book, Sheet, str], Iterator[_Bucket]]] = {
    "rate": _rate,
    "yield": _yield,
    "dividend": _dividend,
    "vol": _vol,
    "knots": _knots,
}


class _Rows(NamedTuple):
    """A bucket, with rows of the sheet in place of its sums."""

    where: dict[str, Any]
    row: int
    doubts: list[int]
    spill: float


class Buckets:
    def __init__(self, book: Book, sheet: Sheet) -> None:
        self._rows: dict[str, dict[str, list[_Rows]]] = {}
        aim = functools.partial(totals.aim, book.request.greek_tolerance)
        for name in book.traded:
            for kind in dict.fromkeys(book.request.buckets):
                found = _KINDS[kind](book, sheet, name) if book.on(name) else ()
                listed = [
                    _Rows(b.where, sheet.row(b.terms), [*map(sheet.row, b.doubts)], b.spill)
                    for b in found
                ]
                self._rows.setdefault(name, {})[kind] = listed
                rows = [bucket.row for bucket in listed]
                sheet.aim(rows, aim, f"a {kind} bucket of {printable(name)}")

    def answer(self, solved: Solved) -> dict[str, object]:
        buckets = {
            name: {kind: _answered(listed, solved) for kind, listed in kinds.items()}
            for name, kinds in self._rows.items()
        }
        return {"buckets": buckets}


def _answered(listed: list[_Rows], solved: Solved) -> list[dict[str, Any]]:
    """One bucket's doubts may be small by luck, so each takes the largest."""
    doubts = (map(solved.estimate, bucket.doubts) for bucket in listed)
    doubt = max((sum(abs(e.value) + (e.error or 0) for e in each) for each in doubts), default=0)
    estimates = [(bucket, solved.estimate(bucket.row)) for bucket in listed]
    doubt += sum(bucket.spill * abs(e.value) for bucket, e in estimates)
    return [
        bucket.where | {"value": e.value, "error": e.error and e.error + doubt}
        for bucket, e in estimates
    ]
