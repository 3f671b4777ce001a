"""Answers as CSV."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

import volkern_schema as schema
from volkern_io.books import answer_rows, estimate_columns
from volkern_io.risk_tables import risk_rows

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _text(value: str | int | None) -> str | int | None:
    """A cell's value, with a quote before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _csv(header: list[Any], rows: Iterable[list[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerows([header, *rows])
    return out.getvalue()


def _cells(estimates: Iterable[schema.Estimate | None]) -> list[float | None]:
    return [cell for e in estimates for cell in ((e.value, e.error) if e else (None, None))]


def batch_csv(batch: schema.BatchResponse, remarks: dict[str, list[str]]) -> str:
    rows = answer_rows(batch.results)
    cells = (
        [json.dumps(x) if isinstance(x, dict) else _text(x) for x in (*row.values(), *said)]
        for row, *said in zip(rows, *remarks.values(), strict=True)
    )
    names = list(rows[0]) if rows else ["id", "price", "price_error"]
    return _csv([*names, *map(_text, remarks)], cells)


def risk_csv(answer: schema.RiskResponse, table: str, remarks: dict[str, list[str]]) -> str:
    """One of a book's tables. That of the trades also has their remarks."""
    rows = risk_rows(answer, table)
    if table == "trades":
        places = {trade.id: place for place, trade in enumerate(answer.trades)}
        rows = [
            row | {f"#{n}" if n in row else n: c[places[row["id"]]] for n, c in remarks.items()}
            for row in rows
        ]
    header = list(map(_text, rows[0])) if rows else []
    return _csv(header, (list(map(_text, row.values())) for row in rows))


def columns_csv(columns: dict[str, list[Any]]) -> str:
    return _csv(list(columns), map(list, zip(*columns.values(), strict=True)))


def scenarios_csv(ladder: schema.ScenarioResponse) -> str:
    tables = {"price": ladder.prices, **ladder.greeks}
    rows = (
        [spot, vol, *_cells(table[i][j] for table in tables.values())]
        for i, spot in enumerate(ladder.spot_shifts)
        for j, vol in enumerate(ladder.vol_shifts)
    )
    return _csv(["spot_shift", "vol_shift", *estimate_columns(tables)], rows)
