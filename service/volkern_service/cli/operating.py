"""The commands serve, doctor and bench."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import volkern_schema as schema
from volkern_service.cli.common import (
    Backend,
    Threads,
    open_engine,
    reporting,
)

Tls = Annotated[Path | None, Option(metavar="FILE", help="For a scheduler at tls://.")]


def serve(
    host: Annotated[str | None, Option(help="Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, Option(help="Default: 8000.")] = None,
    data_dir: Annotated[Path | None, Option(help="For jobs and compiled GPU kernels.")] = None,
    allow_no_keys: Annotated[
        bool | None, Option("--allow-no-keys", help="Listen beyond loopback with no API keys.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Of a Dask cluster.")] = None,
    tls_ca_file: Tls = None,
    tls_cert: Tls = None,
    tls_key: Tls = None,
    backend: Backend = None,
    threads: Threads = None,
) -> None:
    """Serve the HTTP API and the web page. Each flag is also a variable, as VOLKERN_PORT."""
    flags = dict(locals())
    from volkern_service import server
    from volkern_service.settings import Settings

    with reporting():
        server.serve(Settings.read(**flags))


def doctor(backend: Backend = None, threads: Threads = None) -> None:
    """Say which back end is in use, and check every kernel on it. Exits with 1 if one fails."""
    from volkern.devices import open_device
    from volkern.devices.cuda import why_unavailable
    from volkern_service.selfcheck import self_check

    with reporting():
        engine = open_engine(backend, threads)
    print(f"volkern {schema.__version__}, back end {engine.backend}, threads: {engine.threads}")
    why = why_unavailable()
    print(f"No GPU: {why}." if why else "A GPU is available.")
    findings = list(self_check(open_device(engine.backend)))
    for name, passed, detail in findings:
        print(f"{'ok    ' if passed else 'FAILED'} {name}: {detail}")
    raise typer.Exit(0 if all(finding.passed for finding in findings) else 1)
