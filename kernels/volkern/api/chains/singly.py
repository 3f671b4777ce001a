"""Rows that no kernel for columns serves. Each becomes a price request, and they run as a batch."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api.chains.columns import SIDES, Request, cell
from volkern.api.pricing import answers, prepare
from volkern.api.respond import Pricing
from volkern.chains.rows import Places, Rows
from volkern.executors import Executor
from volkern.methods.method import Cost
from volkern.solve.problem import total_cost
from volkern_schema.problems import refusal
from volkern_schema.requests import MAX_BATCH

_SAMPLE = 32
_ROW_BYTES = 2e4  # for a row's request, scenarios and answer
_RIGHTS: dict[float, Any] = {side: right for right, side in SIDES.items()}


@contextlib.contextmanager
def _in_row(request: Request, row: int) -> Iterator[None]:
    """Names the column and the row in a refusal of that row's price request."""
    try:
        yield
    except schema.RequestError as refused:
        field, message = refused.errors[0].field, refused.errors[0].message
        column = field.removeprefix("contract.")
        if column != field and hasattr(request, column):
            raise refusal(cell(request, column, row), message) from None
        field = field if field.startswith(("market", "model", "greeks")) else "model"
        raise refusal(field, f"{message} This is so for row {row}.") from None


def weighed(places: Places, prepared: Callable[[Places], list[Pricing]]) -> Cost:
    """The cost of pricing some rows once. It goes by a sample, so that a short request with many
    rows is weighed quickly."""
    if places.size > MAX_BATCH:
        raise refusal(
            "strike", f"has over {MAX_BATCH} rows that each need a grid or paths. Split the chain."
        )
    sample = places
    if places.size > _SAMPLE:  # a regular stride could keep to one column of a table of rows
        sample = np.sort(np.random.default_rng(0).choice(places, _SAMPLE, replace=False))
    work, memory = total_cost([pricing.problem for pricing in prepared(sample)])
    return Cost(work * places.size / max(sample.size, 1), memory + _ROW_BYTES * places.size)


def pricings(
    request: Request,
    places: Places,
    rows: Rows,
    tolerances: Iterable[float | None],
    model: Any = None,
    **shared: Any,
) -> list[Pricing]:
    """The pricings of the rows at these places of a request. With no `model`, each is under
    Black-Scholes at its own vol. `shared` holds further fields of their requests."""
    prepared, cells = [], zip(*(column.tolist() for column in rows), strict=True)
    for place, row, tolerance in zip(places.tolist(), cells, tolerances, strict=False):
        side, strike, expiry, american, vol = row
        exercise: Any = "american" if american else "european"
        single = schema.PriceRequest(
            model=model or schema.BlackScholes(vol=vol),
            market=request.market,
            contract=schema.Vanilla(
                right=_RIGHTS[side], strike=strike, expiry=expiry, exercise=exercise
            ),
            tolerance=tolerance,
            **shared,
        )
        with _in_row(request, place):
            prepared.append(prepare(single))
    return prepared


def responses(
    request: Request, places: Places, prepared: list[Pricing], executor: Executor
) -> list[schema.PriceResponse]:
    """The answers to those pricings."""
    priced = []
    for place, outcome in zip(places.tolist(), answers(prepared, executor), strict=True):
        with _in_row(request, place):
            if isinstance(outcome, schema.RequestError):
                raise outcome
        priced.append(outcome)
    return priced
