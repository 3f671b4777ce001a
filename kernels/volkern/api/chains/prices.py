"""A chain of vanillas: each row goes the quickest way that serves it."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import volkern_schema as schema
from volkern.api import fields, greeks, weighing
from volkern.api.chains import columns, singly
from volkern.api.clock import Clock
from volkern.api.market import market_notices, resolve_market
from volkern.api.models import MODELS, resolve_model
from volkern.api.pricing import DEFAULT_TOLERANCE
from volkern.api.respond import Pricing
from volkern.chains import americans, europeans
from volkern.chains.rows import Mask, Places, bumped
from volkern.devices.device import Floats, Workload
from volkern.executors import Executor, watch
from volkern.messages import Notice
from volkern.methods import fourier, integral_equation
from volkern.methods.method import Cost, Method
from volkern.methods.valuation import Valuation
from volkern.models.affine import Affine, BlackScholes
from volkern_schema.columns import Column
from volkern_schema.problems import refusal

_CELL_WORK, _CELL_BYTES = 300, 200  # to list a number with its error, and to write them out
_QUICKLY_SCREENED = 10**6  # rows in scenarios, which take a tenth of a second to screen


class _Group(NamedTuple):
    """Rows that one method prices as columns, in the same scenarios."""

    method_name: str
    places: Places
    valuation: Valuation


class _Table(NamedTuple):
    """The answer so far. The numbers are [row, output]."""

    values: Floats
    errors: Floats
    missed: Mask
    unbounded: Mask
    """Where a Greek does not exist, and so has no error."""
    methods: np.ndarray


class ChainPrices:
    def __init__(self, request: schema.ChainRequest, most_work: float = math.inf) -> None:
        self._request, self._greeks = request, greeks.asked(request)
        given = request.model
        if isinstance(given, schema.MultiHeston | schema.MultiAsset):
            raise refusal("model.type", "should be a model of one asset.")
        model = resolve_model(given) if type(given) in MODELS else None
        own_vol = getattr(given, "vol", 0.0)
        if request.vol is not None and not isinstance(model, BlackScholes):
            raise refusal("vol", f"is for black_scholes. Leave it out under {given.type}.")
        clock = Clock(request.market.valuation_date, request.market.day_count)
        self._rows = columns.rows_of(
            request, clock, own_vol if request.vol is None else request.vol
        )
        self._groups: list[_Group] = []
        self._notices = clock.expiry_notices(columns.expiries(request))
        if isinstance(model, Affine):
            self._market = resolve_market(request.market, clock, self._rows.expiry.max(), 1)
            self._notices += market_notices(request.market, self._market)
            self._rows = columns.on_dividends(self._rows, self._market)
            self._groups = list(self._in_columns(model, most_work))
        is_single = np.ones(self._rows.side.size, bool)
        for group in self._groups:
            is_single[group.places] = False
        self._singles = np.flatnonzero(is_single)
        self._cost_of_singles = singly.weighed(self._singles, self._pricings)

    def _pricings(self, places: Places) -> list[Pricing]:
        request = self._request
        return singly.pricings(
            request,
            places,
            self._rows.at(places),
            itertools.repeat(request.tolerance),
            request.model if request.vol is None else None,
            **request.model_dump(include={"greeks", "greek_tolerance", "seed"}),
        )

    def _in_columns(self, model: Affine, most_work: float) -> Iterator[_Group]:
        rows, market = self._rows, self._market
        has_formula = ~rows.american & (rows.expiry > 0) & columns.before_cash(market, rows)
        for places, valuation in self._valuations(
            model, fourier.METHOD, has_formula & (rows.strike >= 1e-12)
        ):
            yield _Group("fourier", places, valuation)
        if isinstance(model, BlackScholes):
            has_equation = americans.has_equation(market, rows)
            groups = list(self._valuations(model, integral_equation.METHOD, has_equation))
            if sum(places.size * len(v.scenarios) for places, v in groups) > _QUICKLY_SCREENED:
                least = (americans.least_work(rows.at(places), v) for places, v in groups)
                weighing.refuse_above(most_work, lambda: Cost(sum(least), 0))
            for places, valuation in groups:
                if (kept := places[americans.priceable(rows.at(places), valuation)]).size:
                    yield _Group("integral_equation", kept, valuation)

    def _valuations(
        self, model: Affine, method: Method, chosen: Mask
    ) -> Iterator[tuple[Places, Valuation]]:
        request, spot, places = self._request, self._market.asset.spot, np.flatnonzero(chosen)
        derivatives, sizes = list(self._greeks.values()), method.bumps(request.greek_tolerance)
        for members, sums in bumped(model, self._market, self._rows.at(places), derivatives, sizes):
            valuation = Valuation(
                *sums,
                scale=spot,
                tolerance=request.tolerance or DEFAULT_TOLERANCE * spot,
                greek_tolerance=request.greek_tolerance,
                explicit_tolerance=request.tolerance is not None,
                options=None,
                seed=request.seed,
            )
            yield places[members], valuation

    def _work(self, group: _Group) -> float:
        rows = self._rows.at(group.places)
        if group.method_name == "fourier":
            return europeans.work(rows, group.valuation)
        return americans.work(rows, group.valuation)

    def cost(self) -> Cost:
        work, memory = self._cost_of_singles
        cells = self._rows.side.size * (1 + len(self._greeks))
        work += sum(map(self._work, self._groups)) + _CELL_WORK * cells
        return Cost(work, memory + 1e7 + _CELL_BYTES * cells)

    def _fill_group(self, table: _Table, group: _Group, executor: Executor) -> None:
        name, places, valuation = group
        rows = self._rows.at(places)
        if name == "fourier":
            values, errors = europeans.outputs(executor, rows, valuation)
        else:
            values, errors = americans.outputs(executor, rows, valuation)
        table.values[places], table.errors[places], table.methods[places] = values, errors, name
        table.missed[places] = errors > valuation.allowed(values)

    def _fill_singles(self, table: _Table, executor: Executor) -> list[Notice]:
        """Prices the rows that go singly, and gives their other warnings, one for each code."""
        pricings = self._pricings(self._singles)
        priced = singly.responses(self._request, self._singles, pricings, executor)
        warned: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for place, pricing, answer in zip(self._singles, pricings, priced, strict=True):
            estimates = answer.price, *(answer.greeks[name] for name in self._greeks)
            table.values[place] = [estimate.value for estimate in estimates]
            table.errors[place] = [estimate.error or 0.0 for estimate in estimates]
            table.unbounded[place] = [estimate.error is None for estimate in estimates]
            table.methods[place] = pricing.method_name
            for notice in answer.warnings:
                if notice.code == "tolerance_not_met":
                    allowed = pricing.valuation.allowed(table.values[place])
                    table.missed[place] = table.errors[place] > allowed
                elif all(notice.code != known.code for known in self._notices):
                    warned[notice.code].append((int(place), notice.message))
        return [
            Notice(code, f"In {columns.listed([place for place, _ in rows])}: {rows[0][1]}")
            for code, rows in warned.items()
        ]

    def response(self, executor: Executor) -> schema.ChainResponse:
        start, count = time.perf_counter(), self._rows.side.size
        shape = count, 1 + len(self._greeks)
        table = _Table(
            np.empty(shape),
            np.empty(shape),
            np.zeros(shape, bool),
            np.zeros(shape, bool),
            np.empty(count, object),
        )
        parts = len(self._groups) + bool(self._singles.size)
        for done, group in enumerate(self._groups):
            with watch.part(done / parts, (done + 1) / parts):
                self._fill_group(table, group, executor)
        with watch.part(len(self._groups) / parts, 1):
            notices = self._notices + self._fill_singles(table, executor)
        for row in np.flatnonzero(~np.isfinite(table.values + table.errors).all(axis=1)):
            raise refusal("model", f"overflows in row {row}. Check the units of the inputs.")
        for i, name in enumerate(("price", *self._greeks)):
            notices += columns.shortfall(name, table.errors[:, i], table.missed[:, i])
        price, *values = (table.values.T + 0.0).tolist()
        error, *errors = table.errors.T.tolist()
        for row, output in np.argwhere(table.unbounded[:, 1:]):
            errors[output][row] = None
        return schema.ChainResponse.model_construct(
            price=price,
            error=error,
            greeks={
                name: Column.model_construct(value=value, error=error)
                for name, value, error in zip(self._greeks, values, errors, strict=True)
            },
            method=table.methods.tolist(),
            warnings=fields.warnings(notices),
            backend=self._backend(executor),
            version=schema.__version__,
            seconds=time.perf_counter() - start,
        )

    def _backend(self, executor: Executor) -> str:
        """The device that the bulk of the work went to."""
        by_formula = not self._singles.size and all(
            g.method_name == "fourier" for g in self._groups
        )
        workload = Workload.FORMULA if by_formula else Workload.GRID
        return executor.suited(workload, lambda: self.cost().work).device.name
