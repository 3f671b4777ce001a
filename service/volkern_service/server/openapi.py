"""The OpenAPI document. Routes read their own bodies, so the request schemas are added here."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Response
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

import volkern_schema as schema
from volkern_schema.jobs import JobRequest
from volkern_schema.requests import BatchRequest
from volkern_service.path_files import FORMATS

PROBLEM_JSON = "application/problem+json"
_REFERENCE = "#/components/schemas/{model}"
_ADDED = (
    schema.PriceRequest,
    schema.BatchItem,
    BatchRequest,
    schema.ChainRequest,
    schema.ImpliedVolRequest,
    schema.ScenarioRequest,
    schema.RiskRequest,
    schema.SimulateRequest,
    schema.CalibrateRequest,
    JobRequest,
    schema.Problem,
)
_PROBLEMS = {
    400: "The body is not JSON, or a header is invalid.",
    401: "The server needs a key.",
    403: "The request came from another site's page.",
    404: "This key has no such job.",
    408: "The deadline passed.",
    409: "The idempotency key came with another request.",
    413: "The body, or the memory that it needs, is too large.",
    422: "The request is invalid, cannot be honoured, or is too much work.",
    429: "A queue is full, or the key is past its rate. See Retry-After.",
    503: "The back end is not ready, or the job store is locked or damaged. See Retry-After.",
    507: "The disk is full.",
}


def _reference(kind: type[BaseModel]) -> dict[str, Any]:
    return {"schema": {"$ref": _REFERENCE.format(model=kind.__name__)}}


def problem(status: int) -> dict[str, Any]:
    return {"description": _PROBLEMS[status], "content": {PROBLEM_JSON: _reference(schema.Problem)}}


def problems(*statuses: int) -> dict[int | str, Any]:
    """The error responses of a route: these statuses, and those that any route under /v1 can
    give."""
    return {status: problem(status) for status in sorted((401, 403, 429, *statuses))}


def operation(
    request: type[BaseModel], response: type[BaseModel], examples: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments for a POST route."""
    shown = {name: {"summary": name, "value": value} for name, value in examples.items()}
    body = {"application/json": _reference(request) | {"examples": shown}}
    seconds = {"type": "number", "exclusiveMinimum": 0}
    deadline = {"name": "Request-Timeout", "in": "header", "schema": seconds}
    return {
        "response_model": response,
        "openapi_extra": {
            "requestBody": {"required": True, "content": body},
            "parameters": [deadline | {"description": "Seconds after which to stop computing."}],
        },
        "responses": problems(400, 408, 413, 422, 503, 507),
    }


def simulation(examples: Mapping[str, Any]) -> dict[str, Any]:
    arguments = operation(schema.SimulateRequest, schema.SimulateResponse, examples)
    names = {"type": "string", "enum": list(FORMATS)}
    arguments["openapi_extra"]["parameters"].append(
        {"name": "format", "in": "query", "schema": names}
    )
    arguments["responses"][200] = {"content": {form.media_type: {} for form in FORMATS.values()}}
    return arguments


def submission(examples: Mapping[str, Any]) -> dict[str, Any]:
    arguments = operation(JobRequest, schema.Job, examples)
    key = {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string"}}
    arguments["openapi_extra"]["parameters"].append(
        key | {"description": "A repeat makes no new job."}
    )
    arguments["responses"] |= problems(409)
    return arguments | {"status_code": 202}


def of_a_job() -> dict[str, Any]:
    return {"response_model": schema.Job, "responses": problems(404, 422, 503, 507)}


def events() -> dict[str, Any]:
    stream: dict[int | str, Any] = {200: {"content": {"text/event-stream": {}}}}
    return {"response_class": Response, "responses": stream | problems(404, 422, 503)}


def complete(app: FastAPI) -> None:
    build = app.openapi

    def openapi() -> dict[str, Any]:
        if not app.openapi_schema:
            _, added = models_json_schema(
                [(k, "validation") for k in _ADDED], ref_template=_REFERENCE
            )
            components = build()["components"]
            components["schemas"] = added["$defs"] | components["schemas"]
            components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
            build()["security"] = [{}, {"key": []}]
        return build()

    app.openapi = openapi  # type: ignore[method-assign]
