"""The commands serve, doctor and bench."""

import contextlib
import json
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
    writing,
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


def bench(
    seconds: Annotated[
        float, Option(min=0, max=600, help="Sizes grow until a run takes this long.")
    ] = 1,
    save: Annotated[bool, Option(help="Tell `auto` from what size the GPU pays.")] = True,
    threads: Threads = None,
) -> None:
    """Time the CPU, and any GPU beside it, on work of growing size."""
    from volkern.api.settings import bench_file
    from volkern.devices.cuda import why_unavailable
    from volkern_service import timings

    with reporting():
        why = why_unavailable()
        engines = [open_engine(name, threads) for name in (("cpu",) if why else ("cpu", "cuda"))]
        print(f"{'':38}", *(f"{engine.backend:>12}" for engine in engines))
        found = []
        for timing in timings.ladders(engines, seconds):
            print(f"{timing.name:38}", *(f"{each:10.3f} s" for each in timing.seconds), flush=True)
            found.append(timing)
        if why:
            print(f"No GPU: {why}.")
            return
        work = timings.gpu_pays_from(found)
        print(f"The GPU pays from about {work / 1e9:.2g} s of one core's work.")
        if save:
            with contextlib.suppress(OSError):  # writing it then says why
                bench_file().parent.mkdir(parents=True, exist_ok=True)
            with writing(bench_file(), "--save") as out:
                out.write(json.dumps({"format": 1, "gpu_from_work": work}).encode())
            print(f"`auto` now keeps smaller work on the CPU. To undo it, delete {bench_file()}.")
