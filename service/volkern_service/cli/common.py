"""The options and steps that commands share."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer
from typer import Argument, Option

import volkern_schema as schema
from volkern_io.files import whole_file
from volkern_schema.base import Output
from volkern_schema.problems import refusal

if TYPE_CHECKING:
    from volkern import Engine

File = Annotated[str, Argument(metavar="FILE", help="A file, or - for standard input.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
AsCsv = Annotated[bool, Option("--csv", help="Print CSV in place of a table.")]
Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Draw the result in this .png, .svg or .pdf file.")
]
SavedFits = Annotated[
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
Backend = Annotated[
    str | None, Option(help="The back end: auto, cuda or cpu. Default: VOLKERN_BACKEND, or auto.")
]
Threads = Annotated[
    int | None,
    Option(min=1, max=1024, help="The number of threads. Default: VOLKERN_THREADS, or all cores."),
]


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except schema.VolkernError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(2) from None


def open_engine(backend: str | None, threads: int | None) -> "Engine":
    from volkern import Engine

    return Engine(backend, threads)


@contextlib.contextmanager
def writing(file: Path | None, flag: str) -> Iterator[BinaryIO]:
    if file is None:
        yield sys.stdout.buffer
        return
    try:
        with whole_file(file) as out:
            yield out
    except OSError as error:
        raise refusal(flag, f"cannot be written: {error.strerror}.") from None


def one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise refusal("--csv", "cannot be given with --json. Keep one.")


def print_answer(answer: Output, *beside: Any, as_json: bool, csv: str | None = None) -> None:
    """Prints an answer as JSON, as the CSV that is given, or else as tables, with anything that its
    printout takes `beside` it."""
    if as_json:
        print(answer.model_dump_json())
        return
    from volkern_io.printouts import printout
    from volkern_service.cli import terminal

    if csv is None:
        terminal.show(printout(answer, *beside))
    else:
        sys.stdout.write(csv)
        terminal.warn(getattr(answer, "warnings", ()))


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[None]:
    """Shows a progress bar on a terminal, once the work has lasted long enough to wonder about."""
    from volkern.api.fields import estimate
    from volkern.executors.watch import Watch, watching

    watch, done = Watch(), threading.Event()

    def draw() -> None:
        if done.wait(0.4) or not sys.stderr.isatty():
            return
        from volkern_client.progress import Bar

        with Bar(label, shown=True) as bar:
            while not done.wait(0.1):
                bar.show(watch.share, watch.estimate and estimate(watch.estimate))

    (drawer := threading.Thread(target=draw, daemon=True)).start()
    try:
        with watching(watch):
            yield
    finally:
        watch.stopped = True  # after Ctrl-C, so that the chunks end too
        done.set()
        drawer.join()
