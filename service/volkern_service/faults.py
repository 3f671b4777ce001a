"""From whatever ended a request or a job to its problem document."""

import logging
from http import HTTPStatus

import volkern_schema as schema

_log = logging.getLogger("volkern")


class Refused(schema.VolkernError):
    """A request that the server itself refuses, for no one field."""

    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers or {}


class Failed(schema.VolkernError):
    """What a worker gave in place of an answer."""

    def __init__(self, document: str) -> None:
        self.problem = schema.Problem.model_validate_json(document)
        super().__init__(self.problem.detail)


def unavailable(detail: str, seconds: int) -> Refused:
    return Refused(503, detail, {"retry-after": str(seconds)})


def busy(detail: str, seconds: int) -> Refused:
    return Refused(429, f"{detail} Try again in {seconds} s.", {"retry-after": str(seconds)})


def plain(status: int, detail: str) -> schema.Problem:
    return schema.Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)


def problem(error: Exception, request_id: str) -> schema.Problem:
    if isinstance(error, schema.RequestError | Failed):
        return error.problem
    if isinstance(error, Refused | schema.BackendError):
        return plain(getattr(error, "status", 503), str(error))
    _log.error("fault", exc_info=error, extra={"fields": {"request_id": request_id}})
    return plain(500, f"This is a fault in volkern. The server's log has it under {request_id}.")
