"""A book's risks as tables, with a column for each number and for its error."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from volkern_schema import Estimate, RiskResponse
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

Row = dict[str, Any]


def _cells(estimates: Mapping[str, Estimate]) -> Row:
    pairs = (((name, e.value), (f"{name}_error", e.error)) for name, e in estimates.items())
    return dict(cell for pair in pairs for cell in pair)


def _trades(answer: RiskResponse) -> Iterator[Row]:
    """A trade on several underlyings has a row for each, and its price is in the first."""
    for trade in answer.trades:
        for place, underlying in enumerate(trade.on):
            estimates = ({} if place else {"price": trade.price}) | trade.greeks.get(underlying, {})
            yield {"id": trade.id, "underlying": underlying, "method": trade.method} | _cells(
                estimates
            )


def _totals(answer: RiskResponse) -> Iterator[Row]:
    for underlying in answer.prices | answer.greeks:
        price = {"price": answer.prices[underlying]} if underlying in answer.prices else {}
        yield {"underlying": underlying} | _cells(price | answer.greeks.get(underlying, {}))


def _buckets(answer: RiskResponse) -> Iterator[Row]:
    for underlying, kinds in answer.buckets.items():
        for kind, buckets in kinds.items():
            for bucket in map(dict, buckets):
                where = {"time": bucket.pop("expiry", None), "strike": None, "deviations": None}
                yield {"underlying": underlying, "kind": kind} | where | bucket


def _scenarios(answer: RiskResponse) -> Iterator[Row]:
    return (
        {"name": scenario.name} | _cells({"change": scenario.change})
        for scenario in answer.scenarios
    )


def _tail(answer: RiskResponse) -> Iterator[Row]:
    for row in map(dict, answer.tail):
        yield {"confidence": row.pop("confidence")} | _cells(row)


def _explain(answer: RiskResponse) -> Iterator[Row]:
    return ({"part": part} | _cells({"profit": profit}) for part, profit in answer.explain or ())


TABLES: dict[str, Callable[[RiskResponse], Iterator[Row]]] = {
    "trades": _trades,
    "totals": _totals,
    "buckets": _buckets,
    "scenarios": _scenarios,
    "tail": _tail,
    "explain": _explain,
}


def risk_rows(answer: RiskResponse, table: str) -> list[Row]:
    """The rows of one table, all with the same columns."""
    if table not in TABLES:
        raise refusal("table", f'"{printable(table)}" is not a table. {suggestion(table, TABLES)}')
    rows = list(TABLES[table](answer))
    blank = dict.fromkeys(name for row in rows for name in row)
    return [blank | row for row in rows]
