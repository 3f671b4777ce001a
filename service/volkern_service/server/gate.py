"""What every request passes: an id, the checks of site, key and rate, then a log line."""

import hashlib
import hmac
import ipaddress
import logging
import math
import re
import secrets
import time
from collections.abc import Mapping

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

import volkern_schema as schema
from volkern_service import faults
from volkern_service.faults import Refused
from volkern_service.metrics import Metrics
from volkern_service.server.openapi import PROBLEM_JSON
from volkern_service.settings import Settings

_log = logging.getLogger("volkern")
_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_POLLED = ("/healthz", "/readyz", "/metrics")
_CLIENT_LEFT = 499


def _response(problem: schema.Problem, headers: Mapping[str, str] | None) -> Response:
    return Response(problem.model_dump_json(), problem.status, headers, PROBLEM_JSON)


async def http_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return _response(faults.plain(error.status_code, error.detail), error.headers)


class _Key:
    """An API key, with a token bucket that holds two seconds of its rate."""

    def __init__(self, place: int, secret: str, rate: float) -> None:
        self.place, self.digest, self._rate = place, hashlib.sha256(secret.encode()).digest(), rate
        self._tokens, self._counted_at = math.inf, time.monotonic()

    def spend(self) -> None:
        now = time.monotonic()
        earned, self._counted_at = self._rate * (now - self._counted_at), now
        self._tokens = min(self._tokens + earned, max(2 * self._rate, 1))
        if self._tokens < 1:
            seconds = math.ceil((1 - self._tokens) / self._rate)
            raise faults.busy(f"This key may send {self._rate:g} requests a second.", seconds)
        self._tokens -= 1


def _is_public_name(host: str) -> bool:
    """Whether a host is a public DNS name, which whoever owns it can point at this machine."""
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return "." in host and not host.endswith(".localhost")
    return False


def _name(authority: str) -> str:
    return re.sub(r":\d+$", "", authority).lower()


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics
        self._allowed = {name.lower() for name in settings.allowed_hosts}
        self._keys = [
            _Key(place, key.get_secret_value(), settings.rate_limit)
            for place, key in enumerate(settings.api_keys, 1)
        ]

    def _check_site(self, scope: Scope, headers: Headers) -> None:
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._keys and _name(host) not in self._allowed and _is_public_name(_name(host)):
            raise Refused(403, "A server with no keys needs its name in VOLKERN_ALLOWED_HOSTS.")
        source = host if origin is None else origin.partition("://")[2]
        foreign = source.lower() != host.lower() or headers.get("sec-fetch-site") == "cross-site"
        listed = origin and _name(source) in self._allowed
        if foreign and not listed and scope["path"].startswith("/v1/"):
            raise Refused(403, "Requests from another site's pages are refused.")

    def _key(self, headers: Headers) -> _Key:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        given = token.strip() if scheme.lower() == "bearer" else headers.get("x-api-key", "")
        digest = hashlib.sha256(given.encode("latin-1")).digest()
        if not (matches := [key for key in self._keys if hmac.compare_digest(key.digest, digest)]):
            detail = "This server needs a valid key, as `Authorization: Bearer KEY`."
            raise Refused(401, detail, {"www-authenticate": "Bearer"})
        return matches[0]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start, headers, status, key = time.perf_counter(), Headers(scope=scope), 0, None
        if not _REQUEST_ID.fullmatch(request_id := headers.get("x-request-id", "")):
            request_id = secrets.token_hex(8)

        async def marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = (
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                )
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        try:
            self._check_site(scope, headers)
            if self._keys and scope["path"].startswith("/v1/"):
                (key := self._key(headers)).spend()
            scope["owner"], scope["request_id"] = key.digest.hex() if key else "", request_id
            await self._app(scope, receive, marked)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except Exception as error:
            problem = faults.problem(error, request_id)
            if status:  # too late to say why. The server now breaks the connection
                status = problem.status
            else:
                again = {"retry-after": "5"} if problem.status == 503 else None
                await _response(problem, getattr(error, "headers", again))(scope, receive, marked)
        self._record(scope, status, request_id, key, time.perf_counter() - start)

    def _record(
        self, scope: Scope, status: int, request_id: str, key: _Key | None, seconds: float
    ) -> None:
        route = getattr(scope.get("route"), "path", "other")
        self._metrics.requests.labels(route, status).inc()
        if route in _POLLED:
            return
        if 400 <= status < _CLIENT_LEFT or status in (503, 507):
            self._metrics.refusals.labels(status).inc()
        fields = {
            "request_id": request_id,
            "method": scope["method"],
            "route": route,  # never the path or query, where someone may have put a key
            "status": status,
            "seconds": round(seconds, 6),
            "key": key and key.place,
        }
        _log.info("request", extra={"fields": fields})
