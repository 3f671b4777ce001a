"""Turns the fields that a message names into the flags that stand for them.

Messages about a chain or a table name a field between backticks, as in `spot`, and may give it a
value in JSON, as in `columns={"strike": "Basis"}`.
"""

import contextlib
import json
import re
import shlex
from collections.abc import Iterable, Iterator
from typing import TypeVar

import volkern_schema as schema
from volkern_schema.problems import FieldError

_Said = TypeVar("_Said", FieldError, schema.Notice)
_FIELD = re.compile(rf"`({'|'.join(schema.CalibrateRequest.model_fields)})(?:=([^`]+))?`")


def _as_flag(mention: re.Match[str]) -> str:
    field, written = mention.groups()
    flag = "--column" if field == "columns" else f"--{field.replace('_', '-')}"
    if written is None:
        return flag
    try:
        value = json.loads(written)
    except ValueError:  # a file's own text broke it
        return mention[0]
    words = (
        [f"{key}={header}" for key, header in value.items()]
        if isinstance(value, dict)
        else [str(value)]
    )
    return " ".join(f"{flag} {shlex.quote(word)}" for word in words)


def _reworded(said: Iterable[_Said]) -> list[_Said]:
    return [one.model_copy(update={"message": _FIELD.sub(_as_flag, one.message)}) for one in said]


def in_notices(fit: schema.Calibration) -> schema.Calibration:
    """The same fit, whose notices name flags."""
    notices = {"inferred": _reworded(fit.inferred), "warnings": _reworded(fit.warnings)}
    return fit.model_copy(update=notices)


@contextlib.contextmanager
def in_refusals() -> Iterator[None]:
    try:
        yield
    except schema.RequestError as error:
        raise schema.RequestError(_reworded(error.errors), error.status) from None
