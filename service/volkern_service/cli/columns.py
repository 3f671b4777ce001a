"""The commands chain and implied-vol, whose requests and answers are columns."""

from typing import Any

from volkern_schema.columns import ColumnResponse
from volkern_service.cli.common import (
    AsCsv,
    AsJson,
    Backend,
    File,
    SavedFits,
    Threads,
    one_format,
    open_engine,
    print_answer,
    progress_bar,
    reporting,
)
from volkern_service.cli.inputs import read_data, saved_fit, with_fit

_INPUTS = ("right", "strike", "expiry", "exercise", "vol", "price")


def _print(answer: ColumnResponse, request: dict[str, Any], as_json: bool, as_csv: bool) -> None:
    """Prints an answer. In a table, the request's columns come first."""
    from volkern_service.cli import sheets

    [count] = set(map(len, answer.columns().values()))
    given = {
        name: column if isinstance(column, list) else [column] * count
        for name in _INPUTS
        if (column := request.get(name)) is not None
    }
    csv = sheets.columns_csv(given | answer.columns()) if as_csv else None
    print_answer(answer, given, as_json=as_json, csv=csv)


def chain(
    file: File,
    calibration: SavedFits = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price the vanillas whose columns are in the JSON request in FILE."""
    with reporting(), progress_bar("Pricing"):
        one_format(as_json, as_csv)
        request = with_fit(read_data(file), saved_fit(calibration))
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
        request = read_data(file)
        answer = open_engine(backend, threads).implied_vol(request)
    _print(answer, request, as_json, as_csv)
