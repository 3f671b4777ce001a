"""The commands simulate and compare."""

from pathlib import Path
from typing import Annotated

from typer import Option

from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal
from volkern_service.cli.common import (
    AsJson,
    Backend,
    File,
    Plot,
    Threads,
    open_engine,
    progress_bar,
    reporting,
    writing,
)
from volkern_service.cli.inputs import read_data


def simulate(
    file: File,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A .json, .npy or .arrow file. Default: standard output."),
    ] = None,
    form: Annotated[
        str | None,
        Option("--format", help="The format: json, npy or arrow. Default: as the file ends."),
    ] = None,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Write the paths that the JSON request in FILE asks for."""
    from volkern_service import path_files
    from volkern_service.cli import terminal

    with reporting():
        name = form or (output.suffix[1:].lower() if output else "json")
        write = path_files.format_named(name, "--format" if form else "--output").write
        stream = open_engine(backend, threads).stream_paths(read_data(file))
        with writing(output, "--output") as out, progress_bar("Simulating"):
            out.writelines(write(stream))
        terminal.warn(stream.warnings)


def compare(
    file: File,
    scheme: Annotated[
        list[str] | None, Option(help="Compare only this scheme. May be repeated.")
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Show each scheme's bias against its time, on the JSON request in FILE."""
    from volkern_service.cli import comparison, plots, terminal

    with reporting(), progress_bar("Comparing"):
        plots.check(plot)
        engine = open_engine(backend, threads)
        known = engine.capabilities().schemes
        for name in set(scheme or ()) - set(known):
            raise refusal(
                "--scheme", f'"{printable(name)}" is not known. {suggestion(name, known)}'
            )
        request = read_data(file)
        result = comparison.compare(engine, request, scheme or known)
    if as_json:
        print(result.model_dump_json())
    else:
        terminal.show(result.printout())
    if plot:
        with reporting():
            plots.comparison(result, plot)
