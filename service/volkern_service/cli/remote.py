"""The commands submit and job, which talk to a server."""

import sys
from typing import Annotated, Any

import typer
from typer import Argument, Option

import volkern_schema as schema
from volkern_service.cli.common import AsJson, File, print_answer, reporting
from volkern_service.cli.inputs import as_chain, read_bytes, read_data

Url = Annotated[
    str,
    Option(envvar="VOLKERN_URL", help="The server's URL. The key is read from VOLKERN_API_KEY."),
]
_URL = "http://127.0.0.1:8000"


def _show(answer: Any, as_json: bool) -> None:
    print_answer(answer, as_json=as_json or isinstance(answer, schema.SimulateResponse))
    if any(isinstance(result, schema.BatchFailure) for result in getattr(answer, "results", ())):
        print("Some requests were refused.", file=sys.stderr)
        raise typer.Exit(2)


def submit(
    file: File,
    kind: Annotated[
        str,
        Option(help="price, batch, chain, implied_vol, scenarios, risk, calibrate or simulate."),
    ] = "price",
    wait: Annotated[
        bool, Option(help="Wait for the result, or else print the job's id and leave.")
    ] = True,
    url: Url = _URL,
    as_json: AsJson = False,
) -> None:
    """Run the JSON request in FILE, or a chain, as a job on a server."""
    from volkern_client import Client

    with reporting(), Client(url) as client:
        request = as_chain(read_bytes(file)) if kind == "calibrate" else read_data(file)
        made = client.submit(kind, request)
        print(f"Job {made.id}" if wait else made.id, file=sys.stderr if wait else sys.stdout)
        if wait:
            _show(client.wait(made), as_json)


def job(
    job_id: Annotated[str, Argument(metavar="ID")],
    cancel: Annotated[bool, Option("--cancel", help="Cancel the job, and do not wait.")] = False,
    url: Url = _URL,
    as_json: AsJson = False,
) -> None:
    """Wait for a job on a server, and print its result."""
    from volkern_client import Client

    with reporting(), Client(url) as client:
        if cancel:
            state = client.cancel(job_id)
            print(state.model_dump_json() if as_json else state.status)
        else:
            _show(client.wait(job_id), as_json)
