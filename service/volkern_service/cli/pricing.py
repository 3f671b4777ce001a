"""The commands price, batch and scenarios."""

import json
import sys
from typing import Annotated, Any

import typer
from typer import Option

import volkern_schema as schema
from volkern_io.books import merged
from volkern_io.fits import joined
from volkern_io.tables.rows import text_of
from volkern_schema.calibration import FIT_FORMAT, anchored
from volkern_schema.parsing import parse, read_json
from volkern_schema.problems import refusal
from volkern_schema.requests import BatchRequest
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
    read_bytes,
    reporting,
)

Fit = Annotated[
    list[str] | None,
    Option(
        "--calibration",
        metavar="FILE",
        help="A saved fit, for the model and the market. Repeat it for each of several assets.",
    ),
]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook that holds several.")]
DateOrder = Annotated[str | None, Option(help="A table's date order: dmy or mdy.")]
DecimalMark = Annotated[str | None, Option(help="A table's decimal mark: a point or a comma.")]


def read_base(file: str | None) -> dict[str, Any]:
    shared = read_json(read(file)) if file else {}
    if not isinstance(shared, dict):
        raise refusal("--base", "should hold one JSON object.")
    return shared


def saved_fit(files: list[str] | None) -> dict[str, Any]:
    """The model and the market of one saved fit, or of one for each asset."""
    fits = list(map(_read_fit, files or ()))
    if len(fits) < 2:
        return fits[0] if fits else {}
    return joined(fits, "--calibration")


def _read_fit(file: str) -> dict[str, Any]:
    fit = read_json(read(file))
    if not (
        isinstance(fit, dict) and all(isinstance(fit.get(n), dict) for n in ("model", "market"))
    ):
        raise refusal("--calibration", "should be what `volkern calibrate --json` printed.")
    if fit.get("format", FIT_FORMAT) != FIT_FORMAT:
        raise refusal("--calibration", "has a format from a newer volkern. Upgrade.")
    return {"model": fit["model"], "market": anchored(fit["market"])}


def with_fit(request: Any, fit: dict[str, Any]) -> Any:
    if fit and isinstance(request, dict):
        model, several = request.get("model"), fit["model"].get("type") == "multi_asset"
        if several and not (isinstance(model, dict) and model.keys() - {"type"} == {"correlation"}):
            raise refusal(
                "model",
                'should hold only the spots\' "correlation". The rest is given by --calibration.',
            )
        if not several and "model" in request:
            raise refusal("model", "is also given by --calibration. Leave one out.")
    return merged(fit, request)


def price(
    file: File,
    calibration: Fit = None,
    as_json: AsJson = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price the JSON request in FILE."""
    with reporting(), progress_bar("Pricing"):
        request = read_json(read(file))
        if isinstance(request, list) or (isinstance(request, dict) and "requests" in request):
            raise refusal("body", "holds several requests. Use `volkern batch`.")
        answer = open_engine(backend, threads).price(with_fit(request, saved_fit(calibration)))
    if as_json:
        print(answer.model_dump_json())
    else:
        from volkern_service.cli import display

        display.show_price(answer)


def batch(
    file: File,
    base: Annotated[
        str | None,
        Option(metavar="FILE", help="JSON with what the requests leave out, such as the model."),
    ] = None,
    calibration: Fit = None,
    sheet: Sheet = None,
    date_order: DateOrder = None,
    decimal_mark: DecimalMark = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price a book, in JSON, CSV or xlsx. If one is refused, it prices the rest and exits 2."""
    from volkern_io.tables.fields import Spelling, read_book
    from volkern_service.cli import display, sheets

    with reporting(), progress_bar("Pricing"):
        one_format(as_json, as_csv)
        raw, remarks = read_bytes(file), dict[str, list[str]]()
        text = text_of(raw)
        if text and text.lstrip().startswith(("{", "[")):
            data = read_json(text)
            requests = data if isinstance(data, list) else parse(BatchRequest, data).requests
            places = [f"requests[{i}]" for i in range(len(requests))]
        else:
            spelling = Spelling.of(decimal_mark, date_order)
            lines, requests, remarks, notes = read_book(text or raw, spelling, sheet)
            places = [f"line {line}" for line in lines]
            sys.stderr.writelines(f"{note}\n" for note in notes)
        shared, fit = read_base(base), saved_fit(calibration)
        requests = [with_fit(merged(shared, request), fit) for request in requests]
        book = open_engine(backend, threads).price_batch(requests)
    if as_json and remarks:
        answer = book.model_dump(mode="json")
        for i, result in enumerate(answer["results"]):
            result["remarks"] = {name: column[i] for name, column in remarks.items()}
        print(json.dumps(answer))
    elif as_json:
        print(book.model_dump_json())
    elif as_csv:
        sys.stdout.write(sheets.batch_csv(book, remarks))
    else:
        display.show_batch(book, remarks)
    failures = [
        (p, r)
        for p, r in zip(places, book.results, strict=True)
        if isinstance(r, schema.BatchFailure)
    ]
    for place, failure in failures:
        for error in failure.problem.errors:
            print(f"{place}, {error.field}: {error.message}", file=sys.stderr)
    raise typer.Exit(2 if failures else 0)


def _shifts(text: str, flag: str) -> list[float]:
    try:
        return [float(shift) for shift in text.split(",")]
    except ValueError:
        raise refusal(flag, "should be numbers with commas between, such as -0.1,0,0.1.") from None


def scenarios(
    file: File,
    spot: Annotated[str, Option(help="Relative shifts of the spot.")] = "-0.1,-0.05,0,0.05,0.1",
    vol: Annotated[str, Option(help="Shifts of the volatility: 0.01 is one point.")] = "0",
    calibration: Fit = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price the JSON request in FILE on a ladder of spots and volatilities."""
    from volkern_service.cli import display, sheets

    with reporting(), progress_bar("Pricing"):
        one_format(as_json, as_csv)
        shifts = {"spot_shifts": _shifts(spot, "--spot"), "vol_shifts": _shifts(vol, "--vol")}
        request = with_fit(read_json(read(file)), saved_fit(calibration))
        ladder = open_engine(backend, threads).scenarios({"request": request, **shifts})
    if as_json:
        print(ladder.model_dump_json())
    elif as_csv:
        sys.stdout.write(sheets.scenarios_csv(ladder))
        display.warn(ladder.warnings)
    else:
        display.show_scenarios(ladder)
