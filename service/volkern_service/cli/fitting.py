"""The command calibrate."""

import re
from typing import Annotated, Any

from typer import Option

import volkern_schema as schema
from volkern_schema.calibration import MAX_FILE_BYTES
from volkern_schema.parsing import printable
from volkern_schema.problems import inside, refusal
from volkern_service.cli import flags
from volkern_service.cli.common import (
    AsJson,
    Backend,
    File,
    Plot,
    Threads,
    open_engine,
    print_answer,
    progress_bar,
    reporting,
)
from volkern_service.cli.inputs import as_chain, read_bytes, read_data


def _reading(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="What the file may not say")


def _fitting(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="The fit")


def _pairs(given: list[str] | None, flag: str, example: str) -> dict[str, str]:
    pairs = [pair.partition("=") for pair in given or ()]
    by_name = {name.strip(): value for name, mark, value in pairs if mark}
    if len(by_name) < len(pairs):
        raise refusal(flag, f"should be like {example}, with each name once.")
    return by_name


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise refusal(flag, f'should hold numbers, not "{printable(text)}".') from None


def _dividends(file: str, mark: str | None, order: str | None) -> list[dict[str, Any]]:
    from volkern_io.tables.fields import Spelling, read_dividends

    raw, spelling = read_bytes(file), Spelling.of(mark, order)
    with inside("dividends"):
        return read_dividends(raw, spelling)


def calibrate(
    file: File,
    model: Annotated[
        str | None,
        _fitting("The model: heston (default), bates, svcj, double_heston, local_vol or slv."),
    ] = None,
    spot: Annotated[float | None, _reading("Today's price of the underlying.")] = None,
    date: Annotated[str | None, _reading("The valuation date, as 2026-03-13.")] = None,
    expiry: Annotated[
        str | None, _reading("The one expiry, as a date such as 2026-06-19, or in years.")
    ] = None,
    right: Annotated[str | None, _reading("The one right: call or put.")] = None,
    strike_scale: Annotated[
        float | None, _reading("A factor on the strikes, such as 0.001.")
    ] = None,
    sheet: Annotated[str | None, _reading("The sheet of a workbook, by name or number.")] = None,
    underlying: Annotated[str | None, _reading("The one underlying, by its symbol.")] = None,
    dividends: Annotated[
        str | None,
        _reading("A table or JSON of dividends: time or date, and cash or fraction.", "FILE"),
    ] = None,
    rate: Annotated[
        float | None, _reading("The rate, continuously compounded: 0.04 is 4%.")
    ] = None,
    dividend_yield: Annotated[
        float | None, _reading("The yield where no forward is implied: 0.02 is 2%.")
    ] = None,
    exercise: Annotated[str | None, _reading("The exercise style: european or american.")] = None,
    price_unit: Annotated[
        str | None, _reading("The unit of the prices: money or underlying.")
    ] = None,
    vol_unit: Annotated[str | None, _reading("The unit of the vols: decimal or percent.")] = None,
    calendar: Annotated[str | None, _reading("When the market trades: weekdays or always.")] = None,
    date_order: Annotated[str | None, _reading("The order of day and month: dmy or mdy.")] = None,
    decimal_mark: Annotated[str | None, _reading("The decimal mark: a point or a comma.")] = None,
    column: Annotated[
        list[str] | None, _reading("Name a column, as strike=Basis. May be repeated.")
    ] = None,
    min_days: Annotated[float | None, _fitting("Drop expiries of fewer days. Default: 7.")] = None,
    max_deviations: Annotated[
        float | None, _fitting("Drop strikes beyond this many standard deviations. Default: 3.")
    ] = None,
    weights: Annotated[
        str | None, _fitting("How to weigh the quotes: equal (default) or spread.")
    ] = None,
    bound: Annotated[
        list[str] | None, _fitting("Bound a parameter, as kappa=0.5:4. May be repeated.")
    ] = None,
    fix: Annotated[
        list[str] | None, _fitting("Fix a parameter, as kappa=2. May be repeated.")
    ] = None,
    start: Annotated[str | None, _fitting("A saved fit to start from.", metavar="FILE")] = None,
    starts: Annotated[
        int | None, _fitting("The number of starts. Default: 6, or 1 with --start.")
    ] = None,
    feller: Annotated[bool, _fitting("Keep 2 kappa theta at least sigma^2.", "--feller")] = False,
    mixing: Annotated[
        float | None, _fitting("For slv, a factor on the fitted sigma, from 0 to 2. Default: 1.")
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Fit a model to the option chain in FILE: CSV or the like, xlsx, or JSON."""
    given = locals()
    from volkern_service.cli import plots, terminal

    with reporting(), flags.in_refusals():
        plots.check(plot)
        options = {name: given.get(name) for name in schema.CalibrateRequest.model_fields}
        options |= {
            "file": None,
            "feller": feller or None,
            "columns": _pairs(column, "--column", "strike=Basis") or None,
            "fixed": {n: _number(x, "--fix") for n, x in _pairs(fix, "--fix", "kappa=2").items()},
            "bounds": {
                name: [_number(end, "--bound") for end in ends.split(":")]
                for name, ends in _pairs(bound, "--bound", "kappa=0.5:4").items()
            },
        }
        if expiry and re.fullmatch(r"\d{1,3}|\d*\.\d+", expiry):
            options["expiry"] = float(expiry)
        if dividends:
            options["dividends"] = _dividends(dividends, decimal_mark, date_order)
        if start:
            saved = read_data(start)
            options["start"] = saved.get("model", saved) if isinstance(saved, dict) else saved
        chain = as_chain(read_bytes(file, MAX_FILE_BYTES + 1))
        with progress_bar("Calibrating"):
            chosen = {name: value for name, value in options.items() if value not in (None, {})}
            fit = open_engine(backend, threads).calibrate(chain, **chosen)
    shown = flags.in_notices(fit)
    print_answer(fit if as_json else shown, as_json=as_json)
    terminal.warn(shown.warnings if as_json else ())
    if plot:
        with reporting():
            plots.save(fit.plot(), plot)
