"""Books of trades as tables, with a row for each request or answer and a column for each field."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from volkern_schema import BatchAnswer, BatchFailure
from volkern_schema.parsing import MAX_DEPTH, parse, plain, printable
from volkern_schema.problems import refusal
from volkern_schema.requests import REPORTS, BatchRequest


def merged(base: Any, given: Any, depth: int = 0) -> Any:
    """A request with the fields that it leaves out taken from `base`, at every depth.

    An object of another `type` than the base's takes nothing from it. A market with forwards of its
    own does not take the spot and the day at which the base's were seen, and a rate curve of its
    own counts from its valuation date.
    """
    if not (isinstance(base, dict) and isinstance(given, dict)) or depth > MAX_DEPTH:
        return given
    if given.get("type", base.get("type")) != base.get("type", given.get("type")):
        return given
    if "forwards" in given and base.get("forwards"):
        base = {key: base[key] for key in base if key not in ("forwards_spot", "fitted_on")}
    whole = base | {key: merged(base.get(key), value, depth + 1) for key, value in given.items()}
    if isinstance(given.get("rate"), list) and whole.get("fitted_on") and "fitted_on" not in given:
        with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):  # refused later
            whole["rate"] = _dated_curve(whole)
    return whole


def _dated_curve(market: dict[str, Any]) -> list[Any]:
    """A market's rate curve with dates for its times, since years would count from `fitted_on`."""
    if market["valuation_date"] == market["fitted_on"]:
        return list(market["rate"])
    today = datetime.fromisoformat(str(market["valuation_date"]))
    year = timedelta(360 if market.get("day_count") == "ACT/360" else 365)
    return [
        point | {"time": (today + point["time"] * year).isoformat()}
        if type(point["time"]) in (int, float)
        else point
        for point in market["rate"]
    ]


def requests_of(book: Iterable[Any], base: Mapping[str, Any] | None) -> list[Any]:
    """The requests of a book, each filled in from `base`. A book is requests, a DataFrame, or the
    body of POST /v1/price/batch."""
    if isinstance(book, Mapping):
        book = parse(BatchRequest, dict(book)).requests
    requests = list(_rows(book) if hasattr(book, "columns") else book)
    if not base:
        return requests
    shared = plain(base)
    return [merged(shared, plain(request)) for request in requests]


def with_listed_trades(request: Any) -> Any:
    """A risk request whose trades are a list, if they were a DataFrame."""
    if isinstance(request, Mapping) and hasattr(request.get("trades"), "columns"):
        trades = list(_rows(request["trades"]))
        as_trades(trades, request.get("underlyings"))
        return {**request, "trades": trades}
    return request


def as_trades(trades: list[dict[str, Any]], known: Any) -> None:
    """Readies a table's rows for a risk request. A cell of `on` that names several underlyings
    becomes a list. A gap among the quantities is refused, since one unit would join the totals."""
    contracts = (trade.get("contract") for trade in trades)
    sized = [isinstance(contract, Mapping) and "quantity" in contract for contract in contracts]
    if any(sized) and not all(sized):
        raise refusal(
            f"trades[{sized.index(False)}].contract.quantity",
            "is blank, and other rows have one. Fill it in, with 1 for a single unit.",
        )
    for trade in trades:
        on = trade.get("on")
        if isinstance(on, str) and isinstance(known, Mapping) and on not in known:
            names = re.split(r"\s*[,;+|/]\s*", on)
            trade["on"] = names if names[1:] else on


def check_columns(names: Sequence[str]) -> None:
    """Refuses a header that gives a field two columns, or one beside those of its parts."""
    for name, count in Counter(names).items():
        if count > 1 or any(other.startswith(f"{name}.") for other in names):
            raise refusal(f"column {printable(name)}", "is given twice. Keep one.")


def set_field(request: dict[str, Any], column: str, value: Any) -> None:
    """Puts a cell's value into a request, at the field that a column like contract.strike names."""
    *parents, field = column.split(".")
    for parent in parents:
        request = request.setdefault(parent, {})
    request[field] = value


def estimate_columns(names: Iterable[str]) -> list[str]:
    """The two columns of each estimate, such as price and price_error."""
    return [column for name in names for column in (name, f"{name}_error")]


def _rows(frame: Any) -> Iterator[dict[str, Any]]:
    """A request for each row of a DataFrame. Its id is the index, unless a column gives one."""
    names = list(map(str, frame.columns))
    check_columns(names)
    rows = frame.astype(object).to_numpy().tolist(), frame.isna().to_numpy().tolist()
    for label, cells, gaps in zip(frame.index.tolist(), *rows, strict=True):
        request: dict[str, Any] = {"id": label if isinstance(label, int) else str(label)}
        for name, cell, missing in zip(names, cells, gaps, strict=True):
            if not missing:
                set_field(request, name, _cell(plain(cell)))
        yield request


def _cell(value: Any) -> Any:
    """A DataFrame's cell as JSON holds it.

    pandas holds dates as timestamps, and whole numbers beside gaps as floats.
    """
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


def answer_rows(results: Sequence[BatchAnswer | BatchFailure]) -> list[dict[str, Any]]:
    """A row for each result of a batch, all with the same columns."""
    answers: list[Any] = [result for result in results if hasattr(result, "price")]
    names = dict.fromkeys(["price", *(name for answer in answers for name in answer.greeks)])
    reports = [name for name in REPORTS if any(getattr(answer, name) for answer in answers)]
    blank = dict.fromkeys(
        ["id", *estimate_columns(names), *reports, "method", "warnings", "problem"]
    )

    def row(result: Any) -> dict[str, Any]:
        if hasattr(result, "problem"):
            return {"problem": result.problem.detail.replace("\n", " ")}
        cells = result.model_dump(include=set(reports)) if reports else {}
        for name, estimate in {"price": result.price, **result.greeks}.items():
            cells |= {name: estimate.value, f"{name}_error": estimate.error}
        codes = " ".join(notice.code for notice in result.warnings)
        return cells | {"method": result.details["method"], "warnings": codes}

    return [blank | row(result) | {"id": result.id} for result in results]
