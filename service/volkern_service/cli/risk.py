"""The command risk."""

import re
from typing import Annotated, Any

from typer import Option

import volkern_schema as schema
from volkern_io.books import as_trades, merged
from volkern_io.risk_tables import TABLES
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal
from volkern_service.cli.common import (
    AsCsv,
    AsJson,
    Backend,
    DateOrder,
    DecimalMark,
    File,
    Sheet,
    Threads,
    one_format,
    open_engine,
    print_answer,
    progress_bar,
    reporting,
)
from volkern_service.cli.inputs import (
    read_base,
    read_data,
    read_trades,
)

_FILLED_BY = {
    "buckets": "buckets",
    "scenarios": "scenarios",
    "tail": "scenarios",
    "explain": "explain",
}
"""The field of a request that each of the further tables needs."""


def _fits(given: list[str] | None, flag: str) -> dict[str, Any]:
    fits = {}
    for name, _, file in (pair.partition("=") for pair in given or ()):
        if not (name and file) or name in fits:
            raise refusal(flag, "should be NAME=FILE, such as SPX=fit.json, once for each name.")
        fits[name] = read_data(file)
    return fits


def _with_fits(request: dict[str, Any], field: str, fits: dict[str, Any]) -> dict[str, Any]:
    """What the request itself says of an underlying, such as a new spot, goes over its fit."""
    return request | {field: merged(fits, request.get(field, {}))} if fits else request


def _by_line(error: schema.RequestError, lines: list[int]) -> schema.RequestError:
    def field(name: str) -> str:
        return re.sub(r"^trades\[(\d+)\]\.?", lambda m: f"line {lines[int(m[1])]}, ", name)

    errors = [schema.FieldError(field=field(e.field), message=e.message) for e in error.errors]
    return schema.RequestError(errors, error.status)


def _check_table(table: str | None, request: dict[str, Any], *, as_csv: bool) -> None:
    """Refuses a table that would be empty, and a CSV that would drop what was asked for."""
    if table in _FILLED_BY and not request.get(_FILLED_BY[table]):
        raise refusal("--table", f"{table} would be empty. Ask for `{_FILLED_BY[table]}` too.")
    asked = [name for name, field in _FILLED_BY.items() if request.get(field)]
    if as_csv and not table and asked:
        named = ", ".join(("trades", "totals", *asked))
        raise refusal("--csv", f"writes one table. Choose it with --table, from {named}.")


def risk(
    file: File,
    base: Annotated[
        str | None, Option(metavar="FILE", help="JSON with what FILE leaves out of the request.")
    ] = None,
    calibration: Annotated[
        list[str] | None, Option(metavar="NAME=FILE", help="A saved fit, as an underlying.")
    ] = None,
    explain: Annotated[
        list[str] | None, Option(metavar="NAME=FILE", help="A later fit, to explain the profit to.")
    ] = None,
    greeks: Annotated[str | None, Option(help="Such as delta,gamma,vega,theta.")] = None,
    buckets: Annotated[str | None, Option(help="Any of vol,rate,yield,dividend,knots.")] = None,
    table: Annotated[str | None, Option(help=f"Show only one of {', '.join(TABLES)}.")] = None,
    sheet: Sheet = None,
    date_order: DateOrder = None,
    decimal_mark: DecimalMark = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Report the risks of a book. FILE is a JSON request, or a CSV or xlsx table of its trades."""
    from volkern_service.cli import sheets

    with reporting(), progress_bar("Pricing"):
        one_format(as_json, as_csv)
        if table and as_json:
            raise refusal("--table", "cannot be given with --json. Keep one.")
        if table and table not in TABLES:
            hint = suggestion(table, TABLES)
            raise refusal("--table", f'"{printable(table)}" is no table. {hint}')
        given, lines, remarks = read_trades(file, schema.Trade, sheet, decimal_mark, date_order)
        request = merged(read_base(base), {"trades": given} if isinstance(given, list) else given)
        request = _with_fits(request, "underlyings", _fits(calibration, "--calibration"))
        request = _with_fits(request, "explain", _fits(explain, "--explain"))
        for name, listed in (("greeks", greeks), ("buckets", buckets)):
            request |= {name: re.split(r"\s*,\s*", listed)} if listed else {}
        _check_table(table, request, as_csv=as_csv)
        try:
            if lines:
                as_trades(given, request.get("underlyings"))
            answer = open_engine(backend, threads).risk(request)
        except schema.RequestError as error:
            raise _by_line(error, lines) if lines else error from None
    csv = sheets.risk_csv(answer, table or "trades", remarks) if as_csv else None
    print_answer(answer, table, as_json=as_json, csv=csv)
