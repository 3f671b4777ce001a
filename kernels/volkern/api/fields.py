"""Gives the engine's refusals and notices the names and the form that they have on the wire."""

import contextlib
from collections.abc import Iterable, Iterator

import volkern_schema as schema
from volkern.messages import Estimate, Input, Notice, Refusal
from volkern_schema.problems import refusal

_OF_REQUEST = {
    Input.MODEL: "model",
    Input.CONTRACT: "contract",
    Input.GREEKS: "greeks",
    Input.QUOTES: "quotes",
    Input.WEIGHTS: "weights",
}
_OF_METHOD = {
    Input.METHOD: "type",
    Input.VARIANT: "variant",
    Input.SCHEME: "scheme",
    Input.SUBSTEPS: "scheme.substeps",
    Input.STOPPING_LEVEL: "scheme.stopping_level",
    Input.SAMPLER: "sampler",
    Input.RESAMPLING: "resampling",
    Input.PATHS: "paths",
    Input.STEPS: "steps",
    Input.BASIS: "basis",
    Input.GRID: "grid",
    Input.CLUSTERS: "clusters",
}


@contextlib.contextmanager
def naming_refusals(method: str = "method.") -> Iterator[None]:
    """Turns a Refusal into a RequestError. `method` is the prefix of a method's fields."""
    try:
        yield
    except Refusal as refused:
        field = _OF_REQUEST.get(refused.subject) or method + _OF_METHOD[refused.subject]
        raise refusal(field, refused.reason) from None


@contextlib.contextmanager
def of_asset(parent: str, place: int, names: tuple[str, ...] = ("",)) -> Iterator[None]:
    """Moves refusals of `parent`'s fields, or of those with some names, to one of its assets."""
    try:
        yield
    except schema.RequestError as refused:
        [(field, message)] = ((error.field, error.message) for error in refused.errors)
        if not field.startswith(tuple(f"{parent}.{name}" for name in names)):
            raise
        raise refusal(field.replace(".", f".assets[{place}].", 1), message) from None


def estimate(number: Estimate) -> schema.Estimate:
    value, stderr, bias = number
    return schema.Estimate(value=value, stderr=stderr, bias=bias, error=number.error)


def warnings(notices: Iterable[Notice]) -> list[schema.Notice]:
    return [schema.Notice(code=code, message=message) for code, message in notices]
