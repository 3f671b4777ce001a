"""From the columns of a request to rows, and the warning about rows that miss their tolerance."""

from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api import merged_dates
from volkern.api.clock import MAX_YEARS, Clock
from volkern.chains.rows import Mask, Rows
from volkern.devices.device import Floats
from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.messages import Notice
from volkern_schema.problems import refusal

Request = schema.ChainRequest | schema.ImpliedVolRequest

SIDES = {"call": 1.0, "put": -1.0, "straddle": 0.0}
_COLUMNS = ("right", "strike", "expiry", "exercise", "vol", "price")
_NAMED_ROWS = 10


def _length(request: Request) -> int:
    lists = {n: len(c) for n in _COLUMNS if isinstance(c := getattr(request, n, None), list)}
    first, length = next(iter(lists.items()), ("", 1))
    for name, other in lists.items():
        if other != length:
            raise refusal(
                name,
                f"has {other} rows, and {first} has {length}. Give as many, or one value for all.",
            )
    return length


def cell(request: Request, column: str, row: int) -> str:
    """The name of the field that holds a row's value."""
    return f"{column}[{row}]" if isinstance(getattr(request, column), list) else column


def expiries(request: Request) -> list[Any]:
    return request.expiry if isinstance(request.expiry, list) else [request.expiry]


def _years(request: Request, clock: Clock) -> Floats:
    given = expiries(request)
    if set(map(type, given)) <= {float}:
        years = np.fromiter(given, float, len(given))
        if ((years >= 0) & (years <= MAX_YEARS)).all():
            return np.where(years > SAME_TIME, years, 0)
    known: dict[Any, float] = {}
    for row, when in enumerate(given):
        if when not in known:
            known[when] = clock.expiry(when, field := cell(request, "expiry", row))
            merged_dates.refuse_merged_expiry(request.market, clock, when, field)
    return np.array([known[when] for when in given])


def rows_of(request: Request, clock: Clock, vol: Any) -> Rows:
    """The rows, with `vol` as their vols."""
    length, rights = _length(request), request.right
    side = [SIDES[right] for right in rights] if isinstance(rights, list) else SIDES[rights]
    american = np.array(request.exercise) == "american"
    sides, strikes, vols = (np.array(column, float) for column in (side, request.strike, vol))
    columns = sides, strikes, _years(request, clock), american, vols
    return Rows(*(np.full(length, column) for column in columns))


def on_dividends(rows: Rows, market: Market) -> Rows:
    """The rows, with any expiry that is a dividend's time but for rounding set to that time."""
    times = np.array([*(dividend.time for dividend in market.dividends), np.inf])
    near = times[times.searchsorted(rows.expiry - SAME_TIME)]
    return rows._replace(expiry=np.where(near <= rows.expiry + SAME_TIME, near, rows.expiry))


def before_cash(market: Market, rows: Rows) -> Mask:
    """Which rows expire before any cash dividend."""
    return rows.expiry < min((d.time for d in market.dividends if d.cash), default=np.inf)


def listed(places: Any) -> str:
    """Some rows, by their numbers, in a sentence."""
    more = f" and {len(places) - _NAMED_ROWS} more" if len(places) > _NAMED_ROWS else ""
    return f"row{'s' if len(places) > 1 else ''} {', '.join(map(str, places[:_NAMED_ROWS]))}{more}"


def shortfall(name: str, errors: Floats, missed: Mask) -> list[Notice]:
    """The warning, if any, that a column misses its tolerance in some rows."""
    if not missed.any():
        return []
    message = (
        f"The method reached its limit: {name} has an error of up to {errors[missed].max():.2g} "
        f"in {listed(np.flatnonzero(missed))}."
    )
    return [Notice("tolerance_not_met", message)]
