"""The exception tree, and its form on the wire (RFC 9457)."""

import contextlib
from collections.abc import Iterator

from volkern_schema.base import Output


class FieldError(Output):
    """What is wrong with one field, and what would be right."""

    field: str
    message: str


class Problem(Output):
    """The body of every error response, as `application/problem+json`."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []


class VolkernError(Exception):
    """The root of every error that volkern raises."""


class RequestError(VolkernError, ValueError):
    """The request is invalid, or cannot be honoured. `errors` names the fields."""

    def __init__(self, errors: list[FieldError], status: int = 422) -> None:
        super().__init__(errors, status)
        self.errors = errors
        self.status = status

    def __str__(self) -> str:
        return "\n".join(f"{error.field}: {error.message}" for error in self.errors)

    def within(self, parent: str) -> "RequestError":
        """The same faults, in a request that is the field `parent` of another."""
        errors = [FieldError(field=f"{parent}.{e.field}", message=e.message) for e in self.errors]
        return RequestError(errors, self.status)

    @property
    def problem(self) -> Problem:
        return Problem(
            title="The request was refused",
            status=self.status,
            detail=str(self),
            errors=self.errors,
        )


class BackendError(VolkernError, RuntimeError):
    """The back end that was asked for is missing, or a setting is invalid."""


def refusal(field: str, message: str, status: int = 422) -> RequestError:
    return RequestError([FieldError(field=field, message=message)], status)


@contextlib.contextmanager
def inside(parent: str) -> Iterator[None]:
    """Names the fields of any RequestError from `parent` down, for work on a request that is the
    field `parent` of another."""
    try:
        yield
    except RequestError as error:
        raise error.within(parent) from None
