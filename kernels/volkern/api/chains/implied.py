"""The implied vols of a column of prices, and why a row has none."""

import functools
import time
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api import fields
from volkern.api.chains import columns, singly
from volkern.api.clock import Clock
from volkern.api.market import market_notices, resolve_market
from volkern.api.respond import Pricing
from volkern.chains import americans, search
from volkern.chains.limits import limits
from volkern.chains.rows import Mask, Places, forwards, rounding
from volkern.devices.device import Floats, Workload
from volkern.executors import Executor, watch
from volkern.methods.method import Cost
from volkern.transforms import american, black

_EXPIRED = "The option expires today, so no vol changes its price."
_BELOW = "The price is below the intrinsic value, which is the value with no vol."
_FLAT = "The price has no time value that can be resolved, so any low vol fits it."
_ABOVE = "The price is at or above the upper bound, which no vol reaches."
_TOO_HIGH = f"The price needs a vol above {search.MOST_VOL:g}."

_ROW_WORK, _ROW_BYTES, _SEGMENT_WORK = 2000, 600, 150
_USUAL_VOL, _USUAL_NODES = 0.3, 16
_LEAST_VEGA = 0.01
"""The least vega for which a grid is refined, as a share of the spot. A row with less is warned
of."""


class ImpliedVols:
    def __init__(self, request: schema.ImpliedVolRequest) -> None:
        self._request, given = request, request.market
        clock = Clock(given.valuation_date, given.day_count)
        rows = columns.rows_of(request, clock, _USUAL_VOL)
        self._market = market = resolve_market(given, clock, rows.expiry.max(), 1)
        self._rows = rows = columns.on_dividends(rows, market)
        self._notices = market_notices(given, market) + clock.expiry_notices(
            columns.expiries(request)
        )
        self._prices = np.full(rows.side.size, request.price)

        is_flat, puts = americans.has_equation(market, rows), americans.options(market, rows).puts()
        is_european = ~rows.american | (is_flat & puts.never_exercised)
        self._by_formula = is_european & columns.before_cash(market, rows) & (rows.expiry > 0)
        self._by_equation = is_flat & puts.solvable
        self._on_grid = ~self._by_formula & ~self._by_equation & (rows.expiry > 0)
        self._cost_of_grids = singly.weighed(np.flatnonzero(self._on_grid), self._usual_pricings)

    def _pricings(self, places: Places, vols: Floats, tolerances: Floats) -> list[Pricing]:
        least = _LEAST_VEGA * self._market.asset.spot * self._request.tolerance
        rows = self._rows.at(places)._replace(vol=vols)
        return singly.pricings(self._request, places, rows, np.maximum(tolerances, least).tolist())

    def _usual_pricings(self, places: Places) -> list[Pricing]:
        return self._pricings(places, self._rows.vol[places], np.zeros(places.size))

    def cost(self) -> Cost:
        (work, memory), market, count = self._cost_of_grids, self._market, self._prices.size
        work += self._by_equation.sum() * american.boundary_work(_USUAL_NODES)
        curves = market.rate, market.asset.dividend_yield
        segments = len(market.dividends) + sum(len(curve.times) for curve in curves)
        work = search.USUAL_PRICES * work + count * (_ROW_WORK + _SEGMENT_WORK * segments)
        return Cost(work, memory + 1e7 + _ROW_BYTES * count)

    def _on_grids(
        self, executor: Executor, places: Places, vols: Floats, tolerances: Floats
    ) -> tuple[Floats, Floats]:
        pricings = self._pricings(places, vols, tolerances)
        with watch.part(0, 0):
            priced = singly.responses(self._request, places, pricings, executor)
        prices, errors = np.array([(answer.price.value, answer.price.error) for answer in priced]).T
        return prices, errors

    def _by_equations(
        self, executor: Executor, places: Places, vols: Floats, tolerances: Floats
    ) -> tuple[Floats, Floats]:
        rows = self._rows.at(places)._replace(vol=vols)
        return americans.prices(executor, self._market, rows, tolerances)

    def response(self, executor: Executor) -> schema.ImpliedVolResponse:
        start, rows, prices = time.perf_counter(), self._rows, self._prices
        forward, discount = forwards(self._market, rows.expiry)
        floor, ceiling = limits(self._market, rows)
        slack = (floor > 0) * 4 * rounding(self._market, rows, forward, discount)
        slack += 2e-15 * abs(prices)
        vols, errors = np.full((2, prices.size), np.nan)
        reasons = np.where(prices - floor < ceiling - prices, _FLAT, _ABOVE).astype(object)
        reasons[prices < floor - slack] = _BELOW
        reasons[rows.expiry == 0] = _EXPIRED
        is_inside = (prices > floor + slack) & (prices < ceiling - slack)

        runner = executor.suited(Workload.FORMULA, lambda: 0)
        chosen: Mask = is_inside & self._by_formula
        terms = (prices - floor) / discount, slack / discount, forward, rows.strike, rows.expiry
        given: Any = (column[chosen] for column in terms)
        inversion = functools.partial(black.implied, *given)
        [(vols[chosen], errors[chosen])] = runner.map([inversion])

        distance = abs(np.log(rows.strike / forward))
        for served, price in (
            (self._by_equation, self._by_equations),
            (self._on_grid, self._on_grids),
        ):
            if not (places := np.flatnonzero(is_inside & served)).size:
                continue
            quotes = search.Quotes(
                *np.array([prices, floor, ceiling, distance, rows.expiry])[:, places]
            )
            pricer = functools.partial(price, executor)
            vol, low, high = search.search(quotes, places, pricer, self._request.tolerance)
            is_enclosed = (low > 0) & (high < np.inf)
            vols[places] = np.where(is_enclosed, vol, np.nan)
            errors[places] = np.where(is_enclosed, np.maximum(vol - low, high - vol), np.nan)
            reasons[places] = np.where(low > 0, _TOO_HIGH, _FLAT)

        has_vol = ~np.isnan(vols)
        notices = self._notices.copy()
        notices += columns.shortfall("vol", errors, errors > self._request.tolerance)
        return schema.ImpliedVolResponse.model_construct(
            vol=np.where(has_vol, vols, np.array(None)).tolist(),
            error=np.where(has_vol, errors, np.array(None)).tolist(),
            reason=np.where(has_vol, np.array(None), reasons).tolist(),
            warnings=fields.warnings(notices),
            backend=runner.device.name,
            version=schema.__version__,
            seconds=time.perf_counter() - start,
        )
