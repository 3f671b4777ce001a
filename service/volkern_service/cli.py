"""The command line. Each command imports only what it needs, so that it starts quickly."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer
from typer import Argument, Option

import volkern_schema as schema
from volkern_schema.files import decode, whole_file
from volkern_schema.parsing import parse, printable, read_json, suggestion
from volkern_schema.problems import refusal
from volkern_schema.requests import BatchRequest
from volkern_service import sheets

if TYPE_CHECKING:
    from volkern import Engine

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

File = Annotated[str, Argument(metavar="FILE", help="A file, or - for standard input.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
AsCsv = Annotated[bool, Option("--csv", help="Print CSV in place of a table.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]
Backend = Annotated[
    str | None, Option(help="auto, cuda or cpu. Default: VOLKERN_BACKEND, or auto.")
]
Threads = Annotated[
    int | None, Option(min=1, max=1024, help="Default: VOLKERN_THREADS, or all cores.")
]


@contextlib.contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except schema.VolkernError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(2) from None


def _engine(backend: str | None, threads: int | None) -> "Engine":
    from volkern import Engine

    return Engine(backend, threads)


def _read(file: str) -> str:
    try:
        return decode(sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes())
    except OSError as error:
        raise refusal(printable(file, 200), f"cannot be read: {error.strerror}.") from None


@contextlib.contextmanager
def _writing(file: Path | None, flag: str) -> Iterator[BinaryIO]:
    if file is None:
        yield sys.stdout.buffer
        return
    try:
        with whole_file(file) as out:
            yield out
    except OSError as error:
        raise refusal(flag, f"cannot be written: {error.strerror}.") from None


def _one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise refusal("--csv", "cannot be given with --json. Keep one.")


def _print_version(asked: bool) -> None:
    if asked:
        print(schema.__version__)
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print it.")
    ] = False,
) -> None:
    """Option prices under stochastic volatility, each with an error that holds."""


@app.command()
def price(
    file: File, as_json: AsJson = False, backend: Backend = None, threads: Threads = None
) -> None:
    """Price the JSON request in FILE."""
    with _reporting():
        request = read_json(_read(file))
        if isinstance(request, list) or (isinstance(request, dict) and "requests" in request):
            raise refusal("body", "holds several requests. Use `volkern batch`.")
        answer = _engine(backend, threads).price(request)
    if as_json:
        print(answer.model_dump_json())
    else:
        from volkern_service import display

        display.show_price(answer)


def _merged(base: Any, own: Any) -> Any:
    """`own` over `base`, field by field. An object of another type replaces the base's."""
    if not (isinstance(base, dict) and isinstance(own, dict)):
        return own
    if own.get("type", base.get("type")) != base.get("type", own.get("type")):
        return own
    return base | {key: _merged(base.get(key), value) for key, value in own.items()}


@app.command()
def batch(
    file: File,
    base: Annotated[
        str | None,
        Option(metavar="FILE", help="JSON with what the requests leave out, such as the model."),
    ] = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price a book, in JSON or CSV. If a request is refused, it prices the rest and exits 2."""
    from volkern_service import display

    with _reporting():
        _one_format(as_json, as_csv)
        text = _read(file)
        if text.lstrip().startswith(("{", "[")):
            data = read_json(text)
            requests = data if isinstance(data, list) else parse(BatchRequest, data).requests
            places = [f"requests[{i}]" for i in range(len(requests))]
        else:
            rows = list(sheets.read_requests(text))
            places, requests = [f"line {line}" for line, _ in rows], [row for _, row in rows]
        shared = read_json(_read(base)) if base else {}
        if not isinstance(shared, dict):
            raise refusal("--base", "should hold one JSON object.")
        book = _engine(backend, threads).price_batch([_merged(shared, each) for each in requests])
    if as_json:
        print(book.model_dump_json())
    elif as_csv:
        sys.stdout.write(sheets.batch_csv(book))
    else:
        display.show_batch(book)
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
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise refusal(flag, "should be numbers with commas between, such as -0.1,0,0.1.") from None


@app.command()
def scenarios(
    file: File,
    spot: Annotated[str, Option(help="Relative shifts of the spot.")] = "-0.1,-0.05,0,0.05,0.1",
    vol: Annotated[str, Option(help="Shifts of the volatility: 0.01 is one point.")] = "0",
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Price the JSON request in FILE on a ladder of spots and volatilities."""
    from volkern_service import display

    with _reporting():
        _one_format(as_json, as_csv)
        shifts = {"spot_shifts": _shifts(spot, "--spot"), "vol_shifts": _shifts(vol, "--vol")}
        ladder = _engine(backend, threads).scenarios({"request": read_json(_read(file)), **shifts})
    if as_json:
        print(ladder.model_dump_json())
    elif as_csv:
        sys.stdout.write(sheets.scenarios_csv(ladder))
        display.warn(ladder.warnings)
    else:
        display.show_scenarios(ladder)


@app.command()
def simulate(
    file: File,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A .json, .npy or .arrow file. Default: standard output."),
    ] = None,
    form: Annotated[
        str | None, Option("--format", help="json, npy or arrow. Default: as the file ends.")
    ] = None,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Write the paths that the JSON request in FILE asks for."""
    from volkern_service import display, path_files

    with _reporting():
        name = form or (output.suffix[1:].lower() if output else "json")
        write = path_files.format_named(name, "--format" if form else "--output").write
        stream = _engine(backend, threads).stream_paths(read_json(_read(file)))
        with _writing(output, "--output") as out:
            out.writelines(write(stream))
        display.warn(stream.warnings)


@app.command()
def compare(
    file: File,
    scheme: Annotated[list[str] | None, Option(help="Only this one. May be repeated.")] = None,
    plot: Plot = None,
    as_json: AsJson = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Show each scheme's bias against its time, on the JSON request in FILE."""
    from volkern_service import comparison, display, plots

    with _reporting(), display.progress() as bars:
        plots.check(plot)
        engine = _engine(backend, threads)
        known = engine.capabilities().schemes
        for name in set(scheme or ()) - set(known):
            raise refusal(
                "--scheme", f'"{printable(name)}" is not known. {suggestion(name, known)}'
            )
        bar = bars.add_task("Comparing", total=len(scheme or known))
        request = read_json(_read(file))
        found = comparison.compare(engine, request, scheme or known, lambda: bars.advance(bar))
    if as_json:
        print(found.model_dump_json())
    else:
        display.show_comparison(found)
    if plot:
        with _reporting():
            plots.comparison(found, plot)


@app.command()
def serve(
    host: Annotated[str, Option(envvar="VOLKERN_HOST")] = "127.0.0.1",
    port: Annotated[int, Option(envvar="VOLKERN_PORT", min=0, max=65535)] = 8000,
    data_dir: Annotated[
        Path | None,
        Option(envvar="VOLKERN_DATA_DIR", help="Where to keep compiled GPU kernels."),
    ] = None,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Serve the HTTP API."""
    import uvicorn

    from volkern_service.server import create_app

    with _reporting():
        if os.environ.get("VOLKERN_API_KEYS"):
            raise refusal("VOLKERN_API_KEYS", "is set, but this version checks no keys. Unset it.")
        if data_dir:
            try:
                data_dir.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise refusal("--data-dir", f"cannot be made: {error.strerror}.") from None
            os.environ.setdefault("CUPY_CACHE_DIR", str(data_dir / "kernels"))
        engine = _engine(backend, threads)
    uvicorn.run(create_app(engine), host=host, port=port)


@app.command()
def doctor(backend: Backend = None, threads: Threads = None) -> None:
    """Say which back end is in use, and check every kernel on it. Exits with 1 if one fails."""
    from volkern.devices.cuda import why_unavailable
    from volkern_service.selfcheck import self_check

    with _reporting():
        engine = _engine(backend, threads)
    print(f"volkern {schema.__version__}, back end {engine.backend}, threads: {engine.threads}")
    why = why_unavailable()
    print(f"No GPU: {why}." if why else "A GPU is available.")
    findings = list(self_check(engine))
    for name, passed, detail in findings:
        print(f"{'ok    ' if passed else 'FAILED'} {name}: {detail}")
    raise typer.Exit(0 if all(finding.passed for finding in findings) else 1)
