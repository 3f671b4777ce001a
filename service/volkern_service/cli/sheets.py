"""Books as CSV: a row a request, with the request's fields as dotted column names."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import volkern_schema as schema
from volkern_io.books import answer_rows, check_columns, estimate_columns, set_field
from volkern_schema.parsing import printable, read_json
from volkern_schema.problems import refusal

_COLUMN = re.compile(r"(model|market|contract|method)\.\w+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+]?\d*\.\d+(e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d*|\.\d+)(e[-+]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _rows(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, under any title rows, and each row that is not empty, with its line."""
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for row in reader:
                header = [cell.strip().lower() for cell in row]
                if any(map(_COLUMN.fullmatch, header)):
                    body = ([cell.strip() for cell in cells] for cells in reader)
                    return header, [(reader.line_num, cells) for cells in body if any(cells)]
        except csv.Error as error:
            raise refusal(f"line {reader.line_num}", f"is not CSV: {error}.") from None
    raise refusal(
        "file",
        "is not JSON, and has no CSV header with columns such as contract.strike.",
    )


def _decimal_mark(cells: Iterable[str]) -> str:
    """The file's decimal mark, going by numbers in which it cannot be a thousands mark."""
    clear = [
        c for cell in cells if not _GROUPED.fullmatch(c := cell.lower().removesuffix("%").strip())
    ]
    commas, points = (any(map(form.fullmatch, clear)) for form in (_DECIMAL_COMMA, _DECIMAL_POINT))
    return "," if commas and not points else "."


def _value(column: str, cell: str, mark: str) -> Any:
    if column == "id":
        return cell
    if cell[0] in "[{":
        return read_json(cell)
    word = cell.lower()
    if column == "greeks" and word != "all":
        return re.split(r"[\s,;]+", word)
    if word in ("true", "false"):
        return word == "true"
    number = word.removesuffix("%").strip()
    if mark == ",":  # a point could then be a thousands mark, and is left to be refused as text
        number = "" if "." in number else number.replace(",", ".")
    if _NUMBER.fullmatch(number):
        value = float(number) / (100 if word.endswith("%") else 1)
        whole = number.lstrip("+-").isdigit() and not word.endswith("%")
        return (
            int(number)
            if whole
            else int(value)
            if value.is_integer() and abs(value) < 2**53
            else value
        )
    return cell.upper() if column == "market.day_count" else cell if cell[0].isdigit() else word


def read_requests(text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each request with its line. An empty cell leaves its field out."""
    header, rows = _rows(text)
    check_columns([name for name in header if name])
    mark = _decimal_mark(
        c for _, row in rows for name, c in zip(header, row, strict=False) if name != "id"
    )
    for line, row in rows:
        request: dict[str, Any] = {}
        for i, cell in enumerate(row):
            if not cell:
                continue
            if i >= len(header) or not header[i]:
                raise refusal(f"line {line}", f"has a value in column {i + 1}, which has no name.")
            try:
                set_field(request, header[i], _value(header[i], cell, mark))
            except schema.RequestError as error:
                raise refusal(
                    f"line {line}, {printable(header[i])}", error.errors[0].message
                ) from None
        yield line, request


def _text(value: str | int | None) -> str | int | None:
    """A cell's value, with a quote before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _csv(header: list[str], rows: Iterable[list[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerows([header, *rows])
    return out.getvalue()


def _cells(estimates: Iterable[schema.Estimate | None]) -> list[float | None]:
    return [cell for e in estimates for cell in ((e.value, e.error) if e else (None, None))]


def batch_csv(batch: schema.BatchResponse) -> str:
    rows = answer_rows(batch.results)
    cells = ([json.dumps(x) if isinstance(x, dict) else _text(x) for x in r.values()] for r in rows)
    return _csv(list(rows[0]) if rows else ["id", "price", "price_error"], cells)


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
