"""Rows that no kernel for columns serves. Each becomes a price request, and they run as a batch."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import volkern_schema as schema
from volkern.api.chains.columns import SIDES, Request, cell
from volkern.api.pricing import answers, prepare
from volkern.api.respond import Pricing
from volkern.chains.rows import Places, Rows
from volkern.executors import Executor
from volkern_schema.problems import refusal
from volkern_schema.requests import MAX_BATCH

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
    if places.size > MAX_BATCH:
        raise refusal(
            "strike", f"has over {MAX_BATCH} rows that each need a grid or paths. Split the chain."
        )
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
