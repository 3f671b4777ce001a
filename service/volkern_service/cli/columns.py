"""The commands chain and implied-vol, whose requests and answers are columns."""

import sys
from typing import Any

from volkern_schema.columns import ColumnResponse
from volkern_schema.parsing import read_json
from volkern_service.cli.common import (
    AsCsv,
    AsJson,
    Backend,
    File,
    Threads,
    one_format,
    open_engine,
    progress_bar,
    read,
    reporting,
)
from volkern_service.cli.pricing import Fit, saved_fit, with_fit

_INPUTS = ("right", "strike", "expiry", "exercise", "vol", "price")


def _print(answer: ColumnResponse, request: dict[str, Any], as_json: bool, as_csv: bool) -> None:
    """Prints an answer. In a table, the request's columns come first."""
    from volkern_service.cli import display, sheets

    [count] = set(map(len, answer.columns().values()))
    given = {
        name: column if isinstance(column, list) else [column] * count
        for name in _INPUTS
        if (column := request.get(name)) is not None
    }
    if as_json:
        print(answer.model_dump_json())
    elif as_csv:
        sys.stdout.write(sheets.columns_csv(given | answer.columns()))
        display.warn(answer.warnings)
    else:
        display.show_columns(answer, given)


def chain(
    file: File,
    calibration: Fit = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price the vanillas whose columns are in the JSON request in FILE."""
    with reporting(), progress_bar("Pricing"):
        one_format(as_json, as_csv)
        request = with_fit(read_json(read(file)), saved_fit(calibration))
        answer = open_engine(backend, threads).price_chain(request)
    _print(answer, request, as_json, as_csv)


def implied_vol(
    file: File,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Find the Black-Scholes volatilities of the prices in the JSON request in FILE."""
    with reporting(), progress_bar("Solving"):
        one_format(as_json, as_csv)
        request = read_json(read(file))
        answer = open_engine(backend, threads).implied_vol(request)
    _print(answer, request, as_json, as_csv)
