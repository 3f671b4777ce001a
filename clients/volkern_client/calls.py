"""Each route as data, and the reading of replies. The sync and async clients share them."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

import volkern_schema as schema
from volkern_client.errors import ServerError, TransportError, TransportTimeout
from volkern_io.books import requests_of, with_listed_trades
from volkern_io.chains import Chain, calibrate_request
from volkern_schema.parsing import plain, printable
from volkern_schema.problems import refusal

Answer = TypeVar("Answer", bound=BaseModel)
Request = schema.PriceRequest | Mapping[str, Any]
Book = Iterable[Request] | Mapping[str, Any]
Columns = schema.ChainRequest | Mapping[str, Any]
Quotes = schema.ImpliedVolRequest | Mapping[str, Any]
Simulation = schema.SimulateRequest | Mapping[str, Any]
Risks = schema.RiskRequest | Mapping[str, Any]
Ladder = schema.ScenarioRequest | Mapping[str, Any]


def _as_data(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    if (data := plain(value)) is not value:
        return data
    raise refusal("body", f"holds a {type(value).__name__}, which JSON cannot carry.")


@dataclass(frozen=True)
class Call(Generic[Answer]):
    path: str
    answer: type[Answer]
    body: Any = None
    method: str = "POST"
    idempotency_key: str | None = None

    def request(self, http: httpx.Client | httpx.AsyncClient) -> httpx.Request:
        if self.method != "POST":
            return http.build_request(self.method, self.path)
        # The server validates, so that an old client can send what only a new server knows.
        content = json.dumps(self.body, default=_as_data)
        headers = {"content-type": "application/json"}
        if self.idempotency_key:
            headers["idempotency-key"] = quote(self.idempotency_key)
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
        raise ServerError(problem, reply.headers.get("retry-after"))


def price(request: Request) -> Call[schema.PriceResponse]:
    return Call("/v1/price", schema.PriceResponse, request)


def price_batch(requests: Book, base: Mapping[str, Any] | None) -> Call[schema.BatchResponse]:
    return Call("/v1/price/batch", schema.BatchResponse, {"requests": requests_of(requests, base)})


def price_chain(request: Columns) -> Call[schema.ChainResponse]:
    return Call("/v1/price/chain", schema.ChainResponse, request)


def implied_vol(request: Quotes) -> Call[schema.ImpliedVolResponse]:
    return Call("/v1/implied_vol", schema.ImpliedVolResponse, request)


def scenarios(request: Ladder) -> Call[schema.ScenarioResponse]:
    return Call("/v1/scenarios", schema.ScenarioResponse, request)


def risk(request: Risks) -> Call[schema.RiskResponse]:
    return Call("/v1/risk", schema.RiskResponse, with_listed_trades(request))


def simulate(request: Simulation, file: Path | None = None) -> Call[schema.SimulateResponse]:
    query = httpx.QueryParams(format=file.suffix[1:].lower() if file else "json")
    return Call(f"/v1/simulate?{query}", schema.SimulateResponse, request)


def calibrate(chain: Chain, options: Mapping[str, Any]) -> Call[schema.Calibration]:
    return Call("/v1/calibrate", schema.Calibration, calibrate_request(chain, options))


def submit(kind: str, request: Any, idempotency_key: str | None) -> Call[schema.Job]:
    """The call that starts a job. It always has an idempotency key, so that a retry makes no second
    job."""
    if kind == "calibrate":
        request = calibrate_request(request, {})
    elif kind == "batch" and not isinstance(request, Mapping):
        request = {"requests": requests_of(request, None)}
    elif kind == "risk":
        request = with_listed_trades(request)
    body, key = {"kind": kind, "request": request}, idempotency_key or uuid.uuid4().hex
    return Call("/v1/jobs", schema.Job, body, idempotency_key=key)


def of_job(job: schema.Job | str, method: str) -> Call[schema.Job]:
    name = quote(job if isinstance(job, str) else job.id, safe="").replace(".", "%2E")
    return Call(f"/v1/jobs/{name}", schema.Job, method=method)


CAPABILITIES = Call("/v1/capabilities", schema.Capabilities, method="GET")


def _base_url(url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        parsed = httpx.URL(url)
        parsed.host.encode("idna")  # as a socket does, which refuses an empty or overlong label
        if parsed.scheme in ("http", "https") and parsed.host and 0 <= (parsed.port or 0) < 2**16:
            return parsed
    raise refusal("url", "should be like http://127.0.0.1:8000 or https://host/path.")


def options(url: str, api_key: str | None, timeout: float | None) -> dict[str, Any]:
    """The arguments for an httpx client: its base URL, its timeouts and any key."""
    key = (api_key or os.environ.get("VOLKERN_API_KEY", "")).strip()
    if not (key.isascii() and key.isprintable()):
        raise refusal("api_key", "should be printable ASCII.")
    return {
        "base_url": _base_url(url),
        "timeout": httpx.Timeout(timeout, connect=min(timeout or 10, 10)),
        "headers": {"authorization": f"Bearer {key}"} if key else {},
    }


@contextlib.contextmanager
def typed_errors(url: httpx.URL) -> Iterator[None]:
    where = url.copy_with(userinfo=b"")
    try:
        yield
    except httpx.ConnectTimeout as error:
        raise TransportTimeout(f"{where} could not be reached in time.") from error
    except httpx.TimeoutException as error:
        raise TransportTimeout(f"{where} gave no answer in time. Raise `timeout`.") from error
    except httpx.RequestError as error:
        raise TransportError(f"{where} could not be reached: {error}") from error
