"""The OpenAPI document. Routes read their own bodies, so the request schemas are added here."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

import volkern_schema as schema
from volkern_schema.requests import BatchRequest

PROBLEM_JSON = "application/problem+json"
_REFERENCE = "#/components/schemas/{model}"
_ADDED = (
    schema.PriceRequest,
    schema.BatchItem,
    BatchRequest,
    schema.ScenarioRequest,
    schema.SimulateRequest,
    schema.Problem,
)


def _reference(kind: type[BaseModel]) -> dict[str, Any]:
    return {"schema": {"$ref": _REFERENCE.format(model=kind.__name__)}}


def problem(description: str) -> dict[str, Any]:
    return {"description": description, "content": {PROBLEM_JSON: _reference(schema.Problem)}}


def operation(
    request: type[BaseModel], response: type[BaseModel], examples: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments for a POST route."""
    shown = {name: {"summary": name, "value": value} for name, value in examples.items()}
    body = {"application/json": _reference(request) | {"examples": shown}}
    return {
        "response_model": response,
        "openapi_extra": {"requestBody": {"required": True, "content": body}},
        "responses": {
            400: problem("The body is not JSON."),
            413: problem("The body is too large."),
            422: problem("The request is invalid, or cannot be honoured."),
            503: problem("The back end failed its self-check."),
        },
    }


def add_schemas(app: FastAPI) -> None:
    build = app.openapi

    def openapi() -> dict[str, Any]:
        if not app.openapi_schema:
            _, found = models_json_schema(
                [(k, "validation") for k in _ADDED], ref_template=_REFERENCE
            )
            components = build()["components"]
            components["schemas"] = found["$defs"] | components["schemas"]
        return build()

    app.openapi = openapi  # type: ignore[method-assign]
