"""A chain as it was read: one entry for each call and each put."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from volkern.api.clock import Clock
from volkern_schema import Notice
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.problems import refusal

QUOTE = np.dtype(
    [("line", int), ("side", int)]
    + [
        (name, float)
        for name in ("years", "strike", "bid", "ask", "vol", "forward", "rate", "paid")
    ]
)
"""`side` is 1 for a call, -1 for a put, and 0 for a bare vol. A lone price is both bid and ask.
What is not known is NaN."""


@dataclass
class Chain:
    quotes: NDArray[Any]
    spot: float | None = None
    today: date | None = None
    spreads: bool = False
    """Whether bids and asks were given."""
    american: bool | None = None
    in_underlying: bool | None = None
    """Whether prices are in units of the underlying."""
    dropped: Counter[str] = field(default_factory=Counter)
    inferred: list[Notice] = field(default_factory=list)

    def infer(self, code: str, message: str) -> None:
        self.inferred.append(Notice(code=code, message=message))

    def drop(self, reason: str, where: NDArray[np.bool_]) -> None:
        self.dropped += Counter({reason: int(where.sum())})
        self.quotes = self.quotes[~where]

    @classmethod
    def typed(cls, request: CalibrateRequest) -> Self:
        given, rows = request.quotes or [], []
        clock, priced = Clock(request.date, "ACT/365F"), any(q.implied_vol is None for q in given)
        for i, quote in enumerate(given):
            forms = (
                (quote.bid, quote.ask) != (None, None),
                quote.price is not None,
                bool(quote.implied_vol),
            )
            if sum(forms) != 1 or forms[2] == priced:
                raise refusal(
                    f"quotes[{i}]",
                    "should have one of: bid and ask, price, implied_vol. Use prices for all the "
                    "quotes, or vols for all.",
                )
            if priced and not quote.right:
                raise refusal(f"quotes[{i}].right", "is required with a price.")
            if isinstance(quote.expiry, date) and not request.date:
                raise refusal("date", f"is required, because quotes[{i}].expiry is a date.")
            ends = (quote.price, quote.price) if forms[1] else (quote.bid, quote.ask)
            numbers = *ends, quote.implied_vol, quote.forward, None, None
            side = {"call": 1, "put": -1, None: 0}[quote.right]
            row = _years(clock, quote.expiry, f"quotes[{i}].expiry"), quote.strike
            rows.append((i, side, *row, *(math.nan if x is None else x for x in numbers)))
        today = request.date.date() if isinstance(request.date, datetime) else request.date
        return cls(
            np.array(rows, QUOTE), today=today, spreads=any(q.ask is not None for q in given)
        )


def _years(clock: Clock, expiry: float | date, field: str) -> float:
    if isinstance(expiry, date):
        past = clock.today and expiry.toordinal() < clock.today.toordinal()
    else:
        past = expiry < 0
    return -1.0 if past else clock.years(expiry, field)
