"""Tables whose columns are the fields of requests: books of trades, and dividends."""

import difflib
import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel

from volkern_io.books import check_columns, set_field
from volkern_io.tables import cells
from volkern_io.tables.rows import Row, Table, tables
from volkern_schema.parsing import printable, read_json
from volkern_schema.problems import RequestError, refusal
from volkern_schema.requests import BatchItem

_FIELD = re.compile(r"(model|market|contract|method)\.\w+")
_UNDERLYING = {"underlying", "underlyings", "ticker", "symbol"}
_REMARKS = re.compile(r"#|note|remark|comment|memo|descri")
_TERMS = {"call", "put", "american", "european", "bermudan", "buy", "sell", "long", "short"}
_TIME = re.compile(r"(.*[._])?(expiry|date|time|fitted_on)")
_AMOUNT = re.compile(r"(strike|spot|level|quantity|cash|rebate|notional)$")
_PAYER = re.compile(r"ticker|symbol|underl|asset|stock|company|isin|currency|ccy")
_DIVIDEND_COLUMNS = {
    "time": re.compile(r"time|years|(ex)?(div|dividend|eff)?date|ex(div|dividend)"),
    "cash": re.compile(r"(cash|dividends?|div)(amount)?|amount"),
    "fraction": re.compile(r"fraction"),
}


class Spelling(NamedTuple):
    """How a table writes numbers and dates. What is None is worked out from its cells."""

    mark: str | None = None
    order: str | None = None

    @classmethod
    def of(cls, mark: str | None, order: str | None) -> "Spelling":
        """The spelling that a user's flags give."""
        if mark not in (None, ".", ","):
            raise refusal("decimal_mark", "should be '.' or ','.")
        if order not in (None, "dmy", "mdy"):
            raise refusal("date_order", "should be 'dmy' or 'mdy'.")
        return cls(mark, order)


class Book(NamedTuple):
    lines: list[int]
    requests: list[dict[str, Any]]
    remarks: dict[str, list[str]]
    """The columns that are no fields, each with a cell for each request."""
    notes: list[str]
    """What was chosen in reading it."""


def read_book(
    content: bytes | str,
    spelling: Spelling,
    sheet: str | None = None,
    kind: type[BaseModel] = BatchItem,
) -> Book:
    """An object of that kind for each row. An empty cell leaves its field out."""
    candidates = tables(content)
    if sheet is not None:
        candidates = [named(candidates, sheet)]
    books = _headed(candidates, lambda row: any(_FIELD.fullmatch(c.lower()) for c in row))
    if not (first := next(books, None)):
        why = "is not JSON, and has no CSV header with columns such as contract.strike."
        raise refusal("file", why)
    table, titles, rows = first
    if table.name and (other := next(books, None)):
        both = " and ".join(f'"{printable(t.name)}"' for t in (table, other[0]))
        raise refusal("sheet", f"is needed: {both} each hold a book. Give --sheet NAME.")
    header = [title.lower() for title in titles]
    if "on" in kind.model_fields and "on" not in header:
        header = ["on" if name in _UNDERLYING else name for name in header]
    check_columns([name for name in header if name])
    totals = [line for line, row in rows if _is_total(header, row, rows[0][1])]
    rows = [row for row in rows if row[0] not in set(totals)] if totals else rows
    remarks = {
        i: column
        for i, name in enumerate(header)
        if name
        and name not in kind.model_fields
        and _is_remark(name, column := [row[i] for _, row in rows])
    }
    fields = {name: i for i, name in enumerate(header) if name and i not in remarks}
    notes = [f'The column "{printable(titles[i])}" is carried as remarks.' for i in remarks]
    notes += [f"Line {line} holds totals, and is left out." for line in totals]
    requests = _objects(fields, rows, table.delimiter, spelling, notes)
    by_title = {titles[i]: column for i, column in remarks.items()}
    return Book([line for line, _ in rows], requests, by_title, notes)


def read_dividends(content: bytes | str, spelling: Spelling) -> list[dict[str, Any]]:
    """The dividends in a table or JSON, which has a time or a date, and cash or a fraction."""

    def columns(row: list[str]) -> list[tuple[str, int]]:
        names = [re.sub(r"[^a-z]", "", cell.lower()) for cell in row]
        forms = _DIVIDEND_COLUMNS.items()
        return [(f, i) for f, form in forms for i, name in enumerate(names) if form.fullmatch(name)]

    def is_header(row: list[str]) -> bool:
        return {field for field, _ in columns(row)} > {"time"}

    if not (first := next(_headed(tables(content), is_header), None)):
        raise refusal("file", "should have a column time or date, and a column cash or fraction.")
    table, header, rows = first
    check_columns([field for field, _ in columns(header)])
    fields = dict(columns(header))
    for unread in set(range(len(header))) - set(fields.values()):
        _check_unread(header[unread], {row[unread] for _, row in rows})
    for line, row in rows:
        if (i := fields.get("cash")) is not None and row[i] and "%" in header[i] + row[i]:
            raise refusal(f"line {line}", "has cash in percent. Name that column fraction.")
        if (i := fields.get("fraction")) is not None and row[i] and "%" in header[i]:
            row[i] = row[i].removesuffix("%") + "%"
        row[fields["time"]] = re.sub(r"[ T]00:00:00\S*$", "", row[fields["time"]])
    return _objects(fields, rows, table.delimiter, spelling, [])


def _check_unread(name: str, values: set[str]) -> None:
    """Refuses a further column of dividends that should have counted."""
    where = f"column {printable(name)}"
    if close := difflib.get_close_matches(name.lower(), _DIVIDEND_COLUMNS, cutoff=0.75):
        raise refusal(where, f"is not known. Did you mean {close[0]}?")
    if _PAYER.search(name.lower()) and len(values - {""}) > 1:
        raise refusal(where, "differs between rows. Keep one underlying's, in one currency.")


def named(candidates: list[Table], sheet: str) -> Table:
    """The sheet of that name, or else at that place, counted from 1."""
    sheets = {table.name.strip().lower(): table for table in candidates if table.name}
    if not sheets:
        raise refusal("sheet", "has no use: the file is no workbook. Leave it out.")
    places = {str(place): table for place, table in enumerate(sheets.values(), 1)}
    if table := (places | sheets).get(sheet.strip().lower()):
        return table
    known = ", ".join(f'"{printable(table.name)}"' for table in candidates[:20])
    raise refusal("sheet", f'"{printable(sheet)}" is not in the file. Use one of: {known}.')


def _headed(
    candidates: list[Table], is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[Table, list[str], list[Row]]]:
    """Each table that has a header, under any title rows, with the rows below that."""
    for table in candidates:
        header = next((row for _, row in table.rows if is_header(row)), None)
        if header is None:
            continue
        rows = [(line, row) for line, row in table.rows if row != header]
        for line, row in rows:
            for i, (name, cell) in enumerate(itertools.zip_longest(header, row), 1):
                if cell and not name:
                    raise refusal(f"line {line}", f"has a value in column {i}, which has no name.")
            row += [""] * (len(header) - len(row))
        yield table, header, rows


def _is_total(header: list[str], row: list[str], first: list[str]) -> bool:
    """Whether a row holds totals. A trade may be named Total, but fills what the first one does."""
    label = next(i for i, cell in enumerate(row) if cell)
    gaps = any(top and not cell for top, cell in zip(first, row, strict=False))
    is_named = header[label] == "id" or not _FIELD.fullmatch(header[label])
    words = any(re.search(r"[a-zA-Z]{3}", cell) for cell in row[label + 1 :])
    return cells.is_total(row[label]) and (not is_named or (gaps and not words))


@functools.cache
def _field_names() -> set[str]:
    """The name of every field of a request, at any depth."""
    names, seen, waiting = set[str](), set[type](), list[Any]([BatchItem])
    while waiting:
        kind = waiting.pop()
        waiting += get_args(kind)
        if isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in seen:
            seen.add(kind)
            names |= kind.model_fields.keys()
            waiting += [field.annotation for field in kind.model_fields.values()]
    return names


def _is_remark(name: str, column: list[str]) -> bool:
    """Whether a column is only for people. One that may be a misspelt field is taken as a field,
    and so refused."""
    if _REMARKS.match(name):
        return True
    first, *rest = re.split(r"[\W_]+", name)
    parents = ["model", "market", "contract", "method"]
    if (
        re.search(r"\w\.\w", name)
        or (rest and difflib.get_close_matches(first, parents, cutoff=0.8))
        or difflib.get_close_matches(name, BatchItem.model_fields, cutoff=0.7)
        or difflib.get_close_matches(name, _field_names(), cutoff=0.8)
    ):
        return False
    filled = [cell for cell in column if not cells.is_missing(cell)]
    if 2 * sum(map(_may_count, filled)) >= len(filled) > 0:
        raise refusal(
            f"column {printable(name)}",
            "is not a known field, and what it holds may be meant to count. Name its field, such "
            'as contract.quantity, or start its name with "#" to carry it as remarks.',
        )
    return True


def _may_count(cell: str) -> bool:
    """Whether a cell holds a number, a date, or a term of a trade, whole or cut short."""
    is_term = any(term.startswith(cell.lower().rstrip(".")) for term in _TERMS)
    return is_term or cells.any_number(cell) is not None or cells.is_date(cell)


def _objects(
    fields: dict[str, int], rows: list[Row], delimiter: str, given: Spelling, notes: list[str]
) -> list[dict[str, Any]]:
    texts = sorted(
        {row[i] for _, row in rows for name, i in fields.items() if name not in ("id", "on")}
    )
    dates = (text for text in texts if not text.startswith(("[", "{")))
    mark, order = given.mark or cells.decimal_mark(texts, delimiter), given.order
    if delimiter == ";" and mark == "." and not given.mark:
        # Semicolons go with decimal commas, so other columns cannot vouch for an amount's point.
        for i in (i for name, i in fields.items() if _AMOUNT.search(name)):
            cells.decimal_mark({row[i] for _, row in rows}, delimiter)
    spelling = Spelling(mark, order or cells.date_order(dates))
    # A lone 1.250 among decimal commas is as likely a slip as a thousand.
    grouped = given.mark or any("." in t and "," in t and cells.number(t, mark) for t in texts)
    group = "," if mark == "." else "."
    slips = {t for t in texts if not grouped and group in t and cells.is_doubtful(t)}
    if slips:
        example = printable(min(slips))
        notes.append(f'If "{example}" has a thousands mark, give --decimal-mark {mark}')
    objects = []
    for line, row in rows:
        built: dict[str, Any] = {}
        for name, cell in ((name, row[i]) for name, i in fields.items() if row[i]):
            try:
                set_field(built, name, cell if cell in slips else _value(name, cell, spelling))
            except RequestError as error:
                raise refusal(f"line {line}, {printable(name)}", error.errors[0].message) from None
        objects.append(built)
    return objects


def _value(column: str, cell: str, spelling: Spelling) -> Any:
    """A cell as JSON would hold it. What cannot be read stays text, for the schema to refuse."""
    word = cell.lower()
    if column == "id" or (column == "on" and cell[0] != "["):
        return cell
    if cell[0] in "[{":
        return read_json(cell)
    if column == "greeks" and word != "all":
        return re.split(r"[\s,;]+", word)
    if word in ("true", "false"):
        return word == "true"
    if re.match(r"\d{4}-\d\d-\d\d", cell):
        return cell
    if (_TIME.fullmatch(column) or cells.is_date(cell)) and (
        stamp := cells.timestamp(cell, spelling.order)
    ):
        return cells.spelt(stamp)
    if re.fullmatch(r"[-+]?[0-9]{1,30}", cell):
        return int(cell)
    value = cells.number(cell, spelling.mark or ".")
    if value is not None and value == value:
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return cell.upper() if column == "market.day_count" else cell if cell[0].isdigit() else word
