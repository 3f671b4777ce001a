"""The commands serve, doctor and bench."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import volkern_schema as schema
from volkern_service.cli.common import Backend, Threads, open_engine, reporting, writing

Tls = Annotated[Path | None, Option(metavar="FILE", help="A TLS file, for a scheduler at tls://.")]


def serve(
    host: Annotated[
        str | None, Option(help="The address to listen on. Default: 127.0.0.1.")
    ] = None,
    port: Annotated[int | None, Option(help="The port to listen on. Default: 8000.")] = None,
    data_dir: Annotated[
        Path | None, Option(help="The folder for jobs and compiled GPU kernels.")
    ] = None,
    allow_no_keys: Annotated[
        bool | None, Option("--allow-no-keys", help="Listen beyond loopback with no API keys.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="The scheduler of a Dask cluster.")
    ] = None,
    tls_ca_file: Tls = None,
    tls_cert: Tls = None,
    tls_key: Tls = None,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Serve the HTTP API and the web page. Each flag is also a variable, as VOLKERN_PORT."""
    flags = dict(locals())
    from volkern_service.settings import Settings
    from volkern_service.workers.handles import Nursery

    with reporting(), contextlib.closing(Nursery(settings := Settings.read(**flags))) as nursery:
        from volkern_service import server

        server.serve(settings, nursery)


def doctor(backend: Backend = None, threads: Threads = None) -> None:
    """Say which back end is in use, and check every kernel on it. Exits with 1 if one fails."""
    from volkern.devices import open_device
    from volkern.devices.cuda import why_unavailable
    from volkern_service.selfcheck import self_check

    with reporting():
        engine, why = open_engine(backend, threads), why_unavailable()
        gpu = None if why else open_device("cuda").hardware
    print(f"volkern {schema.__version__}, back end {engine.backend}, threads: {engine.threads}")
    print(f"No GPU: {why}." if why else f"GPU: {gpu}.")
    findings = list(self_check(open_device(engine.backend)))
    for name, passed, detail in findings:
        print(f"{'ok    ' if passed else 'FAILED'} {name}: {detail}")
    raise typer.Exit(0 if all(finding.passed for finding in findings) else 1)


def bench(
    seconds: Annotated[
        float, Option(min=0, max=600, help="Sizes grow until a run takes this long.")
    ] = 1,
    save: Annotated[bool, Option(help="Tell `auto` from what size the GPU pays.")] = True,
    threads: Threads = None,
) -> None:
    """Time the CPU, any GPU, and plain array code on work of growing size, as a Markdown table."""
    from volkern.api.crossovers import bench_file, saved_form
    from volkern.devices import open_device
    from volkern.devices.cuda import why_unavailable
    from volkern_service import timings

    with reporting():
        why = why_unavailable()
        engines = [open_engine(name, threads) for name in (("cpu",) if why else ("cpu", "cuda"))]
        print(timings.header(engines))
        measured = []
        for timing in timings.ladders(engines, seconds):
            print(timings.row(timing), flush=True)
            measured.append(timing)
        if why:
            print(f"\nNo GPU: {why}.")
        elif save:
            saved = saved_form(
                timings.crossovers(measured), open_device("cuda"), engines[0].threads
            )
            with contextlib.suppress(OSError):  # writing it then says why
                bench_file().parent.mkdir(parents=True, exist_ok=True)
            with writing(bench_file(), "--save") as out:
                out.write(saved)
            print(f"\n`auto` now keeps smaller work on the CPU. To undo it, delete {bench_file()}.")
