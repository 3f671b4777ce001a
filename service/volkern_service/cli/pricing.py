"""The commands price, batch and scenarios."""

import json
import sys
from typing import Annotated

import typer
from typer import Option

import volkern_schema as schema
from volkern_io.books import merged
from volkern_io.printouts import refusal_lines
from volkern_schema.parsing import parse
from volkern_schema.problems import refusal
from volkern_schema.requests import BatchRequest
from volkern_service.cli.common import (
    AsCsv,
    AsJson,
    Backend,
    DateOrder,
    DecimalMark,
    File,
    SavedFits,
    Sheet,
    Threads,
    one_format,
    open_engine,
    print_answer,
    progress_bar,
    reporting,
)
from volkern_service.cli.inputs import read_base, read_data, read_trades, saved_fit, with_fit


def price(
    file: File,
    calibration: SavedFits = None,
    as_json: AsJson = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price the JSON request in FILE."""
    with reporting(), progress_bar("Pricing"):
        request = read_data(file)
        if isinstance(request, list) or (isinstance(request, dict) and "requests" in request):
            raise refusal("body", "holds several requests. Use `volkern batch`.")
        answer = open_engine(backend, threads).price(with_fit(request, saved_fit(calibration)))
    print_answer(answer, as_json=as_json)


def batch(
    file: File,
    base: Annotated[
        str | None,
        Option(metavar="FILE", help="JSON with what the requests leave out, such as the model."),
    ] = None,
    calibration: SavedFits = None,
    sheet: Sheet = None,
    date_order: DateOrder = None,
    decimal_mark: DecimalMark = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price a book, in JSON, CSV or xlsx. If one is refused, it prices the rest and exits 2."""
    from volkern_service.cli import sheets

    with reporting(), progress_bar("Pricing"):
        one_format(as_json, as_csv)
        given, lines, remarks = read_trades(file, schema.BatchItem, sheet, decimal_mark, date_order)
        requests = given if isinstance(given, list) else parse(BatchRequest, given).requests
        shared, fit = read_base(base), saved_fit(calibration)
        requests = [with_fit(merged(shared, request), fit) for request in requests]
        book = open_engine(backend, threads).price_batch(requests)
    origins = [f"line {n}" for n in lines] or [f"requests[{i}]" for i in range(len(requests))]
    if as_json and remarks:
        answer = book.model_dump(mode="json")
        for i, result in enumerate(answer["results"]):
            result["remarks"] = {name: column[i] for name, column in remarks.items()}
        print(json.dumps(answer))
    else:
        csv = sheets.batch_csv(book, remarks) if as_csv else None
        print_answer(book, remarks, origins, as_json=as_json, csv=csv)
    refusals = refusal_lines(book, origins)
    if as_json or as_csv:  # a table comes with them
        sys.stderr.writelines(f"{line}\n" for line in refusals)
    raise typer.Exit(2 if refusals else 0)


def _shifts(text: str, flag: str) -> list[float]:
    try:
        return [float(shift) for shift in text.split(",")]
    except ValueError:
        raise refusal(flag, "should be numbers with commas between, such as -0.1,0,0.1.") from None


def scenarios(
    file: File,
    spot: Annotated[str, Option(help="Relative shifts of the spot.")] = "-0.1,-0.05,0,0.05,0.1",
    vol: Annotated[str, Option(help="Shifts of the volatility: 0.01 is one point.")] = "0",
    calibration: SavedFits = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price the JSON request in FILE on a ladder of spots and volatilities."""
    from volkern_service.cli import sheets

    with reporting(), progress_bar("Pricing"):
        one_format(as_json, as_csv)
        shifts = {"spot_shifts": _shifts(spot, "--spot"), "vol_shifts": _shifts(vol, "--vol")}
        request = with_fit(read_data(file), saved_fit(calibration))
        ladder = open_engine(backend, threads).scenarios({"request": request, **shifts})
    print_answer(ladder, as_json=as_json, csv=sheets.scenarios_csv(ladder) if as_csv else None)
