"""Builds the chain of a request that lists its quotes, in place of a file."""

import math
from datetime import date, datetime

import numpy as np

from volkern.api.clock import Clock
from volkern.calibration.chain import QUOTE, Chain
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.problems import refusal


def typed_chain(request: CalibrateRequest) -> Chain:
    given, rows = request.quotes or [], []
    clock, priced = Clock(request.date, "ACT/365F"), any(q.implied_vol is None for q in given)
    for i, quote in enumerate(given):
        forms = (
            (quote.bid, quote.ask) != (None, None),
            quote.price is not None,
            bool(quote.implied_vol),
        )
        if forms.count(True) != 1 or forms[2] == priced:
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
    return Chain(np.array(rows, QUOTE), today=today, spreads=any(q.ask is not None for q in given))


def _years(clock: Clock, expiry: float | date, field: str) -> float:
    if isinstance(expiry, date):
        past = clock.today and expiry.toordinal() < clock.today.toordinal()
    else:
        past = expiry < 0
    return -1.0 if past else clock.years(expiry, field)
