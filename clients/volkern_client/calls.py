"""Each route as data, and the reading of replies. The sync and async clients share them."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Generic, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

import volkern_schema as schema
from volkern_client.errors import ServerError, TransportError, TransportTimeout
from volkern_schema.parsing import plain, printable
from volkern_schema.problems import refusal

Answer = TypeVar("Answer", bound=BaseModel)
Request = schema.PriceRequest | Mapping[str, Any]
Simulation = schema.SimulateRequest | Mapping[str, Any]
Ladder = schema.ScenarioRequest | Mapping[str, Any]


def _as_text(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat()
    raise refusal("body", f"holds a {type(value).__name__}, which JSON cannot carry.")


@dataclass(frozen=True)
class Call(Generic[Answer]):
    path: str
    answer: type[Answer]
    body: Any = None
    method: str = "POST"

    def request(self, http: httpx.Client | httpx.AsyncClient) -> httpx.Request:
        if self.method == "GET":
            return http.build_request("GET", self.path)
        # The server validates, so that an old client can send what only a new server knows.
        content = json.dumps(plain(self.body), default=_as_text)
        headers = {"content-type": "application/json"}
        return http.build_request(self.method, self.path, content=content, headers=headers)

    def read(self, reply: httpx.Response) -> Answer:
        try:
            if reply.is_success:
                return self.answer.model_validate_json(reply.content)
            problem = schema.Problem.model_validate_json(reply.content)
        except ValidationError:
            title, detail = "Not a volkern answer", printable(reply.text, 200)
            problem = schema.Problem(title=title, status=reply.status_code, detail=detail)
        if reply.is_client_error and problem.errors:
            raise schema.RequestError(problem.errors, problem.status)
        raise ServerError(problem)


def price(request: Request) -> Call[schema.PriceResponse]:
    return Call("/v1/price", schema.PriceResponse, request)


def price_batch(requests: Iterable[Request]) -> Call[schema.BatchResponse]:
    return Call("/v1/price/batch", schema.BatchResponse, {"requests": list(requests)})


def scenarios(request: Ladder) -> Call[schema.ScenarioResponse]:
    return Call("/v1/scenarios", schema.ScenarioResponse, request)


def simulate(request: Simulation, file: Path | None = None) -> Call[schema.SimulateResponse]:
    query = httpx.QueryParams(format=file.suffix[1:].lower() if file else "json")
    return Call(f"/v1/simulate?{query}", schema.SimulateResponse, request)


CAPABILITIES = Call("/v1/capabilities", schema.Capabilities, method="GET")


def timeouts(seconds: float | None) -> httpx.Timeout:
    return httpx.Timeout(seconds, connect=min(seconds or 10, 10))


@contextlib.contextmanager
def typed_errors(url: httpx.URL) -> Iterator[None]:
    where = url.copy_with(userinfo=b"")
    try:
        yield
    except httpx.TimeoutException as error:
        raise TransportTimeout(f"{where} gave no answer in time. Raise `timeout`.") from error
    except httpx.RequestError as error:
        raise TransportError(f"{where} could not be reached: {error}") from error
